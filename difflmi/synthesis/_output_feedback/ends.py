"""What is known before the first solve, and what follows from the last. Host code."""

from typing import Any, NamedTuple

import numpy as np

from ..._base.result import Status
from ._tolerances import LEAST_UNIT, NEARLY_STUCK, SHARE_OF_BACKOFF, STUCK
from .closed_loop import Design, no_design
from .coordinates import designed_frame, plain_frame
from .feedthrough import blank_feedthrough, solve_feedthrough
from .frame import Frame
from .inequalities import Aim
from .modes import Stuck, real_interval, stuck_mode
from .plan import Plan, Progress
from .specification import Specification
from .stages import optimum_aim


class Beginning(NamedTuple):
    """The first plan. The demands are `contradictory` if no plant of this D could meet them."""

    plan: Plan
    worth_solving: Any = False
    contradictory: Any = False
    stuck: Stuck = Stuck()


class Ending(NamedTuple):
    """The verdict. The value is (1 + backoff) `cost`, and the optimum `lower_share` times it."""

    status: Any
    verified: Any
    design: Design
    cost: Any = np.nan
    lower_share: Any = np.nan
    stuck: Stuck = Stuck()


def blank_beginning(spec: Specification) -> Beginning:
    frame, feedthrough = Frame.identity(spec), blank_feedthrough(spec)
    return Beginning(Plan(frame, Aim(cost=1.0), feedthrough, frame, Progress(), no_design(spec)))


def failure(spec: Specification, status: Status) -> Ending:
    return Ending(int(status), False, no_design(spec))


def begin(spec: Specification) -> Beginning:
    """Find what rules out every controller, or else the coordinates of the first solve."""
    ends, (feedthrough, solvable) = real_interval(spec), solve_feedthrough(spec)
    if np.isnan(ends[0]) or not solvable:
        return blank_beginning(spec)._replace(contradictory=True)
    plain = plain_frame(spec, *ends)
    stuck = stuck_mode(spec, np.diag(plain.T), plain.rate)
    if stuck.reach < STUCK:
        return blank_beginning(spec)._replace(stuck=stuck)
    frame, speed = designed_frame(spec, plain, *ends)
    aim, progress = optimum_aim(spec, frame), Progress(speed=speed)
    plan = Plan(frame, aim, feedthrough, frame, progress, no_design(spec))
    return Beginning(plan, worth_solving=True, stuck=stuck)


def conclude(spec: Specification, known: Beginning) -> Ending:
    """The verdict, from the beginning with the last plan in place of the first."""
    progress, stuck = known.plan.progress, known.stuck
    if known.plan.design.cost <= (1 + spec.backoff) * progress.cost:
        return _success(spec, known.plan)
    # Without a limit or a stuck mode there is a solution, and a certificate is an artefact.
    limited = any(term.limit is not None for term in spec.terms)
    if known.contradictory or (limited and progress.infeasible and stuck.reach >= STUCK):
        return failure(spec, Status.INFEASIBLE)
    if stuck.reach < NEARLY_STUCK:
        return failure(spec, Status.UNCONTROLLABLE)._replace(stuck=stuck)
    return failure(spec, Status.UNVERIFIED if progress.cost > 0 else Status.STALLED)


def _success(spec: Specification, plan: Plan) -> Ending:
    progress, design, allowance = plan.progress, plan.design, SHARE_OF_BACKOFF * spec.backoff
    # A controller that beats an exact optimum shows that the solver stopped short of it.
    beaten = spec.is_exact and design.cost < (1 - allowance) * progress.lower
    reached = progress.cost <= (1 + allowance) * progress.lower
    # Towards an optimum of zero the solver creeps, and may take where it stops for the optimum.
    doubtful = not reached and progress.lower < LEAST_UNIT * spec.cost(plan.home.norms)
    share = 0.0 if beaten or doubtful else min(progress.lower / progress.cost, 1.0)
    optimal = reached and not beaten and progress.error <= allowance
    status = Status.OPTIMAL if optimal else Status.SUBOPTIMAL
    return Ending(status, True, design, progress.cost, share)
