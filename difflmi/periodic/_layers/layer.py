"""What the periodic layers share: their data, and how the search plugs into the driver."""

import abc
import dataclasses
import functools
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Int

from ..._base.advice import TooLarge
from ..._base.checks import is_traced
from ..._base.host import on_host
from ..._base.result import Result, Status
from ...lmi import Solver
from ...lmi._attached import attach
from ...lmi._layer import Layer, Outcome
from ...lmi._switch import switch
from .._data.arguments import as_array
from .._data.fourier import Phasors, order_of, resize
from .._data.matrix import DIFFERENT_PERIODS, PeriodicMatrix, periods_of, unchecked, unequal
from .._inequality.curves import Curve
from .._inequality.program import Inequality, Program, Unknown
from .orders import Ladder, OrderWarning
from .search import Attempt, Kept, Rung, Scaling, Search, Verdict


class Ordered(Result):
    """A result with the `order` of its unknowns. Under jit their arrays are padded to the cap."""

    order: Int[Array, "..."] = eqx.field(default_factory=lambda: np.zeros((), int), kw_only=True)
    _capped: Any = eqx.field(default=None, kw_only=True, repr=False)


class PeriodicData(Layer):
    """A layer on matrices of the phase θ = ωt, and the periods that they came with."""

    matrices: list[Phasors]
    periods: list[Any]

    @classmethod
    def of(cls, matrices: Sequence[PeriodicMatrix], *fields: Any, **named: Any) -> Any:
        """The layer for these matrices. Concrete ones stay in NumPy."""
        phasors = [as_array(M.phasors, "a matrix", real=False) for M in matrices]
        periods = [as_array(period, "period") for period in periods_of(matrices) or [1.0]]
        return cls(phasors, periods, *fields, **named)

    def speed(self, scaling: Scaling) -> Any:
        """How fast the phase advances in the scaled time."""
        return 2 * np.pi / (self.periods[0] * scaling.rate)

    def faults(self) -> Mapping[str, Callable[[Any], Any]]:
        message = DIFFERENT_PERIODS.format("the matrices")
        return {message: lambda layer: unequal(np.array(layer.periods))} if self.periods[1:] else {}

    def _stand_in(self) -> Any:
        """The layer with harmless NumPy data, from which to learn shapes."""
        ones = jax.tree.map(lambda leaf: np.ones(leaf.shape), self)
        identities = [resize(np.eye(*M.shape[1:])[None], order_of(M)) for M in self.matrices]
        return dataclasses.replace(ones, matrices=identities)


class PeriodicLayer(PeriodicData):
    """A periodic LMI, solved at rising orders. Its methods run in NumPy, on the host.

    `problem`, `outputs` and `value` also run in JAX, for their derivatives.
    """

    ladder: Ladder = eqx.field(static=True)
    tolerance: Any = eqx.field(default=None, kw_only=True)

    attempts: ClassVar[int] = 1
    """The most solves at one order."""

    returns: ClassVar[Callable[..., Ordered]]
    """The class of the result, whose own fields are the `outputs`."""

    @abc.abstractmethod
    def unknowns(self) -> list[Unknown]:
        """The matrices to solve for."""

    @abc.abstractmethod
    def scaling(self) -> Scaling:
        """That of the first attempt."""

    @abc.abstractmethod
    def problem(
        self, scaling: Scaling, x: list[Curve], count: int
    ) -> tuple[Curve, list[Inequality]]:
        """What has its mean minimised, and the inequalities, at `count` phases."""

    @abc.abstractmethod
    def check(self, attempt: Attempt) -> Verdict:
        """Judge an answer, failed or not, apart from the solver."""

    @abc.abstractmethod
    def value(self, scaling: Scaling, objective: Any) -> Any:
        """The result's value, up to a constant, for this optimum of the problem."""

    def outputs(self, scaling: Scaling, x: list[Phasors]) -> dict[str, Phasors]:
        """The result's matrices, in the caller's units."""
        return {"P": x[0] / (scaling.states[:, None] * scaling.states)}

    def shapes(self, order: int) -> dict[str, tuple[int, int, int]]:
        """The order, rows and columns of each output."""
        return {"P": (order, *self.matrices[0].shape[1:])}

    def enough(self, best: Kept, previous: Kept) -> Kept | None:
        """The final answer, or None to raise the order. By default, any proof is enough."""
        return best if best.verified else None

    def resumed(self, first: Scaling, earlier: Scaling) -> Scaling:
        """The first scaling, given the one that worked at a lower order or for nearby data."""
        return first

    def result(self, best: Kept, change: Array, outputs: dict[str, PeriodicMatrix]) -> Ordered:
        """`change` is zero, with the derivative of the value."""
        return type(self).returns(best.value + change, best.status, **outputs)

    def faults(self) -> Mapping[str, Callable[[Any], Any]]:
        own = {"tolerance must be positive": lambda layer: layer.tolerance <= 0}
        return {**super().faults(), **({} if self.tolerance is None else own)}

    def solve(
        self, *, solver: Solver | None = None, throw: bool = True, warm_start: Result | None = None
    ) -> Any:
        """`Layer.solve`, which also warns at the cap and strips an eager result's padding."""
        orders, usual, adaptive = self.ladder
        ladders = [self.ladder]
        if len(orders) > usual and _is_eager((self, solver, warm_start)):
            # The higher orders are then compiled only if they are needed.
            ladders.insert(0, Ladder(orders[:usual], usual, adaptive))
        for each in ladders:
            result, faults = dataclasses.replace(self, ladder=each)._evaluated(solver, warm_start)
            if is_traced(result._capped) or not result._capped:
                break
        if not is_traced(result.order):
            shapes = self.shapes(int(result.order)).items()
            own = [(name, getattr(result, name), shape[0]) for name, shape in shapes]
            cut = {name: M.band(q) for name, M, q in own if isinstance(M, PeriodicMatrix)}
            result = dataclasses.replace(result, **cut)
        if adaptive and self.tolerance is not None and (throw or not is_traced(result.status)):
            arguments = result.status, result.order, result._capped
            if is_traced(result.status):
                # Using the callback's result keeps it in the program.
                status = on_host(_warned, result.status, *arguments, only_if=result._capped)
                result = dataclasses.replace(result, status=status)
            else:
                _warned(*arguments)
        return self._concluded(result, faults, throw)

    def _finite(self) -> Any:
        return self if self.tolerance is None else dataclasses.replace(self, tolerance=None)

    def _remedy(self) -> str:
        return "Lower the order or the truncation, band the data"

    def _settings(self, solver: Solver) -> Solver:
        """The caller's solver, with any settings that this layer prefers."""
        return solver

    def _differentiable(self, scaling: Scaling, objective: Callable[[Scaling], Array]) -> Scaling:
        """The scaling with its derivative, if it has one."""
        return scaling

    def _program(self, order: int, scaling: Scaling) -> Program:
        return Program(functools.partial(self.problem, scaling), self.unknowns(), order)

    def _rungs(self, solver: Solver) -> tuple[list[Rung], Scaling]:
        """Those within the limits on sizes, and a scaling of the right shapes."""
        layer, (orders, usual, _), programs = self._stand_in(), self.ladder, list[Program]()
        with np.errstate(all="ignore"):
            scaling = jax.tree.map(lambda leaf: np.ones(np.shape(leaf)), layer.scaling())
        for order in orders:
            try:
                program = layer._program(order, scaling)
                program.form.require_room(solver)
            except (TooLarge, ValueError):
                if len(programs) < usual:
                    raise
                break
            programs.append(program)
        return [Rung(index, programs, usual) for index in range(len(programs))], scaling

    def _search(self, solver: Solver, start: Any, valid: Bool[Array, ""]) -> Outcome:
        solver, usual = self._settings(solver), self.ladder.usual
        (rungs, like), data = self._rungs(solver), (self, solver)
        search = rungs[usual - 1].blank(self, like)
        if start is not None and _shapes(start) != _shapes(_start(search)):
            raise ValueError("warm_start must be a result of the same call with the same sizes")

        def begin(layer: PeriodicLayer, earlier: Any, blank: Search = search) -> Search:
            first = layer.scaling()
            scaling = layer.resumed(first, earlier[0]) if earlier and earlier[1] else first
            return blank._replace(scaling=scaling, first=first)

        valid &= rungs[usual - 1].program.form.require_room(solver, self)
        search = on_host(begin, search, self, start and start[2:], only_if=valid)
        for rung in rungs[:usual]:
            search = rung.climbed(search, data, start, valid)

        def go_on(search: Search, data: tuple) -> Search:
            for rung in rungs[usual:]:
                search = rung.climbed(search, data, None, True)
            return search

        if rungs[usual:]:
            # The members of a batch go on one at a time, so a high order is in memory only once.
            rest, branches = search._replace(solved=None), [lambda search, _: search, go_on]
            rest = switch((search.rung == usual).astype(int), branches, rest, rest, data)
            search = rest._replace(solved=search.solved)
        best = search.best
        return Outcome(
            best.status, best.verified, best.steps, best.residuals, search, _start(search)
        )

    def _result(self, outcome: Outcome, solver: Solver) -> Result:
        search, solver = outcome.findings, self._settings(solver)
        best, rungs = search.best, self._rungs(solver)[0]
        top, branches = rungs[-1].program, [rung.answer for rung in rungs]

        def lagrangian(data: tuple, solution: tuple) -> Array:
            return top.lagrangian(functools.partial(data[0].problem, data[2]), solution[0])

        def answer(scaling: Scaling) -> tuple:
            rule = lagrangian if solver._barrier is None else None
            return attach(
                best.answer, best.rung, branches, (self, solver, scaling), search.solved[0], rule
            )

        scaling = self._differentiable(best.scaling, lambda scaling: answer(scaling)[0])
        objective, (_, outputs) = answer(scaling)
        value = self.value(scaling, objective)
        change = jnp.where(jnp.isfinite(best.value), value - jax.lax.stop_gradient(value), 0.0)
        matrices = {
            name: unchecked(jax.lax.complex(*M), self.periods[0]) for name, M in outputs.items()
        }
        result = self.result(best, change, matrices)
        return dataclasses.replace(result, order=best.order, _capped=search.capped)


def settled(best: Kept, previous: Kept, tolerance: float, noise: float = 0.0) -> Kept | None:
    """The answer, if halving the order changes the value by less than the tolerance."""
    size = np.minimum(abs(best.value), abs(previous.value))
    if abs(best.value - previous.value) <= tolerance * size + noise:
        return next((each for each in (best, previous) if each.verified), None)
    return None


def _start(search: Any) -> tuple:
    """A warm start: the point and the number of its attempt, the scaling and whether it worked."""
    return search.solved[0].start, search.solved[1], search.best.scaling, search.best.verified


def _shapes(tree: Any) -> tuple:
    return jax.tree.structure(tree), [np.shape(leaf) for leaf in jax.tree.leaves(tree)]


def _is_eager(tree: Any) -> bool:
    """Whether the numbers are known, as they are under a plain `grad` too."""
    leaves = [jax.device_put(0.0), *jax.tree.leaves(tree)]
    return all(leaf.to_concrete_value() is not None for leaf in leaves if is_traced(leaf))


def _warned(status: Any, order: Any, capped: Any) -> Any:
    if capped and int(status) == Status.SUBOPTIMAL:
        message = (
            f"Stopped at the cap of order {order}, short of the tolerance. The bounds are valid. "
            "Raise max_order or tolerance."
        )
        warnings.warn(message, OrderWarning, stacklevel=4)
    return status
