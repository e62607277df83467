"""Stabilising state feedback K = Y S⁻¹ with a required rate of decay."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from .. import lmi
from .._base.checks import as_scalar
from .._base.result import Status, raise_on_failure
from ..lmi._settings import centred
from ._algebra import block, left_divide
from ._constraints import proven_floor, psd
from ._data import in_phase, in_time, shaped, state_matrices, vertices
from ._failure import layer
from ._fourier import phasor_norms
from ._linalg import smallest_eigenvalue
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
from ._scaling import balance, magnitude, power_of_two, reach, similar, unit_rate
from ._unknowns import Matrix, Symmetric

_GAIN_ORDERS = 8  # harmonics of the gain per harmonic of S, as S⁻¹ has infinitely many
_CENTRING = 1e-6  # the cost hardly sees the high harmonics, so the gain is the central one


class Feedback(Checked):
    """The result of `stabilize`: `.gain` for u = -K(t) x, and the `.S` and `.Y` that it is from."""

    gain: PeriodicMatrix
    S: PeriodicMatrix
    Y: PeriodicMatrix


def stabilize(
    A: Any,
    B: Any,
    decay: Any = 0.0,
    *,
    order: int | None = None,
    max_order: int | None = None,
    solver: lmi.Solver | None = None,
    throw: bool = True,
) -> Feedback:
    """A gain for which x' = (A - BK) x provably decays faster than exp(-decay t).

    A and B may be lists, the vertices of a polytope; a single matrix serves every vertex. With

        S' ⪰ (AS - BY) + (AS - BY)ᵀ + 2 decay S + I    and    [[Z, Y], [Yᵀ, S]] ⪰ 0

    at every t, it minimises the mean trace of S and Z, which bounds the mean of |x|² + |u|² under
    unit white noise. `.gain` is Y S⁻¹ cut off at 8 times the order. The proof is checked for that
    very gain, and holds for the band-limited data given. The status is SUBOPTIMAL if the proof
    holds but the value may not be the least.

    With no `order`, it is doubled until there is a proof, up to `max_order`; under `jit` and
    `vmap` only the first is tried.
    """
    As = state_matrices(A)
    Bs = [shaped(M, "B", As[0].shape[0], None) for M in vertices(B, "B")]
    if len({M.shape for M in Bs}) != 1:
        raise ValueError(f"the vertices of B must have one shape, got {[M.shape for M in Bs]}")
    count = max(len(As), len(Bs))
    if {len(As), len(Bs)} - {1, count}:
        raise ValueError(f"A has {len(As)} vertices and B has {len(Bs)}: give as many, or one")
    As, Bs = As * (count // len(As)), Bs * (count // len(Bs))
    data, period = in_phase(As + Bs, "A and B", throw)
    decay = as_scalar(decay, "decay")
    result = climb(
        lambda q: _stabilize(data[:count], data[count:], period, decay, q, solver),
        ladder(data, order, max_order, 8),
        lambda result: result.ok,
    )
    message = (
        "No gain with that decay was found. Lower the decay, raise the order, or check that (A, B) "
        "is stabilisable."
    )
    messages = dict.fromkeys([Status.INFEASIBLE, Status.STALLED, Status.UNVERIFIED], message)
    return raise_on_failure(result, throw, allow=(Status.SUBOPTIMAL,), messages=messages)


@layer
def _stabilize(
    As: list[PeriodicMatrix],
    Bs: list[PeriodicMatrix],
    period: Array,
    decay: Array,
    order: int,
    solver: lmi.Solver | None,
) -> Feedback:
    n, inputs = Bs[0].shape
    rate = unit_rate(magnitude(*As), period, decay)
    speed = 2 * np.pi / (period * rate)

    def attempt(units: Array, index: Array) -> tuple[Feedback, Array]:
        e, d = jnp.split(units, [inputs])
        plants = [
            ((similar(A, d) + decay * np.eye(n)) / rate, B * (e / d[:, None] / rate))
            for A, B in zip(As, Bs, strict=True)
        ]
        terms = jnp.sum(magnitude(*(block([list(plant)]) for plant in plants)), axis=1)
        source, unit = d**-2 / rate, jnp.max(units**2)
        noise, weights = floored_source(source, terms, index), floored_weights(units**2, index)
        # In units in which the noise is I, each row is checked against its own margin.
        whitening = jax.lax.rsqrt(jnp.outer(noise, noise))

        def sides(S: PeriodicMatrix, Y: PeriodicMatrix) -> list[PeriodicMatrix]:
            drifts = [A @ S - B @ Y for A, B in plants]
            return [(speed * S.derivative() - M - M.T) * whitening - np.eye(n) for M in drifts]

        def problem(x: tuple) -> tuple:
            S, Y, Z = x
            moments = block([[Z, Y], [Y.T, S]])
            cost = jnp.diag(moments.mean()) @ (weights / unit)
            return cost, ([*map(psd, sides(S, Y))], psd(moments))

        unknowns = (
            Symmetric(n, order, None),
            Matrix(inputs, n, order, None),
            Symmetric(inputs, order, None),
        )
        solution = lmi.minimize(problem, unknowns, solver=centred(solver, _CENTRING), throw=False)
        solved, (S, Y, Z) = jnp.isfinite(solution.value), solution.variables
        diagonal = jax.lax.stop_gradient(jnp.concatenate([jnp.diag(M.mean()) for M in (Z, S)]))
        S, Y = S * solved + np.eye(n) * ~solved, Y * solved
        K = left_divide(S, Y.T, _GAIN_ORDERS * order).T

        cut_off = [(B @ (K @ S - Y)) * whitening for _, B in plants]
        floors = [
            proven_floor(side, grams) - 2 * jnp.sum(phasor_norms(error.phasors))
            for side, grams, error in zip(sides(S, Y), solution.grams[0], cut_off, strict=True)
        ]
        proven = solved & (jnp.min(jnp.stack(floors)) > -1) & (smallest_eigenvalue(S(0.0)) > 0)
        price = source_price(solution.duals[0], 1 - source / noise)
        price += (weights - units**2) @ jnp.maximum(diagonal, 1.0) / unit
        status = jnp.select(
            [~solved, ~proven],
            [solution.status, int(Status.UNVERIFIED)],
            proof_status(solution, price / solution.value),
        )
        value = jnp.where(solved & ~proven, jnp.nan, unit * solution.value)
        factors = e[:, None] / d, jnp.outer(d, d), jnp.outer(e, d)
        matrices = [M * (proven * factor) for M, factor in zip((K, S, Y), factors, strict=True)]
        result = Feedback(value, status, *(in_time(M, period) for M in matrices))
        return result, jnp.where(solved, jnp.sqrt(jnp.abs(diagonal)), jnp.nan)

    return refine(attempt, _units(magnitude(*As), magnitude(*Bs), rate))


def _units(size: Array, actuation: Array, rate: Array) -> Array:
    """Units of the inputs, then of the states, in which the inputs reach every state alike."""
    d = balance(size, rate)
    e = power_of_two(rate / jnp.max(actuation / d[:, None], axis=0))
    reached = reach(size, rate, jnp.max(actuation * e, axis=1) / rate)
    d = power_of_two(reach(size, rate, jnp.where(reached > 1e-12 * d, reached, d)))
    return jnp.concatenate([e, d]) / (jnp.min(d) * jnp.sqrt(rate))
