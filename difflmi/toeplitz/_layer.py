"""What `bounds`, `minimize` and `margin` share: some linear programs over one family."""

import abc
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from .._base.checks import Faults
from .._base.closures import explicit
from .._base.masking import constant
from .._base.result import Residuals, Status
from ..lmi import Solver
from ..lmi._layer import Layer, Outcome, is_among
from ..lmi._settings import is_smoothed
from ._data import Data
from ._exchange.continuous import ContinuousExchange
from ._exchange.programs import Exchange, Program
from ._exchange.rounds import Answer, first_cuts, is_small
from ._family.cuts import Cuts, rows_of
from ._family.grid import locate
from ._family.survey import Family, Signs, survey
from ._report import Multipliers

NO_ROWS = -1
"""The limit of a program whose cost falls without bound, by the signs alone."""

_SIDE_BY_SIDE = 2_000_000  # the most coefficients of all programs that are solved as one batch


class Findings(NamedTuple):
    """Each program's limit and search, and the one whose cuts explain the status."""

    family: Family
    signs: Signs
    limits: Int[Array, " programs"]
    outcomes: Outcome
    reported: Int[Any, ""]


class Programs(Layer):
    """A layer says which costs it minimises, on which rows, and what their answers amount to."""

    data: Data
    subject_to: Callable[[Array], Any] | None
    tolerance: float = eqx.field(static=True)

    decisive: eqx.AbstractClassVar[tuple[Status, ...]]
    """The statuses of the first program that make the others needless."""

    accepted: ClassVar[tuple[Status, ...]] = ()

    @abc.abstractmethod
    def _costs(self) -> Float[Any, "programs n"]: ...

    @abc.abstractmethod
    def _limits(self, family: Family, signs: Signs) -> Int[Array, " programs"]:
        """How many entries of x each program's rows may hold."""

    @abc.abstractmethod
    def _conclude(self, answers: Answer, signs: Signs) -> tuple[Array, Array, Any]:
        """The status, whether the answer is verified, and the program to report."""

    def messages(self, result: Any) -> Mapping[Status, str]:
        return {
            Status.INVALID_INPUT: "The input is invalid: a is not finite, b or upper is NaN or "
            "infinite on the wrong side, or a piece of T is reversed.",
            Status.INFEASIBLE: "The inequalities are infeasible. The result's .conflict says why.",
            Status.MAX_STEPS: "The search for the worst t did not settle. Raise the tolerance, or "
            "bound x with subject_to.",
        }

    def _finite(self) -> None:
        return None  # a limit may be infinite, and the survey judges the table

    def _remedy(self) -> str:
        return "Use a shorter x or fewer constraints in subject_to"

    def _program(self, family: Family, cost: Array, limit: Array, first: Cuts) -> Program:
        sizes = self.data.sizes
        kind = ContinuousExchange if sizes.continuous else Program if is_small(sizes) else Exchange
        return kind(self.data, self.subject_to, self.tolerance, family, cost, limit, first)

    def _scaled_costs(self, family: Family, solver: Solver) -> tuple[Array, Array]:
        """The costs of y and their divisors, which make a bound of zero accurate in units of x."""
        costs = self._costs() * family.unit
        scales = jax.lax.stop_gradient(jnp.abs(costs).max(axis=1))
        # A barrier's weight is in the caller's own units.
        scales = jnp.where((scales > 0) & (not is_smoothed(solver)), scales, 1.0)
        return costs / scales[:, None], scales

    def _search(self, solver: Solver, start: Any, valid: Bool[Array, ""]) -> Outcome:
        sizes, first, call = self.data.sizes, first_cuts(self.data.sizes), self._call()
        if start is not None and not (isinstance(start, tuple) and start[0] == call):
            raise ValueError("warm_start must be a result of the same call with the same sizes")
        family, signs, finite = survey(self.data, self.subject_to is not None)
        limits, valid = self._limits(family, signs), valid & finite
        tasks = self._scaled_costs(family, solver)[0], limits, start and start[1]

        def solve(first: Cuts, needed: Array, task: tuple) -> Outcome:
            cost, limit, point = task
            return self._program(family, cost, limit, first)._search(solver, point, needed)

        def in_turn(state: tuple[Cuts, Array], step: tuple) -> tuple[Any, Outcome]:
            """Each program starts from the cuts of the one before."""
            (cuts, needed), (is_first, task) = state, step
            outcome = solve(cuts, needed, task)
            needed &= ~(is_first & is_among(outcome.status, self.decisive))
            return (outcome.findings.best.coordinates.cuts, needed), outcome

        if is_small(sizes) and len(limits) * len(first.row) * sizes.unknowns <= _SIDE_BY_SIDE:
            outcomes = jax.vmap(lambda task: solve(first, valid, task))(tasks)
        else:
            outcomes = jax.lax.scan(in_turn, (first, valid), (np.arange(len(limits)) == 0, tasks))[
                1
            ]
        answers = outcomes.findings.best.findings
        status, verified, reported = self._conclude(answers, signs)
        faults: Any = outcomes.faults
        counted = jnp.isfinite(answers.value) | (np.arange(len(limits)) == reported)
        return Outcome(
            jnp.where(valid, status, int(Status.INVALID_INPUT)),
            verified,
            answers.steps.sum(),
            Residuals(*(jnp.where(counted, each, 0.0).max() for each in outcomes.residuals)),
            Findings(family, signs, limits, outcomes, reported),
            (call, outcomes.start),
            Faults(faults.found.any(axis=0), faults.messages),
        )

    def _call(self) -> "_Call":
        return _Call((type(self).__name__, self.data.sizes, self.subject_to is None))

    def _answers(self, found: Findings, solver: Solver) -> Answer:
        """Each program's answer in the caller's units, with derivatives of its value and its y."""

        def solution(cost: Array, limit: Array, outcome: Outcome) -> tuple[Array, Array]:
            cuts = outcome.findings.best.coordinates.cuts
            result: Any = self._program(found.family, cost, limit, cuts)._result(outcome, solver)
            return result.value, result.variables

        costs, scales = self._scaled_costs(found.family, solver)
        values, y = jax.vmap(solution)(costs, found.limits, found.outcomes)
        answers = found.outcomes.findings.best.findings
        weights = answers.weights * scales[:, None]
        return answers._replace(value=values * scales, y=y * found.family.unit, weights=weights)

    def _explanation(self, found: Findings, answers: Answer) -> tuple[Array, Multipliers]:
        """The number of solves, and the cuts of the reported program with their weights."""
        searched, data = found.outcomes.findings, constant(self.data)
        parts = searched.best.coordinates.cuts, found.limits, answers.weights
        cuts, limit, weights = jax.tree.map(lambda each: each[found.reported], parts)
        if data.sizes.continuous:
            t = locate(found.family.table.ends[cuts.piece], cuts.u).reshape(-1, *data.sizes.shape)
        else:
            t = cuts.piece if data.over is None else data.over.lo[cuts.piece]
        rows = rows_of(data, found.family, limit, cuts)
        solves = jnp.where(answers.status == Status.INVALID_INPUT, 0, searched.attempts).sum()
        return solves, Multipliers(t, cuts.row, rows, weights, data.sizes)


@jax.tree_util.register_static
class _Call(tuple):
    """What two calls must share, for one to start from the other's result."""


def settings(subject_to: Any, tolerance: float, size: int) -> tuple[Any, float]:
    """The caller's keywords, checked, as the fields of `Programs`."""
    if not tolerance > 0:
        raise ValueError(f"tolerance must be positive, got {tolerance}")
    if not (subject_to is None or callable(subject_to)):
        raise TypeError("subject_to must be a function from x to a list of constraints")
    return None if subject_to is None else explicit(subject_to, (size,))[0], tolerance
