"""The harmonic LQR problem at one order, in units of its own."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._result import Result
from ..lmi import Solver, maximize
from ._algebra import block, left_divide
from ._constraints import psd
from ._data import in_time
from ._failure import layer
from ._linalg import solve
from ._lyapunov import cost_bound, lie_derivative
from ._matrix import PeriodicMatrix
from ._scaling import coarse, cost_units, floored, power_of_two, similar
from ._unknowns import Symmetric


class Regulator(Result):
    """The result of `lqr` and of `kalman`.

    Attributes:
        value: the mean trace of P.
        P: the cost matrix, or for `kalman` the error covariance. `P.order` is the order used.
        gain: K(t) for u = -K x, or for `kalman` the observer gain L(t).
        lower, upper: bounds on the true optimum, or None with a `truncation`. `lower` is the
            value, and `upper` bounds the cost of `gain`: it is inf unless that provably stabilises.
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


def _inequality(P: PeriodicMatrix, plant: Plant, speed: Array, weights: Array, m: Any) -> tuple:
    """Equation (9) of Vernerey et al. The exact form needs no P ⪰ 0: its largest P is the cost."""
    A, B, Q, R, N = plant
    cross = P @ B + N
    riccati = block([[lie_derivative(P, A, speed) + Q, cross], [cross.T, R]])
    matrices = [riccati] if m is None else [riccati, P]
    return jnp.diag(P.mean()) @ weights, [psd(M, truncation=m) for M in matrices]


@layer
def solve_at(
    plant: Plant, period: Array, order: int, truncation: int | None, solver: Solver | None
) -> Regulator:
    """Solve at one order. The status is the solver's."""
    plant, speed, d, e = _rescale(plant, period)
    # A state that the trace hardly sees would be left without a proper gain.
    true = d**-2
    seen = floored(true, 2.0**-20)
    unit = jnp.max(true)
    unknown = Symmetric(len(d), order, None)
    arguments = plant, speed, seen / unit, truncation
    solution = maximize(_inequality, unknown, *arguments, solver=solver, throw=False)
    P = solution.variables
    value = unit * solution.value - jax.lax.stop_gradient(jnp.diag(P.mean())) @ (seen - true)

    cross = (P @ plant.B + plant.N).T
    K = left_divide(plant.R, cross, cross.order + 16 * plant.R.order)
    lower = upper = None
    if truncation is None:
        lower, upper = value, _cost(plant, speed, K, true, order)
    P, K = P / jnp.outer(d, d), K * (e[:, None] / d)
    return Regulator(value, solution.status, in_time(P, period), in_time(K, period), lower, upper)


@eqx.filter_jit
def gain_cost(plant: Plant, period: Array, K: PeriodicMatrix, order: int) -> Float[Array, ""]:
    """The bound of `Regulator.upper` for any gain."""
    plant, speed, d, e = _rescale(plant, period)
    return _cost(plant, speed, K * (d / e[:, None]), d**-2, order)


def _cost(plant: Plant, speed: Array, K: PeriodicMatrix, weights: Array, order: int) -> Array:
    A, B, Q, R, N = plant
    closed, NK = A - B @ K, N @ K
    running = Q - NK - NK.T + K.T @ R @ K
    resolution = 3 * max((max(running.order, closed.order) + 1) // 2, A.order, order)
    return cost_bound(closed, running, speed, weights, resolution)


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
