"""The stages of tuning from one start, and how many starts there are."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._loops.flat import Layout
from ..._loops.loop import descend
from ..._loops.quasi_newton import QuasiNewton
from ..._loops.subproblem import Vector
from ..._loops.task import Iterate, Task
from .problem import Problem
from .starts import Starts
from .tolerances import (
    AGREEING,
    AGREEMENT,
    ATTEMPTS,
    CHASE,
    LEAST_STEPS,
    MODERATE_STEPS,
    PACE,
    RESTARTS,
    SCREENING,
    SMALLER,
)

MINIMISING, MEETING_LIMITS, STABILISING = range(3)


class Outcome(NamedTuple):
    """Where a start ended, and the loss of that stage. Less is better, in the order of the two."""

    stage: int
    value: float
    x: Vector
    scales: Vector
    history: np.ndarray
    converged: bool


class Search:
    """`report(start, stage, value)` is called at each step. `outcomes` has one for each start."""

    def __init__(
        self, problem: Problem, steps: int, tolerance: float, report: Callable[..., Any]
    ) -> None:
        self._problem, self._steps, self._tolerance = problem, steps, tolerance
        self._report = report
        self.outcomes: list[Outcome] = []
        self.interrupted, self.count = False, 0
        self._equals: list[tuple[float, Vector]] = []  # the points within the tolerance of the best

    def run(self, start: Vector, layout: Layout, restarts: int | None, seed: int) -> list[Outcome]:
        """The outcomes, the best first."""
        starts = Starts(self._problem, start, layout, seed)
        for _ in range(ATTEMPTS * (1 + (RESTARTS if restarts is None else restarts))):
            best = min(self.outcomes, key=_rank, default=None)
            self._problem.forget_peaks()
            leader = best.x if best and best.stage < STABILISING else None
            self.outcomes.append(self._from(*starts.next(leader)))
            if self.interrupted or self._has_enough(restarts):
                break
        ranked = sorted(self.outcomes, key=_rank)
        best = ranked[0]
        self._problem.forget_peaks()
        if not self.interrupted and np.isfinite(best.value) and best.stage < STABILISING:
            best = best if best.stage == MINIMISING else self._most(best)
            ranked.insert(0, self._polished(self._reined_in(best, starts)))
        return ranked

    def _has_enough(self, restarts: int | None) -> bool:
        done = sum(outcome.stage < STABILISING for outcome in self.outcomes) - 1
        if restarts is not None:
            return done == restarts
        values = np.array([o.value for o in self.outcomes if o.stage == MINIMISING])
        if len(values) and not self._problem.costs:
            return True
        if self.count < LEAST_STEPS:
            return done >= 2 * RESTARTS
        least = values.min(initial=np.inf)
        agreeing = np.sum(values - least <= AGREEMENT * abs(least))
        return done >= RESTARTS or agreeing >= AGREEING

    def _from(self, x: Vector, scales: Vector) -> Outcome:
        problem = self._problem
        stages = [
            (
                STABILISING,
                problem.dynamic,
                Task(problem.stability, None, problem.onto, problem.bounds),
            ),
            (MEETING_LIMITS, problem.limits, problem.task(problem.limits, [])),
            (MINIMISING, problem.costs, problem.task(problem.costs, problem.limits)),
        ]
        outcome = Outcome(MINIMISING, 0.0, x, scales, np.zeros(0), True)
        for stage, goals, task in stages:
            if goals:
                outcome = self._stage(stage, task, outcome, screen=True)
                if stage == MINIMISING or outcome.value > 0 or self.interrupted:
                    return outcome
        return outcome._replace(stage=MINIMISING, value=0.0, history=np.zeros(1), converged=True)

    def _stage(
        self, stage: int, task: Task, last: Outcome, screen: bool, steps: float = np.inf
    ) -> Outcome:
        if (point := task.at(last.x)) is None:
            return Outcome(stage, np.inf, last.x, last.scales, np.zeros(0), False)
        target = -np.inf if stage == MINIMISING else 0.0
        rivals = [outcome.value for outcome in self.outcomes if outcome.stage == stage]
        rival, values = min(rivals, default=np.inf) if stage == MINIMISING else 0.0, []

        def visit(step: int, point: Any, best: Any) -> bool:
            self.count += bool(step)
            self._report(len(self.outcomes), stage, point.value)
            values.append(point.value)
            if stage == MINIMISING:
                self._note(point)
            return point.value <= target or (screen and _is_spent(values, rival, stage))

        stepper = QuasiNewton(task, last.scales, self._tolerance, target)
        run = descend(stepper, point, int(min(steps, self._steps)), self._tolerance, visit)
        self.interrupted |= run.interrupted
        best = run.best
        return Outcome(stage, best.value, best.params, last.scales, run.history, run.converged)

    def _reined_in(self, best: Outcome, starts: Starts) -> Outcome:
        """Where gains have run away, seek the best moderate ones, and let go from there.

        At huge gains the slopes vanish, so the search cannot see that some of them should be small.
        """
        x, box = starts.moderate(best.x)
        if x is None or not self._problem.costs or best.stage != MINIMISING or self.interrupted:
            return best
        task = self._problem.task(self._problem.costs, self._problem.limits)
        boxed = task._replace(onto=lambda x: np.clip(x, *box), bounds=box)
        found = self._stage(MINIMISING, boxed, best._replace(x=x), False, MODERATE_STEPS)
        if np.isfinite(found.value) and not self.interrupted:
            found = self._stage(MINIMISING, task, found, screen=True)
        return min(best, found, key=_rank)

    def _polished(self, best: Outcome) -> Outcome:
        problem = self._problem
        if not problem.costs or best.stage != MINIMISING or self.interrupted:
            return best
        if not best.converged:
            found = self._stage(
                MINIMISING, problem.task(problem.costs, problem.limits), best, False
            )
            if np.isfinite(found.value):
                best = found._replace(history=np.append(best.history, found.history[1:]))
        # Often the least value is only approached as a gain grows without bound.
        value, x = min(self._equals, key=lambda point: abs(point[1]).max(), default=(0.0, best.x))
        smaller = SMALLER * abs(x).max() < abs(best.x).max()
        return best._replace(value=value, x=x) if smaller else best

    def _note(self, point: Iterate) -> None:
        self._equals.append((point.value, point.params))
        least = min(value for value, _ in self._equals)
        self._equals = [p for p in self._equals if p[0] <= least + self._tolerance * abs(least)]

    def _most(self, best: Outcome) -> Outcome:
        """Meet the limits one by one where that works, so that those left are the ones to blame."""
        problem = self._problem

        def attempt(losses: Sequence[int], kept: Sequence[int]) -> Outcome:
            return self._stage(MEETING_LIMITS, problem.task(losses, kept), best, screen=True)

        met: list[int] = []
        for k in problem.limits:
            if not self.interrupted and (found := attempt([k], met)).value <= 0:
                best, met = found, [*met, k]
        if unmet := [k for k in problem.limits if k not in met]:
            return min(attempt(unmet, met), best._replace(value=np.finfo(float).max), key=_rank)
        return self._from(best.x, best.scales)


def _is_spent(values: list[float], rival: float, stage: int) -> bool:
    """Whether a start has all but settled, or at its pace will not reach the rival's value."""
    if len(values) <= PACE:
        return False
    value, gain = values[-1], values[-1 - PACE] - values[-1]
    return gain <= SCREENING * abs(value) or (stage == MINIMISING and value - CHASE * gain > rival)


def _rank(outcome: Outcome) -> tuple[int, float]:
    return outcome.stage, outcome.value
