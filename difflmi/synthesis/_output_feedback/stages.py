"""Which problem to solve next. Host code.

The optimum is seldom attained, and the controller rebuilt near it is useless. So there are three
solves: the OPTIMUM; the least SIZE of a controller that backs off half as far as it may; and a
point near the CENTRE of those that back off all the way and are a few times as large. The centre
satisfies every inequality with room, which keeps I - XY regular and the poles moderate.

What fails is tried again in the coordinates that balance its X and Y. If that does not help, a
PENALISED optimum, with a rising price on the size, takes the place of the first two solves.
"""

import numpy as np

from ..._base.balancing import power_of_two
from ..._base.result import Status
from ._tolerances import (
    ACCURATE,
    FASTEST,
    LEAST_UNIT,
    MODERATE,
    NEGLIGIBLE,
    PENALTIES,
    SHARE_OF_BACKOFF,
    STRONGEST,
    UNCHECKABLE,
)
from .closed_loop import design_from, high_gain
from .coordinates import rebalanced
from .frame import Frame
from .inequalities import Aim, Unknowns, with_feedthrough
from .plan import CENTRE, DONE, OPTIMUM, PENALISED, SIZE, Plan, Report
from .specification import Specification

_OPTIMUM_TRIES, _CENTRE_TRIES = 3, 2
MOST_SOLVES = _OPTIMUM_TRIES + 2 * _CENTRE_TRIES + 3 * len(PENALTIES)
# The centre may be this many times as large as the smallest controller, give or take √2.
_ROOM = 2.0


def optimum_aim(spec: Specification, frame: Frame) -> Aim:
    """The cost alone. The bound on the gain only holds that unknown, which is idle, in place."""
    return Aim(cost=1 / spec.squared_cost(frame.norms**2), per_gain=1.0, sized=0.0)


def advance(spec: Specification, plan: Plan, report: Report) -> tuple[Plan, bool]:
    """The next plan, and whether this solve is now the one that gives the value."""
    report = report._replace(x=with_feedthrough(spec, plan.frame, plan.feedthrough, report.x))
    if report.status == Status.INFEASIBLE and plan.aim.cost > 0:
        plan = plan._replace(progress=plan.progress._replace(infeasible=True))
    steps = {
        OPTIMUM: _after_optimum,
        SIZE: _after_size,
        CENTRE: _after_centre,
        PENALISED: _after_penalised,
    }
    following = steps[int(plan.progress.stage)](spec, plan, report)
    return following, following.progress.cost != plan.progress.cost


def _after_optimum(spec: Specification, plan: Plan, report: Report) -> Plan:
    progress, frame = plan.progress, plan.frame
    if report.solved:
        cost = _cost(spec, plan, report)
        if not cost > NEGLIGIBLE * spec.cost(plan.home.norms):
            zero = progress._replace(cost=0.0, lower=0.0, error=0.0)
            frame = plan.home._replace(norms=LEAST_UNIT * plan.home.norms)
            return _to_penalised(spec, plan._replace(frame=frame, progress=zero), report)
        # The solver measures the error of a small value against its unit.
        error = report.error * max(1.0, LEAST_UNIT * spec.cost(frame.norms) / cost) ** 2
        if error < progress.error:
            progress = progress._replace(cost=cost, lower=cost, error=error)
    if report.is_point:
        frame = _in_units_of(report.x, frame)
    tries, wanted = progress.tries + 1, min(ACCURATE, SHARE_OF_BACKOFF * spec.backoff)
    if progress.error > wanted and report.is_point and tries < _OPTIMUM_TRIES:
        frame = rebalanced(frame, report.x.X, report.x.Y)
        return plan._replace(
            frame=frame, aim=optimum_aim(spec, frame), progress=progress._replace(tries=tries)
        )
    # X and Y run away towards the optimum, so they make no frame for a moderate controller.
    plan = plan._replace(
        frame=plan.home._replace(norms=frame.norms), progress=progress._replace(tries=0)
    )
    return _to_size(spec, plan) if progress.cost > 0 else _to_penalised(spec, plan, report)


def _to_size(spec: Specification, plan: Plan) -> Plan:
    level = (1 + spec.backoff / 2) * plan.progress.cost
    return _entering(plan, SIZE, Aim(size=1.0, per_cost=level**-2))


def _after_size(spec: Specification, plan: Plan, report: Report) -> Plan:
    return _to_centre(spec, plan, report) if report.is_point else _to_penalised(spec, plan, report)


def _to_centre(spec: Specification, plan: Plan, report: Report) -> Plan:
    x, level = report.x, (1 + spec.backoff) * plan.progress.cost
    # Rounded, so that the last digits of a flat optimum do not reach the controller.
    gain, trace = power_of_two(_ROOM * np.array([max(x.gain, 1.0), x.mean_diagonal]))
    return _entering(plan, CENTRE, Aim(per_cost=level**-2, per_gain=1 / gain, per_trace=1 / trace))


def _after_centre(spec: Specification, plan: Plan, report: Report) -> Plan:
    progress, x = plan.progress, report.x
    design = design_from(spec, plan.frame, x)
    meets = design.cost <= (1 + spec.backoff) * progress.cost
    if meets and (gain := high_gain(spec, plan.home, design)) < UNCHECKABLE:
        is_zero = progress.lower == 0 and progress.error == 0
        excess = design.speed / progress.speed / (MODERATE if is_zero else FASTEST)
        if excess <= 1 and gain <= STRONGEST:
            return _entering(plan._replace(design=design), DONE, plan.aim)
        # Each price slows the poles by a decade at most, so some need not be tried.
        ahead = min(progress.penalties + int(np.log10(max(excess, 1))), len(PENALTIES) - 1)
        progress = progress._replace(penalties=max(progress.penalties, ahead))
        plan = plan._replace(design=design, progress=progress)
    elif report.is_point and not progress.penalties and progress.tries + 1 < _CENTRE_TRIES:
        frame, unit = rebalanced(plan.frame, x.X, x.Y), np.sqrt(max(x.gain, 1.0))
        u, y = frame.controls * unit, frame.measurements * unit
        frame = frame._replace(controls=u, measurements=y)
        plan = plan._replace(frame=frame, progress=progress._replace(tries=progress.tries + 1))
        return _to_size(spec, plan)
    return _to_penalised(spec, plan, report)


def _to_penalised(spec: Specification, plan: Plan, report: Report) -> Plan:
    progress, home = plan.progress, plan.home
    hopeless = report.status == Status.INFEASIBLE and progress.stage == PENALISED
    if hopeless or progress.penalties == len(PENALTIES):
        return _entering(plan, DONE, plan.aim)
    frame = plan.frame
    if report.is_point and progress.stage in (CENTRE, PENALISED):
        frame = rebalanced(frame, report.x.X, report.x.Y)
    norms = np.maximum(frame.norms, LEAST_UNIT * home.norms)
    frame = frame._replace(controls=home.controls, measurements=home.measurements, norms=norms)
    aim = Aim(cost=1 / spec.squared_cost(norms**2), size=PENALTIES[progress.penalties])
    plan = plan._replace(frame=frame, progress=progress._replace(penalties=progress.penalties + 1))
    return _entering(plan, PENALISED, aim)


def _after_penalised(spec: Specification, plan: Plan, report: Report) -> Plan:
    if not report.solved or not (cost := _cost(spec, plan, report)) > 0:
        return _to_penalised(spec, plan, report)
    progress = plan.progress._replace(cost=cost)
    # It also solves the problem without the price, with a gap as large as the price's share.
    bare = spec.cost(_norms(report.x, plan.frame))
    error = report.error + 1 - (bare / cost) ** 2
    if error < min(progress.error, SHARE_OF_BACKOFF * spec.backoff):
        progress = progress._replace(lower=bare, error=error)
    elif not plan.progress.cost and progress.error == np.inf and progress.penalties > 1:
        # The lower prices failed in worse frames than this first solution gives.
        return _to_penalised(spec, plan._replace(progress=progress._replace(penalties=0)), report)
    return _to_centre(spec, plan._replace(progress=progress), report)


def _entering(plan: Plan, stage: int, aim: Aim) -> Plan:
    return plan._replace(aim=aim, progress=plan.progress._replace(stage=stage))


def _cost(spec: Specification, plan: Plan, report: Report) -> float:
    """The cost at a solution, with the price of its size, as the objective has it."""
    x, aim = report.x, plan.aim
    squares = plan.frame.norms**2 * [np.trace(square) for square in x.squares]
    return np.sqrt(spec.squared_cost(squares) + aim.size / aim.cost * (x.gain + x.mean_diagonal))


def _norms(x: Unknowns, frame: Frame) -> np.ndarray:
    return frame.norms * np.sqrt([np.trace(square) for square in x.squares])


def _in_units_of(x: Unknowns, frame: Frame) -> Frame:
    norms = _norms(x, frame)
    return frame._replace(norms=np.where(norms > 0, norms, frame.norms))
