"""Single inequalities, or cuts, and their matrix."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from ..._base.compiling import quick_jit
from ..._base.host import blank, on_host
from ..._base.precomputed import precomputed
from .._data import Data, Sizes
from .._tolerances import AT_END
from .grid import GENERIC, locate, unit_grid
from .survey import Family


class Cuts(NamedTuple):
    """Each is a row at a sample, or at the point u of a piece. Row -1 is none."""

    piece: Int[Any, " k"]
    u: Float[Any, "k d"]
    row: Int[Any, " k"]

    def take(self, index: Any) -> "Cuts":
        return Cuts(*(field[index] for field in self))


class Rows(NamedTuple):
    """M · (y, -1) ≥ 0, with each row divided by its `scale`. If that is inf, it reads 1 ≥ 0."""

    M: Float[Any, "... k terms"]
    scale: Float[Any, "... k"]


def on_grid(sizes: Sizes, sample: np.ndarray, row: np.ndarray) -> Cuts:
    """Those rows at those samples or grid points."""
    u = unit_grid(sizes)
    return Cuts(sample // len(u), u[sample % len(u)], row)


def lags(xp: Any, sizes: Sizes, row: Int[Any, "..."]) -> tuple[Any, Any]:
    """For each entry of x in a row, the index into a and the factor on it: ±1 or 0."""
    is_first = (row < sizes.length)[..., None]
    lag = row[..., None] - xp.where(is_first, 0, sizes.length) - np.arange(sizes.size)
    return xp.maximum(lag, 0), xp.where(is_first, sizes.signs[0], sizes.signs[-1]) * (lag >= 0)


@quick_jit
def rows_of(data: Data, family: Family, limit: Array, cuts: Cuts) -> Rows:
    """The cuts that hold only x[:limit], each scaled to size one. M is differentiable."""
    sizes, sample, row = data.sizes, cuts.piece, jnp.maximum(cuts.row, 0)
    if sizes.continuous:
        u = jnp.where(cuts.row[:, None] < 0, GENERIC, cuts.u)
        t = locate(_entries(family.table.ends, cuts.piece), u)
        t = precomputed(t, _following_the_ends, data.ends(), cuts.piece, u)
        (a, h), sample = jax.vmap(data.at)(t), np.arange(len(row))
    else:
        a, h = data.samples()
    lag, factor = lags(jnp, sizes, row)
    margin = np.full((len(row), int(sizes.margin)), -1.0)
    G, h = factor * _entries(a, sample[:, None], lag), _entries(h, sample, row)
    terms = jnp.column_stack([G, margin, h])
    arguments = sizes, terms, cuts.row, family.table.noise, family.unit, limit
    M, scale = on_host(_scaled, blank((terms, h)), *arguments, vectorised=True)
    return Rows(precomputed(M, _scaled_alike, terms, family.unit, scale), scale)


def _entries(array: Any, *indices: Any) -> Array:
    return jnp.asarray(array).at[indices].get(mode="promise_in_bounds", wrap_negative_indices=False)


def _following_the_ends(ends: Array, piece: Array, u: Array) -> Float[Array, "k d"]:
    """A point at an end moves with it. So do all points of a piece without width."""
    ends, shares = _entries(ends, piece), jnp.stack([1 - u, u], axis=1)
    shares = jnp.where(ends[:, 1:] > ends[:, :1], shares > 1 - AT_END, shares)
    return (shares * ends).sum(axis=1)


def _scaled(sizes: Sizes, terms: Any, row: Any, noise: Any, unit: Any, limit: Any) -> tuple:
    """`Rows` on the host, for a batch, without rounding noise."""
    M, lag = terms.copy(), lags(np, sizes, row)[0]
    G, h = M[..., : sizes.size], M[..., -1]
    G[abs(G) < np.take_along_axis(noise[:, None], lag, axis=-1)] = 0.0
    last = np.where(G != 0, np.arange(sizes.size), -1).max(axis=-1)
    h[(last < 0) & (abs(h) < noise[:, -1:])] = 0.0
    M[..., :-1] *= unit[:, None]
    scale = abs(M[..., :-1]).max(axis=-1) + abs(h)
    absent = (row < 0) | (last >= limit[:, None]) | (h == -np.inf) | (scale == 0)
    M /= scale[..., None]
    M[absent] = -np.eye(1, M.shape[-1], M.shape[-1] - 1)
    return M, np.where(absent, np.inf, scale)


def _scaled_alike(terms: Array, unit: Array, scale: Array) -> Array:
    return terms * jnp.append(unit, 1.0) / scale[:, None]
