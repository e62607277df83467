"""Stabilising state feedback K = Y S⁻¹ with a required rate of decay."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from .. import lmi
from .._checks import as_scalar
from .._result import Status, raise_on_failure
from ..lmi._settings import centred
from ._algebra import block, left_divide
from ._constraints import proven_floor, psd
from ._data import in_phase, in_time, shaped, state_matrices, vertices
from ._failure import layer
from ._fourier import phasor_norms
from ._linalg import smallest_eigenvalue
from ._matrix import PeriodicMatrix
from ._orders import climb, ladder
from ._scaling import (
    WEIGHT_FLOOR,
    balance,
    floored,
    magnitude,
    natural_rate,
    power_of_two,
    reach,
    similar,
)
from ._stability import Checked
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
    very gain, and holds for the band-limited data given.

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
    d, e, rate = _units(As, Bs, period, decay)
    plants = [
        ((similar(A, d) + decay * np.eye(n)) / rate, B * (e / d[:, None] / rate))
        for A, B in zip(As, Bs, strict=True)
    ]
    speed = 2 * np.pi / (period * rate)
    sizes = jnp.concatenate([e, d]) ** 2
    noise, weights = (floored(w / jnp.max(w), WEIGHT_FLOOR) for w in (d**-2, sizes))

    def sides(S: PeriodicMatrix, Y: PeriodicMatrix) -> list[PeriodicMatrix]:
        drifts = [A @ S - B @ Y for A, B in plants]
        return [speed * S.derivative() - M - M.T - jnp.diag(noise) for M in drifts]

    def problem(x: tuple) -> tuple:
        S, Y, Z = x
        moments = block([[Z, Y], [Y.T, S]])
        return jnp.diag(moments.mean()) @ weights, [*map(psd, sides(S, Y)), psd(moments)]

    unknowns = (
        Symmetric(n, order, None),
        Matrix(inputs, n, order, None),
        Symmetric(inputs, order, None),
    )
    solution = lmi.minimize(problem, unknowns, solver=centred(solver, _CENTRING), throw=False)
    solved = jnp.isfinite(solution.value)
    S, Y, _ = solution.variables
    S, Y = S * solved + np.eye(n) * ~solved, Y * solved
    K = left_divide(S, Y.T, _GAIN_ORDERS * order).T

    floors = [
        proven_floor(side, grams) - 2 * jnp.sum(phasor_norms((B @ (K @ S - Y)).phasors))
        for side, grams, (_, B) in zip(sides(S, Y), solution.grams, plants, strict=False)
    ]
    start = smallest_eigenvalue(S(0.0))
    proven = solved & (jnp.min(jnp.stack(floors)) + jnp.min(noise) > 0) & (start > 0)
    status = jnp.select(
        [~solved, ~proven, solution.ok],
        [solution.status, int(Status.UNVERIFIED), int(Status.OPTIMAL)],
        int(Status.SUBOPTIMAL),
    )
    unit = jnp.max(d**-2) / rate
    value = jnp.where(solved & ~proven, jnp.nan, unit * jnp.max(sizes) * solution.value)
    factors = e[:, None] / d, unit * jnp.outer(d, d), unit * jnp.outer(e, d)
    matrices = [M * (proven * factor) for M, factor in zip((K, S, Y), factors, strict=True)]
    return Feedback(value, status, *(in_time(M, period) for M in matrices))


def _units(
    As: list[PeriodicMatrix], Bs: list[PeriodicMatrix], period: Array, decay: Array
) -> tuple[Array, Array, Array]:
    """Units of the states, the inputs and the rate in which the inputs reach every state alike."""
    size, actuation = magnitude(*As), magnitude(*Bs)
    rate = natural_rate(size) + jnp.abs(decay)
    rate = power_of_two(jnp.where(rate > 0, rate, 2 * np.pi / period))
    d = balance(size, rate)
    e = power_of_two(rate / jnp.max(actuation / d[:, None], axis=0))
    reached = reach(size, rate, jnp.max(actuation * e, axis=1) / rate)
    d = power_of_two(reach(size, rate, jnp.where(reached > 1e-12 * d, reached, d)))
    return d, e, rate
