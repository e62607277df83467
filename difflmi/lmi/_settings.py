"""What a formulation may ask of the caller's solver."""

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import ArrayLike

from .._conic.solver import Solver
from ..solvers import InteriorPoint


def as_solver(solver: Solver | None) -> Solver:
    """The caller's solver, or the default."""
    if not isinstance(solver, Solver | None):
        raise TypeError(f"solver must be InteriorPoint() or CvxpyLayers(), got {solver!r}")
    return InteriorPoint() if solver is None else solver


def is_smoothed(solver: Solver | None) -> bool:
    """Whether the solver stops short of the optimum on purpose, so its value is only a bound."""
    return isinstance(solver, InteriorPoint) and solver.smoothing is not None


def centred(solver: Solver | None, gap: ArrayLike) -> Solver:
    """The caller's solver, with `centring=gap` if it has that setting and leaves it open."""
    solver = as_solver(solver)
    if not isinstance(solver, InteriorPoint) or solver.centring is not None:
        return solver
    # Not through the constructor, whose check of a traced gap would call back to the host.
    return eqx.tree_at(lambda s: s.centring, solver, jnp.asarray(gap), is_leaf=lambda x: x is None)
