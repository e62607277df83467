"""a and h at the samples or on the grid, with limits at jumps and without rounding noise.

sin 2π is -2e-16, which scaled to size one would be an inequality.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from ..._base.host import on_host
from ..._base.masking import constant
from .._data import Data, Sizes
from .._tolerances import END_ROUNDING, FAINT, INSET, JUMP, NOISE
from .grid import GENERIC, locate, unit_grid


class Table(NamedTuple):
    """The data on the grid. If a piece is reversed or not finite, they are NaN.

    An entry of a below its `noise` is zero, and so is the limit of a row without terms below the
    last entry of `noise`. `ends` are those of a continuum's pieces, moved inwards at a jump.
    """

    a: Float[Any, "samples length"]
    h: Float[Any, "samples rows"]
    noise: Float[Any, " entries"]
    ends: Any = None


def tabulate(data: Data) -> Table:
    """The table, as constants."""
    data, sizes = constant(data), data.sizes
    shapes = (sizes.samples, sizes.length), (sizes.samples, sizes.rows), (sizes.length + 1,)
    nothing = Table(*(np.broadcast_to(np.nan, shape) for shape in shapes))
    if not sizes.continuous:
        return on_host(_without_noise, nothing, sizes, *data.samples(), vectorised=True)
    # The points on the faces of a piece are taken twice: there, and just inside.
    ends, u = data.ends(), unit_grid(sizes)
    width = ends[:, 1] - ends[:, 0]
    inset = jnp.minimum(jnp.maximum(INSET * width, END_ROUNDING * abs(ends[:, 0])), width / 2)
    inner = ends + np.array([[1.0], [-1.0]]) * inset[:, None]
    t = jnp.hstack([locate(ends[:, None], u), locate(inner[:, None], u[_on_faces(u)])])
    nothing = nothing._replace(ends=np.ones(ends.shape))
    return on_host(_with_limits, nothing, sizes, jax.vmap(jax.vmap(data.at))(t), ends, inner)


def _on_faces(u: Float[np.ndarray, "points d"]) -> np.ndarray:
    return np.flatnonzero(((u == 0) | (u == 1)).any(axis=1))


def _with_limits(sizes: Sizes, values: tuple, ends: np.ndarray, inner: np.ndarray) -> Table:
    """On each face where a or h jumps, take the values from just inside."""
    u, both = unit_grid(sizes), np.dstack(values)
    faces, twin = _on_faces(u), np.arange(len(u))
    twin[faces] = len(u) + np.arange(len(faces))
    # A face is tested at one point, across from a typical one.
    strides = sizes.grid ** np.arange(sizes.dimension)[::-1]
    step = round(GENERIC * (sizes.grid - 1))
    middle = np.array([[step * strides.sum()]])
    tested = middle + np.outer([-step, sizes.grid - 1 - step], strides)
    on, within, typical = both[:, tested], both[:, twin[tested]], both[:, middle]
    size = np.where(np.isfinite(typical + within), abs(typical) + abs(within), 0.0)
    jumps = ~((on == within) | (abs(on - within) <= JUMP * size)).all(axis=-1)

    moved = (jumps[:, None] & (u[:, None] == [[0.0], [1.0]])).any(axis=(2, 3))
    both = np.where(moved[..., None], both[:, twin], both[:, : len(u)])
    if not (np.isfinite(ends).all() and (ends[:, 0] <= ends[:, 1]).all()):
        both[:] = np.nan
    a, h, noise, _ = _without_noise(sizes, *np.dsplit(np.concatenate(both)[None], [sizes.length]))
    return Table(a[0], h[0], noise[0], np.where(jumps, inner, ends))


def _without_noise(sizes: Sizes, a: np.ndarray, h: np.ndarray) -> Table:
    """For a batch. An entry of a is compared with that entry, and the two beside it, all over T."""
    size, limit = (np.where(np.isfinite(v), v, 0.0) for v in (abs(a), h))
    top = size.max(axis=1, keepdims=True)
    top[..., 1:] = np.maximum(top[..., 1:], top[..., :-1])
    top[..., :-1] = np.maximum(top[..., :-1], top[..., 1:])
    fades = ((size >= NOISE * top) & (size < FAINT * top)).any(axis=1, keepdims=True)
    of_a = np.where(fades, 0.0, NOISE * top)
    # A very negative h may stand for no limit, so those count only by their geometric mean.
    count = (limit < 0).sum(axis=(1, 2))
    mean = np.exp(np.log(np.where(limit < 0, -limit, 1.0)).sum(axis=(1, 2)) / np.maximum(count, 1))
    of_h = NOISE * np.maximum(limit.max(axis=(1, 2)), mean * (count > 0))

    a = np.where(abs(a) < of_a, 0.0, a)
    empty = np.tile(last_terms(sizes, a)[0] < 0, len(sizes.signs))
    h = np.where(empty & (abs(h) < of_h[:, None, None]), 0.0, h)
    return Table(a, h, np.column_stack([of_a[:, 0], of_h]))


def last_terms(sizes: Sizes, a: Float[np.ndarray, "... length"]) -> tuple[np.ndarray, np.ndarray]:
    """In each entry of a * x, the last entry of x that occurs, or -1, and its coefficient."""
    steps = np.arange(sizes.length)
    following = np.minimum.accumulate(np.where(a != 0, steps, len(steps))[..., ::-1], axis=-1)
    lag = following[..., ::-1][..., np.maximum(steps - sizes.size + 1, 0)]
    return np.maximum(steps - lag, -1), np.take_along_axis(a, np.minimum(lag, steps[-1]), axis=-1)
