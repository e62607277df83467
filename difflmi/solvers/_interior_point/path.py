"""Follow the central path to an optimum or to a certificate."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from ..._base.masking import choose
from ..._base.result import Status
from ..._conic.equilibration import Units
from ..._conic.problem import ConicProblem, Point
from ..._conic.solver import Answer
from ..._conic.tolerances import NEAR
from .._log import log_step
from .._settings import Settings
from .centring import Centring
from .iterate import Iterate, initial_iterate
from .progress import EXACT_RAY, ROUGH_RAY, Distances, measure, normalised
from .step import Aim, evaluate, step

# Steps without progress before giving up: with an acceptable point in hand, and without.
_PATIENCE = 2, 10
# How far to shrink the initial residual before trusting a ray, and before losing patience.
_RAY_THETA, _LEAST_THETA = 1e-20, 1e-30
# No optimum looks this much like a ray, and a few more steps along it would overflow.
_CERTAIN_RAY = 1e-40
# Centring that never settles, and makes the point this much larger, has no centre to find.
_GROWTH = 30.0


class _State(NamedTuple):
    iterate: Iterate
    steps: Int[Array, ""]
    done: Bool[Array, ""]
    idle: Int[Array, ""]
    records: Distances
    best: Point
    secured: Bool[Array, ""]  # whether `best` would pass verification
    ray: Point
    centring: Centring
    first: Point  # the first feasible point
    feasible: Bool[Array, ""]
    coarse: Iterate | None
    length: Float[Array, ""]


def follow_path(
    problem: ConicProblem, units: Units, settings: Settings
) -> tuple[Answer, Iterate | None]:
    """The answer and, if there is smoothing, the last iterate whose μ was above it.

    The method keeps its best point and its best ray, since late steps can lose accuracy.
    """

    def body(state: _State) -> _State:
        iterate = state.iterate
        at = evaluate(problem, iterate)
        progress, point = measure(problem, units, iterate, at), normalised(iterate, at)
        now, mu = progress.distances, iterate.complementarity / problem.degree
        if settings.verbose:
            log_step(state.steps, *progress.figures, state.length)
        records = jax.tree.map(jnp.minimum, now, state.records)

        passes = progress.error <= settings.tolerance / 2
        better = jnp.where(passes == state.secured, now.optimal < state.records.optimal, passes)

        centring = state.centring
        if not settings.returns_centre:
            centring = centring.land(point, now.optimal <= state.records.optimal)
        centring = centring.update(
            problem,
            units,
            settings.centring,
            point,
            iterate,
            progress.residual,
            settings.returns_centre,
        )
        floor = jnp.where(centring.over, 0.0, mu * settings.centring / progress.gap)
        active = ~centring.over & ((centring.steps > 0) | (mu <= 3 * floor))
        centring = centring._replace(steps=centring.steps + active)

        gained = active | jnp.any(jnp.stack(now) < 0.8 * jnp.stack(state.records))
        # On the way to a large optimum the errors stand still for long, and only θ shows progress.
        gained |= (records.optimal > NEAR) & (iterate.theta > _LEAST_THETA)
        idle = jnp.where(gained, 0, state.idle + 1)
        done = (
            ~jnp.isfinite(now.optimal)
            | ((now.optimal <= settings.target) & ~active)
            | ((records.ray <= EXACT_RAY) & progress.apart & (iterate.theta <= _RAY_THETA))
            | (records.ray <= _CERTAIN_RAY)
            | (passes & progress.runs_away & (now.optimal > settings.tolerance))
            | (idle >= jnp.where(records.optimal <= settings.tolerance / 2, *_PATIENCE))
            | (state.steps >= settings.max_steps)
        )
        following, length = jax.lax.cond(
            done,
            lambda: (iterate, jnp.zeros(())),
            lambda: step(problem, units, iterate, at, Aim(floor, active)),
        )
        # A centring step that cannot move ends the centring, and not the solve.
        centring = centring._replace(over=centring.over | (active & (length < 0.1)))
        coarse = state.coarse
        if settings.smoothing is not None:
            coarse = choose(mu >= settings.smoothing * iterate.tau**2, iterate, coarse)
        return _State(
            following,
            state.steps + ~done,
            done | ((length == 0) & ~active),
            idle,
            records,
            choose(better, point, state.best),
            passes | state.secured,
            choose(now.ray < state.records.ray, point, state.ray),
            centring,
            choose(state.feasible, state.first, point),
            state.feasible | (progress.residual <= settings.tolerance / 2),
            coarse,
            length,
        )

    start = initial_iterate(problem, units)
    origin = Point(start.w, jax.tree.map(jnp.zeros_like, start.T))
    zero, no, far = jnp.zeros((), int), jnp.array(False), Distances(*jnp.full(3, jnp.inf))
    coarse = None if settings.smoothing is None else start
    centring = Centring.ahead(origin)
    state = _State(
        start, zero, no, zero, far, origin, no, origin, centring, origin, no, coarse, jnp.zeros(())
    )
    state = jax.lax.while_loop(lambda state: ~state.done, body, state)
    return _conclude(problem, units, state, settings), state.coarse


def _conclude(problem: ConicProblem, units: Units, state: _State, settings: Settings) -> Answer:
    records = state.records
    unsolved = (records.optimal > settings.tolerance) & ~state.secured
    rough = (records.ray <= ROUGH_RAY) & (records.optimal > NEAR)
    is_ray = unsolved & (rough | (records.ray <= EXACT_RAY))
    claim = jnp.select(
        [
            is_ray & (records.infeasible <= records.unbounded),
            is_ray,
            unsolved & (state.steps >= settings.max_steps),
        ],
        [int(Status.INFEASIBLE), int(Status.UNBOUNDED), int(Status.MAX_STEPS)],
        int(Status.OPTIMAL),
    )
    point = choose(is_ray, state.ray, state.best)
    centring = state.centring
    if settings.returns_centre:
        apart = centring.stands_apart(problem, units, settings.centring, point)
    else:
        apart = centring.many_x | centring.landed
    centre = choose(centring.reached & apart & ~is_ray, centring.point, point)
    # With no objective, centring in an unbounded set only doubles the point step after step.
    sizes = (units.sizes(problem, each)[0] for each in (point, state.first))
    ran_off = next(sizes) > _GROWTH * jnp.maximum(next(sizes), units.primal.largest)
    ran_off &= state.feasible & ~is_ray & ~problem.has_objective & ~centring.settled
    point, centre = choose(ran_off, (state.first, state.first), (point, centre))
    return Answer(point, centre, claim, state.steps)
