"""What is carried from one solve to the next."""

from typing import Any, NamedTuple

import numpy as np

from ..._base.result import Status
from .closed_loop import Design
from .feedthrough import Feedthrough
from .frame import Frame
from .inequalities import Aim, Unknowns

OPTIMUM, SIZE, CENTRE, PENALISED, DONE = range(5)


class Progress(NamedTuple):
    """How far the search has come.

    Attributes:
        stage: what is solved next.
        tries: the repeats of this stage so far.
        penalties: how many prices on the size have been tried.
        lower, error: the optimum and its relative error, once it is known.
        cost: what the controller backs off from: the optimum, or the cost at a penalised one.
        speed: the size of the fastest pole that the problem itself calls for.
        infeasible: whether a solve that left the cost free ended with a proof of infeasibility.
    """

    stage: Any = OPTIMUM
    tries: Any = 0
    penalties: Any = 0
    lower: Any = 0.0
    error: Any = np.inf
    cost: Any = 0.0
    speed: Any = 0.0
    infeasible: Any = False


class Plan(NamedTuple):
    """The next problem, the `home` frame of the LQG design, and the last good controller."""

    frame: Frame
    aim: Aim
    feedthrough: Feedthrough | None
    home: Frame
    progress: Progress
    design: Design


class Report(NamedTuple):
    """How a solve ended: its point, its status and its largest residual."""

    x: Unknowns
    status: Any
    error: Any

    @property
    def solved(self) -> bool:
        return self.status in (Status.OPTIMAL, Status.INACCURATE)

    @property
    def is_point(self) -> bool:
        """Whether x is an iterate, which says something about the scales even if it stalled."""
        ended = self.solved or self.status in (Status.STALLED, Status.MAX_STEPS)
        return ended and 0 < self.x.mean_diagonal < np.inf
