"""Feasibility and the tightest box around the solutions."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._base.advice import if_too_large
from .._base.checks import as_size
from .._base.result import Status, raise_on_failure
from ..lmi import Solver
from ._data import TOO_LARGE, Data, as_data, traced
from ._exchange import NO_ROWS, Settings, solve_each
from ._family import Family
from ._report import MESSAGES, Explained, multipliers
from ._triangular import complete, signs_of

_MOST_SIZE = 1000  # there are two linear programs for each entry of x


class Bounds(Explained):
    """The result of `bounds`. `print` shows the box or the conflict.

    Attributes:
        ok: whether there is a solution and every bound was found.
        lower: the least value of each xₖ over all solutions, or -inf. If there are none, +inf.
        upper: the largest value of each xₖ, or +inf. If there are no solutions, -inf.
        point: a solution, away from the limits where there is room.
        value: 0 if there is a solution, and inf if there is none.
        violation: the most by which `point`, or a point that attains a bound, misses a limit.
        rounds: how many linear programs were solved.
        conflict: if infeasible, a list of `Inequality` that cannot hold together.
    """

    lower: Float[Array, "... size"]
    upper: Float[Array, "... size"]
    point: Float[Array, "... size"]

    def _details(self) -> list[str]:
        ends = zip(self.lower.tolist(), self.upper.tolist(), strict=True)
        return [f"{lo:.7g} <= x[{k}] <= {hi:.7g}" for k, (lo, hi) in enumerate(ends)]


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
) -> Bounds:
    """Whether some x has A(t) x ≥ b(t) for every t in T, and the tightest box around all such x.

    The bounds are differentiable in a, b, upper, the ends of T and whatever a function closes
    over. "Infeasible" is an answer and never raises.

        box = toeplitz.bounds([[1, 0], [-1, 1]], [[0, -1], [-2, -3]])
        box.lower, box.upper  # [0, -1], [2, 5]

    Args:
        a: the first column of A: an array (samples, N), or a JAX function from t to (N,).
        b: the lower limit, in the same form or constant. It is -inf where a row has none, and None
            if no row has one.
        over: T, needed for functions: `[(lo, hi), ...]`, or `intervals`, `box` or `points`.
        upper: a limit A(t) x ≤ upper(t) as well.
        size: the length of x, if it is shorter than N and continued with zeros. At most 1,000.
        subject_to: a function from x to further constraints, such as `[dl.nonneg(x)]`.
        tolerance: the violation that is allowed, relative to the size of a row's terms.
        solver: `InteriorPoint()`, the default, or `CvxpyLayers()`.
        throw: raise if a solve fails. With False, read `.status`.
    """
    settings = Settings(subject_to and traced(subject_to), solver, tolerance)
    data = as_data(a, b, over, upper, size)
    as_size(data.size, "the length of x in bounds", most=_MOST_SIZE)
    with if_too_large(TOO_LARGE):
        result = _bounds(data, settings)
    return raise_on_failure(result, throw, allow=(Status.INFEASIBLE,), messages=MESSAGES)


@eqx.filter_jit
def _bounds(data: Data, settings: Settings) -> Bounds:
    family, n = Family(data), data.size
    signs = signs_of(family, settings)
    # The programs: feasibility without the free tail and with it, the lower and the upper bounds.
    costs = jnp.concatenate([jnp.zeros((2, n)), jnp.eye(n), -jnp.eye(n)])
    needed = jnp.maximum(signs.held, np.arange(1, n + 1))
    sides = [jnp.where(free, NO_ROWS, needed) for free in (signs.down, signs.up)]
    limits = jnp.concatenate([jnp.array([signs.held, n]), *sides])
    outcomes = solve_each(family, costs, limits, settings)
    first = jax.tree.map(lambda leaf: leaf[0], outcomes)

    start, point = first.status, outcomes.y[1]
    too_large = (start == Status.OPTIMAL) & (outcomes.status[1] != Status.OPTIMAL)
    point = jnp.where(too_large, complete(family, signs, first.y, too_large), point)

    statuses, values = outcomes.status[2:], outcomes.value[2:]
    rays = statuses == Status.UNBOUNDED
    contradicted = (statuses == Status.INFEASIBLE) | (rays & jnp.tile(signs.enclosed, 2))
    statuses = jnp.select([contradicted, rays], [int(Status.UNVERIFIED), 0], statuses)
    values = jnp.where(contradicted, jnp.nan, values)
    feasible = (start == Status.OPTIMAL) | (start == Status.INACCURATE)
    status = jnp.where(feasible, jnp.maximum(start, statuses.max()), start).astype(int)

    solved = status <= Status.INACCURATE
    failure = jnp.where(status == Status.INFEASIBLE, jnp.inf, jnp.nan)
    values = jnp.where(feasible, values, failure)
    values, point = (jnp.where(solved, v, jax.lax.stop_gradient(v)) for v in (values, point))
    return Bounds(
        value=jnp.where(solved, 0.0, failure),
        status=status,
        violation=jnp.where(feasible, jnp.nanmax(outcomes.violation, initial=0.0), jnp.nan),
        rounds=outcomes.rounds.sum(),
        _multipliers=multipliers(family, first),
        lower=values[:n],
        upper=-values[n:],
        point=jnp.where(feasible, point, 0.0),
    )
