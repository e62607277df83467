"""Proofs of stability, and the fastest decay that can be proved."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from .. import lmi
from .._checks import as_scalar
from .._result import Result, Status, raise_on_failure
from ._constraints import proven_floor, psd
from ._data import in_phase, in_time, state_matrices
from ._failure import layer
from ._floquet import seems_unstable
from ._fourier import phasor_norms
from ._linalg import smallest_eigenvalue
from ._lyapunov import lie_derivative
from ._matrix import PeriodicMatrix
from ._orders import climb, ladder, settle
from ._scaling import WEIGHT_FLOOR, balance, floored, magnitude, natural_rate, power_of_two, similar
from ._unknowns import Symmetric

# The margin at which `decay_rate` stops, in balanced units: well above the solver's error.
_LEAST_MARGIN = 1e-7
_MAX_SOLVES = 60
# The unknown is the margin plus this. An unstable system has a margin of zero, and the solver would
# spend three times the steps on its relative accuracy.
_OFFSET = 2.0**-8


class Checked(Result):
    """A result whose proof is checked apart from the solver."""

    @property
    def ok(self) -> Bool[Array, "..."]:
        """Whether the proof holds. It is the best one only if the status is OPTIMAL."""
        return (self.status == Status.OPTIMAL) | (self.status == Status.SUBOPTIMAL)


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
    return raise_on_failure(result, throw, allow=(Status.INFEASIBLE, Status.SUBOPTIMAL))


def decay_rate(
    A: Any,
    *,
    order: int | None = None,
    tolerance: float = 1e-3,
    max_order: int | None = None,
    solver: lmi.Solver | None = None,
    throw: bool = True,
) -> Certificate:
    """The largest α for which ‖x(t)‖ ≤ c exp(-αt) is proved, for a system or a polytope.

    `.value` is α, a lower bound on minus the real part of each Floquet exponent. It is negative
    for an unstable system, so a design loop can start from one. `.P` proves it as in `certify`.

    With no `order`, that of P is doubled until α changes by less than `tolerance`, relative; under
    `jit` and `vmap` only the first is tried. Each order takes 10 to 20 solves.
    """
    matrices, period = in_phase(state_matrices(A), "the vertices of A", throw)

    def at(q: int) -> Certificate:
        return _decay_rate(matrices, period, q, solver)

    if order is None:
        noise = 100 * _LEAST_MARGIN * natural_rate(magnitude(*matrices))
        result = settle(at, ladder(matrices, None, max_order, 8), tolerance, noise=noise)
    else:
        result = at(*ladder(matrices, order, None, 0))
    return raise_on_failure(result, throw, allow=(Status.SUBOPTIMAL,))


class _Margin(eqx.Module):
    """The largest s with P' + AᵀP + PA + 2αP + s diag(slack) ⪯ 0 and a weighted mean trace ≤ 1.

    If s > 0, then xᵀPx falls along every solution, so P(0) ≻ 0 makes P(t) ≻ 0 at every t.
    """

    matrices: list[PeriodicMatrix]
    speed: Array
    slack: Array
    weights: Array
    order: int
    solver: lmi.Solver | None

    def _sides(self, P: PeriodicMatrix, s: Array, alpha: Array) -> list[PeriodicMatrix]:
        rest = 2 * alpha * P + s * jnp.diag(self.slack)
        return [-lie_derivative(P, A, self.speed) - rest for A in self.matrices]

    def solve(self, alpha: Array) -> lmi.Solution:
        def problem(x: tuple) -> tuple:
            P, s = x[0], x[1] - _OFFSET
            normal = [lmi.psd(P(0.0)), lmi.nonneg(1 - jnp.diag(P.mean()) @ self.weights)]
            return s, [*map(psd, self._sides(P, s, alpha)), *normal]

        unknowns = Symmetric(len(self.slack), self.order, None), lmi.Scalar()
        return lmi.maximize(problem, unknowns, solver=self.solver, throw=False)

    def status(self, solution: lmi.Solution, alpha: Array, otherwise: Status) -> Array:
        """OPTIMAL or SUBOPTIMAL only if the solution is a proof."""
        P, s = jax.lax.stop_gradient(solution.variables)
        s -= _OFFSET
        floors = jnp.stack(list(map(proven_floor, self._sides(P, s, alpha), solution.grams)))
        rounding = 1e-13 * jnp.sum(phasor_norms(P.phasors))
        margin = jnp.min(floors) + jnp.min(s * self.slack)
        proven = jnp.minimum(margin, smallest_eigenvalue(P(0.0))) > rounding
        status = jnp.where(solution.ok, int(Status.OPTIMAL), int(Status.SUBOPTIMAL))
        invalid = solution.status == Status.INVALID_INPUT
        return jnp.where(invalid, solution.status, jnp.where(proven, status, int(otherwise)))


def _rescale(matrices: list[PeriodicMatrix], period: Array, decay: Array) -> tuple:
    size = magnitude(*matrices)
    rate = natural_rate(size) + jnp.abs(decay)
    rate = power_of_two(jnp.where(rate > 0, rate, 2 * np.pi / period))
    d = balance(size, rate)
    return [similar(A, d) / rate for A in matrices], 2 * np.pi / (period * rate), d, rate


@layer
def _certify(
    matrices: list[PeriodicMatrix], period: Array, decay: Array, order: int, solver: Any
) -> Certificate:
    scaled, speed, d, rate = _rescale(matrices, period, decay)
    slack, weights = (floored(w / jnp.max(w), WEIGHT_FLOOR) for w in (d**2, d**-2))
    margin = _Margin(scaled, speed, slack, weights, order, solver)
    solution = margin.solve(decay / rate)
    status = margin.status(solution, decay / rate, Status.INFEASIBLE)
    proven = (status == Status.OPTIMAL) | (status == Status.SUBOPTIMAL)

    P, s = solution.variables
    s = jnp.where(jnp.isfinite(solution.value), solution.value, jax.lax.stop_gradient(s) - _OFFSET)
    factor = jnp.where(proven, jnp.max(d**2) / rate / jnp.where(proven, s, 1.0), 0.0)
    failure = jnp.where(status == Status.INFEASIBLE, jnp.inf, jnp.nan)
    value = jnp.where(proven, factor * jnp.max(d**-2), failure)
    return Certificate(value, status, in_time(P * (factor / jnp.outer(d, d)), period))


@layer
def _decay_rate(
    matrices: list[PeriodicMatrix], period: Array, order: int, solver: Any
) -> Certificate:
    scaled, speed, d, rate = _rescale(matrices, period, jnp.zeros(()))
    margin = _Margin(scaled, speed, jnp.ones(len(d)), jnp.ones(len(d)), order, solver)
    # P = I works below minus the norm of A, and nothing works above minus its mean eigenvalue.
    fixed = jax.lax.stop_gradient(scaled)
    low = -0.01 - jnp.max(jnp.stack([jnp.sum(phasor_norms(A.phasors)) for A in fixed]))
    high = -jnp.max(jnp.stack([A.mean_trace() for A in fixed])) / len(d)

    def divide(linear: Any, change: Array) -> Array:
        slope = linear(1.0)
        return change / jnp.where(slope < 0, slope, -1.0)

    alpha = jax.lax.custom_root(
        lambda alpha: margin.solve(alpha).value - _LEAST_MARGIN,
        low,
        lambda excess, low: _descend(excess, low, high),
        divide,
    )
    solution = margin.solve(alpha)
    status = margin.status(solution, alpha, Status.UNVERIFIED)
    proven = (status == Status.OPTIMAL) | (status == Status.SUBOPTIMAL)
    P = solution.variables[0] * (proven / jnp.outer(d, d))
    return Certificate(jnp.where(proven, rate * alpha, jnp.nan), status, in_time(P, period))


def _descend(excess: Any, low: Array, high: Array) -> Float[Array, ""]:
    """The root of the margin's excess, by Newton's method within a bracket.

    The margin is flat at zero just past the root, so each step aims at a fraction of it only.
    """

    def step(state: tuple) -> tuple:
        count, alpha, low, high, _ = state
        value, slope = jax.jvp(excess, (alpha,), (jnp.ones(()),))
        usable = value > -0.9 * _LEAST_MARGIN
        low, high = jnp.where(usable, alpha, low), jnp.where(value > 0, high, alpha)
        aim = jnp.where(value > 50 * _LEAST_MARGIN, 0.02 * value, 0.0)
        newton = alpha + (aim - value) / slope
        following = jnp.where(usable & (newton < high), newton, (low + high) / 2)
        done = (jnp.abs(value) < 1e-3 * _LEAST_MARGIN) | ~(jnp.abs(following - alpha) > 1e-11)
        return count + 1, following, low, high, done

    start = 0, low, low, high, False
    return jax.lax.while_loop(lambda s: ~s[4] & (s[0] < _MAX_SOLVES), step, start)[2]
