"""A step of BFGS on the host, for the largest of several losses and under constraints.

The direction solves a quadratic program in the linearised pieces, so a kink between two of them is
known in advance, and BFGS has to learn only those within one. Every trial is corrected until it
meets the constraints. The losses alone then decide on a step, and no penalty has to be chosen.
"""

import numpy as np

from ._tolerances import CURVATURE, DECREASE, NEGLIGIBLE, ROUNDING, TRIALS
from .bfgs import first_factor, next_factor, next_length
from .subproblem import Vector, descent
from .task import Iterate, Task


class QuasiNewton:
    """The estimate of the curvature. A search ends as soon as the loss reaches `target`."""

    def __init__(
        self, task: Task, scales: Vector, tolerance: float | None, target: float = -np.inf
    ) -> None:
        self._task, self._scales, self._target = task, scales, target
        self._negligible = max(ROUNDING, NEGLIGIBLE * (tolerance or 0.0))
        self._L = np.zeros((0, 0))

    def advance(self, point: Iterate) -> tuple[Iterate, int] | None:
        """The next point and the number of trials that failed, or None if none is lower."""
        with np.errstate(all="ignore"):
            if self._L.size and (step := self._search(point)):
                return step
            top = point.losses.slopes[point.losses.values.argmax()]
            self._L = first_factor(np, np.maximum(self._scales, abs(point.params)), top)
            return self._search(point)

    def _search(self, point: Iterate) -> tuple[Iterate, int] | None:
        x, value, losses, constraints = point
        L, (walls, distances) = self._L, self._task.walls(x)
        rows = np.concatenate([constraints.slopes, walls]) @ L
        room = np.maximum(np.concatenate([constraints.room(x), distances]), 0)
        slopes = losses.slopes @ L
        if not np.isfinite(slopes.sum() + rows.sum()):
            return None
        z, multipliers = descent(losses.values, slopes, rows, room)
        weights, prices = np.split(multipliers, [len(slopes)])
        direction, promised = L @ z, (losses.values - value + slopes @ z).max()
        blocked = np.count_nonzero(multipliers) > 1

        t, short, long, kept, failures = 1.0, 0.0, np.inf, None, 0
        for _ in range(TRIALS):
            if not (short - t) * promised > self._negligible * abs(value):
                break
            trial = self._task.at(x + t * direction, value + DECREASE * t * promised, L)
            if trial is None:
                long, failures = t, failures + 1
            else:
                step = trial.params - x
                change = losses.change(weights, trial.losses)
                change += constraints.change(prices[: len(constraints.values)], trial.constraints)
                short, kept = t, (trial, step, change)
                top = trial.losses.slopes[trial.losses.values.argmax()]
                flatter = change @ direction >= (1 - CURVATURE) * (z @ z)
                flatter |= top @ direction >= CURVATURE * promised
                if flatter or (blocked and t >= 1) or trial.value <= self._target:
                    break
            t = float(next_length(np, short, long))
        if kept is None:
            return None
        trial, step, change = kept
        straight = np.array_equal(trial.params, x + short * direction)
        u = short * z if straight else np.linalg.lstsq(L, step)[0]
        self._L = next_factor(np, L, u, change, short)
        return trial, failures
