"""Linear programs over a whole family, by exchange: solve on a few rows, then add the worst."""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.lax import stop_gradient
from jaxtyping import Array, Bool, Float, Int

from .._base.guarded import positive_or_one
from .._base.result import Status
from ..lmi import Solution, Solver, Vector, minimize, nonneg, psd
from ..lmi._settings import is_smoothed
from ._family import ABSENT, Cuts, Family, Probe
from ._tangents import tangents

NO_ROWS = -1  # as a limit
_MOST_ROUNDS = 60
_AIM = 1e-3  # of the tolerance, so that a value is accurate enough for finite differences
_NEAR = 1e-3  # the largest relative violation that still counts as inaccurate
_TIGHT, _FORGETTING = 1e-7, 0.3
_FEW_ROWS = 400  # up to here, one solve on all rows beats several on a part


class Settings(eqx.Module):
    """The caller's keywords, and whether x itself is wanted and so worth polishing."""

    subject_to: Callable[[Array], Any] | None
    solver: Solver | None
    tolerance: float = eqx.field(static=True)
    polish: bool = eqx.field(static=True, default=False)

    def __check_init__(self) -> None:
        if not self.tolerance > 0:
            raise ValueError(f"tolerance must be positive, got {self.tolerance}")
        if not (self.subject_to is None or callable(self.subject_to)):
            raise TypeError("subject_to must be a function from x to a list of constraints")


class Outcome(NamedTuple):
    """One program's result. `weights` are the multipliers of the scaled `cuts`."""

    value: Float[Array, ""]
    status: Int[Array, ""]
    y: Float[Array, " n"]
    violation: Float[Array, ""]
    rounds: Int[Array, ""]
    cuts: Cuts
    weights: Float[Array, " k"]


class _Round(NamedTuple):
    cuts: Cuts
    following: Cuts
    lows: Float[Array, " k"]  # of `following`: each cut's least slack, slowly forgotten
    status: Int[Array, ""]
    done: Bool[Array, ""]
    number: Int[Array, ""]


def solve_each(
    family: Family,
    costs: Float[Array, "programs n"],
    limits: Int[Array, " programs"],
    settings: Settings,
) -> Outcome:
    """Minimise each cost on the rows that hold only x[:limit].

    If the first program is infeasible, the outcomes of the others mean nothing.
    """
    costs, first = jnp.where(family.valid, costs, jnp.nan) * family.unit, _first_cuts(family)
    # A bound of zero is accurate in the units of x, which the solver cannot know. A barrier's
    # weight is in the caller's own.
    sizes = jnp.where(is_smoothed(settings.solver), 1.0, abs(stop_gradient(costs)).max(axis=1))
    sizes = positive_or_one(sizes)
    costs /= sizes[:, None]
    if _is_small(family):
        cuts = jax.vmap(lambda limit: family.within(first, limit))(limits)
        rounds = jnp.ones(len(costs), int)
    else:
        cuts, limits, rounds = _search(family, stop_gradient(costs), limits, first, settings)
    tasks = costs, limits, cuts, rounds
    outcome = jax.lax.map(lambda task: _solve(family, settings, *task), tasks)
    return outcome._replace(value=sizes * outcome.value, weights=sizes[:, None] * outcome.weights)


def _search(
    family: Family, costs: Array, limits: Array, first: Cuts, settings: Settings
) -> tuple[Cuts, Array, Array]:
    """Each program's cuts, found from those of the one before, with its limit and its rounds."""

    def program(carry: tuple[Cuts, Array], task: tuple[Array, ...]) -> tuple[Any, Any]:
        (cuts, hopeless), (cost, limit, is_first) = carry, task
        limit = jnp.where(hopeless, NO_ROWS, limit)
        last = stop_gradient(_exchange(family, cost, limit, family.within(cuts, limit), settings))
        hopeless |= is_first & (last.status == Status.INFEASIBLE)
        return (last.cuts, hopeless), (last.cuts, limit, last.number)

    tasks = costs, limits, np.arange(len(costs)) == 0
    return stop_gradient(jax.lax.scan(program, (first, jnp.array(False)), tasks)[1])


def _budget(family: Family) -> tuple[int, int]:
    """How many cuts a round keeps, and how many it adds."""
    n = len(family.unit)
    return 8 * n + 16, min(min(3, family.samples) * family.rows, 3 * n + 8)


def _is_small(family: Family) -> bool:
    most = max(_FEW_ROWS, 2 * sum(_budget(family)))
    return family.space is None and family.samples * family.rows <= most


def _first_cuts(family: Family) -> Cuts:
    """Every row if there are few, and otherwise a spread over rows and samples."""
    if _is_small(family):
        return family.on_grid(*np.divmod(np.arange(family.samples * family.rows), family.rows))
    count = sum(_budget(family))
    golden = np.arange(count) * (np.sqrt(5) - 1) / 2 % 1
    row = np.linspace(0, family.rows, count, endpoint=False).astype(int)
    return family.on_grid((golden * family.samples).astype(int), row)


def _solve(
    family: Family, settings: Settings, cost: Array, limit: Array, cuts: Cuts, rounds: Array
) -> Outcome:
    """The differentiable solve on the final cuts, checked against the whole family."""
    solution = _relaxation(family, cost, cuts, settings)
    probe = _probe(solution, limit)
    fresh, slack, violation = family.worst(probe, cuts, _budget(family)[1])
    held = family.slack(cuts, probe)[0]
    error = -jnp.minimum(slack.min(), held.min())
    value, y = solution.value, solution.variables
    if family.space is not None:
        curved, agrees = _with_curvature(family, cost, cuts, fresh, solution, settings)
        value, y = _graft((value, y), (curved.value, curved.variables), agrees)
        if settings.polish:
            # Near a contact a violation of ε leaves an error of √ε in x, which curvature removes.
            _, after, left = family.worst(_probe(curved, limit), cuts, len(slack))
            better = agrees & (-after.min() <= jnp.maximum(error, _AIM * settings.tolerance))
            value, y, violation = (
                jnp.where(better, new, old)
                for new, old in ((curved.value, value), (curved.variables, y), (left, violation))
            )

    claims = jnp.isin(solution.status, np.array([Status.OPTIMAL, Status.INACCURATE]))
    missed = (claims | probe.is_ray) & (error > settings.tolerance)
    failure = jnp.where(rounds >= _MOST_ROUNDS, int(Status.MAX_STEPS), int(Status.UNVERIFIED))
    near = claims & (error <= _NEAR)
    status = jnp.where(missed, jnp.where(near, int(Status.INACCURATE), failure), solution.status)
    value = jnp.where(missed & ~near, jnp.nan, value)
    y = jnp.where(missed & ~near, stop_gradient(y), y)
    violation = jnp.where(claims, violation, jnp.nan)
    weights = stop_gradient(solution.duals["cuts"])
    return Outcome(value, status, y * family.unit, violation, rounds, cuts, weights)


def _probe(solution: Solution, limit: Array) -> Probe:
    return Probe(stop_gradient(solution.variables), solution.status == Status.UNBOUNDED, limit)


def _relaxation(
    family: Family, cost: Array, cuts: Cuts, settings: Settings, blocks: Any = None
) -> Solution:
    G, h, _ = family.matrix(cuts)

    def program(y: Array) -> tuple[Array, dict[str, Any]]:
        x = (y * family.unit)[: family.data.size]
        return cost @ y, {
            "cuts": nonneg(G @ y - h),
            "blocks": [] if blocks is None else psd(blocks[0] @ y - blocks[1]),
            "others": [] if settings.subject_to is None else settings.subject_to(x),
        }

    return minimize(program, Vector(len(cost)), solver=settings.solver, throw=False)


def _exchange(family: Family, cost: Array, limit: Array, cuts: Cuts, settings: Settings) -> _Round:
    """The round whose solution, ray or certificate holds for the whole family."""
    kept, added = _budget(family)

    def advance(state: _Round) -> _Round:
        cuts = state.following
        solution = stop_gradient(_relaxation(family, cost, cuts, settings))
        probe = _probe(solution, limit)
        held = family.slack(cuts, probe)[0]
        fresh, slack, _ = family.worst(probe, cuts, added)
        # New cuts cannot mend a violation as small as the solver's own.
        done = slack.min() >= jnp.minimum(-_AIM * settings.tolerance, 2 * held.min())
        done |= jnp.isin(solution.status, np.array([Status.INFEASIBLE, Status.INVALID_INPUT]))
        # Keeping only the tightest would cycle: a free unknown swings between its two sides.
        lows = jnp.minimum(held, state.lows + _FORGETTING * (held - state.lows))
        # A ray is tight on every row that it leaves alone, which says nothing about those.
        lows = jnp.where(probe.is_ray & (held < ABSENT), jnp.minimum(state.lows, 1.0), lows)
        needed = ((held < _TIGHT) & ~probe.is_ray) | _walls(family, cuts, lows)
        keep = jnp.argsort(lows - 2 * ABSENT * (needed & (held < ABSENT)))[:kept]
        lows = jnp.concatenate([lows[keep], jnp.maximum(slack, 0.0)])
        return _Round(
            cuts, cuts.take(keep).join(fresh), lows, solution.status, done, state.number + 1
        )

    unused = jnp.full(kept + added, ABSENT, float)
    return jax.lax.while_loop(
        lambda state: ~state.done & (state.number < _MOST_ROUNDS),
        advance,
        _Round(cuts, cuts, unused, jnp.array(0), jnp.array(False), jnp.array(0)),
    )


def _walls(family: Family, cuts: Cuts, lows: Array) -> Bool[Array, " k"]:
    """The two best cuts on each side of each unknown, which keep the relaxation bounded."""
    last, coefficient = family.last_terms_of(cuts)
    side = 2 * last + (coefficient > 0)
    order = jnp.lexsort((lows, side))
    leading = side[order] != jnp.concatenate([jnp.full(2, -3), side[order][:-2]])
    return jnp.zeros_like(leading).at[order].set(leading)


def _with_curvature(
    family: Family, cost: Array, cuts: Cuts, minima: Cuts, plain: Solution, settings: Settings
) -> tuple[Solution, Bool[Array, ""]]:
    """The solution of a model in which the worst t moves along, and whether it is as good."""
    y = stop_gradient(plain.variables)
    cuts, blocks = tangents(family, cuts, minima, y, settings.tolerance)
    curved = _relaxation(family, cost, cuts, settings, blocks)
    gap = stop_gradient(abs(curved.value - plain.value))
    agrees = plain.ok & curved.ok & (gap <= 10 * settings.tolerance * (abs(cost) @ (abs(y) + 1)))
    return curved, agrees


@jax.custom_jvp
def _graft(old: Any, new: Any, use_new: Bool[Array, ""]) -> Any:
    """`old`, with the derivative of `new`, which is only computed if a derivative is asked for."""
    return old


@_graft.defjvp
def _graft_jvp(primals: tuple, tangents: tuple) -> tuple[Any, Any]:
    (d_old, d_new, _), use_new = tangents, primals[2]
    return _graft(*primals), jax.tree.map(lambda a, b: jnp.where(use_new, b, a), d_old, d_new)
