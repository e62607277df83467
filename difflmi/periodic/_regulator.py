"""The harmonic LQR problem at one order, in units of its own."""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._base.result import Result, Status
from ..lmi import Solution, Solver, maximize
from ._algebra import block, left_divide
from ._constraints import proven_floor, psd
from ._data import in_time
from ._failure import layer
from ._fourier import phasor_norms
from ._linalg import solve
from ._lyapunov import Cost, lie_derivative, solve_lyapunov
from ._matrix import PeriodicMatrix
from ._scaling import coarse, cost_units, floored, power_of_two, similar
from ._unknowns import Symmetric

# A state that the trace hardly sees would be left without a proper gain, so it has this weight.
_WEIGHT_FLOOR = 2.0**-20
# That may cost an optimal value at most this share, by a bound that is far above the real loss.
_PRICE = 1e-4
# The most unknowns of the Lyapunov equation for a gain, whose matrix then takes 2 GB.
_MOST_UNKNOWNS = 16_000
# The most by which the closed loop's second moments are taken to exceed the duals' estimate.
_MOMENT_ROOM = 100.0


class Regulator(Result):
    """The result of `lqr` and of `kalman`.

    Attributes:
        value: the mean trace of P.
        P: the cost matrix, or for `kalman` the error covariance. `P.order` is the order used.
        gain: K(t) for u = -K x, or for `kalman` the observer gain L(t).
        lower, upper: bounds on the true optimum, or None with a `truncation`. `lower` is the
            value, less what the solver's error may have added to it. `upper` bounds the cost of
            `gain`: it is inf unless that provably stabilises.
    """

    P: PeriodicMatrix
    gain: PeriodicMatrix
    lower: Float[Array, "..."] | None
    upper: Float[Array, "..."] | None


class Plant(NamedTuple):
    """The system and its weights, as matrices of the phase."""

    A: PeriodicMatrix
    B: PeriodicMatrix
    Q: PeriodicMatrix
    R: PeriodicMatrix
    N: PeriodicMatrix


def _riccati(P: PeriodicMatrix, plant: Plant, speed: Array) -> PeriodicMatrix:
    """The matrix of equation (9) of Vernerey et al."""
    A, B, Q, R, N = plant
    cross = P @ B + N
    return block([[lie_derivative(P, A, speed) + Q, cross], [cross.T, R]])


@layer
def solve_at(
    plant: Plant, period: Array, order: int, truncation: int | None, solver: Solver | None
) -> Regulator:
    """Solve at one order."""
    resolution = (
        0 if truncation is not None else _resolution(plant, _gain_order(plant, order), order)
    )
    plant, speed, d, e = _rescale(plant, period)
    true = d**-2
    seen, unit = floored(true, _WEIGHT_FLOOR), jnp.max(true)

    def problem(P: PeriodicMatrix) -> tuple:
        # The exact form needs no P ⪰ 0: its largest P is the cost.
        matrices = [_riccati(P, plant, speed)] + ([] if truncation is None else [P])
        return jnp.diag(P.mean()) @ (seen / unit), [psd(M, truncation=truncation) for M in matrices]

    solution = maximize(problem, Symmetric(len(d), order, None), solver=solver, throw=False)
    P = solution.variables
    diagonal = jax.lax.stop_gradient(jnp.diag(P.mean()))
    value = unit * solution.value - diagonal @ (seen - true)
    # The sizes of P are about one, or else those of a cost of zero, which has no relative error.
    costly = jnp.abs(diagonal) @ (seen - true) > _PRICE * (jnp.abs(value) + _WEIGHT_FLOOR * unit)
    status = jnp.where(solution.ok & costly, int(Status.SUBOPTIMAL), solution.status)

    K = left_divide(plant.R, (P @ plant.B + plant.N).T, _gain_order(plant, order))
    lower = upper = None
    if truncation is None:
        cost = _cost(plant, speed, K, resolution)
        excess = _excess(*jax.lax.stop_gradient((solution, plant, speed, K, cost, true / unit)))
        lower, upper = value - unit * excess, cost.bound(true)
        value -= jax.lax.stop_gradient(
            jnp.where(jnp.isfinite(value), jnp.maximum(value - upper, 0), 0)
        )
    P, K = P / jnp.outer(d, d), K * (e[:, None] / d)
    return Regulator(value, status, in_time(P, period), in_time(K, period), lower, upper)


def _excess(
    solution: Solution, plant: Plant, speed: Array, K: PeriodicMatrix, cost: Cost, weights: Array
) -> Float[Array, ""]:
    """How far above the true cost the solver's violation of the inequality may have lifted P.

    To first order it is the violation times the second moments of x and u in the closed loop,
    which W bounds, or else the duals estimate. If the optimal loop has poles on the axis, the
    error is a root of the violation, of degree up to 2n, and as many times larger. That is doubled.
    """
    floor = proven_floor(_riccati(solution.variables, plant, speed), solution.grams[0])
    moments = (1 + jnp.sum(phasor_norms(K.phasors)) ** 2) * (jnp.diag(cost.W) @ weights)
    # A gain that is all but marginal has far larger moments than any that the violation allows.
    moments = jnp.minimum(moments, _MOMENT_ROOM * solution.prices[0])
    first_order = jnp.maximum(-floor, 0.0) * jnp.where(cost.stable, moments, solution.prices[0])
    return jnp.where(jnp.isfinite(solution.value), 4 * len(weights) * first_order, 0.0)


@eqx.filter_jit
def gain_cost(plant: Plant, period: Array, K: PeriodicMatrix, order: int) -> Float[Array, ""]:
    """The bound of `Regulator.upper` for any gain."""
    resolution = _resolution(plant, K.order, order)
    plant, speed, d, e = _rescale(plant, period)
    return _cost(plant, speed, K * (d / e[:, None]), resolution).bound(d**-2)


def _cost(plant: Plant, speed: Array, K: PeriodicMatrix, resolution: int) -> Cost:
    A, B, Q, R, N = plant
    NK = N @ K
    return solve_lyapunov(A - B @ K, Q - NK - NK.T + K.T @ R @ K, speed, resolution)


def _gain_order(plant: Plant, order: int) -> int:
    """The harmonics kept of R⁻¹ (PB + N)ᵀ, which has infinitely many if R varies."""
    return max(order + plant.B.order, plant.N.order) + 16 * plant.R.order


def _resolution(plant: Plant, gain_order: int, order: int) -> int:
    """The harmonics with which the cost of a gain is found."""
    A, B, Q, R, N = (M.order for M in plant)
    highest = max(Q, gain_order + max(B, N, gain_order + R))
    resolution, n = 3 * max((highest + 1) // 2, A, order), plant.A.shape[0]
    unknowns = (2 * resolution + 1) * n * (n + 1) // 2
    if unknowns > _MOST_UNKNOWNS:
        raise ValueError(
            f"the cost of the gain, with {n} states at order {resolution // 3:,}, is an equation "
            f"in {unknowns:,} unknowns, and the limit is {_MOST_UNKNOWNS:,}: lower the order, or "
            "band the data and the gain"
        )
    return resolution


def _rescale(plant: Plant, period: Array) -> tuple[Plant, Array, Array, Array]:
    """The plant for x = d x̃, u = e ũ and a new unit of time, and the speed of the phase."""
    A, B, Q, R, N = coarse(*plant)
    solved = solve(R, jnp.concatenate([B, N], axis=1).mT)
    RB, RN = jnp.split(solved, 2, axis=2)
    d, rate, _ = cost_units(A - B @ RN, B @ RB, Q - N @ RN, period, feedback=True)
    e = power_of_two(jnp.sqrt(rate / jnp.diag(plant.R.mean())))
    scaled = Plant(
        similar(plant.A, d) / rate,
        plant.B * (e / d[:, None] / rate),
        plant.Q * (jnp.outer(d, d) / rate),
        plant.R * (jnp.outer(e, e) / rate),
        plant.N * (jnp.outer(d, e) / rate),
    )
    return scaled, 2 * np.pi / (period * rate), d, e
