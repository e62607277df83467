"""One linear program over T: on all rows at once, or on a few that are exchanged."""

import dataclasses
from collections.abc import Callable
from typing import Any, ClassVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from ..._base.host import blank, on_host
from ..._base.precomputed import variation
from ..._base.result import Status
from ...lmi import Formulation, Solution, Solver, Vector, Verdict, nonneg, psd
from ...lmi._posed import Posed
from .._data import Data, Sizes
from .._family.cuts import Cuts, Rows, rows_of
from .._family.slack import ABSENT, slack_of
from .._family.survey import Family
from .rounds import MOST_ROUNDS, Answer, Round, advance, judged, worst_samples


class Program(Formulation):
    """Minimise cost · y on the rows that hold only x[:limit]. The `first` cuts are all rows."""

    data: Data
    subject_to: Callable[[Array], Any] | None
    tolerance: float = eqx.field(static=True)
    family: Family
    cost: Float[Array, " n"]
    limit: Int[Array, ""]
    first: Cuts

    def coordinates(self) -> Round:
        return Round(self.first)

    def variables(self) -> Vector:
        return Vector(self.data.sizes.unknowns)

    def problem(self, y: Float[Array, " n"], matrices: tuple) -> tuple[Array, dict[str, Any]]:
        (M, F), x = matrices, (y * self.family.unit)[: self.data.sizes.size]
        return self.cost @ y, {
            "cuts": nonneg(M[:, :-1] @ y - M[:, -1]),
            "contacts": [] if F is None else psd(F[..., :-1] @ y - F[..., -1]),
            "others": [] if self.subject_to is None else self.subject_to(x),
        }

    def check(self, solution: Solution, now: Round) -> Verdict:
        def judge(tolerance: float, rows: Rows, answer: Answer, limit: np.ndarray) -> Answer:
            relative, absolute = slack_of(rows, answer.probe(limit))
            return judged(answer, relative.min(1), absolute.min(1), tolerance, False)

        arguments = self.tolerance, now.rows, answer_of(solution), self.limit
        answer = on_host(judge, self._no_answer(), *arguments, vectorised=True)
        return Verdict(True, findings=answer, status=answer.status)

    def result(self, solution: Solution, now: Round, answer: Answer) -> Solution:
        value = answer.value + variation(jnp.where(jnp.isinf(solution.value), 0.0, solution.value))
        y = answer.y + variation(solution.variables)
        return dataclasses.replace(solution, value=value, variables=y)

    def _with_rows(self, now: Round) -> Round:
        cuts = now.cuts if now.contacts is None else now.contacts.posed
        return now._replace(rows=now.rows or rows_of(self.data, self.family, self.limit, cuts))

    def _posed(self, now: Round, solver: Solver) -> Posed:
        rows, k = self._with_rows(now).rows, len(now.cuts.row)
        return super()._posed((rows.M[:k], now.contacts and now.contacts.blocks(rows)), solver)

    def _attempt(self, solver: Solver, now: Round, *rest: Any) -> Any:
        # The matrix is not kept, since those of all programs together might not fit.
        tried, verdict = super()._attempt(solver, self._with_rows(now), *rest)
        return tried._replace(coordinates=now), verdict

    def _no_answer(self) -> Answer:
        y, weights = np.zeros(self.data.sizes.unknowns), np.zeros(len(self.first.row))
        return Answer(int(Status.INVALID_INPUT), np.nan, y, weights, 0)


class Exchange(Program):
    """The same from any `first` cuts. Each round replaces the least useful by the most violated."""

    attempts: ClassVar[int] = MOST_ROUNDS

    def coordinates(self) -> Round:
        return self._started(self.first)

    def check(self, solution: Solution, now: Round) -> Verdict:
        return self._verdict(_next_round, solution, self.family, self.limit, now)

    def _verdict(self, next_round: Callable, solution: Solution, *arguments: Any) -> Verdict:
        """From a host function that gives the next round, `retry` and `keep`."""
        nothing = self._started(blank(self.first)), False, True
        arguments = self.data.sizes, self.tolerance, answer_of(solution), *arguments
        solved = solution.status != Status.INVALID_INPUT
        following, retry, keep = on_host(next_round, nothing, *arguments, only_if=solved)
        answer = following.previous
        return Verdict(True, True, answer, retry, following, keep, answer.status)

    def _started(self, cuts: Cuts) -> Round:
        return Round(cuts, np.full(len(cuts.row), ABSENT), 0, self._no_answer())

    def _resumed(self, previous: Round) -> Round:
        return self._started(previous.cuts)


def answer_of(solution: Solution) -> Answer:
    """What the host needs of a solution."""
    weights = solution.duals["cuts"]
    return Answer(solution.status, solution.value, solution.variables, weights, solution.steps)


def _next_round(
    sizes: Sizes, tolerance: float, answer: Answer, family: Family, limit: np.ndarray, now: Round
) -> tuple[Round, bool, bool]:
    slacks = worst_samples(sizes, family, now, answer.probe(limit))
    return *advance(sizes, tolerance, now, answer, slacks), True
