"""Where the searches start: the given point, random ones round it, and ones round the best."""

import numpy as np

from ..._loops.flat import Layout
from ..._loops.subproblem import Vector
from . import measures
from .problem import Problem
from .tolerances import DRAWS, FIRST_STEP, HOP, MODERATE, NOISE, SPREADS


class Starts:
    """Random sizes are measured by their effect on the loops, whatever the parameters' units."""

    def __init__(self, problem: Problem, given: Vector, layout: Layout, seed: int) -> None:
        self._problem, self._given, self._layout = problem, given, layout
        self._rng, self._influence = np.random.default_rng(seed), _influence(problem, given)
        lower, upper = problem.bounds or (-np.inf, np.inf)
        self._width = np.where(upper > lower, upper - lower, np.inf)
        self._count = self._wide = 0

    def next(self, best: Vector | None) -> tuple[Vector, Vector]:
        """A start, and the scale of each parameter there."""
        count, self._count = self._count, self._count + 1
        units = self._units(count)
        if not count:
            return self._given, np.minimum(units, self._width)
        distance = 0.0 if best is None else np.max(abs(best - self._given) / units)
        if best is not None and distance and count > 2 and count % 2:
            centre, spread = best, HOP * distance
        else:
            centre, spread = self._given, SPREADS[self._wide % len(SPREADS)]
            self._wide += 1
        scales, onto = np.minimum(spread * units, self._width), self._problem.onto
        for _ in range(DRAWS):
            x = centre + scales * self._rng.normal(size=len(centre))
            # Reflected at the bounds, since clipping would put half of the starts on them.
            x = onto(2 * onto(x) - x)
            growth = self._problem.stability(x)
            if growth is not None and np.all(growth.values <= 0):
                break
        return x, FIRST_STEP * scales

    def moderate(self, x: Vector) -> tuple[Vector | None, tuple[Vector, Vector]]:
        """The box of moderate parameters, and x shrunk into it, or None if it is inside."""
        given, reach, onto = self._given, MODERATE * self._units(0), self._problem.onto
        excess = np.max(abs(x - given) / reach)
        box = onto(given - reach), onto(given + reach)
        return given + (x - given) / excess if excess > 1 else None, box

    def _units(self, count: int) -> Vector:
        rows = self._influence
        row = rows[self._rng.integers(len(rows)) if count else len(rows) // 2]
        # The entries of a matrix may share their units or not, so both are tried in turn.
        shared = self._layout.per_leaf(row)
        row = np.where(row > NOISE**0.5 * shared, row, shared) if count % 3 == 2 else shared
        return np.where(row > 0, 1 / row, self._layout.scales(self._given))


def _influence(problem: Problem, x: Vector) -> np.ndarray:
    """|∂ log det(sI - A) / ∂x| of the most affected system, for some s from slow to fast.

    Its inverse is the change in a parameter that gives its loop a gain of one, in any units.
    """
    rows = np.zeros((5, len(x)))
    for k in problem.dynamic:
        numbers, modes, goal = problem.numbers(x, k), problem.modes(x, k), problem.outlines[k]
        assert numbers is not None and modes is not None
        A, rates = measures.unpacked(numbers, goal.states).A, abs(modes.poles - goal.discrete)
        rates = rates[rates > NOISE**0.5 * rates.max()] if rates.any() else np.ones(1)
        s = np.exp(np.quantile(np.log(rates), np.linspace(0, 1, len(rows))) + 1j) + goal.discrete
        R = np.linalg.pinv(s[:, None, None] * np.eye(len(A)) - A, 0.0).mT
        real, imag = (measures.chain(part, numbers["system"], len(x)) for part in (R, 1j * R))
        rows = np.maximum(rows, np.hypot(real, imag))
    return rows
