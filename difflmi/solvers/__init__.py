"""The solvers. They see the standard form only, and nothing of regions, bands or phasors."""

from ._cvxpy import CvxpyLayers
from ._solver import InteriorPoint

__all__ = ["CvxpyLayers", "InteriorPoint"]
