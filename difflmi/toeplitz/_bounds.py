"""Feasibility and the tightest box around the solutions."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from .._base.checks import as_size
from .._base.host import on_host
from .._base.result import Status
from ..lmi import Solver
from ..lmi._layer import Outcome
from ._data import as_data
from ._exchange.rounds import Answer
from ._family.slack import complete
from ._family.survey import Family, Signs
from ._layer import NO_ROWS, Programs, settings
from ._report import Explained

_MOST_SIZE = 1000  # there are two linear programs for each entry of x


class Bounds(Explained):
    """The result of `bounds`. `print` shows the box or the conflict.

    Attributes:
        ok: whether there is a solution and every bound was found.
        lower: the least value of each x[k] over all solutions, or -inf. If there are none, +inf.
        upper: the largest value of each x[k], or +inf. If there are no solutions, -inf.
        point: a solution, away from the limits where there is room.
        value: 0 if there is a solution, and inf if there is none.
        violation: the most by which `point`, or a point that attains a bound, misses a limit.
        rounds: how many linear programs were solved. `steps` adds up their iterations.
        conflict: if infeasible, a list of `Inequality` that cannot hold together.
    """

    lower: Float[Array, "... size"]
    upper: Float[Array, "... size"]
    point: Float[Array, "... size"]

    def _printed(self) -> dict[str, Any]:
        return {"violation": self.violation}

    def _remarks(self, status: Status) -> list[str]:
        ends = zip(self.lower.tolist(), self.upper.tolist(), strict=True)
        box = [f"{lo:.7g} <= x[{k}] <= {hi:.7g}" for k, (lo, hi) in enumerate(ends)]
        return box * (status <= Status.INACCURATE) + super()._remarks(status)


def bounds(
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
    warm_start: Bounds | None = None,
) -> Bounds:
    r"""Whether some x meets the limits for every t in T, and the tightest box around all such x.

    $$\min_x x_k \text{ and } \max_x x_k \quad \text{subject to} \quad
    b(t) \le A(t)\,x \le \operatorname{upper}(t) \text{ for every } t \in T$$

    The bounds are differentiable in a, b, upper, the ends of T and whatever a function closes over.

    Args:
        a: the first column of A: an array (samples, N), or a JAX function from t to (N,).
        b: the lower limit, in the same form or constant. It is -inf where a row has none, and None
            if no row has one.
        over: T, needed for functions: `[(lo, hi), ...]`, or `intervals`, `box` or `points`.
        upper: the upper limit, in the same forms as b. It is inf where a row has none.
        size: the length of x, if it is shorter than N and continued with zeros. At most 1,000.
        subject_to: a function from x to further constraints, such as `[dl.nonneg(x)]`.
        tolerance: the violation that is allowed, relative to the size of a row's terms.
        solver: `InteriorPoint()`, the default, or `CvxpyLayers()`.
        throw: raise if a solve fails. With False, read `.status`.
        warm_start: the result of the same call with nearby data.

    Returns:
        A `Bounds`, with the box in `.lower` and `.upper`, and one solution in `.point`.

    Statuses:
        - `OPTIMAL`: there is a solution, and every bound was found. A bound may be infinite.
        - `INFEASIBLE`: there is none, and `.conflict` says why. This answer never raises.
        - `INACCURATE`: a limit is missed by more than the tolerance, but by at most 1e-3.
        - `UNVERIFIED`: it is missed by more, or two solves contradict each other.
        - `STALLED`, `MAX_STEPS`: a solve, or the search for the worst t, did not settle.
        - `INVALID_INPUT`: a is not finite, a limit is NaN, or a traced piece of T is reversed.

    Examples:
        >>> box = dl.toeplitz.bounds([[1, 0], [-1, 1]], [[1, -1], [-2, -3]])
        >>> np.round(box.lower, 6).tolist(), np.round(box.upper, 6).tolist()
        ([1.0, -1.0], [2.0, 5.0])
    """
    data = as_data(a, b, over, upper, size)
    size = as_size(data.sizes.size, "the length of x in bounds", most=_MOST_SIZE)
    layer = _Box(data, *settings(subject_to, tolerance, size))
    return layer.solve(solver=solver, throw=throw, warm_start=warm_start)


class _Box(Programs):
    """The programs: feasibility without the free tail and with it, then lower and upper bounds."""

    decisive = accepted = (Status.INFEASIBLE,)

    def _costs(self) -> np.ndarray:
        n = self.data.sizes.size
        return np.vstack([np.zeros((2, n)), np.eye(n), -np.eye(n)])

    def _limits(self, family: Family, signs: Signs) -> Int[Array, " programs"]:
        n = self.data.sizes.size
        needed = jnp.maximum(signs.held, np.arange(1, n + 1))
        sides = [jnp.where(free, NO_ROWS, needed) for free in (signs.down, signs.up)]
        return jnp.hstack([signs.held, n, *sides])

    def _conclude(self, answers: Answer, signs: Signs) -> tuple[Array, Array, Any]:
        first, others = answers.status[0], answers.status[2:]
        others = jnp.where(others == Status.UNBOUNDED, int(Status.OPTIMAL), others)
        worst = jnp.where(_contradicted(answers, signs), int(Status.UNVERIFIED), others).max()
        status = jnp.where(first <= Status.INACCURATE, jnp.maximum(first, worst), first)
        return status, jnp.maximum(answers.error[0], answers.error[2:].max()) <= self.tolerance, 0

    def _result(self, outcome: Outcome, solver: Solver) -> Bounds:
        found, sizes = outcome.findings, self.data.sizes
        answers = self._answers(found, solver)
        feasible = answers.status[0] <= Status.INACCURATE
        values = jnp.where(_contradicted(answers, found.signs), np.nan, answers.value[2:])
        failure = jnp.where(outcome.status == Status.INFEASIBLE, np.inf, np.nan)
        lower, negated = jnp.split(jnp.where(feasible, values, failure), 2)

        # The free tail may be too large for the solver.
        too_large = (answers.status[0] == Status.OPTIMAL) & (answers.status[1] != Status.OPTIMAL)
        arguments = sizes, found.family, found.signs, answers.y[0]
        completed = on_host(complete, np.zeros(sizes.size), *arguments, only_if=too_large)
        point = jnp.where(feasible & ~too_large, answers.y[1], completed)
        violation = jnp.where(feasible, jnp.nanmax(answers.violation, initial=0.0), np.nan)
        common = jnp.zeros(()), outcome.status, violation, *self._explanation(found, answers)
        return Bounds(*common, lower, -negated, point)


def _contradicted(answers: Answer, signs: Signs) -> Bool[Array, " bounds"]:
    """Whether a bound's program denies the solution that was found, or what the signs prove."""
    status = answers.status[2:]
    impossible_ray = (status == Status.UNBOUNDED) & jnp.tile(signs.enclosed, 2)
    return impossible_ray | (status == Status.INFEASIBLE)
