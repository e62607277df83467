"""Verify an answer by the caller's own function, and make it a differentiable `Solution`."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from .._base.masking import choose
from .._base.result import Status
from .._conic import blocks
from .._conic.equilibration import Units
from .._conic.problem import Blocks, ConicProblem, Point, WarmStart
from .._conic.solver import Solver
from .._conic.verification import is_feasible, verify
from ._derivative import Found, differentiable
from ._model import Model
from ._solution import Solution
from ._solve import Attempt


@eqx.filter_jit
def conclude(attempt: Attempt, values: list[Model], solver: Solver, sense: int) -> Solution:
    """The solution, with its variables as one vector.

    `values` is what the caller's function gives at the answer, and at its centre if that is to be
    returned.
    """
    problem, layout, valid, answer, units = attempt
    fixed, model = jax.lax.stop_gradient(problem), values[0]
    barrier = 0.0 if solver._barrier is None else jax.lax.stop_gradient(solver._barrier)
    seen = layout.observe(fixed, model, sense, answer.point)
    status, residuals = verify(fixed, units, seen, answer.claim, solver.tolerance, barrier)
    status = jnp.where(valid, status, int(Status.INVALID_INPUT)).astype(int)
    solved = (status == Status.OPTIMAL) | (status == Status.INACCURATE)
    centre = answer.centre
    if solver._returns_centre:
        # The point vouches for the value, and the centre need only be feasible.
        seen = layout.observe(fixed, values[1], sense, centre)
        feasible = is_feasible(fixed, units, seen, solver.tolerance)
        centre = choose(feasible & (status == Status.OPTIMAL), centre, answer.point)

    found = Found(answer.point, centre, units, solved)
    objective, optimum, centre = differentiable(problem, solver._barrier, found)
    point = centre if solver._returns_centre else optimum
    infeasible, unbounded = status == Status.INFEASIBLE, status == Status.UNBOUNDED
    failure = jnp.where(infeasible, jnp.inf, jnp.where(unbounded, -jnp.inf, jnp.nan))
    value = sense * jnp.where(solved, objective + problem.offset, failure)
    primal, dual = fixed.objectives(answer.point)
    length = jnp.where(infeasible, dual, jnp.where(unbounded, -primal, 1.0))
    point = jax.tree.map(lambda leaf: jnp.where(valid, leaf, 0.0) / length, point)

    constraints, at = list(enumerate(model.constraints)), jax.lax.stop_gradient(point)
    duals = [layout.dual(point, index, constraint) for index, constraint in constraints]
    grams = [layout.grams(point, index, constraint) for index, constraint in constraints]
    slacks = fixed.slack(at.w)
    binding = _binding(fixed, units, at, slacks, infeasible)
    active = [layout.blocks_of(binding, index) for index, _ in constraints]
    return Solution(
        value=value,
        status=status,
        variables=point.w[: model.size],
        duals=model.tree.unflatten(duals),
        grams=model.tree.unflatten(grams),
        residuals=jax.tree.map(lambda leaf: jnp.where(valid, leaf, jnp.nan), residuals),
        steps=jnp.where(valid, answer.steps, 0),
        active=jnp.array([True if own is None else jnp.any(own) for own in active], bool),
        prices=jnp.array(
            [_price(c._kind, Z) for c, Z in zip(model.constraints, duals, strict=True)]
        ),
        names=model.labels,
        _warm_start=WarmStart(at, slacks, solved.astype(float)),
    )


def _binding(
    problem: ConicProblem, units: Units, point: Point, slacks: Blocks, infeasible: Bool[Array, ""]
) -> tuple[Bool[Array, " b"], ...]:
    """Per block, whether its dual side is clearly nonzero.

    Near an optimum s z ≈ 0 leaves one of the two near zero, so the dual side counts if, relative to
    its natural size, it exceeds the primal side in the direction where it is largest.
    """
    primal_unit, dual_unit = units.natural(problem, point)
    sides = []
    for cone, s, z, d in zip(problem.cones, slacks, point.z, units.d, strict=True):
        dual = jnp.where(cone.is_gram[:, None, None], s * blocks.outer(d), z / blocks.outer(d))
        sides.append((jnp.sum(blocks.diagonal(dual), axis=-1), jnp.sum(s * z, axis=(1, 2))))
    largest = jnp.max(jnp.concatenate([trace for trace, _ in sides]))
    return tuple(
        jnp.where(
            infeasible,
            trace > 1e-6 * largest,
            (trace**2 * primal_unit > jnp.abs(gap) * dual_unit) & (trace > 1e-7 * dual_unit),
        )
        for trace, gap in sides
    )


def _price(kind: str, dual: Array) -> Float[Array, ""]:
    dual = jax.lax.stop_gradient(dual)
    if kind == "zero":
        return jnp.linalg.norm(dual.ravel())
    if kind == "nonneg" or dual.ndim == 1:
        return jnp.sum(dual)
    return jnp.sum(dual.real * np.eye(dual.shape[-1]))
