"""Linear time-invariant systems, and conversions from and to other libraries' objects."""

from ._convert import as_state_space
from ._state_space import StateSpace

__all__ = ["StateSpace", "as_state_space"]
