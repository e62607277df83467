"""The least linear cost and the largest margin."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from .._base.advice import if_too_large
from .._base.checks import as_real
from .._base.result import Status, raise_on_failure
from ..lmi import Solver
from ._data import TOO_LARGE, Data, as_data, traced
from ._exchange import NO_ROWS, Settings, solve_each
from ._family import Family
from ._report import MESSAGES, Explained, Inequality, multipliers
from ._triangular import signs_of


class Optimum(Explained):
    """The result of `minimize` or `margin`. `print` shows what holds it back.

    Attributes:
        value: the least cost or the largest margin.
        x: a point that attains it. After a failure it is zero.
        violation: the most by which x misses a limit on T, margin included.
        rounds: how many linear programs were solved.
        active: a list of the `Inequality` that hold the optimum back, with their prices.
        conflict: if infeasible, a list of `Inequality` that cannot hold together.
    """

    x: Float[Array, "... size"]

    @property
    def active(self) -> list[Inequality]:
        """The fewest inequalities that prove the optimum. Relaxing one gains its weight."""
        return self._fewest(Status.OPTIMAL, Status.INACCURATE)

    def _details(self) -> list[str]:
        return [f"value {float(self.value):.7g}, held by", *map(str, self.active)]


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
) -> Optimum:
    """Minimise costᵀx subject to b(t) ≤ A(t) x ≤ upper(t) for every t in T.

    x is as long as `cost`, and continued with zeros. The other arguments are those of `bounds`.
    An infeasible or unbounded problem raises unless `throw=False`.

        toeplitz.minimize([1.0], lambda t: jnp.ones(1), jnp.sin, [(0, 3)]).value  # 1.0
    """
    cost = as_real(cost, "cost")
    if cost.ndim != 1:
        raise ValueError(f"cost must be a vector, got shape {cost.shape}")
    settings = Settings(subject_to and traced(subject_to), solver, tolerance, polish=True)
    with if_too_large(TOO_LARGE):
        result = _optimize(cost, as_data(a, b, over, upper, len(cost)), settings)
    return raise_on_failure(result, throw, messages=MESSAGES)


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
) -> Optimum:
    """The largest m for which some x has b(t) + m ≤ A(t) x ≤ upper(t) - m for every t in T.

    It is negative if the limits cannot be met, with a useful gradient on both sides. If it has no
    bound the status is UNBOUNDED, which raises unless `throw=False`. The arguments are those of
    `bounds`.
    """
    settings = Settings(subject_to and traced(subject_to), solver, tolerance, polish=True)
    with if_too_large(TOO_LARGE):
        result = _optimize(None, as_data(a, b, over, upper, size), settings)
    return raise_on_failure(result, throw, messages=MESSAGES)


@eqx.filter_jit
def _optimize(cost: Array | None, data: Data, settings: Settings) -> Optimum:
    """Minimise the cost, or maximise the margin if there is none."""
    family, n = Family(data, margin=cost is None), data.size
    signs = signs_of(family, settings)
    if cost is None:
        empty_rows = jnp.any((family.last_terms()[0] < 0) & jnp.isfinite(family.h))
        sense, cost, endless = -1, -jnp.eye(n + 1)[n], (signs.held == 0) & ~empty_rows
    else:
        last = n - 1 - jnp.argmax(cost[::-1] != 0)
        sense = 1
        endless = (signs.up[last] & (cost[last] < 0)) | (signs.down[last] & (cost[last] > 0))
    # A ray proves nothing unless there is a solution, so feasibility is settled first.
    sure = family.margin and settings.subject_to is None
    costs = jnp.stack([jnp.zeros_like(cost), cost])
    limits = jnp.array([signs.held, jnp.where(endless, NO_ROWS, n)])
    outcomes = solve_each(family, costs[int(sure) :], limits[int(sure) :], settings)
    start = jnp.array(0) if sure else outcomes.status[0]
    outcome = jax.tree.map(
        lambda leaf: jnp.where(start == Status.INFEASIBLE, leaf[0], leaf[-1]), outcomes
    )
    unproven = (outcome.status == Status.UNBOUNDED) & (start > Status.INACCURATE)
    doubtful = unproven | ((outcome.status == Status.INFEASIBLE) & (start == Status.OPTIMAL))
    status = jnp.where(doubtful, int(Status.UNVERIFIED), outcome.status).astype(int)
    return Optimum(
        value=sense * jnp.where(doubtful, jnp.nan, outcome.value),
        status=status,
        violation=outcome.violation,
        rounds=outcomes.rounds.sum(),
        _multipliers=multipliers(family, outcome),
        x=jnp.where(status <= Status.INACCURATE, outcome.y[:n], 0.0),
    )
