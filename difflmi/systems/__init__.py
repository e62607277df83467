"""Linear time-invariant systems: building, connecting and converting them."""

from ._connect import append, block, parallel, series
from ._convert import as_state_space
from ._elements import pade, pid, tf
from ._feedback import feedback, lft
from ._state_space import StateSpace

__all__ = [
    "StateSpace",
    "append",
    "as_state_space",
    "block",
    "feedback",
    "lft",
    "pade",
    "parallel",
    "pid",
    "series",
    "tf",
]
