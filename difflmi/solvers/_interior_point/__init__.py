"""The primal-dual interior-point method."""

from .solver import InteriorPoint

__all__ = ["InteriorPoint"]
