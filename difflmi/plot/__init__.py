"""Pictures, on matplotlib, which the extra `plot` installs.

Each function draws on `ax=`, or on a new figure, and returns the axes.
"""

from ._design import history, sensitivities
from ._goals import goals
from ._periodic import phasors, trajectory, waveforms
from ._regions import region
from ._response import response

__all__ = [
    "goals",
    "history",
    "phasors",
    "region",
    "response",
    "sensitivities",
    "trajectory",
    "waveforms",
]
