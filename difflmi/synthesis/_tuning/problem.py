"""The goals as functions of a vector of parameters, from which each stage picks its task."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import equinox as eqx
import numpy as np

from ..._loops.subproblem import Vector
from ..._loops.task import Pieces, Task
from . import measures
from .goals import H2, Cost, OnBands, OnSystem, Poles
from .program import Numbers, Program
from .response import Modes
from .tolerances import DECAY, LIMIT_ROUNDING, NOISE


class Problem:
    """Goals go by their index. `limits` and `costs` list those with and without a limit."""

    def __init__(
        self, goals: Callable, owner: Any, start: Vector, bounds: tuple[Vector, Vector] | None
    ) -> None:
        self.size, self.bounds = len(start), bounds
        # Each kind has its own program, since a layer may fail until the earlier kinds are met.
        systems = Program(goals, lambda goal: isinstance(goal, OnSystem), owner)
        limited = Program(goals, lambda g: isinstance(g, Cost) and g.limit is not None, owner)
        free = Program(goals, lambda g: isinstance(g, Cost) and g.limit is None, owner)
        first = systems(start)
        if first is None or not all(np.isfinite(n["system"].value).all() for n in first.values()):
            raise ValueError("the systems of the goals, or their derivatives, are not finite")
        self.outlines = systems.outlines
        self._programs = [
            systems if k in first else limited if goal.limited else free
            for k, goal in enumerate(self.outlines)
        ]
        self.limits = [k for k, goal in enumerate(self.outlines) if goal.limited]
        self.costs = [k for k, goal in enumerate(self.outlines) if not goal.limited]
        self.dynamic = [k for k in first if self.outlines[k].states]
        self.failure = ""
        self._x = start
        self._known: dict[Any, Any] = {systems: first}
        self._peaks: dict[int, np.ndarray] = {}
        self._units: dict[int, float] = {}
        self._decays = {k: self._least_decay(start, k) for k in self.dynamic}
        for k, numbers in first.items():
            self._require_finite_h2(k, numbers)

    def task(self, losses: Sequence[int], limits: Sequence[int]) -> Task:
        """Minimise the worst of `losses`, with stable systems and within the `limits`."""

        def constraints(x: Vector) -> Pieces | None:
            stability = self.stability(x)
            if stability is None or np.any(stability.values > 0):
                return stability
            found = self._all(limits, x)
            return found and Pieces.joined([stability, found], self.size)

        return Task(functools.partial(self._all, losses), constraints, self.onto, self.bounds)

    def onto(self, x: Vector) -> Vector:
        """The nearest point within the bounds."""
        return x if self.bounds is None else np.clip(x, *self.bounds)

    def forget_peaks(self) -> None:
        """Before a start that is far from the last point."""
        self._peaks.clear()

    def numbers(self, x: Vector, k: int) -> Numbers | None:
        """Those of a goal. All that is known of the latest point is kept."""
        if x is not self._x and not np.array_equal(x, self._x):
            self._x, self._known = x, {}
        program = self._programs[k]
        if program not in self._known:
            try:
                self._known[program] = program(x)
            except eqx.EquinoxRuntimeError as error:
                # A random start may break any check, such as that a delay is positive.
                self._known[program], self.failure = None, str(error)
        return self._known[program] and self._known[program][k]

    def modes(self, x: Vector, k: int) -> Modes | None:
        """Those of a goal's system. Channels of one loop share them."""
        if (numbers := self.numbers(x, k)) is None:
            return None
        A = measures.unpacked(numbers, self.outlines[k].states).A
        if (key := A.tobytes()) not in self._known:
            self._known[key] = Modes.of(A) if np.isfinite(A).all() else None
        return self._known[key]

    def stability(self, x: Vector, ceiling: float = np.inf) -> Pieces | None:
        """Positive where a system is unstable."""
        parts, seen = [], set()
        for k in self.dynamic:
            numbers, modes = self.numbers(x, k), self.modes(x, k)
            if numbers is None or modes is None:
                return None
            if id(modes) not in seen:
                seen.add(id(modes))
                own = measures.stability(self.outlines[k], numbers, modes, self.size)
                margin = self._decays[k] + NOISE * abs(modes.poles).max()
                parts.append(own._replace(values=own.values + margin, groups=own.groups - 1 - k))
        return Pieces.joined(parts, self.size)

    def _all(self, chosen: Sequence[int], x: Vector, ceiling: float = np.inf) -> Pieces | None:
        parts = []
        for k in chosen:
            try:
                own = self._goal(k, x, ceiling)
            except np.linalg.LinAlgError:
                return None
            if own is None or not (own.values.max() < ceiling and np.isfinite(own.slopes).all()):
                return None
            parts.append(own._replace(groups=own.groups * len(self.outlines) + k))
        return Pieces.joined(parts, self.size)

    def _goal(self, k: int, x: Vector, ceiling: float) -> Pieces | None:
        """The weighted measure, or its relative excess over the limit."""
        if (numbers := self.numbers(x, k)) is None:
            return None
        goal = self.outlines[k]
        number, slope = numbers["limit" if goal.limited else "weight"]
        factor, offset = float(number), 0.0
        if goal.limited:
            unit = self._units.setdefault(k, abs(float(number)) or 1.0)
            offset = goal.sign * factor / unit + LIMIT_ROUNDING * bool(number)
            factor = 1 / unit
        if (own := self._measure(k, x, numbers, (ceiling + offset) / factor)) is None:
            return None
        slopes = factor * own.slopes
        if slope is not None:
            slopes += -goal.sign * factor * slope if goal.limited else own.values[:, None] * slope
        return own._replace(values=factor * own.values - offset, slopes=slopes)

    def _measure(self, k: int, x: Vector, numbers: Numbers, ceiling: float) -> Pieces | None:
        goal = self.outlines[k]
        if issubclass(goal.kind, Cost):
            slopes = measures.chain(np.ones(1), numbers["value"], self.size)
            return Pieces.listed(numbers["value"].value[None], slopes)
        if issubclass(goal.kind, H2):
            return measures.h2_norm(goal, numbers, self.size)
        modes = self.modes(x, k)
        assert modes is not None
        if issubclass(goal.kind, Poles):
            return measures.region_excess(numbers, modes, self.size)
        assert issubclass(goal.kind, OnBands)
        earlier = self._peaks.get(k, np.zeros(0))
        if found := measures.on_bands(goal, numbers, modes, self.size, earlier, ceiling):
            self._peaks[k] = found[1]
        return found and found[0]

    def _least_decay(self, start: Vector, k: int) -> float:
        """A stable pole of the start may be one that nothing moves, so it has to pass."""
        modes, discrete = self.modes(start, k), self.outlines[k].discrete
        assert modes is not None
        noise = 10 * NOISE * abs(modes.poles).max()
        rates, decays = abs(modes.poles - discrete), -measures.growth(modes.poles, discrete)
        typical = np.exp(np.log(rates[rates > noise]).mean()) if np.any(rates > noise) else 1.0
        return min(DECAY * typical, decays[decays > noise].min(initial=np.inf) / 2)

    def _require_finite_h2(self, k: int, numbers: Numbers) -> None:
        goal, (S, slope) = self.outlines[k], numbers["system"]
        n = goal.states
        direct = S[n:, n:].any() or (slope is not None and slope[n:, n:].any())
        if issubclass(goal.kind, H2) and not goal.discrete and direct:
            raise ValueError(
                f"the H2 norm of {goal.name!r} is infinite: in continuous time its D must be zero "
                "for all parameters. Leave that channel out, or put a strictly proper filter in it"
            )
