"""The bridge to cvxpylayers. Only `layer` and `interface` import cvxpy, and both load lazily."""

from .solver import CvxpyLayers

__all__ = ["CvxpyLayers"]
