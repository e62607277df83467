"""The set T over which the parameter ranges."""

import math
from typing import Any

import equinox as eqx
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from .._base.checks import as_real, as_size, is_traced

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
    r"""A union of intervals, as the set T.

    $$T = \bigcup_i\,[\mathrm{lo}_i, \mathrm{hi}_i]$$

    Where a or b jumps at an end, its limit from inside the interval counts. So pieces may touch,
    and it does not matter which of them owns the common end.

    Args:
        pieces: `[(lo, hi), ...]`, or the one interval `(lo, hi)`.
        grid: the points per interval at which the search for the worst t starts. Raise it if a or b
            has features narrower than a few cells. All pieces together may have a million points.

    Returns:
        A `ParameterSet`, to pass as `over=`.

    Examples:
        >>> dl.toeplitz.intervals([(0, 1), (2, 3)]).hi.tolist()
        [1.0, 3.0]
    """
    ends = _numbers(pieces, "the intervals")
    if ends.ndim not in (1, 2) or ends.shape[-1] != 2 or ends.size == 0:
        raise ValueError(f"the intervals must be [(lo, hi), ...], got shape {ends.shape}")
    lo, hi = ends.reshape(-1, 2).T
    return _continuum(lo, hi, grid)


def box(lo: ArrayLike, hi: ArrayLike, *, grid: int | None = None) -> ParameterSet:
    r"""A box of parameter vectors, or a union of boxes, as the set T.

    $$T = \{t : \mathrm{lo} \le t \le \mathrm{hi}\}$$

    Args:
        lo: the lower corner, of shape (d,), or (pieces, d) for a union.
        hi: the upper corner, in the same shape.
        grid: the points per dimension at which the search for the worst t starts. By default a box
            has about a thousand in all, and the limit is a million.

    Returns:
        A `ParameterSet`, to pass as `over=`.

    Examples:
        >>> dl.toeplitz.box([0, 0], [1, 2]).grid
        32
    """
    low, high = (
        end if end.ndim > 1 else end.reshape(1, -1)
        for end in (_numbers(lo, "lo"), _numbers(hi, "hi"))
    )
    if low.shape != high.shape or low.ndim != 2 or low.size == 0:
        raise ValueError(
            f"lo and hi must be vectors of one length, got {low.shape} and {high.shape}"
        )
    default = min(129, max(3, round(1000 ** (1 / low.shape[1]))))
    return _continuum(low, high, default if grid is None else grid)


def points(t: ArrayLike) -> ParameterSet:
    r"""A finite set T, at whose points functions are evaluated.

    $$T = \{t_0, t_1, \dots\}$$

    Args:
        t: of shape (samples,), or (samples, d) for a vector parameter.

    Returns:
        A `ParameterSet`, to pass as `over=`.

    Examples:
        >>> dl.toeplitz.points([0.5, 2.0]).lo.tolist()
        [0.5, 2.0]
    """
    t = as_real(t, "t")
    if t.ndim not in (1, 2) or t.size == 0:
        raise ValueError(f"t must have shape (samples,) or (samples, d), got {t.shape}")
    return ParameterSet(t, t, 1)


def _numbers(value: Any, name: str) -> Any:
    """A real array, from NumPy if it is concrete, so that reading it compiles nothing."""
    array = as_real(value, name)
    return array if is_traced(value) else np.asarray(value, float)


def _continuum(lo: Array, hi: Array, grid: int) -> ParameterSet:
    grid = as_size(grid, "grid", least=2, most=_MOST_POINTS)
    as_size(math.prod(lo.shape[1:]), "the dimension of a box", most=_MOST_DIMENSIONS)
    if (count := len(lo) * grid ** math.prod(lo.shape[1:])) > _MOST_POINTS:
        raise ValueError(f"the grid would have {count:,} points, and the limit is {_MOST_POINTS:,}")
    if not is_traced(lo, hi):  # the solve reports traced ends, as its caller's `throw` asks
        if not np.isfinite([lo, hi]).all():
            raise ValueError("the ends of T must be finite")
        if np.any(lo > hi):
            raise ValueError("a piece of T is reversed: lo > hi")
    return ParameterSet(as_real(lo, "lo"), as_real(hi, "hi"), grid)
