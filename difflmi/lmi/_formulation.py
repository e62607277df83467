"""A layer that poses an LMI, checks the answer, and tries again in other coordinates."""

import abc
import dataclasses
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Int, PyTree

from .._base.masking import anywhere, choose
from .._base.result import Result, Status
from .._conic.problem import WarmStart
from .._conic.solver import Solver
from ._conclusion import Found
from ._layer import Layer, Outcome
from ._posed import Posed
from ._solution import Solution
from ._variables import Variable

# An array of zeros up to this size is a constant of the program, and needs no code compiled.
_SMALL = 4096


class Verdict(NamedTuple):
    """What `Formulation.check` makes of a solution.

    Attributes:
        verified: whether the answer passed the independent check.
        optimal: false if the check shows that it is not the optimum, whatever the solver says.
        findings: any pytree of arrays, which `result` gets as constants.
        retry: whether to make another attempt.
        coordinates: those of the next attempt, shaped like the first. By default, the same.
        keep: whether this attempt replaces the best one so far. By default it does unless that one
            is verified, and this one is not, or is neither optimal nor of a better value.
        status: this attempt's `Status`, in place of the one that follows from the above.
    """

    verified: Bool[ArrayLike, ""]
    optimal: Bool[ArrayLike, ""] = True
    findings: PyTree = None
    retry: Bool[ArrayLike, ""] = False
    coordinates: PyTree = None
    keep: Bool[ArrayLike, ""] | None = None
    status: Int[ArrayLike, ""] | None = None


class Tried(NamedTuple):
    """One attempt: where it was made, the solver's answer, and what the check made of it."""

    coordinates: PyTree
    found: Found
    status: Int[Array, ""]
    verified: Bool[Array, ""]
    findings: PyTree
    number: Int[Array, ""]


class Searched(NamedTuple):
    """The attempt that was kept, the coordinates that the last one proposed, and their number."""

    best: Tried
    last: PyTree
    attempts: Int[Array, ""]


class Formulation(Layer):
    """Base class of a layer of your own. Its fields are its data, and `solve` is the layer.

    State the `variables`, the `problem`, an independent `check` and the `result`. The driver adds
    jit, the handling of invalid input, retries, warm starts, the status, zero derivatives for a
    failed member of a batch, and errors.

    Class attributes:
        maximizes: whether the objective is maximised.
        attempts: the most solves, if `check` asks to retry.
        accepted: the statuses beside OPTIMAL that do not raise. By default, SUBOPTIMAL.
    """

    attempts: ClassVar[int] = 1

    def coordinates(self) -> PyTree:
        """Arrays that the first attempt is posed with, such as scalings. They are constants."""
        return None

    @abc.abstractmethod
    def variables(self) -> PyTree[Variable]:
        """The unknowns, as for `minimize`."""

    @abc.abstractmethod
    def problem(self, x: PyTree, coordinates: PyTree) -> tuple[Any, Any]:
        """The objective and the constraints, as for `minimize`."""

    @abc.abstractmethod
    def check(self, solution: Solution, coordinates: PyTree) -> Verdict:
        """Judge a solution, failed or not, apart from the LMI. Nothing here is differentiated."""

    @abc.abstractmethod
    def result(self, solution: Solution, coordinates: PyTree, findings: PyTree) -> Result:
        """What the caller gets for the attempt that was kept. Pass `solution.status` on to it."""

    def _settings(self, solver: Solver) -> Solver:
        """The caller's solver, with any settings that this formulation prefers."""
        return solver

    def _resumed(self, previous: PyTree) -> PyTree:
        """The first coordinates after a search that kept `previous`, or None for the usual ones."""
        return None

    def _posed(self, coordinates: PyTree, solver: Solver) -> Posed:
        sense = -1 if self.maximizes else 1
        return Posed(self.problem, self.variables(), (coordinates,), sense, solver)

    def _attempt(
        self,
        solver: Solver,
        coordinates: PyTree,
        start: WarmStart | None,
        needed: Array,
        index: Any,
    ) -> tuple[Tried, Verdict]:
        posed = self._posed(coordinates, solver)
        found = posed.solve(start, needed)
        verdict = self.check(posed.solution(found, derivative=False), coordinates)
        status, verified = verdict.status, jnp.asarray(verdict.verified, bool)
        if status is None:
            own, solved = found.findings.status, found.findings.solved
            status = jnp.where(
                (own == Status.OPTIMAL) > verdict.optimal, int(Status.SUBOPTIMAL), own
            )
            status = jnp.where(solved & ~verified, int(Status.UNVERIFIED), status)
        status, findings = jnp.asarray(status, int), _strong(verdict.findings)
        return Tried(coordinates, found, status, verified, findings, index), verdict

    def _search(self, solver: Solver, start: Any, valid: Bool[Array, ""]) -> Outcome:
        solver, first, point = self._settings(solver), _strong(self.coordinates()), None
        if start is not None:
            if not isinstance(start, _Start) or _shapes(start.coordinates) != _shapes(first):
                raise ValueError("warm_start must be a result of the same call with the same sizes")
            point, resumed = start.point, self._resumed(start.coordinates)
            if resumed is None:
                point = point._replace(usable=point.usable & (start.number == 0))
            else:
                first = choose(point.usable, _like(resumed, first), first)
        if self.attempts == 1:
            best, _ = self._attempt(solver, first, point, valid, np.zeros((), int))
            searched = Searched(best, first, jnp.ones((), int))
        else:
            searched = self._repeat(solver, first, point, valid)
        best, own = searched.best, searched.best.found.findings
        start = _Start(WarmStart(own.point, own.slacks, own.solved), best.coordinates, best.number)
        faults = best.found.faults
        return Outcome(
            best.status, best.verified, own.steps, own.residuals, searched, start, faults
        )

    def _repeat(
        self, solver: Solver, first: PyTree, point: WarmStart | None, valid: Bool[Array, ""]
    ) -> Searched:
        @jax.jit  # so that its shapes and the loop's body come from one trace
        def attempt(coordinates: PyTree, needed: Array, index: Array) -> tuple:
            start = point and point._replace(usable=point.usable & (index == 0))
            tried, verdict = self._attempt(solver, coordinates, start, needed, index)
            following = coordinates if verdict.coordinates is None else verdict.coordinates
            return tried, _like(following, coordinates), verdict.retry, verdict.keep

        def step(state: tuple[Searched, Array, Array]) -> tuple[Searched, Array, Array]:
            (best, coordinates, count), needed, index = state
            tried, following, retry, keep = attempt(coordinates, needed, index)
            if keep is None:
                better = tried.found.findings.value < best.found.findings.value
                keep = ~best.verified | tried.verified & (better | (tried.status == Status.OPTIMAL))
            best = _either((index == 0) | (needed & keep), tried, best)
            last = _either(needed, following, coordinates)
            return Searched(best, last, count + needed), needed & retry, index + 1

        def unfinished(state: tuple[Searched, Array, Array]) -> Array:
            _, needed, index = state
            return (index == 0) | (anywhere(needed) & (index < self.attempts))

        zero: Any = np.zeros((), int)
        nothing = jax.tree.map(_zeros, attempt.eval_shape(first, valid, zero)[0])
        return jax.lax.while_loop(unfinished, step, (Searched(nothing, first, zero), valid, zero))[
            0
        ]

    def _result(self, outcome: Outcome, solver: Solver) -> Result:
        best = outcome.findings.best
        solution = self._posed(best.coordinates, self._settings(solver)).solution(best.found)
        solution = dataclasses.replace(solution, status=outcome.status)
        return self.result(solution, best.coordinates, best.findings)


class _Start(NamedTuple):
    point: WarmStart
    coordinates: PyTree
    number: Int[Array, ""]


def _either(condition: Bool[Array, ""], if_true: Any, if_false: Any) -> Any:
    """`choose` that compiles nothing outside vmap."""
    return jax.lax.cond(condition, lambda: if_true, lambda: if_false)


def _strong(tree: PyTree) -> PyTree:
    return jax.tree.map(lambda leaf: jnp.asarray(leaf, jnp.result_type(leaf)), tree)


def _like(tree: PyTree, model: PyTree) -> PyTree:
    return jax.tree.map(lambda leaf, old: jnp.asarray(leaf, old.dtype), tree, model)


def _shapes(tree: PyTree) -> Any:
    return jax.tree.structure(tree), [leaf.shape for leaf in jax.tree.leaves(tree)]


def _zeros(shape: jax.ShapeDtypeStruct) -> Any:
    return (np if shape.size <= _SMALL else jnp).zeros(shape.shape, shape.dtype)
