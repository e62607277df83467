"""Upper bounds on the H2 norm and the induced L2 gain that hold for all t."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ..._base.balancing import power_of_two
from ..._base.guarded import root
from ..._base.result import Status
from ...lmi import Solver
from .._data.arguments import as_number
from .._data.matrix import PeriodicMatrix
from .._data.reading import matrices_of, shaped, state_matrix
from .._data.units import coarse, cost_units, similar
from .._floquet import seems_unstable
from .._inequality.curves import Curve, bordered, lie_derivative
from .._inequality.program import Inequality, Unknown
from .layer import Ordered, PeriodicLayer, settled
from .orders import ladder
from .search import Attempt, Kept, Scaling, Verdict


class Norm(Ordered):
    """The result of `h2_norm` and of `l2_gain`.

    Attributes:
        value: an upper bound on the norm.
        P: the matrix $P(t)$ that shows it.
        order: the order of P that was used.
    """

    P: PeriodicMatrix


def h2_norm(
    A: Any,
    B: Any = None,
    C: Any = None,
    *,
    order: int | None = None,
    tolerance: float = 1e-4,
    max_order: int | None = None,
    solver: Solver | None = None,
    throw: bool = True,
    warm_start: Norm | None = None,
) -> Norm:
    r"""The root mean square of $y = C(t) x$ for $\dot x = A(t) x + B(t) w$ and unit white noise.

    Its square is the least mean of $\operatorname{tr} B^T P B$ with, at every $t$,

    $$P \succeq 0, \qquad \dot P + A^T P + P A + C^T C \preceq 0.$$

    Args:
        A: the state matrix, or a whole system with $D = 0$.
        B: the input matrix.
        C: the output matrix.
        order: the highest harmonic of $P$. By default it is doubled until the value settles.
        tolerance: the relative change in the value that ends the doubling.
        max_order: the cap on that doubling. Reaching it gives an `OrderWarning`.
        solver: `InteriorPoint()`, the default, or `CvxpyLayers()`.
        throw: raise if there is no bound.
        warm_start: the result of the same call with nearby data.

    Returns:
        A `Norm`. At any order its `.value` is an upper bound.

    Statuses:
        - `OPTIMAL`: the bound is the least at the order given, or else it has settled.
        - `SUBOPTIMAL`: the bound holds, but was still falling at the cap. It does not raise, and
            is not `.ok`.
        - `INFEASIBLE`: the system is unstable or nearly so, or the order is too low.
        - `INACCURATE`, `STALLED`, `MAX_STEPS`: the solver did not finish.
        - `INVALID_INPUT`: the data holds NaN or inf, or a traced $D$ is not zero.

    Examples:
        >>> round(float(dl.periodic.h2_norm(-2.0, 1.0, 1.0).value), 6)
        0.5
    """
    layer = _H2.read(A, B, C, None, order, tolerance, max_order)
    return layer.solve(solver=solver, throw=throw, warm_start=warm_start)


def l2_gain(
    A: Any,
    B: Any = None,
    C: Any = None,
    D: Any = None,
    *,
    order: int | None = None,
    tolerance: float = 1e-4,
    max_order: int | None = None,
    solver: Solver | None = None,
    throw: bool = True,
    warm_start: Norm | None = None,
) -> Norm:
    r"""The largest $\|y\|_2 / \|w\|_2$ for $\dot x = A(t) x + B(t) w$, $y = C(t) x + D(t) w$.

    It is the least $\gamma$ for which $P \succeq 0$ and, at every $t$,

    $$\begin{bmatrix} \dot P + A^T P + P A + C^T C & P B + C^T D \\
    (P B + C^T D)^T & D^T D - \gamma^2 I \end{bmatrix} \preceq 0.$$

    Args:
        A: the state matrix, or a whole system.
        B: the input matrix.
        C: the output matrix.
        D: the feedthrough, by default zero.
        order: the highest harmonic of $P$. By default it is doubled until the value settles.
        tolerance: the relative change in the value that ends the doubling.
        max_order: the cap on that doubling. Reaching it gives an `OrderWarning`.
        solver: `InteriorPoint()`, the default, or `CvxpyLayers()`.
        throw: raise if there is no bound.
        warm_start: the result of the same call with nearby data.

    Returns:
        A `Norm`. At any order its `.value` is an upper bound.

    Statuses:
        - `OPTIMAL`, `SUBOPTIMAL`, and the failures: as for `h2_norm`.

    Examples:
        >>> round(float(dl.periodic.l2_gain(-2.0, 1.0, 1.0).value), 6)
        0.5
    """
    layer = _L2.read(A, B, C, D, order, tolerance, max_order)
    return layer.solve(solver=solver, throw=throw, warm_start=warm_start)


class _Bound(PeriodicLayer):
    """The square of a norm of A, B, C and D, over that of `Scaling.inputs`."""

    returns = Norm

    @classmethod
    def read(
        cls, A: Any, B: Any, C: Any, D: Any, order: Any, tolerance: Any, max_order: Any
    ) -> Any:
        if B is None and C is None and D is None and not isinstance(A, PeriodicMatrix):
            A, B, C, D = matrices_of(A)
        if B is None or C is None:
            raise ValueError("give the matrices A, B and C, or one system")
        A = state_matrix(A)
        B, C = shaped(B, "B", A.shape[0], None), shaped(C, "C", None, A.shape[0])
        shape, zero = (C.shape[0], B.shape[1]), D is None or (isinstance(D, int | float) and D == 0)
        system = [A, B, C, shaped(np.zeros(shape) if zero else D, "D", *shape)]
        orders = ladder(system, order, max_order, halved=True)
        return cls.of(system, orders, tolerance=as_number(tolerance, "tolerance"))

    def messages(self, result: Any) -> Mapping[Status, str]:
        message = (
            "No bound was found: the system is unstable or nearly so, or the order is too low."
        )
        return dict.fromkeys([Status.INFEASIBLE, Status.STALLED], message)

    def curves(self, scaling: Scaling, count: int) -> list[Curve]:
        (A, B, C, D), (rate, d, unit, *_) = self.matrices, scaling
        scaled = similar(A, d) / rate, B / (unit * d[:, None]), C * (d / rate**0.5), D / unit
        return [Curve.of(M, count) for M in scaled]

    def value(self, scaling: Scaling, objective: Any) -> Any:
        return scaling.inputs * root(objective)

    def check(self, attempt: Attempt) -> Verdict:
        if not np.isfinite(attempt.objective):
            return Verdict(attempt.status)
        value = attempt.scaling.inputs * np.sqrt(max(attempt.objective, 0.0))
        return Verdict(attempt.status, value, self.outputs(attempt.scaling, attempt.unknowns))

    def enough(self, best: Kept, previous: Kept) -> Kept | None:
        if not best.verified and seems_unstable(self.matrices[0], self.periods[0], 0.0):
            return best
        return settled(best, previous, self.tolerance)


class _H2(_Bound):
    def faults(self) -> Mapping[str, Callable[[Any], Any]]:
        message = "the H2 norm is infinite unless D is zero"
        return {**super().faults(), message: lambda layer: layer.matrices[3] != 0}

    def unknowns(self) -> list[Unknown]:
        return [Unknown(self.matrices[0].shape[1])]

    def scaling(self) -> Scaling:
        A, B, C = coarse(*self.matrices[:3])
        d, rate, _ = cost_units(A, B, C, self.periods[0], feedback=False)
        return Scaling(rate, d, power_of_two(abs(B / d[:, None]).max()))

    def problem(
        self, scaling: Scaling, x: list[Curve], count: int
    ) -> tuple[Curve, list[Inequality]]:
        (P,), (A, B, C, _) = x, self.curves(scaling, count)
        decrease = lie_derivative(P, A, self.speed(scaling)) + C.T @ C
        cost = (P @ (B @ B.T)).weighted_trace(np.ones(len(scaling.states)))
        return cost, [Inequality(-decrease), Inequality(P, only_at_zero=True)]


class _L2(_Bound):
    def unknowns(self) -> list[Unknown]:
        return [Unknown(self.matrices[0].shape[1]), Unknown(1, constant=True)]

    def scaling(self) -> Scaling:
        (A, B, C, D), period = coarse(*self.matrices), self.periods[0]
        d, rate, seen = cost_units(A, B, C, period, feedback=False)
        *_, reached = cost_units(A.mT[::-1], C.mT[::-1], B.mT[::-1], period, feedback=False)
        # The gain is of the size of the Hankel norm and the feedthrough.
        return Scaling(rate, d, power_of_two(2 * abs(np.sum(seen * reached)) ** 0.5 + abs(D).max()))

    def problem(
        self, scaling: Scaling, x: list[Curve], count: int
    ) -> tuple[Curve, list[Inequality]]:
        (P, square), (A, B, C, D) = x, self.curves(scaling, count)
        storage = lie_derivative(P, A, self.speed(scaling)) + C.T @ C
        cross = P @ B * scaling.rate**-0.5 + C.T @ D
        supply = bordered(storage, cross, D.T @ D - square * np.eye(D.values.shape[-1]))
        return square, [Inequality(-supply), Inequality(P, only_at_zero=True)]
