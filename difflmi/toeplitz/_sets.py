"""The set T over which the parameter ranges."""

from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from .._base.checks import as_real, as_size, reject

_MOST_POINTS, _MOST_DIMENSIONS = 1_000_000, 32


class ParameterSet(eqx.Module):
    """A union of pieces, as `intervals`, `box` and `points` build it. It is a pytree.

    Attributes:
        lo: the lower end of each piece, a number or a vector.
        hi: the upper end.
        grid: the points per piece and dimension at which the search for the worst t starts. It is
            1 for a finite set.
    """

    lo: Float[Array, "pieces ..."]
    hi: Float[Array, "pieces ..."]
    grid: int = eqx.field(static=True)


def intervals(pieces: Any, *, grid: int = 129) -> ParameterSet:
    """The union of the intervals `[(lo, hi), ...]`, or the one interval `(lo, hi)`.

    Where a or b jumps at an end, its limit from inside the interval counts. So pieces may touch,
    and it does not matter which of them owns the common end. Raise `grid` if a or b has features
    narrower than a few of its cells. All pieces together may have a million points.
    """
    ends = as_real(pieces, "the intervals")
    if ends.ndim not in (1, 2) or ends.shape[-1] != 2 or ends.size == 0:
        raise ValueError(f"the intervals must be [(lo, hi), ...], got shape {ends.shape}")
    lo, hi = ends.reshape(-1, 2).T
    return _continuum(lo, hi, grid)


def box(lo: ArrayLike, hi: ArrayLike, *, grid: int | None = None) -> ParameterSet:
    """The vectors t with lo ≤ t ≤ hi. Corners of shape (pieces, d) give a union of boxes.

    `grid` counts points per dimension. By default there are about a thousand in all, and the
    limit is a million.
    """
    lo, hi = jnp.atleast_2d(as_real(lo, "lo"), as_real(hi, "hi"))
    if lo.shape != hi.shape or lo.ndim != 2 or lo.size == 0:
        raise ValueError(f"lo and hi must be vectors of one length, got {lo.shape} and {hi.shape}")
    default = min(129, max(3, round(1000 ** (1 / lo.shape[1]))))
    return _continuum(lo, hi, default if grid is None else grid)


def points(t: ArrayLike) -> ParameterSet:
    """A finite set: t has shape (samples,), or (samples, d) for a vector parameter."""
    t = as_real(t, "t")
    if t.ndim not in (1, 2) or t.size == 0:
        raise ValueError(f"t must have shape (samples,) or (samples, d), got {t.shape}")
    return ParameterSet(t, t, 1)


def _continuum(lo: Array, hi: Array, grid: int) -> ParameterSet:
    grid = as_size(grid, "grid", least=2, most=_MOST_POINTS)
    as_size(lo[0].size, "the dimension of a box", most=_MOST_DIMENSIONS)
    if (count := len(lo) * grid ** lo[0].size) > _MOST_POINTS:
        raise ValueError(f"the grid would have {count:,} points, and the limit is {_MOST_POINTS:,}")
    # Traced ends turn into NaN, which the solve reports as its caller's `throw` asks.
    lo, hi = reject((lo, hi), ~jnp.isfinite(hi - lo), "the ends of T must be finite", throw=False)
    lo, hi = reject((lo, hi), lo > hi, "a piece of T is reversed: lo > hi", throw=False)
    return ParameterSet(lo, hi, grid)
