"""A problem once it is traced: solve it, and then give the answer its derivative."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import equinox as eqx
from jax.extend import core
from jaxtyping import Array, ArrayLike, Bool, Float, PyTree

from .._base.checks import require_x64
from .._base.masking import constant
from .._conic.problem import ConicProblem, Point, WarmStart
from .._conic.solver import Solver
from ._assembly import assemble
from ._conclusion import Found, conclude
from ._derivative import Recipe, differentiable
from ._memory import require_room, require_room_for
from ._model import Model
from ._solution import Solution
from ._solve import attempt
from ._tracing import dependence, evaluate, expand, trace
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
        unknowns = Unknowns(variables)
        require_room(solver, unknowns.size)
        closed, shapes = trace(fn, unknowns, args)
        self._function = _Function(closed.jaxpr, shapes, unknowns)
        self._data, self._sense, self._solver = list(closed.consts), sense, solver

    def solve(self, start: WarmStart | None = None, needed: Bool[ArrayLike, ""] = True) -> Found:
        """The verified answer. If it is not `needed`, next to no work is done."""
        function, (data, solver, start) = (
            self._function,
            constant((self._data, self._solver, start)),
        )
        closed = core.ClosedJaxpr(function.jaxpr, data)
        fits = require_room_for(solver, function.shapes, function.reach, data)
        require_affine(closed, function.shapes, function.unknowns)
        needed = fits if needed is True else fits & needed
        tried, points = attempt(function.expand(data), solver, self._sense, start, needed)
        return conclude(tried, [function.evaluate(data, x) for x in points], solver, self._sense)

    def solution(self, found: Found, *, derivative: bool = True) -> Solution:
        """The answer in the caller's terms. `found` may come from a twin with constant data."""
        function, sense = self._function, self._sense
        value, point = found.findings.value, found.findings.point
        if derivative:
            standard = functools.partial(_standard_form, function, sense, constant(self._solver))
            recipe = Recipe(function.evaluate, standard, function.unknowns.size, sense)
            value, point = differentiable(recipe, self._data, self._solver._barrier, found)
        solution = _report(function.shapes, sense, found, value, point)
        values = function.unknowns.unpack(function.unknowns.split(solution.variables))
        return dataclasses.replace(solution, variables=values)


class _Function:
    """The traced function, apart from its data."""

    def __init__(self, jaxpr: core.Jaxpr, shapes: Model, unknowns: Unknowns) -> None:
        self.jaxpr, self.shapes, self.unknowns = jaxpr, shapes, unknowns
        self.reach = dependence(jaxpr, unknowns)

    def evaluate(self, data: list, x: Float[Array, " x"]) -> Model:
        return evaluate(core.ClosedJaxpr(self.jaxpr, data), self.shapes, self.unknowns, x)

    def expand(self, data: list) -> Model:
        return expand(core.ClosedJaxpr(self.jaxpr, data), self.shapes, self.unknowns, self.reach)


def _standard_form(function: _Function, sense: int, solver: Solver, data: list) -> ConicProblem:
    return solver._prepare(_assembled(function.expand(data), sense))


@eqx.filter_jit
def _assembled(model: Model, sense: int) -> ConicProblem:
    return assemble(model, sense)[0]


@eqx.filter_jit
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
        steps=findings.steps,
        residuals=findings.residuals,
        _verified=findings.feasible,
        _warm_start=WarmStart(findings.point, findings.slacks, findings.solved),
    )
