"""What the sizes and signs of the data decide without any solve.

Solutions and rays can grow exponentially along x, beyond what a solver resolves. But by Theorem 1
of the paper, if the last unknown has one sign in all its rows, it can satisfy them all: it is
unbounded, and those rows restrict no other unknown. Then the same goes for the unknown before it.
Such unknowns are the free tail.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ..._base.host import on_host
from .._data import Data, Sizes
from .._tolerances import CLEAR_OF_ZERO
from .grid import descend, dips, locate, unit_grid
from .table import Table, last_terms, tabulate

_STARTS = 16  # of the search for the least a₀


class Family(NamedTuple):
    """All inequalities. The solver's unknowns are y = x / `unit`, and then any margin."""

    table: Any
    unit: Float[Any, " n"]
    last: Int[Any, "samples rows"]  # the last entry of x in each row, or -1


class Signs(NamedTuple):
    """The pattern of the rows that end in each unknown.

    Attributes:
        held: the number of unknowns before the free tail.
        up: whether the unknown is in that tail and can grow without bound.
        down: whether it is and can fall without bound.
        enclosed: whether it and all before it are held on both sides, and so are bounded.
        pivot: the least modulus of its coefficient.
    """

    held: Int[Any, ""]
    up: Bool[Any, " size"]
    down: Bool[Any, " size"]
    enclosed: Bool[Any, " size"]
    pivot: Float[Any, " size"]


def survey(data: Data, constrained: bool) -> tuple[Family, Signs, Bool[Array, ""]]:
    """The family, its signs, and whether its data are valid. Constraints leave no tail free."""
    sizes, table, flags = data.sizes, tabulate(data), np.zeros(data.sizes.size, bool)
    may_be_free = sizes.size == sizes.length and len(sizes.signs) == 1 and not constrained
    diagonal = _least_diagonal(data, table) if sizes.continuous and may_be_free else np.zeros(())
    family = Family(None, np.ones(sizes.unknowns), np.broadcast_to(0, table.h.shape))
    nothing = family, Signs(0, flags, flags, flags, 1.0 * flags), False
    arguments = sizes, table.a, table.h, diagonal, constrained
    family, signs, valid = on_host(_survey, nothing, *arguments, vectorised=True)
    return family._replace(table=table), signs, valid


def _least_diagonal(data: Data, table: Table) -> Float[Array, ""]:
    """On a continuum, the least of a₀(t) times its first sign."""
    sizes, u, sign = data.sizes, unit_grid(data.sizes), jnp.sign(table.a[0, 0])
    count = min(_STARTS, sizes.samples)

    def starts(a: np.ndarray, ends: np.ndarray) -> tuple:
        sample = np.argsort(dips(sizes, np.sign(a[0, 0]) * a[:, :1]).ravel())[:count]
        return ends[sample // len(u)], u[sample % len(u)]

    def least(ends: Array, u: Array) -> Array:
        return descend(sizes, lambda u: sign * data.at(locate(ends, u))[0][:1], u)[1]

    nothing = np.zeros((count, 2, sizes.dimension)), np.zeros((count, sizes.dimension))
    return jax.vmap(least)(*on_host(starts, nothing, table.a, table.ends)).min()


def _survey(sizes: Sizes, a: Any, h: Any, diagonal: Any, constrained: bool) -> tuple:
    sides, (last, leading) = len(sizes.signs), last_terms(sizes, a)
    last, leading = np.tile(last, sides), np.dstack([sign * leading for sign in sizes.signs])
    limits = np.where(np.isfinite(h), abs(h), 0.0)
    reach = np.tile(np.maximum.accumulate(abs(a), axis=-1), sides)
    units = [_typical(limits / np.where(reach > 0, reach, np.inf))] * sizes.size
    unit = np.column_stack([*units, _typical(limits)] if sizes.margin else units)

    # Per unknown and sign, the least modulus among the rows that end in it.
    least, counts = np.full((len(a), sizes.size, 2), np.inf), (last >= 0) & np.isfinite(h)
    slot = 2 * (sizes.size * np.arange(len(a))[:, None, None] + last) + (leading < 0)
    np.minimum.at(least.ravel(), slot[counts], abs(leading[counts]))
    index, both, pivot = np.arange(sizes.size), (least < np.inf).all(axis=-1), least.min(axis=-1)
    held = np.where(both | constrained, index + 1, 0).max(axis=1)
    if sizes.continuous:  # a free tail needs a₀ clear of zero
        clear = diagonal > CLEAR_OF_ZERO * abs(a[..., 0]).max(axis=1)
        held = np.where(clear & np.isfinite(h).all(axis=(1, 2)), held, sizes.size)
        pivot = diagonal[:, None]
    down, up = ((index >= held[:, None]) & (least[..., side] == np.inf) for side in (0, 1))
    signs = Signs(held, up, down, np.logical_and.accumulate(both, axis=1), pivot)
    valid = np.isfinite(a).all(axis=(1, 2)) & (h < np.inf).all(axis=(1, 2))
    return Family(None, unit, last), signs, valid


def _typical(values: Float[np.ndarray, "batch samples rows"]) -> Float[np.ndarray, " batch"]:
    """The median of the positive entries, or 1 if there are none."""
    ordered = np.sort(values.reshape(len(values), -1))
    middle = ordered[np.arange(len(ordered)), -1 - (ordered > 0).sum(axis=1) // 2]
    return np.where(middle > 0, middle, 1.0)
