"""Solve a `SampledForm`, verify the answer on the host, and keep what its derivative needs."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._base.linalg import table
from .._conic.equilibration import Range, Units
from .._conic.problem import ConicProblem, Point, WarmStart
from .._conic.solver import Answer, Solver
from .._conic.verification import Data, Evidence, Observed
from ._central_path import point_tangent
from ._conclusion import Findings, _judge
from ._layout import Layout
from ._sampled import SampledForm, Samples, pack
from ._solve import _started, _tidied

Evaluate = Callable[[Any], tuple[Any, Sequence[Samples]]]
"""The objective and each block's samples at some unknowns, from the caller's own function."""


class Unchecked(NamedTuple):
    """A problem and the solver's answer to it."""

    problem: ConicProblem
    answer: Answer
    units: Units


class Solved(NamedTuple):
    """An answer as a start for a similar problem, and the centre at which it is linearised."""

    start: WarmStart
    centre: Point
    units: Units

    @staticmethod
    def nothing(form: SampledForm) -> "Solved":
        """Zeros in the shapes for this form."""
        origin = form.origin()
        zero: Any = np.zeros(())
        w, rows, span = origin.w, tuple(z[..., 0] for z in origin.z), Range(zero, zero)
        units = Units(w, rows, span, span, w > 0, w)
        return Solved(WarmStart(origin, origin.z, np.zeros((), bool)), origin, units)  # type: ignore[arg-type]

    def point(self, solver: Solver, problem: ConicProblem) -> Point:
        """The point, with its derivatives by the problem's data and the solver's barrier."""
        problem = jax.tree.map(
            lambda leaf: leaf if isinstance(leaf, jax.Array) else table(leaf, self.centre.w),
            problem,
        )
        arguments = solver._barrier, self.start.point, self.centre, self.units, self.start.usable
        return _on_path(solver._prepare(problem), *arguments)[0]


def solve(solver: Solver, problem: ConicProblem, start: WarmStart | None) -> Unchecked:
    """Call the solver."""
    posed = _started(solver._prepare(problem), start).for_solver()
    return Unchecked(problem, *solver._solve(posed, solver._barrier))


def verify(
    form: SampledForm, evaluate: Evaluate, solver: Solver, unchecked: Unchecked
) -> tuple[Findings, Solved]:
    """On the host, judge an answer as `minimize` does."""
    problem, answer, units = unchecked
    answer, units = _batch((answer, units))
    answer = _tidied(answer, units.ray, form.size)
    points = [answer.point, answer.centre] if solver._returns_centre else [answer.point]
    evidence = [_evidence(form, evaluate, problem, _member(point)) for point in points]
    constants = tuple(cone.constant for cone in problem.cones)
    data = Data(None, problem.c, problem.offset, problem.A, problem.b, constants)
    barrier = np.zeros(()) if solver._barrier is None else solver._barrier
    data, evidence, barrier = _batch((data, evidence, barrier))

    spans = [(i, (s.start, s.stop)) for i, s in enumerate(form.spans) if s.stop > s.start]
    places = tuple(((i, 0), (i, 0, 1)) for i in range(len(form.blocks)))
    layout = Layout(tuple(spans), places, ())
    settings = layout, [part.n for part in form.blocks], solver.tolerance, "value"
    found = _member(_judge(*settings, data, units, evidence, answer, barrier))  # type: ignore[arg-type]
    start = WarmStart(found.point, found.slacks, found.solved)
    return found, Solved(start, found.centre, unchecked.units)


def _evidence(
    form: SampledForm, evaluate: Evaluate, problem: ConicProblem, point: Point
) -> Evidence:
    objective, samples = evaluate(point.w[: form.size])
    image, equalities, slacks = np.zeros(form.total), [np.zeros(0)], []
    parts = zip(form.blocks, form.spans, samples, problem.cones, point.z, strict=True)
    for part, span, U, cone, z in parts:
        operator: Any = cone.operators[0]
        if part.is_gram:
            image[span] = pack(part.sampled(z[0])).T.ravel()
            equalities.append(pack(U).T.ravel())
            U = part.unpacked(point.w[span])
        elif part.K == 1:
            image[: form.size] += np.tensordot(operator.coefficients[0], z[0], 2)
        else:
            slopes = operator.stack.operands[0].slope[0]
            image[: form.size] += slopes @ pack(part.sampled(z[0])).T.ravel()
        slacks.append(part.summed((U + U.mT) / 2)[None])
    return Evidence(point, Observed(objective, np.hstack(equalities), tuple(slacks)), image)


def _batch(member: Any) -> Any:
    return jax.tree.map(lambda leaf: leaf[None], member)


def _member(batch: Any) -> Any:
    return jax.tree.map(lambda leaf: leaf[0, ...], batch)


@jax.custom_jvp
def _on_path(
    problem: ConicProblem, barrier: Any, point: Point, centre: Point, units: Units, solved: Any
) -> tuple[Point, Point]:
    return point, centre


@_on_path.defjvp
def _path_tangent(primals: tuple, tangents: tuple) -> tuple:
    (problem, barrier, *_, units, solved), (d_problem, d_level) = primals, tangents[:2]
    point, centre = _on_path(*primals)
    if barrier is None:
        d_level = jax.jvp(lambda each: _lagrangian(each, point), (problem,), (d_problem,))[1]
    change = point_tangent(problem, d_problem, units, centre, solved, barrier, d_level)
    return (point, centre), (change, change)


def _lagrangian(problem: ConicProblem, point: Point) -> Float[Array, ""]:
    """Without the Gram matrices' terms, which hold no data."""
    x, y = jnp.split(point.w, [len(problem.c)])
    total = problem.offset + problem.c @ x - y @ (problem.A @ x + problem.b)
    for cone, s, z in zip(problem.cones, problem.slack(point.w), point.z, strict=True):
        total -= 0.0 if cone.is_gram.all() else jnp.sum(s * z)
    return total
