"""A problem once it is traced: solve it, and then give the answer its derivative."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax.extend import core
from jaxtyping import Array, Float, PyTree

from .._base.checks import require_x64
from .._base.closures import opened
from .._base.compiling import quick_jit
from .._base.masking import constant
from .._conic.columns import Columns
from .._conic.operators import StructuredBlock
from .._conic.problem import ConicProblem, Point, WarmStart
from .._conic.solver import Solver
from .._conic.verification import Goal
from ._assembly import assemble
from ._conclusion import Found, conclude
from ._derivative import Recipe, differentiable
from ._lifting import Lifting
from ._memory import require_room, require_room_for
from ._model import Model
from ._quadratic import Quadratic, computing, expand_quadratic, is_curved
from ._recognition import Origin, Recognised, recognise
from ._solution import Solution
from ._solve import attempt
from ._tracing import dependence, evaluate, expand, expand_rest, trace
from ._unknowns import Unknowns
from ._validation import require_affine


class Posed:
    """The minimisation of `sense` times the objective of `fn(x, *args)`.

    The two steps are apart so that a search can solve many problems in a loop that is never
    differentiated, and attach the derivative to the one answer that it keeps.
    """

    def __init__(
        self, fn: Callable, variables: PyTree, args: tuple, sense: int, solver: Solver
    ) -> None:
        require_x64()
        unknowns, lifting = Unknowns(variables), Lifting(fn, sense)
        self._lifting: Lifting | None = None
        require_room(solver, unknowns.size)
        try:
            closed, shapes, origin = trace(lifting.watching, unknowns, args)
        except Lifting.Needed:
            unknowns, self._lifting = Unknowns((variables, lifting.extra)), lifting
            require_room(solver, unknowns.size)
            closed, shapes, origin = trace(lifting.lifted, unknowns, args)
        self._goal: Goal = (
            "point" if solver._wants_any_point else "ratio" if lifting.power else "value"
        )
        # The derivative rule may run after this trace is over, and needs none of these numbers.
        settings = jax.tree.map(lambda _: np.ones(()), solver)
        self._function = _Function(closed, shapes, origin, unknowns, settings)
        self._data, self._sense, self._solver = list(closed.consts), sense, solver

    def solve(self, start: WarmStart | None = None, needed: Any = True) -> Found:
        """The verified answer. If it is not `needed`, next to no work is done."""
        function, (data, solver, start) = (
            self._function,
            constant((self._data, self._solver, start)),
        )
        fits = require_room_for(solver, function.shapes, *function.storage, data)
        require_affine(function.affine_part(data), function.shapes, function.unknowns)
        needed = fits if needed is True else fits & needed
        tried, points = attempt(*function.expand(data), solver, self._sense, start, needed)
        seen = [function.evaluate(data, x) for x in points]
        return conclude(tried, seen, solver, self._sense, self._goal)

    def solution(self, found: Found, *, derivative: bool = True) -> Solution:
        """The answer in the caller's terms. `found` may come from a twin with constant data."""
        function, sense = self._function, self._sense
        value, point = found.findings.value, found.findings.point
        if derivative:
            standard = functools.partial(_standard_form, function, sense)
            recipe = Recipe(function.evaluate, standard, function.unknowns.size, sense)
            value, point = differentiable(recipe, self._data, self._solver._barrier, found)
        solution = _report(function.shapes, sense, found, value, point)
        values = function.unknowns.unpack(function.unknowns.split(solution.variables))
        solution = dataclasses.replace(solution, variables=values)
        return solution if self._lifting is None else self._lifting.translated(solution)


class _Function:
    """The traced function, apart from its data. An objective that is not affine is set aside."""

    def __init__(
        self,
        closed: core.ClosedJaxpr,
        shapes: Model,
        origin: Origin,
        unknowns: Unknowns,
        settings: Solver,
    ) -> None:
        self.shapes, self._origin, self.unknowns, self.settings = shapes, origin, unknowns, settings
        self._whole = self._affine = opened(closed)
        self._objective: core.Jaxpr | None = None
        first, *rest = self._whole.outvars
        objective = computing(self._whole, [first])
        if is_curved(core.ClosedJaxpr(objective, closed.consts), unknowns):
            zero = core.Var(first.aval)
            self._objective, self._affine = (
                objective,
                computing(self._whole, [zero, *rest], (zero,)),
            )
        self._reach = dependence(self._affine, unknowns)

    @functools.cached_property
    def _recognised(self) -> Recognised | None:
        return recognise(self._origin, self._affine, self.shapes, self.unknowns, self.settings)

    @property
    def storage(self) -> tuple[list[Columns], list[StructuredBlock]]:
        """Per output, the unknowns whose coefficients are stored; and what is recognised."""
        found = self._recognised
        return (found.reach, list(found.shapes.values())) if found else (self._reach, [])

    def evaluate(self, data: list, x: Float[Array, " x"]) -> Model:
        return evaluate(core.ClosedJaxpr(self._whole, data), self.shapes, self.unknowns, x)

    def affine_part(self, data: list) -> core.ClosedJaxpr:
        return core.ClosedJaxpr(self._affine, data + [np.zeros(())] * (self._objective is not None))

    def expand(self, data: list) -> tuple[Model, Quadratic | None]:
        parts = self.affine_part(data), self.shapes, self.unknowns
        found = self._recognised
        model = expand_rest(*parts, found) if found else expand(*parts, self._reach)
        if self._objective is None:
            return model, None
        (own,) = dependence(self._objective, self.unknowns)
        return model, expand_quadratic(core.ClosedJaxpr(self._objective, data), self.unknowns, own)


def _standard_form(function: _Function, sense: int, data: list) -> ConicProblem:
    return _assembled(*function.expand(data), sense, function.settings)


@quick_jit
def _assembled(
    model: Model, quadratic: Quadratic | None, sense: int, solver: Solver
) -> ConicProblem:
    problem, _ = assemble(model, sense)
    return solver._prepare(problem if quadratic is None else quadratic.added_to(problem, sense))


@quick_jit
def _unpacked(shapes: Model, sense: int, layout: Any, value: Array, point: Point) -> tuple:
    constraints = list(enumerate(shapes.constraints))
    duals = [layout.dual(point, index, constraint) for index, constraint in constraints]
    grams = [layout.grams(point, index, constraint) for index, constraint in constraints]
    return sense * value, point.w[: shapes.size], duals, grams


def _report(shapes: Model, sense: int, found: Found, value: Array, point: Point) -> Solution:
    value, x, duals, grams = _unpacked(shapes, sense, found.layout, value, point)
    findings = found.findings
    return Solution(
        value=value,
        status=findings.status,
        variables=x,
        duals=shapes.tree.unflatten(duals),
        grams=shapes.tree.unflatten(grams),
        active=findings.active,
        prices=findings.prices,
        names=shapes.labels,
        forms=found.layout.forms,
        steps=findings.steps,
        residuals=findings.residuals,
        _verified=findings.feasible,
        _warm_start=WarmStart(findings.point, findings.slacks, findings.solved),
    )
