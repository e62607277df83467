"""Solve the standard form and verify the answer."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from .._conic.equilibration import Units, equilibrate
from .._conic.problem import ConicProblem, Point
from .._conic.solver import Answer, Solver
from .._conic.verification import Residuals, verify
from .._masking import choose
from .._result import Status
from ._batching import in_groups

# The most members, and the most coefficients, that are solved at once under vmap.
_GROUP, _GROUP_ENTRIES = 16, 40_000


class Report(NamedTuple):
    """The parts of a solve that have no derivative."""

    status: Int[Array, ""]
    residuals: Residuals
    steps: Int[Array, ""]
    units: Units

    @property
    def solved(self) -> Bool[Array, ""]:
        """Whether there is a solution to differentiate."""
        return (self.status == Status.OPTIMAL) | (self.status == Status.INACCURATE)


class Solved(NamedTuple):
    """The objective, the point that attains it, and the nearby point to linearise at."""

    value: Float[Array, ""]
    point: Point
    centre: Point
    report: Report


def solve_verified(problem: ConicProblem, solver: Solver) -> Solved:
    """The solver's answer with the status that it deserves. It has no derivative."""
    group = min(_GROUP, _GROUP_ENTRIES // (problem.size * problem.packed_size))
    return in_groups(_solve_one, group if problem.by_qr else 1)(problem, solver)


def _solve_one(problem: ConicProblem, solver: Solver) -> Solved:
    units = equilibrate(problem)
    answer = _or_unseen_ray(problem, units.ray, solver._solve(problem, units))
    point, centre = jax.tree.map(lambda leaf: jnp.where(jnp.isfinite(leaf), leaf, 0.0), answer[:2])
    barrier = 0.0 if solver._barrier is None else solver._barrier

    def check(point: Point) -> tuple[Array, Residuals]:
        return verify(problem, units, point, answer.claim, solver.tolerance, barrier)

    if solver._returns_centre:
        # The point vouches for the value, and the centre need only be feasible.
        both = jax.tree.map(lambda *leaves: jnp.stack(leaves), point, centre)
        statuses, errors = jax.lax.map(check, both)
        status, residuals = jax.tree.map(lambda leaf: leaf[0], (statuses, errors))
        feasible = jnp.maximum(errors.primal[1], errors.dual[1]) <= solver.tolerance
        centre = choose(feasible & (status == Status.OPTIMAL), centre, point)
    else:
        status, residuals = check(point)
    report = Report(status, residuals, answer.steps, units)
    return Solved(problem.objectives(point)[0], point, centre, report)


def _or_unseen_ray(problem: ConicProblem, ray: Float[Array, " m"], answer: Answer) -> Answer:
    """Contradicting equalities, or a cost that no constraint limits, overrule the solver."""
    infeasible = jnp.any(ray * ~problem.is_x != 0)
    overruled = (infeasible | jnp.any(ray != 0)) & (answer.claim != Status.INFEASIBLE)
    point = Point(ray * (problem.is_x != infeasible), jax.tree.map(jnp.zeros_like, answer.point.z))
    claim = jnp.where(infeasible, int(Status.INFEASIBLE), int(Status.UNBOUNDED))
    return choose(overruled, Answer(point, point, claim, answer.steps), answer)
