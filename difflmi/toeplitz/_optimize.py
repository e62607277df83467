"""The least linear cost and the largest margin."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from .._base.checks import as_real
from .._base.result import Status
from ..lmi import Solver
from ..lmi._layer import Outcome
from ._data import as_data
from ._exchange.rounds import Answer
from ._family.survey import Family, Signs
from ._layer import NO_ROWS, Programs, settings
from ._report import Explained, Inequality


class Optimum(Explained):
    """The result of `minimize` or `margin`. `print` shows what holds it back.

    Attributes:
        value: the least cost or the largest margin.
        x: a point that attains it. After a failure it is zero.
        violation: the most by which x misses a limit on T, margin included.
        rounds: how many linear programs were solved. `steps` adds up their iterations.
        active: a list of the `Inequality` that hold the optimum back, with their prices.
        conflict: if infeasible, a list of `Inequality` that cannot hold together.
    """

    x: Float[Array, "... size"]

    @property
    def active(self) -> list[Inequality]:
        """The fewest inequalities that prove the optimum. Relaxing one gains its weight."""
        return self._fewest(Status.OPTIMAL, Status.INACCURATE)

    def _remarks(self, status: Status) -> list[str]:
        active = [f"  {each}" for each in self.active]
        return ["The optimum is held by:", *active] * bool(active) + super()._remarks(status)


def minimize(
    cost: ArrayLike,
    a: Any,
    b: Any,
    over: Any = None,
    *,
    upper: Any = None,
    subject_to: Callable[[Array], Any] | None = None,
    tolerance: float = 1e-6,
    solver: Solver | None = None,
    throw: bool = True,
    warm_start: Optimum | None = None,
) -> Optimum:
    r"""The least linear cost of an x that meets the limits for every t in T.

    $$\min_x c^\top x \quad \text{subject to} \quad
    b(t) \le A(t)\,x \le \operatorname{upper}(t) \text{ for every } t \in T$$

    Args:
        cost: the vector c, no longer than a. x has its length, and is continued with zeros.
        a: the first column of A: an array (samples, N), or a JAX function from t to (N,).
        b: the lower limit, as for `bounds`.
        over: T, needed for functions: `[(lo, hi), ...]`, or `intervals`, `box` or `points`.
        upper: the upper limit, in the same forms as b.
        subject_to: a function from x to further constraints, such as `[dl.nonneg(x)]`.
        tolerance: the violation that is allowed, relative to the size of a row's terms.
        solver: `InteriorPoint()`, the default, or `CvxpyLayers()`.
        throw: raise unless the result is `.ok`. With False, read `.status`.
        warm_start: the result of the same call with nearby data.

    Returns:
        An `Optimum`, with the least cost in `.value` and a point that attains it in `.x`.

    Statuses:
        - `OPTIMAL`: x meets the limits within the tolerance, and its cost is the least.
        - `INFEASIBLE`: no x meets them, and `.conflict` says why.
        - `UNBOUNDED`: the cost falls without end.
        - `INACCURATE`, `UNVERIFIED`, `STALLED`, `MAX_STEPS`, `INVALID_INPUT`: as for `bounds`.

    Examples:
        The least x with x ≥ 1 and 2x ≥ 3:

        >>> round(float(dl.toeplitz.minimize([1], [[1], [2]], [[1], [3]]).value), 6)
        1.5
    """
    cost = as_real(cost, "cost")
    if cost.ndim != 1:
        raise ValueError(f"cost must be a vector, got shape {cost.shape}")
    data = as_data(a, b, over, upper, len(cost))
    layer = _Cost(data, *settings(subject_to, tolerance, len(cost)), cost)
    return layer.solve(solver=solver, throw=throw, warm_start=warm_start)


def margin(
    a: Any,
    b: Any,
    over: Any = None,
    *,
    upper: Any = None,
    size: int | None = None,
    subject_to: Callable[[Array], Any] | None = None,
    tolerance: float = 1e-6,
    solver: Solver | None = None,
    throw: bool = True,
    warm_start: Optimum | None = None,
) -> Optimum:
    r"""The most room that any x can leave to the limits, for every t in T.

    $$\max_{x,\,m} m \quad \text{subject to} \quad
    b(t) + m \le A(t)\,x \le \operatorname{upper}(t) - m \text{ for every } t \in T$$

    It is negative if the limits cannot be met, with a useful gradient on both sides.

    Args:
        a: the first column of A: an array (samples, N), or a JAX function from t to (N,).
        b: the lower limit, as for `bounds`.
        over: T, needed for functions: `[(lo, hi), ...]`, or `intervals`, `box` or `points`.
        upper: the upper limit, in the same forms as b.
        size: the length of x, if it is shorter than N and continued with zeros.
        subject_to: a function from x to further constraints, such as `[dl.nonneg(x)]`.
        tolerance: the violation that is allowed, relative to the size of a row's terms.
        solver: `InteriorPoint()`, the default, or `CvxpyLayers()`.
        throw: raise unless the result is `.ok`. With False, read `.status`.
        warm_start: the result of the same call with nearby data.

    Returns:
        An `Optimum`, with the margin in `.value` and a point that attains it in `.x`.

    Statuses:
        - `OPTIMAL`: x leaves that margin, and no point leaves more.
        - `UNBOUNDED`: the margin grows without end, as it can if all limits are on one side.
        - `INFEASIBLE`: no x meets `subject_to`.
        - `INACCURATE`, `UNVERIFIED`, `STALLED`, `MAX_STEPS`, `INVALID_INPUT`: as for `bounds`.

    Examples:
        To keep both x and 2x between 1 and 5, x = 2 is safest:

        >>> round(float(dl.toeplitz.margin([[1], [2]], 1, upper=5).value), 6)
        1.0
    """
    data = as_data(a, b, over, upper, size, margin=True)
    layer = _Margin(data, *settings(subject_to, tolerance, data.sizes.size))
    return layer.solve(solver=solver, throw=throw, warm_start=warm_start)


class _Extremum(Programs):
    """The programs: the cost and, as a ray proves nothing without a solution, then feasibility."""

    decisive = Status.OPTIMAL, Status.INACCURATE

    def _conclude(self, answers: Answer, signs: Signs) -> tuple[Array, Array, Any]:
        status, verified = answers.status[0], answers.error[0] <= self.tolerance
        if len(answers.status) == 1:
            return status, verified, 0
        failed, feasibility = status > Status.INACCURATE, answers.status[1]
        unproven = (status == Status.UNBOUNDED) & (feasibility > Status.INACCURATE)
        unproven |= (status == Status.INFEASIBLE) & (feasibility == Status.OPTIMAL)
        status = jnp.where(unproven, int(Status.UNVERIFIED), status)
        conflict = failed & (feasibility == Status.INFEASIBLE)
        return jnp.where(conflict, feasibility, status), verified, conflict.astype(int)

    def _result(self, outcome: Outcome, solver: Solver) -> Optimum:
        answers, solved = (
            self._answers(outcome.findings, solver),
            outcome.status <= Status.INACCURATE,
        )
        value = jnp.where(solved, -answers.value[0] if self.maximizes else answers.value[0], np.nan)
        x = jnp.where(solved, answers.y[0, : self.data.sizes.size], 0.0)
        explanation = self._explanation(outcome.findings, answers)
        return Optimum(value, outcome.status, answers.violation[0], *explanation, x)


class _Cost(_Extremum):
    cost: Float[Array, " size"]

    def _costs(self) -> Float[Array, "2 size"]:
        return self.cost * np.array([[1.0], [0.0]])

    def _limits(self, family: Family, signs: Signs) -> Int[Array, " 2"]:
        falls = (signs.up & (self.cost < 0)) | (signs.down & (self.cost > 0))
        endless = falls[::-1][jnp.argmax(self.cost[::-1] != 0)]
        return jnp.stack([jnp.where(endless, NO_ROWS, len(self.cost)), signs.held])


class _Margin(_Extremum):
    """Without further constraints some margin is always feasible, and one program will do."""

    maximizes = True

    def _costs(self) -> np.ndarray:
        n = self.data.sizes.size
        return -np.eye(1 if self.subject_to is None else 2, n + 1, n)

    def _limits(self, family: Family, signs: Signs) -> Int[Array, " programs"]:
        without_terms = jnp.any((family.last < 0) & jnp.isfinite(family.table.h))
        limit = jnp.where((signs.held == 0) & ~without_terms, NO_ROWS, self.data.sizes.size)
        return jnp.stack([limit, signs.held][: len(self._costs())])
