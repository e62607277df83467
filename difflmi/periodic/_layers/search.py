"""The search through orders and scalings. Each solve is host code around one call of the solver.

Every order has shapes of its own, so all are compiled. They pass on one state, which is padded to
the highest order. So the search is the same eagerly, under `jit` and under `vmap`.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Bool

from ..._base.host import on_host
from ..._base.linalg import namespace
from ..._base.masking import anywhere, constant
from ..._base.result import Residuals, Status
from ...lmi import Solver
from ...lmi._sampled import Samples
from ...lmi._solved import Solved, Unchecked, solve, verify
from .._data.fourier import Phasors, norm_bound, resize
from .._inequality.program import Program
from .._tolerances import ROUNDING

PROVEN = Status.OPTIMAL, Status.SUBOPTIMAL


class Scaling(NamedTuple):
    """The constants that one attempt is posed with. A layer fills in those that it needs.

    Time is in units of 1 / `rate`, x = `states` x̃ and u = `inputs` ũ. `source` and `weights` are
    the diagonals of a Lyapunov inequality's constant term and of the cost. `decay_rate` tries the
    rate `decay`, within its `bracket`.
    """

    rate: Any
    states: Any
    inputs: Any = None
    source: Any = None
    weights: Any = None
    decay: Any = None
    bracket: Any = None


class Attempt(NamedTuple):
    """One solve, to be checked. `floor(i)` is below the eigenvalues of inequality i at every t."""

    number: int
    scaling: Scaling
    status: int
    objective: float
    unknowns: list[Phasors]
    multipliers: list[Samples]
    floor: Callable[..., float]


class Verdict(NamedTuple):
    """What a layer makes of an attempt, and the scaling of another one at this order, if any.

    By default it is `verified` if the status says so, and is kept unless an earlier attempt at this
    order is verified, and this one is not, or is neither optimal nor of a lower value.
    """

    status: int
    value: float = np.nan
    outputs: dict[str, Phasors] | None = None
    lower: float = np.nan
    verified: bool | None = None
    keep: bool | None = None
    retry: Scaling | None = None


class Kept(NamedTuple):
    """The best attempt at one order. `answer` is (objective, (optimum, outputs)), padded."""

    rung: Any
    order: Any
    scaling: Scaling
    status: Any
    verified: Any
    value: Any
    lower: Any
    steps: Any
    residuals: Residuals
    answer: Any


class Search(NamedTuple):
    """The state: the next attempt, and the best ones at this order and at the one before.

    `capped` tells that the orders ran out. `solved` holds the whole point, and the number of its
    attempt, for the last of the usual orders alone: that of a high order would fill the memory.
    """

    rung: Any
    number: Any
    scaling: Scaling
    first: Scaling
    best: Kept
    previous: Kept
    capped: Any
    solved: tuple[Solved, Any] | None


class Rung:
    """A layer's program at one order, the `index`-th of its `programs`. It holds no data."""

    def __init__(self, index: int, programs: list[Program], usual: int) -> None:
        self.index, self.program, self._top = index, programs[index], programs[-1]
        self._is_usual, self._is_main, self._end = index < usual, index == usual - 1, len(programs)

    def blank(self, layer: Any, scaling: Scaling) -> Search:
        """The state before any attempt, if this is the last of the usual orders."""
        answer = np.nan, (self._top.nothing(), self._padded(layer, None))
        nothing: Any = np.nan, np.nan, 0, Residuals(*np.full(3, np.nan)), answer
        kept = Kept(0, self.program.order, scaling, int(Status.STALLED), False, *nothing)
        solved = Solved.nothing(self.program.form), 0
        return Search(0, 0, scaling, scaling, kept, kept, False, solved)

    def climbed(self, search: Search, data: tuple, start: Any, valid: Any) -> Search:
        """The state after the attempts at this order. `data` is the layer and the solver."""

        def needed(search: Search) -> Bool[Array, ""]:
            return valid & (search.rung == self.index)

        def step(search: Search) -> Search:
            point = None
            if start is not None and self._is_main:
                point = start[0]._replace(usable=start[0].usable & (search.number == start[1]))
            (layer, solver), wanted = data, needed(search)
            unchecked = self._solve(layer, solver, search.scaling, point, wanted)
            return on_host(self._advance, search, search, *data, unchecked, only_if=wanted)

        attempts = data[0].attempts
        if attempts == 1 and self._is_usual:
            return step(search)
        return jax.lax.while_loop(
            lambda state: (state[0] < attempts) & anywhere(needed(state[1])),
            lambda state: (state[0] + 1, step(state[1])),
            (np.zeros((), int), search),
        )[1]

    def answer(self, data: tuple, solved: Solved) -> tuple:
        """`Kept.answer` as a differentiable function of the layer, the solver and the scaling."""
        (layer, solver, scaling), program = data, self.program
        if not self._is_main:
            fixed = constant((layer, solver, scaling))
            nothing, unchecked = Solved.nothing(program.form), self._solve(*fixed, None, True)
            solved = on_host(lambda *own: self._verify(*own)[1], nothing, *fixed, unchecked)
        problem = functools.partial(layer.problem, scaling)
        point = solved.point(solver, program.standard_form(problem))
        outputs = layer.outputs(scaling, program.series(point.w))
        solution = program.optimum(point, self._top), self._padded(layer, outputs)
        return program.evaluate(problem, point.w)[0], solution

    def _solve(self, layer: Any, solver: Solver, scaling: Scaling, start: Any, needed: Any) -> Any:
        def pose(layer: Any, scaling: Scaling) -> Any:
            return self.program.standard_form(functools.partial(layer.problem, scaling))

        problem = on_host(pose, self.program.form.nothing(), layer, scaling, only_if=needed)
        return solve(solver, problem, start)

    def _verify(self, layer: Any, solver: Solver, scaling: Scaling, unchecked: Unchecked) -> tuple:
        problem = functools.partial(layer.problem, scaling)
        evaluate = functools.partial(self.program.evaluate, problem)
        return *verify(self.program.form, evaluate, solver, unchecked), evaluate

    def _padded(self, layer: Any, outputs: dict[str, Phasors] | None) -> dict[str, Any]:
        padded = {}
        for name, (order, *shape) in layer.shapes(self._top.order).items():
            M = resize(np.zeros((1, *shape)) if outputs is None else outputs[name], order)
            padded[name] = namespace(M).stack([M.real, M.imag])
        return padded

    def _advance(self, search: Search, layer: Any, solver: Solver, unchecked: Unchecked) -> Search:
        """On the host, check an answer, keep it or not, and choose the next attempt."""
        found, solved, evaluate = self._verify(layer, solver, search.scaling, unchecked)
        program, point, number, best = self.program, found.point, int(search.number), search.best
        samples = functools.cache(lambda: evaluate(point.w)[1])

        def floor(index: int, rounding: float = ROUNDING) -> float:
            # Whatever part of the matrix the Gram matrix misses counts against it.
            place = program.places[index]
            U, block, G = samples()[place], program.form.blocks[place], point.z[place][0]
            G, missed = (G, norm_bound(U - block.sampled(G))) if block.is_gram else (U[0], 0.0)
            return np.linalg.eigvalsh(G)[0] - missed - rounding * norm_bound(U)

        multipliers = program.form.multipliers(point)
        both = program.series(point.w), [multipliers[place] for place in program.places]
        verdict = layer.check(
            Attempt(number, search.scaling, int(found.status), found.value, *both, floor)
        )
        status, value, outputs, lower, verified, keep, retry = verdict
        verified = status in PROVEN if verified is None else verified
        if keep is None:
            keep = verified and (
                status == Status.OPTIMAL or not best.verified or value < best.value
            )
        if keep or number == 0:
            answer = found.value, (program.optimum(point, self._top), self._padded(layer, outputs))
            own = status, verified, value, lower, found.steps, found.residuals, answer
            best = Kept(self.index, program.order, search.scaling, *own)
            search = search._replace(
                best=best, solved=(solved, number) if self._is_main else search.solved
            )
        if retry is not None and number + 1 < layer.attempts:
            return search._replace(number=number + 1, scaling=retry)

        final = best if not layer.ladder.adaptive else None
        if final is None and self.index + 1 >= layer.ladder.usual:
            final = layer.enough(best, search.previous)
        if final is not None:
            return search._replace(rung=self._end, best=final)
        if self.index + 1 == self._end:
            status = Status.SUBOPTIMAL if best.status == Status.OPTIMAL else best.status
            return search._replace(rung=self._end, best=best._replace(status=status), capped=True)
        scaling = layer.resumed(search.first, best.scaling) if best.verified else search.first
        return search._replace(rung=self.index + 1, number=0, scaling=scaling, previous=best)
