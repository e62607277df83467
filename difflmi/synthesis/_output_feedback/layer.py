"""Output feedback on the driver."""

from collections.abc import Callable, Mapping
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool

from ..._base.result import Result, Status
from ...lmi import Formulation, Solution, Solver, Verdict, on_host
from ...lmi._layer import Layer, Outcome
from ...systems import StateSpace
from .ends import begin, blank_beginning, conclude, failure
from .inequalities import Unknowns, pose, unknowns, with_feedthrough
from .plan import DONE, Plan, Report
from .result import OutputFeedback, messages
from .specification import Specification
from .stages import MOST_SOLVES, advance


class Synthesis(Layer):
    """Look at the modes, solve, and draw the conclusion."""

    spec: Specification

    def faults(self) -> Mapping[str, Callable[[Any], Any]]:
        def limits(layer: Synthesis) -> list[Any]:
            return [term.limit for term in layer.spec.terms if term.limit is not None]

        return {
            "backoff must be positive": lambda layer: layer.spec.backoff <= 0,
            "a weight must be positive": lambda layer: [t.weight <= 0 for t in layer.spec.terms],
            "a limit must be positive": lambda layer: [limit <= 0 for limit in limits(layer)],
        }

    def messages(self, result: OutputFeedback) -> Mapping[Status, str]:
        return messages(result)

    def _remedy(self) -> str:
        return "The unknowns grow with the square of the states: reduce the plant, or use `tune`."

    def _search(self, solver: Solver, start: Any, valid: Bool[Array, ""]) -> Outcome:
        spec = self.spec
        beginning = on_host(begin, blank_beginning(spec), spec, only_if=valid)
        outcome = _Solves(spec, beginning.plan)._search(solver, start, beginning.worth_solving)
        known = spec, beginning._replace(plan=outcome.findings.last)
        ending = on_host(conclude, failure(spec, Status.STALLED), *known, only_if=valid)
        findings = outcome.findings, ending
        return outcome._replace(status=ending.status, verified=ending.verified, findings=findings)

    def _result(self, outcome: Outcome, solver: Solver) -> OutputFeedback:
        searched, ending = outcome.findings
        solves = _Solves(self.spec, searched.best.coordinates)
        square = solves._result(outcome._replace(findings=searched), solver).value
        # The number is the one that was checked, and the derivative that of the solve behind it.
        cost = jnp.sqrt(ending.cost**2 + (square - jax.lax.stop_gradient(square)))
        K = ending.design.controller
        return OutputFeedback(
            (1 + self.spec.backoff) * cost,
            outcome.status,
            StateSpace(K.A, K.B, K.C, K.D, self.spec.dt),
            ending.lower_share * cost,
            ending.design.norms,
            ending.stuck.mode,
            ending.stuck.unobservable,
        )


class _Solves(Formulation):
    """The inequalities, solved as often as the stages ask. Its value is the squared cost."""

    spec: Specification
    first: Plan
    attempts: ClassVar[int] = MOST_SOLVES

    def coordinates(self) -> Plan:
        return self.first

    def variables(self) -> Unknowns:
        return unknowns(self.spec)

    def problem(self, x: Unknowns, plan: Plan) -> tuple[Any, list]:
        x = with_feedthrough(self.spec, plan.frame, plan.feedthrough, x)
        return pose(self.spec, x, plan.frame, plan.aim)

    def check(self, solution: Solution, plan: Plan) -> Verdict:
        arguments = self.spec, plan, solution.variables, solution.status, solution.residuals
        following, keep, retry = on_host(_judge, (plan, False, False), *arguments)
        return Verdict(True, retry=retry, coordinates=following, keep=keep, status=solution.status)

    def result(self, solution: Solution, plan: Plan, findings: None) -> Result:
        return Result(solution.value / plan.aim.cost, solution.status)


def _judge(spec: Specification, plan: Plan, x: Unknowns, status: Any, residuals: Any) -> tuple:
    if status == Status.INVALID_INPUT:  # this member of the batch is done
        return plan, False, False
    following, keep = advance(spec, plan, Report(x, status, np.max(residuals)))
    return following, keep, following.progress.stage != DONE
