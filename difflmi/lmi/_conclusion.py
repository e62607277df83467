"""Verify an answer by the caller's own function, and say what it amounts to."""

import functools
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from .._base.checks import Faults
from .._base.compiling import quick_jit
from .._base.host import blank, on_host
from .._base.result import Residuals, Status
from .._conic import blocks
from .._conic.equilibration import Units
from .._conic.problem import Blocks, Point
from .._conic.solver import Answer, Solver
from .._conic.verification import Data, Evidence, Goal, Inspection
from ._layout import Layout
from ._model import Model
from ._solve import Attempt


class Findings(NamedTuple):
    """What verification makes of an answer. See `Solution` for the fields that it shares.

    `value` is that of the minimisation, `centre` the point at which the derivative rule
    linearises, and `slacks` are at the point that is returned.
    """

    value: Float[Array, ""]
    status: Int[Array, ""]
    solved: Bool[Array, ""]
    feasible: Bool[Array, ""]
    steps: Int[Array, ""]
    residuals: Residuals
    point: Point
    centre: Point
    slacks: Blocks
    active: Bool[Array, " constraints"]
    prices: Float[Array, " constraints"]


class Found(NamedTuple):
    """A verified answer with no derivative, and what it takes to give it one."""

    findings: Findings
    units: Units
    layout: Layout
    faults: Faults


@quick_jit
def conclude(
    attempt: Attempt, values: list[Model], solver: Solver, sense: int, goal: Goal
) -> Found:
    """`values` is what the caller's function gives at the answer, and at any centre to return."""
    problem, layout, faults, valid, answer, units = attempt
    constants = tuple(cone.constant for cone in problem.cones)
    data = Data(problem.P, problem.c, problem.offset, problem.A, problem.b, constants)
    evidence = [
        Evidence(point, layout.observe(model, sense, point), problem.adjoint(point.z))
        for point, model in zip((answer.point, answer.centre), values, strict=False)
    ]
    constraints, origin = values[0].constraints, blank(answer.point)
    otherwise: Any = (
        np.nan,
        int(Status.INVALID_INPUT),
        False,
        False,
        0,
        Residuals(*np.full(3, np.nan)),
    )
    otherwise += (
        origin,
        origin,
        origin.z,
        np.zeros(len(constraints), bool),
        np.zeros(len(constraints)),
    )
    # The size of a sum of squares' samples, which its price needs; None for other constraints.
    samples = [
        None if c._kind != "sum_of_squares" else c._value.shape[-1] if c._value.ndim == 3 else 1
        for c in constraints
    ]
    judge = functools.partial(_judge, layout, samples, solver.tolerance, goal)
    barrier = np.zeros(()) if solver._barrier is None else solver._barrier
    arguments = data, units, evidence, answer, barrier
    findings = on_host(judge, Findings(*otherwise), *arguments, only_if=valid, vectorised=True)
    return Found(findings, units, layout, faults)


def _judge(
    layout: Layout,
    samples: list[int | None],
    tolerance: float,
    goal: Goal,
    data: Data,
    units: Units,
    evidence: list[Evidence],
    answer: Answer,
    barrier: Float[np.ndarray, " batch"],
) -> Findings:
    inspect = functools.partial(Inspection, data, layout.is_gram, units)
    optimum = inspect(evidence[0], answer.claim)
    status, residuals = optimum.verdict(tolerance, barrier, goal)
    solved = (status == Status.OPTIMAL) | (status == Status.INACCURATE)
    point, centre, slacks = answer.point, answer.centre, optimum.seen.slacks
    if len(evidence) > 1:
        # The point vouches for the value, and the centre need only be feasible.
        good = inspect(evidence[1], answer.claim).is_feasible(tolerance)
        good &= status == Status.OPTIMAL
        both = (centre, evidence[1].seen.slacks), (point, slacks)
        centre, slacks = jax.tree.map(lambda a, b: np.where(good, a.T, b.T).T, *both)
        point = centre

    infeasible, unbounded = status == Status.INFEASIBLE, status == Status.UNBOUNDED
    failure = np.where(infeasible, np.inf, np.where(unbounded, -np.inf, np.nan))
    value = np.where(solved, optimum.seen.objective, failure)
    if not solved.all():
        length = np.where(infeasible, optimum.dual, np.where(unbounded, -optimum.primal, 1.0))
        point = jax.tree.map(lambda leaf: (leaf.T / length).T, point)
        slacks = tuple(np.where(solved, s.T, 0.0).T for s in slacks)
    feasible = solved & (residuals.primal <= tolerance)
    table = _table(layout, samples, optimum.binding(), point)
    return Findings._make(
        [value, status, solved, feasible, answer.steps, residuals, point, centre, slacks, *table]
    )


def _table(
    layout: Layout, samples: list[int | None], binding: list[np.ndarray], point: Point
) -> tuple[Bool[np.ndarray, "batch constraints"], Float[np.ndarray, "batch constraints"]]:
    """Whether each constraint holds the optimum back, and the size of its multiplier."""
    active = np.ones((len(point.w), len(samples)), bool)
    prices = np.zeros(active.shape)
    for (index, term), (cone, start, stop) in layout.places:
        if index >= 0 and term == 0:
            active[:, index] = binding[cone][:, start:stop].any(axis=1)
            prices[:, index] = np.einsum("abii->a", point.z[cone][:, start:stop])
    for index, (start, stop) in layout.equations:
        y, n = point.w[:, start:stop], samples[index]
        if n is None:
            prices[:, index] = np.linalg.norm(y, axis=1)
        else:
            rows, columns, _ = blocks.triangle(n)
            prices[:, index] = y.reshape(len(y), len(rows), -1)[:, rows == columns].sum(axis=(1, 2))
    return active, prices
