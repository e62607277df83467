"""Solve for a certificate, check it, and try again in better coordinates until it passes.

The problem is the same in every frame, so the value keeps its meaning in the caller's
coordinates. The attempts are one `lax.scan`: the solver compiles once, and the result is
differentiable whichever attempt found it.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.lax import stop_gradient
from jaxtyping import Array, Bool, Complex, Float, Int

from .._base.guarded import positive_or_one
from .._base.linalg import eigvals
from .._base.masking import all_finite, choose, only_if
from .._base.result import Status
from ..lmi import Matrix, Solver, Symmetric, minimize
from . import _starts
from ._constraints import inequality, row_sizes
from ._costs import Cost
from ._extent import extent
from ._frame import Frame, View, check
from ._pencil import Block, Pencil
from ._plant import Plant

_ATTEMPTS = 7
# The inequality is tightened by this share of its size, and by more or less on later attempts.
_STRICTNESS, _STEP, _LOOSEST = 1e-8, 30.0, 1e-2
# The tightening and the tilt may raise an optimal value by at most this share.
_PRICE = 1e-5
# An inaccurate solution still bounds the cost if it violates no constraint by more than this.
_FEASIBLE = 1e-6


class Outcome(NamedTuple):
    """The best checked certificate. `mode` is an uncontrollable pole outside, or NaN."""

    value: Float[Array, ""]
    status: Int[Array, ""]
    frame: Frame
    mode: Complex[Array, ""]
    empty: Bool[Array, ""]

    def failing(self, condition: Bool[Array, ""], status: Status) -> "Outcome":
        """An outcome without a certificate, given this status where the condition holds."""
        value = jnp.where(condition, jnp.nan, self.value)
        return self._replace(value=value, status=jnp.where(condition, int(status), self.status))


class _Attempt(NamedTuple):
    value: Float[Array, ""]
    frame: Frame
    status: Int[Array, ""]  # the solver's
    verified: Bool[Array, ""]
    optimal: Bool[Array, ""]
    usable: Bool[Array, ""]  # as coordinates for another attempt
    doubt: Float[Array, ""]  # the strictness that rounding calls for


class _Rescue(NamedTuple):
    starts: Frame  # two, stacked
    last: _Attempt  # the second start, taken as a certificate in its own right
    mode: Complex[Array, ""]
    empty: Bool[Array, ""]


def _unsolved(frame: Frame) -> _Attempt:
    no = jnp.asarray(False)
    return _Attempt(
        jnp.full((), jnp.inf), frame, jnp.asarray(int(Status.STALLED)), no, no, no, jnp.zeros(())
    )


def _attempt(
    blocks: tuple[Block, ...],
    plant: Plant,
    cost: Cost,
    frame: Frame,
    strictness: Array,
    solver: Solver | None,
) -> _Attempt:
    view = View.of(plant, frame)
    sizes = [row_sizes(block, view.rates) for block in blocks]

    def problem(x: dict[str, Any]) -> tuple[Array, Any]:
        objective, own = cost.pose(x, view, strictness)
        inside = [
            inequality(block, view.plant, x["X"], x.get("Y"), jnp.diag(strictness * size), size)
            for block, size in zip(blocks, sizes, strict=True)
        ]
        return objective + cost.tilt(x, view, blocks), (inside, own)

    unknowns = {"X": Symmetric(len(frame.T)), "cost": cost.unknowns()}
    if frame.gain is not None:
        unknowns["Y"] = Matrix(*frame.gain.shape)
    solution = minimize(problem, unknowns, solver=solver, throw=False)
    found, positive = view.following(solution.variables["X"], solution.variables.get("Y"))

    duals = jax.tree.leaves((solution.duals[0], cost.tightened(solution.duals[1])))
    price = strictness * sum(jnp.sum(jnp.diagonal(Z, axis1=-2, axis2=-1)) for Z in duals)
    solved = jnp.isfinite(solution.value)
    tilt = stop_gradient(cost.tilt(solution.variables, view, blocks))
    # Where only an infinite gain is optimal, the tilt leaves about its own value to be gained.
    objective, price = solution.value - tilt, price + jnp.abs(tilt)
    verified, doubt = check(blocks, plant, found)
    verified &= positive
    feasible = solved & (solution.residuals.primal <= _FEASIBLE)
    value = jnp.where(
        feasible | solution.ok, cost.value(jnp.where(solved, objective, 1.0)), jnp.inf
    )
    optimal = solution.ok & verified & (price <= _PRICE * jnp.abs(solution.value))
    status = jnp.asarray(solution.status, int)
    usable = positive & (solved | verified)
    return _Attempt(value, found, status, verified, optimal, usable, doubt)


def _rescue(blocks: tuple[Block, ...], plant: Plant, cost: Cost) -> _Rescue:
    pencil = Pencil.of(blocks)
    poles = eigvals(plant.A)
    rate = positive_or_one(jnp.max(jnp.abs(poles)))
    mode, empty = jnp.full((), jnp.nan + 0j), jnp.asarray(False)
    if plant.B is None:
        frames = _starts.for_matrices(pencil, plant.A)
    else:
        span = extent(pencil)
        nearest = jnp.where(span.empty, 0.0, jnp.abs(jnp.clip(0.0, span.lo, span.hi)))
        rate = jnp.maximum(jnp.max(jnp.abs(poles)), nearest)
        rate = jnp.where(rate > 0, rate, span.reach)
        d = _starts.balance(plant.A, rate)
        frames = _starts.for_feedback(pencil, span, plant, d, rate)
        mode, empty = _starts.stuck_mode(pencil, plant, poles, d, rate), span.empty
    starts = jax.tree.map(lambda *leaves: jnp.stack(leaves), *frames)
    starts = jax.vmap(lambda frame: cost.normalized(frame, rate))(starts)
    identity = Frame.identity(plant)
    starts = jax.vmap(lambda frame: choose(all_finite(frame), frame, identity))(starts)
    frame = jax.tree.map(lambda leaf: leaf[1], starts)
    verified, _ = check(blocks, plant, frame)
    last = _unsolved(frame)._replace(value=cost.bound(frame), verified=verified)
    return _Rescue(starts, last, mode, empty)


def search(
    blocks: tuple[Block, ...],
    plant: Plant,
    cost: Cost,
    solver: Solver | None,
    hopeful: Bool[Array, ""],
) -> Outcome:
    """Minimise the cost over checked certificates. Nothing is solved unless `hopeful`."""
    fixed = stop_gradient((blocks, plant, cost))
    identity = Frame.identity(plant)
    first = fixed[2].first_frame(fixed[1])

    def step(state: tuple, index: Array) -> tuple[tuple, _Attempt]:
        active, frame, strictness, again, used, rescue = state
        attempt = only_if(
            active,
            lambda: _attempt(blocks, plant, cost, frame, strictness, solver),
            _unsolved(identity),
        )
        active &= ~attempt.optimal
        rescue = only_if(active & (index == 0), lambda: _rescue(*fixed), rescue)
        start = jax.tree.map(lambda leaf: leaf[jnp.minimum(used, 1)], rescue.starts)
        frame = stop_gradient(choose(attempt.usable, attempt.frame, start))
        # A solution that fails its check needs more room. One that passes paid too much for it.
        factor = jnp.where(attempt.verified, 1 / _STEP, jnp.where(again, _STEP, 1.0))
        adjusted = jnp.maximum(factor * strictness, jnp.minimum(2 * attempt.doubt, _LOOSEST))
        strictness = jnp.where(attempt.status == Status.OPTIMAL, adjusted, strictness)
        active &= (attempt.usable | (used < 2)) & ~rescue.empty
        return (active, frame, strictness, attempt.usable, used + ~attempt.usable, rescue), attempt

    pair = jax.tree.map(lambda leaf: jnp.stack([leaf, leaf]), identity)
    rescue = _Rescue(pair, _unsolved(identity), jnp.full((), jnp.nan + 0j), jnp.asarray(False))
    state = (
        hopeful,
        first,
        jnp.full((), _STRICTNESS),
        jnp.asarray(False),
        jnp.zeros((), int),
        rescue,
    )
    (*_, rescue), attempts = jax.lax.scan(step, state, jnp.arange(_ATTEMPTS))
    return _best(attempts, rescue, hopeful, len(plant.A) > 1 or cost.has_limits)


def _best(
    attempts: _Attempt, rescue: _Rescue, hopeful: Bool[Array, ""], refutable: bool
) -> Outcome:
    options = jax.tree.map(lambda a, b: jnp.concatenate([a, b[None]]), attempts, rescue.last)
    # An attempt is optimal after all if a later one, which is, does no better.
    least = jnp.min(jnp.where(options.optimal, options.value, jnp.inf))
    matched = (options.status == Status.OPTIMAL) & (options.value <= least * (1 + _PRICE / 10))
    matched &= options.verified & jnp.isfinite(least)
    options = options._replace(optimal=options.optimal | matched)
    # Where the optimum needs an infinite gain, later attempts buy little with a much larger one.
    rank = options.value * (1 + 1e-3 * jnp.arange(_ATTEMPTS + 1))
    rank = jnp.where(options.verified, jnp.where(options.optimal, -jnp.inf, rank), jnp.inf)
    best = jax.tree.map(lambda leaf: leaf[jnp.argmin(rank)], options)
    found = jnp.min(rank) < jnp.inf
    cases = {
        Status.OPTIMAL: best.optimal,
        Status.SUBOPTIMAL: found,
        Status.INFEASIBLE: rescue.empty | ~hopeful,
        Status.UNCONTROLLABLE: jnp.isfinite(rescue.mode),
    }
    # One plant without limits has a certificate unless its poles say no, whatever the solver says.
    refuted = jnp.any(attempts.status == Status.INFEASIBLE)
    solved = (attempts.status == Status.OPTIMAL) | (attempts.status == Status.INACCURATE)
    answered = refuted | jnp.any(attempts.usable | solved)
    other = jnp.where(answered, int(Status.UNVERIFIED), attempts.status[0])
    other = jnp.where(refutable & refuted, int(Status.INFEASIBLE), other)
    status = jnp.select(list(cases.values()), [int(case) for case in cases], other)
    none_exists = (status == Status.INFEASIBLE) | (status == Status.UNCONTROLLABLE)
    value = jnp.where(found, best.value, jnp.where(none_exists, jnp.inf, jnp.nan))
    frame = jax.tree.map(lambda leaf: jnp.where(found, leaf, 0.0), best.frame)
    mode = jnp.where(status == Status.UNCONTROLLABLE, rescue.mode, jnp.nan)
    return Outcome(value, status, frame, mode, rescue.empty)
