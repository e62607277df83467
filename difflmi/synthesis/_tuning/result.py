"""What tuning returns, after a check that shares nothing with the search but the goals' numbers."""

from typing import Any, NamedTuple

import equinox as eqx
import numpy as np
from jaxtyping import Float, PyTree
from scipy.linalg import solve_continuous_lyapunov, solve_discrete_lyapunov

from ... import kyp
from ..._base.result import Result, Status
from ..._loops.subproblem import Vector
from ...regions import Region
from ...systems import StateSpace
from ...systems._matrices import Matrices
from . import measures
from .goals import H2, Cost, Gain, Passivity, Poles
from .problem import Problem
from .program import Numbers, Outline
from .tolerances import CHECK, PASSIVITY_CHECK


class Reached(NamedTuple):
    """One row of the table of a tuned design.

    Attributes:
        name: the goal's own, its key in a dictionary, or its kind and place in the list.
        kind: its class, such as `Gain`.
        value: its gain, norm, passivity index, margin or cost, without the weight. It is NaN if
            it could not be measured, as for an unstable system.
        limit, weight: the one that applies. The other is None.
        stable: whether its system is internally stable.
        met: whether it is stable and was measured, and the value is within any limit.
        frequency: where a gain or a passivity index is worst, in rad/s or rad/sample.
        system, bands, region: what it was measured on, at the tuned parameters, or None.
    """

    name: str
    kind: type
    value: float
    limit: float | None
    weight: float | None
    stable: bool
    met: bool
    frequency: float | None = None
    system: StateSpace | None = None
    bands: np.ndarray | None = None
    region: Region | None = None


class Tuned(Result):
    """The result of `tune`. `print` shows a table of the goals, with what each reached.

    Attributes:
        params: the tuned parameters.
        value: the worst weighted goal that has no limit, or 0 if there is none. It is inf if one
            could not be measured.
        goals: a `Reached` for each goal, in their order.
        history: the loss at each step of the best start, in the last stage that it reached.
        starts: the value that each start led to, and inf where it missed stability or a limit.
        interrupted: whether Ctrl-C ended the search.
    """

    params: PyTree
    goals: tuple[Reached, ...]
    history: Float[np.ndarray, " steps"]
    starts: Float[np.ndarray, " starts"]
    interrupted: bool = eqx.field(static=True)

    @property
    def ok(self) -> Any:
        """Whether every system is stable and every limit is met."""
        return self.verified

    @property
    def stable(self) -> bool:
        """Whether every system is internally stable."""
        return all(goal.stable for goal in self.goals)

    @property
    def unmet(self) -> tuple[str, ...]:
        """The names of the goals that miss their limit, are unstable or could not be measured."""
        return tuple(goal.name for goal in self.goals if not goal.met)

    def __str__(self) -> str:
        rows = [("goal", "reached", "asked", "at", ""), *map(self._cells, self.goals)]
        name, value, asked, at = (max(len(row[k]) for row in rows) for k in range(4))
        lines = [f"{a:{name}}  {b:>{value}}  {c:{asked}}  {d:{at}}  {e}" for a, b, c, d, e in rows]
        effort = f"{len(self.starts)} start{'s' * (len(self.starts) > 1)}, {int(self.steps)} steps"
        head = f"value {float(self.value):.7g}, {self._verdict()} ({effort})"
        return "\n".join([head, "", *map(str.rstrip, lines)])

    def _verdict(self) -> str:
        if not self.stable:
            return "could not stabilise " + ", ".join(g.name for g in self.goals if not g.stable)
        if self.unmet:
            return "could not meet " + ", ".join(self.unmet)
        ending = "interrupted" if self.interrupted else "still improving when the steps ran out"
        return "stable and within every limit" + ("" if self.optimal else f", {ending}")

    def _cells(self, goal: Reached) -> tuple[str, ...]:
        rising = issubclass(goal.kind, Passivity | Poles)
        remark = "" if goal.met else "NOT MET"
        if goal.limit is None:
            asked = f"{'most' if rising else 'least'}, weight {goal.weight:.4g}"
            if goal.met and weighted(goal) >= self.value - 1e-3 * abs(self.value):
                remark = "worst"
        else:
            asked = f"{'>=' if rising else '<='} {goal.limit:.6g}"
        at = ""
        if goal.system is not None and not goal.stable:
            poles = np.linalg.eigvals(goal.system.A)
            worst = poles[measures.growth(poles, goal.system.is_discrete).argmax()]
            at, remark = f"pole {worst:.4g}", "UNSTABLE"
        elif goal.system is not None and goal.frequency is not None:
            at = f"{goal.frequency:.4g} rad/{'sample' if goal.system.is_discrete else 's'}"
        return goal.name, f"{goal.value:.6g}", asked, at, remark


def weighted(goal: Reached) -> float:
    """What a goal without a limit adds to the competition for the worst."""
    assert goal.weight is not None
    sign = -1 if issubclass(goal.kind, Passivity | Poles) else 1
    return sign * goal.weight * goal.value if goal.met else np.inf


def check(problem: Problem, x: Vector) -> tuple[Reached, ...]:
    """Measure every goal anew. Costs are left out unless the systems are stable."""
    rows: dict[int, Reached] = {}
    for k in sorted(range(len(problem.outlines)), key=lambda k: problem.outlines[k].kind is Cost):
        goal = problem.outlines[k]
        ready = goal.kind is not Cost or all(row.stable for row in rows.values())
        numbers = problem.numbers(x, k) if ready else None
        missing = Reached(goal.name, goal.kind, np.nan, None, np.nan, True, False)
        rows[k] = missing if numbers is None else _reached(goal, numbers)
    return tuple(rows[k] for k in sorted(rows))


def _reached(goal: Outline, numbers: Numbers) -> Reached:
    limit, weight = (float(numbers[k].value) if k in numbers else None for k in ("limit", "weight"))
    row = Reached(goal.name, goal.kind, np.nan, limit, weight, True, False)
    slack = CHECK * abs(limit or 0.0)
    if issubclass(goal.kind, Cost):
        row = row._replace(value=float(numbers["value"].value))
    else:
        matrices = measures.unpacked(numbers, goal.states)
        poles, system = np.linalg.eigvals(matrices.A), StateSpace(*matrices, goal.dt)
        stable = bool(np.all(abs(poles) < 1 if goal.discrete else poles.real < 0))
        bands = np.array(numbers["edges"].value) if "edges" in numbers else None
        row = row._replace(stable=stable, system=system, bands=bands)
        if issubclass(goal.kind, Poles):
            row = _in_region(row, numbers, poles)
        elif stable and issubclass(goal.kind, H2):
            row = row._replace(value=_h2_norm(matrices, goal.discrete))
        elif stable:
            measure = kyp.peak_gain if issubclass(goal.kind, Gain) else kyp.passivity_index
            found = measure(system, bands, throw=False)
            if found.status == Status.OPTIMAL:
                row = row._replace(value=float(found.value), frequency=float(found.frequency))
            if limit is not None and issubclass(goal.kind, Passivity) and row.value < limit:
                slack += PASSIVITY_CHECK * float(kyp.peak_gain(system, bands, throw=False).value)
    within = limit is None or goal.sign * (row.value - limit) <= slack
    return row._replace(met=bool(row.stable and np.isfinite(row.value) and within))


def _h2_norm(matrices: Matrices, discrete: bool) -> float:
    A, B, C, D = matrices
    square = np.sum(D * D)
    if len(A):
        solve = solve_discrete_lyapunov if discrete else solve_continuous_lyapunov
        square += np.sum(solve(A.T, C.T @ C if discrete else -C.T @ C) @ B * B)
    return float(np.sqrt(max(square, 0.0)))


def _in_region(row: Reached, numbers: Numbers, poles: np.ndarray) -> Reached:
    blocks = [(numbers[key].value, numbers["M", key[1]].value) for key in numbers if key[0] == "L"]
    z = poles[:, None, None]
    value = -max(np.linalg.eigvalsh(L + M * z + M.T * z.conj()).max() for L, M in blocks)
    region = Region(*blocks[0])
    for block in blocks[1:]:
        region &= Region(*block)
    return row._replace(value=float(value), region=region)
