"""The harmonic LQR problem, and the cost of a given gain."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from ..._base.balancing import power_of_two
from ..._base.host import on_host
from ..._base.linalg import namespace
from ..._base.result import Residuals, Result, Status
from ...lmi import Solver
from ...lmi._attached import attach
from ...lmi._layer import Outcome
from .._data.algebra import eigenvalue_bound, left_divide
from .._data.arguments import differ
from .._data.fourier import Phasors, mean_of, order_of, phasor_norms, to_phasors
from .._data.matrix import PeriodicMatrix
from .._data.units import coarse, cost_units, factor, floored, similar
from .._inequality.curves import Curve, bordered, lie_derivative
from .._inequality.program import Inequality, Program, Unknown
from .._tolerances import (
    DEFINITE,
    LIKELY_ROUNDING,
    MOMENT_ROOM,
    TRACE_FLOOR,
    TRACE_PRICE,
    ZERO_COST,
)
from .layer import Ordered, PeriodicData, PeriodicLayer
from .lyapunov import Cost, gain_cost, resolution
from .search import PROVEN, Attempt, Kept, Scaling, Verdict


class Regulator(Ordered):
    """The result of `lqr` and of `kalman`.

    Attributes:
        value: the mean trace of P.
        P: the cost matrix, or for `kalman` the error covariance.
        gain: $K(t)$ for $u = -K x$, or for `kalman` the observer gain $L(t)$.
        lower: a lower bound on the true optimum: the value, less what the solver's error may have
            added to it. It is None with a `truncation`.
        upper: an upper bound on the cost of `gain`, and so on the optimum. It is inf unless the
            gain provably stabilises, and None with a `truncation`.
        order: the order of P that was used.
    """

    P: PeriodicMatrix
    gain: PeriodicMatrix
    lower: Float[Array, "..."] | None
    upper: Float[Array, "..."] | None


class Regulate(PeriodicLayer):
    """Equation (9) of Vernerey et al., for the matrices A, B, Q, R and N.

    If it is `dual`, they are A, C, W, V and N of a filter, which is the regulator of the transposed
    system in reversed time.
    """

    truncation: int | None = eqx.field(static=True)
    dual: bool = eqx.field(static=True)

    maximizes = True
    returns = Regulator

    def faults(self) -> Mapping[str, Callable[[Any], Any]]:
        return {**super().faults(), **_weight_faults("WV" if self.dual else "QR")}

    def messages(self, result: Any) -> Mapping[Status, str]:
        cause = "(A, C) is not detectable" if self.dual else "(A, B) is not stabilisable"
        return {
            Status.UNBOUNDED: f"The cost is unbounded: {cause}, or the order is too high for the "
            "truncation.",
            Status.UNVERIFIED: f"The gain does not provably stabilise the system: {cause}, a mode "
            "on the imaginary axis has no weight, or the order is too low.",
        }

    @property
    def _plant(self) -> list[Phasors]:
        A, C, *weights = self.matrices
        return [M[::-1] for M in (A.mT, C.mT, *weights)] if self.dual else self.matrices

    def unknowns(self) -> list[Unknown]:
        return [Unknown(self.matrices[0].shape[1])]

    def shapes(self, order: int) -> dict[str, tuple[int, int, int]]:
        # R⁻¹ (PB + N)ᵀ has infinitely many harmonics if R varies.
        (_, B, _, R, N), (n, m) = map(order_of, self.matrices), self.matrices[4].shape[1:]
        gain = max(order + B, N) + 16 * R, *((n, m) if self.dual else (m, n))
        return {"P": (order, n, n), "gain": gain, "upper": (0, 1, 1)}

    def scaling(self) -> Scaling:
        return _scaling(self._plant, self.periods[0])

    def problem(
        self, scaling: Scaling, x: list[Curve], count: int
    ) -> tuple[Curve, list[Inequality]]:
        (P,), (A, B, Q, R, N) = x, (Curve.of(M, count) for M in _scaled(self._plant, scaling))
        riccati = bordered(lie_derivative(P, A, self.speed(scaling)) + Q, P @ B + N, R)
        # The exact form needs no P ⪰ 0: its largest P is the cost.
        sides = [riccati] if self.truncation is None else [riccati, P]
        trace = P.weighted_trace(scaling.weights / scaling.weights.max())
        return -trace, [Inequality(M, self.truncation) for M in sides]

    def value(self, scaling: Scaling, objective: Any) -> Any:
        return -scaling.weights.max() * objective

    def outputs(self, scaling: Scaling, x: list[Phasors]) -> dict[str, Phasors]:
        return self._design(scaling, x[0])[0]

    def _design(self, scaling: Scaling, P: Phasors) -> tuple[dict[str, Phasors], Phasors, Any]:
        """The outputs, and in scaled units the gain and its `Cost`."""
        plant, order, d = _scaled(self._plant, scaling), order_of(P), scaling.states
        reached = max(order + order_of(plant[1]), order_of(plant[4]))
        B, N, samples = (Curve.of(M, 2 * reached + 1) for M in (plant[1], plant[4], P))
        cross = to_phasors((samples @ B + N).values.mT, reached)
        K, cost, upper = left_divide(plant[3], cross, self.shapes(order)["gain"][0]), None, 0.0
        if self.truncation is None:
            cost = gain_cost(plant, K, self.speed(scaling), order)
            upper = cost.bound(d**-2)
        P, gain = P / (d[:, None] * d), K * (scaling.inputs[:, None] / d)
        P, gain = (P[::-1], gain.mT[::-1]) if self.dual else (P, gain)
        return {"P": P, "gain": gain, "upper": namespace(P).full((1, 1, 1), upper)}, K, cost

    def check(self, attempt: Attempt) -> Verdict:
        scaling, status, (P,) = attempt.scaling, attempt.status, attempt.unknowns
        value, true, unit = (
            self.value(scaling, attempt.objective),
            scaling.states**-2,
            scaling.weights.max(),
        )
        if not np.isfinite(value):
            return Verdict(status, value, lower=value)
        diagonal, raised = np.diag(mean_of(P)), scaling.weights - true
        value -= diagonal @ raised
        # P is about one in size, or else it is a cost of zero, which has no relative error.
        costly = abs(diagonal) @ raised > TRACE_PRICE * (abs(value) + TRACE_FLOOR * unit)
        status = Status.SUBOPTIMAL if status == Status.OPTIMAL and costly else status
        outputs, K, cost = self._design(scaling, P)
        if cost is None:
            return Verdict(status, value, outputs)

        lower, upper = (
            value - unit * _excess(attempt, K, cost, true / unit),
            outputs["upper"].item(),
        )
        value, width = min(value, upper), upper - lower
        if not self.ladder.adaptive:
            # At an order of the caller's choice any width will do.
            status = Status.SUBOPTIMAL if status == Status.OPTIMAL and not cost.stable else status
        elif width <= self.tolerance * abs(value) or (upper * lower <= 0 and width <= ZERO_COST):
            status = Status.OPTIMAL  # The bracket vouches for it, whatever the solver says.
        elif status in PROVEN:
            status = Status.SUBOPTIMAL if cost.stable else Status.UNVERIFIED
        return Verdict(status, value, outputs, lower, status in PROVEN and cost.stable)

    def enough(self, best: Kept, previous: Kept) -> Kept | None:
        return best if best.status in (Status.OPTIMAL, Status.UNBOUNDED) else None

    def result(self, best: Kept, change: Array, outputs: dict[str, PeriodicMatrix]) -> Regulator:
        upper = jnp.where(jnp.isfinite(best.value), outputs["upper"].mean()[0, 0], np.inf)
        bounds = (best.lower + change, upper) if self.truncation is None else (None, None)
        return Regulator(best.value + change, best.status, outputs["P"], outputs["gain"], *bounds)

    def _program(self, order: int, scaling: Scaling) -> Program:
        if self.truncation is None:
            resolution(self.matrices, self.shapes(order)["gain"][0], order)  # which has a limit
        return super()._program(order, scaling)


class GainCost(PeriodicData):
    """The bound of `Regulator.upper` for any gain, which follows A, B, Q, R and N."""

    order: int = eqx.field(static=True)

    accepted = (Status.INFEASIBLE,)

    def faults(self) -> Mapping[str, Callable[[Any], Any]]:
        return {**super().faults(), **_weight_faults("QR")}

    @classmethod
    def of(cls, matrices: Sequence[PeriodicMatrix], *fields: Any, **named: Any) -> Any:
        """A loop that holds NaN is one more that is not proved stable, as if it held inf."""
        layer = super().of(matrices, *fields, **named)
        own = [namespace(M).where(M != M, np.inf, M) for M in layer.matrices]
        return dataclasses.replace(layer, matrices=own)

    def _finite(self) -> Any:
        return self.matrices[2:4], self.periods

    def _cost(self, scaling: Scaling) -> Any:
        (*plant, K), d = self.matrices, scaling.states
        gain = K * (d / scaling.inputs[:, None])
        return gain_cost(_scaled(plant, scaling), gain, self.speed(scaling), self.order).bound(
            d**-2
        )

    def _search(self, solver: Solver, start: Any, valid: Bool[Array, ""]) -> Outcome:
        def find(layer: GainCost) -> tuple:
            scaling = _scaling(layer.matrices[:5], layer.periods[0])
            return layer._cost(scaling), scaling

        resolution(self.matrices[:5], order_of(self.matrices[5]), self.order)  # which has a limit
        n, m = map(np.ones, self.matrices[1].shape[1:])
        found = on_host(find, (np.inf, Scaling(1.0, n, m, weights=n)), self, only_if=valid)
        stable = jnp.isfinite(found[0])
        status = jnp.where(stable, int(Status.OPTIMAL), int(Status.INFEASIBLE))
        return Outcome(status, stable, jnp.zeros((), int), Residuals(*np.zeros(3)), found)

    def _result(self, outcome: Outcome, solver: Solver) -> Result:
        (value, scaling), branch = outcome.findings, lambda layer, own: (layer._cost(own), ())
        return Result(attach((value, ()), 0, [branch], self, scaling)[0], outcome.status)


def _weight_faults(names: str) -> dict[str, Callable[[Any], Any]]:
    def indefinite(R: Phasors) -> bool:
        d = np.sqrt(np.diag(mean_of(R)))
        return not np.all(d > 0) or eigenvalue_bound(R / np.outer(d, d)) <= DEFINITE

    Q, R = tuple(names)
    return {
        f"{Q} must be symmetric": lambda layer: differ(layer.matrices[2], layer.matrices[2].mT),
        f"{R} must be symmetric": lambda layer: differ(layer.matrices[3], layer.matrices[3].mT),
        f"{R}(t) must be positive definite at every t": lambda layer: indefinite(layer.matrices[3]),
    }


def _scaling(plant: list[Phasors], period: Any) -> Scaling:
    """Units in which the cost matrix and R have diagonals near one."""
    A, B, Q, R, N = coarse(*plant)
    root = factor(np.linalg.inv(R)).mT
    B, N = B @ root, N @ root
    d, rate, _ = cost_units(A - B @ N.mT, B, factor(Q - N @ N.mT), period, feedback=True)
    e = power_of_two(np.sqrt(rate / np.diag(mean_of(plant[3]))))
    return Scaling(rate, d, e, weights=floored(d**-2, TRACE_FLOOR))


def _scaled(plant: list[Phasors], scaling: Scaling) -> list[Phasors]:
    (A, B, Q, R, N), (rate, d, e, *_) = plant, scaling
    weights = Q * (d[:, None] * d), R * (e[:, None] * e), N * (d[:, None] * e)
    return [M / rate for M in (similar(A, d), B * (e / d[:, None]), *weights)]


def _excess(attempt: Attempt, K: Phasors, cost: Cost, weights: np.ndarray) -> float:
    """How far above the true cost the solver's violation of the inequality may have lifted P.

    To first order it is the violation times the second moments of x and u in the closed loop,
    which W bounds, or else the multipliers estimate. If the optimal loop has poles on the axis, the
    error is a root of the violation, of degree up to 2n, and as many times larger. That is doubled.
    """
    moments = np.einsum("kii->", attempt.multipliers[0])
    if cost.stable:
        # A gain that is all but marginal has far larger moments than any that the violation allows.
        moments = min((1 + phasor_norms(K).sum() ** 2) * (cost.W @ weights), MOMENT_ROOM * moments)
    return 4 * len(weights) * max(-attempt.floor(0, LIKELY_ROUNDING), 0.0) * moments
