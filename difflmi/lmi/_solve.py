"""From a traced model to a solver's answer, which nobody has checked yet."""

import dataclasses
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float

from .._base.checks import Faults
from .._base.masking import all_finite, choose
from .._base.result import Status
from .._conic.equilibration import Units
from .._conic.problem import ConicProblem, Point, WarmStart
from .._conic.solver import Answer, Solver
from ._assembly import assemble
from ._layout import Layout
from ._model import Model
from ._validation import find_faults


class Attempt(NamedTuple):
    """The standard form and the answer to it. Only `problem` has a derivative."""

    problem: ConicProblem
    layout: Layout
    valid: Bool[Array, ""]
    answer: Answer
    units: Units


@eqx.filter_jit
def attempt(
    model: Model, solver: Solver, sense: int, start: WarmStart | None, fits: Bool[ArrayLike, ""]
) -> tuple[Attempt, list[Float[Array, " x"]], Faults]:
    """The attempt, the unknowns at which to evaluate the caller's function, and its faults."""
    # The barrier keeps XLA from checking large constants itself, which takes it seconds.
    faults = find_faults(jax.lax.optimization_barrier(jax.lax.stop_gradient(model)))
    problem, layout = assemble(model, sense)
    valid = all_finite(problem) & fits & ~faults.found.any()
    # Zeros in place of bad data keep NaN out of every derivative.
    problem = solver._prepare(jax.tree.map(lambda leaf: jnp.where(valid, leaf, 0.0), problem))

    fixed, solver = jax.lax.stop_gradient((_started(problem, start), solver))
    answer, units = solver._solve(fixed.for_solver())
    answer = _or_unseen_ray(fixed, units.ray, answer)
    answer = jax.tree.map(lambda leaf: jnp.where(jnp.isfinite(leaf), leaf, 0), answer)
    points = [answer.point, answer.centre] if solver._returns_centre else [answer.point]
    unknowns = [point.w[: model.size] for point in points]
    return Attempt(problem, layout, valid, answer, units), unknowns, faults


def _started(problem: ConicProblem, start: WarmStart | None) -> ConicProblem:
    if start is None:
        return problem
    expected = [(problem.size,), *(cone.constant.shape for cone in problem.cones)]
    if [leaf.shape for leaf in jax.tree.leaves(start.point)] != expected:
        raise ValueError("warm_start must solve a problem with the same variables and constraints")
    return dataclasses.replace(problem, warm_start=start)


def _or_unseen_ray(problem: ConicProblem, ray: Float[Array, " m"], answer: Answer) -> Answer:
    """Contradicting equalities, or a cost that no constraint limits, overrule the solver."""
    infeasible = jnp.any(ray * ~problem.is_x != 0)
    overruled = (infeasible | jnp.any(ray != 0)) & (answer.claim != Status.INFEASIBLE)
    point = Point(ray * (problem.is_x != infeasible), jax.tree.map(jnp.zeros_like, answer.point.z))
    claim = jnp.where(infeasible, int(Status.INFEASIBLE), int(Status.UNBOUNDED))
    return choose(overruled, Answer(point, point, claim, answer.steps), answer)
