"""From a traced model to a solver's answer, which nobody has checked yet."""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float

from .._base.checks import Faults
from .._base.compiling import quick_jit
from .._base.host import blank, on_host
from .._base.result import Status
from .._conic.equilibration import Units
from .._conic.problem import ConicProblem, WarmStart
from .._conic.solver import Answer, Solver
from ._assembly import assemble
from ._layout import Layout
from ._model import Model
from ._quadratic import Quadratic
from ._validation import find_faults


class Attempt(NamedTuple):
    """The standard form and the answer to it."""

    problem: ConicProblem
    layout: Layout
    faults: Faults
    valid: Bool[Array, ""]
    answer: Answer
    units: Units


@quick_jit
def attempt(
    model: Model,
    quadratic: Quadratic | None,
    solver: Solver,
    sense: int,
    start: WarmStart | None,
    needed: Bool[ArrayLike, ""],
) -> tuple[Attempt, list[Float[Array, " x"]]]:
    """The attempt, and the unknowns at which to evaluate the caller's function."""
    faults, valid = find_faults(model)
    problem, layout = assemble(model, sense)
    if quadratic is not None:
        own, convex = quadratic.faults(sense)
        problem, faults, valid = quadratic.added_to(problem, sense), faults + own, valid & convex
    problem, valid = solver._prepare(problem), valid & needed
    layout = layout.densified() if problem.dense else layout
    # Every solver gives up at once on NaN.
    posed = dataclasses.replace(_started(problem, start), c=jnp.where(valid, problem.c, jnp.nan))
    answer, units = solver._solve(posed.for_solver(), solver._barrier)
    arguments = answer, units.ray, model.size
    answer = on_host(_tidied, blank(answer), *arguments, only_if=valid, vectorised=True)
    points = [answer.point, answer.centre] if solver._returns_centre else [answer.point]
    unknowns = [point.w[: model.size] for point in points]
    return Attempt(problem, layout, faults, valid, answer, units), unknowns


def _started(problem: ConicProblem, start: WarmStart | None) -> ConicProblem:
    if start is None:
        return problem
    expected = [(problem.size,), *(cone.constant.shape for cone in problem.cones)]
    if [leaf.shape for leaf in jax.tree.leaves(start.point)] != expected:
        raise ValueError("warm_start must solve a problem with the same variables and constraints")
    return dataclasses.replace(problem, warm_start=start)


def _tidied(answer: Answer, ray: Float[np.ndarray, "batch m"], count: int) -> Answer:
    """A finite answer. Contradicting equalities, or a cost that nothing limits, overrule it."""
    answer = jax.tree.map(lambda leaf: np.where(np.isfinite(leaf), leaf, 0), answer)
    ray = np.where(np.isfinite(ray), ray, 0.0)
    for member in np.flatnonzero(ray.any(axis=1) & (answer.claim != Status.INFEASIBLE)):
        infeasible = ray[member, count:].any()
        answer.claim[member] = Status.INFEASIBLE if infeasible else Status.UNBOUNDED
        for point in (answer.point, answer.centre):
            point.w[member] = ray[member] * ((np.arange(ray.shape[1]) < count) != infeasible)
            for z in point.z:
                z[member] = 0.0
    return answer
