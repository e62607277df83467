"""What both engines of the interior-point method are asked for."""

from typing import NamedTuple

from jaxtyping import Array, Float


class Settings(NamedTuple):
    """See `InteriorPoint`."""

    tolerance: float
    target: float
    max_steps: int
    centring: Float[Array, ""] | float
    returns_centre: bool
    smoothing: Float[Array, ""] | None
    verbose: bool
