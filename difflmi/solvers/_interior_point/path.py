"""Follow the central path to an optimum, to a certificate, or to a chosen barrier weight."""

from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from ..._conic.equilibration import Units
from ..._conic.problem import ConicProblem, Point
from ..._conic.solver import Answer
from ..._conic.verification import NEAR
from ..._result import Status
from .iterate import Iterate, initial_iterate
from .progress import Distances, measure, normalised
from .step import Centring, evaluate, step

T = TypeVar("T")

# A ray this exact ends the solve; a rougher one counts only once nothing else is gained.
_EXACT_RAY, _ROUGH_RAY = 1e-12, 1e-8
# Steps without progress before giving up: with an acceptable point in hand, and without.
_PATIENCE = 2, 10
# Off the central path the error of a solution is of order √μ, and on it of order μ.
_CENTRING_STEPS = 2


class Settings(NamedTuple):
    """See `InteriorPoint`."""

    tolerance: float
    target: float
    max_steps: int
    smoothing: Float[Array, ""] | None


class _State(NamedTuple):
    iterate: Iterate
    steps: Int[Array, ""]
    done: Bool[Array, ""]
    best: Point
    records: Distances
    ray: Point
    idle: Int[Array, ""]
    centred: Int[Array, ""]
    coarse: Iterate | None


def _choose(condition: Bool[Array, ""], if_true: T, if_false: T) -> T:
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), if_true, if_false)


def follow_path(problem: ConicProblem, units: Units, settings: Settings) -> Answer:
    """Run the method. It keeps its best point, since late steps can lose accuracy."""

    def body(state: _State) -> _State:
        iterate = state.iterate
        at = evaluate(problem, iterate)
        now, point = measure(problem, units, iterate, at), normalised(iterate, at)
        mu = iterate.complementarity / problem.degree
        sound = jnp.isfinite(now.optimal)
        better = now.optimal < jnp.where(
            state.centred > 0, 10 * settings.target, state.records.optimal
        )
        gained = jnp.any(jnp.stack(now) < 0.8 * jnp.stack(state.records))
        records = jax.tree.map(jnp.minimum, now, state.records)
        idle = jnp.where(gained, 0, state.idle + 1)
        arrived = records.optimal <= settings.target
        patience = jnp.where(records.optimal <= settings.tolerance / 2, *_PATIENCE)
        done = (
            ~sound
            | (state.centred >= _CENTRING_STEPS)
            | (now.ray <= _EXACT_RAY)
            | (idle >= patience)
            | (state.steps >= settings.max_steps)
        )
        following, length = jax.lax.cond(
            done,
            lambda: (iterate, jnp.zeros(())),
            lambda: step(problem, units, iterate, at, Centring(arrived, mu, 0.0)),
        )
        coarse = state.coarse
        if settings.smoothing is not None:
            coarse = _choose(sound & (mu >= settings.smoothing * iterate.tau**2), iterate, coarse)
        return _State(
            following,
            state.steps + ~done,
            length == 0,
            _choose(better, point, state.best),
            records,
            _choose(now.ray < state.records.ray, point, state.ray),
            idle,
            state.centred + arrived,
            coarse,
        )

    start = initial_iterate(problem, units)
    origin = Point(start.w, jax.tree.map(jnp.zeros_like, start.T))
    zero, far = jnp.zeros((), int), Distances(*jnp.full(3, jnp.inf))
    coarse = None if settings.smoothing is None else start
    state = _State(start, zero, jnp.array(False), origin, far, origin, zero, zero, coarse)
    state = jax.lax.while_loop(lambda state: ~state.done, body, state)

    records = state.records
    unsolved = records.optimal > settings.tolerance
    is_ray = (records.ray <= _EXACT_RAY) | (records.ray <= _ROUGH_RAY) & (records.optimal > NEAR)
    is_ray &= unsolved
    infeasible = is_ray & (records.infeasible <= records.unbounded)
    claim = jnp.select(
        [infeasible, is_ray, unsolved & (state.steps >= settings.max_steps)],
        [int(Status.INFEASIBLE), int(Status.UNBOUNDED), int(Status.MAX_STEPS)],
        int(Status.OPTIMAL),
    )
    answer = Answer(_choose(is_ray, state.ray, state.best), claim, state.steps)
    if state.coarse is None:
        return answer
    smoothed = _centre(problem, units, state.coarse, settings, skip=is_ray)
    return _choose(is_ray, answer, smoothed._replace(steps=smoothed.steps + state.steps))


def _centre(
    problem: ConicProblem, units: Units, start: Iterate, settings: Settings, skip: Bool[Array, ""]
) -> Answer:
    """Newton's method for the feasible point with s z = smoothing I."""
    assert settings.smoothing is not None
    mu = settings.smoothing * start.tau**2

    def error(iterate: Iterate) -> Float[Array, ""]:
        off_centre = jnp.max(jnp.abs(iterate.spectrum**2 / mu - 1))
        return jnp.maximum(off_centre, iterate.theta / start.theta)

    def body(state: tuple[Iterate, Array, Array]) -> tuple[Iterate, Array, Array]:
        iterate, steps, _ = state
        # Newton's method can raise the barrier weight only a little at a time.
        reach = 10 * iterate.complementarity / problem.degree
        centring = Centring(jnp.array(True), jnp.minimum(mu, reach), 1.0)
        following, length = step(problem, units, iterate, evaluate(problem, iterate), centring)
        moved = (length > 0) & jnp.isfinite(error(following))
        done = ~moved | (error(following) <= settings.target) | (steps + 1 >= settings.max_steps)
        return _choose(moved, following, iterate), steps + 1, done

    iterate, steps, _ = jax.lax.while_loop(
        lambda state: ~state[2], body, (start, jnp.zeros((), int), skip)
    )
    claim = jnp.where(
        error(iterate) <= settings.tolerance, int(Status.OPTIMAL), int(Status.INACCURATE)
    )
    return Answer(normalised(iterate, evaluate(problem, iterate)), claim, steps)
