"""Proofs of stability."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from .. import lmi
from .._base.checks import as_scalar
from .._base.result import Status, raise_on_failure
from ._data import in_phase, in_time, state_matrices
from ._failure import layer
from ._floquet import seems_unstable
from ._margin import MARGIN_ERROR, Margin, failure_status
from ._matrix import PeriodicMatrix
from ._orders import climb, ladder
from ._refinement import (
    Checked,
    floored_source,
    floored_weights,
    proof_status,
    refine,
    source_price,
)
from ._scaling import balance, magnitude, similar, unit_rate

# A margin below this, in balanced units, is the solver's error on a margin of zero.
_NO_MARGIN = 1e-8


class Certificate(Checked):
    """The result of `certify` and `decay_rate`: `.P` is the Lyapunov matrix P(t) of the proof."""

    P: PeriodicMatrix


def certify(
    A: Any,
    decay: Any = 0.0,
    *,
    order: int | None = None,
    max_order: int | None = None,
    solver: lmi.Solver | None = None,
    throw: bool = True,
) -> Certificate:
    """Prove that x' = A(t) x decays faster than exp(-decay t).

    `.ok` means that P(t) ≻ 0 and P' + AᵀP + PA + 2 decay P ≺ 0 at every t, for the band-limited A
    given. It is checked apart from the solver. A list of matrices is a polytope: one P then covers
    every mixture, also one that varies in time. Finding no proof is an answer, not an error.

    `.value` is the least mean trace of P with the left side ⪯ -I. It grows without bound towards
    the edge of stability, and is inf without a proof. With no `order`, that of P is doubled until
    there is a proof, up to `max_order`; under `jit` and `vmap` only the first is tried.

    The status is SUBOPTIMAL if the proof holds but its trace may not be the least, and INFEASIBLE
    if the solver found that no P of this order has a margin. STALLED, MAX_STEPS and UNVERIFIED say
    nothing about A.

    >>> bool(certify(PeriodicMatrix.from_series(-1.0, cos=[3.0], period=2.0)).ok)
    True
    """
    matrices, period = in_phase(state_matrices(A), "the vertices of A", throw)
    decay = as_scalar(decay, "decay")
    result = climb(
        lambda q: _certify(matrices, period, decay, q, solver),
        ladder(matrices, order, max_order, 8),
        lambda result: result.ok or seems_unstable(matrices, period, decay),
    )
    answers = tuple(status for status in Status if status != Status.INVALID_INPUT)
    return raise_on_failure(result, throw, allow=answers)


@layer
def _certify(
    matrices: list[PeriodicMatrix], period: Array, decay: Array, order: int, solver: Any
) -> Certificate:
    size = magnitude(*matrices)
    rate = unit_rate(size, period, decay)
    speed, alpha = 2 * np.pi / (period * rate), decay / rate

    def attempt(d: Array, index: Array) -> tuple[Certificate, Array]:
        scaled = [similar(A, d) / rate for A in matrices]
        terms = jnp.sum(magnitude(*scaled), axis=0) + jnp.abs(alpha)
        source, unit = d**2 / rate, jnp.max(d**-2)
        slack, weights = floored_source(source, terms, index), floored_weights(d**-2, index)
        margin = Margin(scaled, speed, slack, weights / unit, order, solver)
        solution = margin.solve(alpha)
        proven, (P, s) = margin.proves(solution, alpha), solution.variables
        s = jnp.where(jnp.isfinite(solution.value), solution.value, jax.lax.stop_gradient(s))
        positive = s > _NO_MARGIN
        factor = 1 / jnp.where(proven | positive, s, 1.0)

        diagonal = jnp.diag(P.mean())
        price = source_price(solution.duals[0], 1 - source / slack) + MARGIN_ERROR * factor
        price += (weights - d**-2) @ jnp.maximum(diagonal, 1 / len(d)) / unit
        unproven = jnp.where(positive, int(Status.UNVERIFIED), int(Status.INFEASIBLE))
        status = jnp.where(
            proven, proof_status(solution, price), failure_status(solution, unproven)
        )
        failure = jnp.where(status == Status.INVALID_INPUT, jnp.nan, jnp.inf)
        value = jnp.where(proven, factor * unit, failure)
        P = in_time(P * (proven * factor / jnp.outer(d, d)), period)
        following = jax.lax.rsqrt(jax.lax.stop_gradient(diagonal * factor))
        return Certificate(value, status, P), jnp.where(proven | positive, following, jnp.nan)

    d = balance(size, rate)
    return refine(attempt, d * jnp.sqrt(rate) / jnp.max(d))
