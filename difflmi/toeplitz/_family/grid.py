"""A continuous T: the grid on its pieces, and a search that needs no derivatives.

A point is a piece and its coordinates u in the unit cube.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from .._data import Sizes
from .._tolerances import DIFFERENCE_STEPS

GENERIC = 0.381966
"""A coordinate at which no function is likely to be singular."""


@functools.lru_cache(maxsize=8)
def unit_grid(sizes: Sizes) -> Float[np.ndarray, "points d"]:
    """The coordinates of the grid on one piece."""
    steps = np.indices([sizes.grid] * sizes.dimension)
    return steps.reshape(sizes.dimension, sizes.samples // sizes.pieces).T / max(sizes.grid - 1, 1)


def locate(ends: Float[Any, "... 2 d"], u: Float[Any, "... d"]) -> Float[Any, "... d"]:
    """The t of a point of the piece with these ends."""
    return (1 - u) * ends[..., 0, :] + u * ends[..., 1, :]


def nearest(sizes: Sizes, piece: Int[np.ndarray, " k"], u: Float[np.ndarray, "k d"]) -> np.ndarray:
    """The index of the nearest point of the grid."""
    digits = np.column_stack([piece, np.round(u * (sizes.grid - 1)).astype(int)])
    return digits @ sizes.grid ** np.arange(sizes.dimension, -1, -1)


def dips(sizes: Sizes, values: Float[np.ndarray, "samples rows"]) -> np.ndarray:
    """At each local minimum on the grid, how low it might go in between. Elsewhere inf."""
    cube = values.reshape(sizes.pieces, *[sizes.grid] * sizes.dimension, -1)
    lowest, rise = np.ones(cube.shape, bool), np.zeros(cube.shape)
    for axis in range(1, sizes.dimension + 1):
        own, steepest = cube.swapaxes(axis, 0), rise.swapaxes(axis, 0)
        is_lowest = lowest.swapaxes(axis, 0)
        # Of equal neighbours only the first counts, or a plateau would crowd out the rest.
        is_lowest[1:] &= own[1:] < own[:-1]
        is_lowest[:-1] &= own[:-1] <= own[1:]
        steepest[1:] = np.fmax(steepest[1:], own[:-1] - own[1:])
        steepest[:-1] = np.fmax(steepest[:-1], own[1:] - own[:-1])
    return np.where(lowest, cube - np.where(rise < np.inf, rise, 0), np.inf).reshape(values.shape)


def largest_nearby(sizes: Sizes, values: Float[np.ndarray, "samples rows"]) -> np.ndarray:
    """At each point of the grid, the largest value there and at its neighbours."""
    cube = values.reshape(sizes.pieces, *[sizes.grid] * sizes.dimension, -1).copy()
    for axis in range(1, sizes.dimension + 1):
        own = cube.swapaxes(axis, 0)
        own[1:] = np.maximum(own[1:], own[:-1])
        own[:-1] = np.maximum(own[:-1], own[1:])
    return cube.reshape(values.shape)


@functools.cache
def stencil(d: int) -> Float[np.ndarray, "moves d"]:
    """No move, and then those by ±1 in one coordinate or in two."""
    steps = np.vstack([np.zeros(d), np.eye(d), -np.eye(d)])
    moves = np.unique((steps[:, None] + steps).reshape(-1, d).clip(-1, 1), axis=0)
    return moves[np.argsort(abs(moves).sum(axis=1), kind="stable")]


def difference_step(sizes: Sizes) -> float:
    """The step in u of finite differences: a hundredth of the finest feature that the grid sees."""
    return float(np.clip(0.01 / (sizes.grid - 1), *DIFFERENCE_STEPS))


def is_inside(sizes: Sizes, u: Float[Any, "... d"]) -> Bool[Any, "... d"]:
    """Per coordinate, whether finite differences there stay clear of the ends."""
    return abs(u - 0.5) < 0.5 - 2 * difference_step(sizes)


def descend(
    sizes: Sizes, function: Callable[[Array], Float[Array, " values"]], u: Float[Array, " d"]
) -> tuple[Float[Array, " d"], Float[Array, "moves values"]]:
    """The local minimum of the first value next to a grid point, and the values on its stencil.

    This is a pattern search, which also closes on a jump. It is JAX code, as it calls the caller's
    functions of t.
    """
    d, moves, evaluate = sizes.dimension, stencil(sizes.dimension), jax.jit(jax.vmap(function))
    count = 32 if d == 1 else 64

    def step(index: Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        (u, length, _), searching = state, index < count
        reach = jnp.where(searching, length, difference_step(sizes) * is_inside(sizes, u))
        trials = jnp.clip(u + reach * moves, 0.0, 1.0)
        values = evaluate(trials)
        best = jnp.argmin(values[:, 0]) * searching
        # On a line the minimum stays bracketed. In a box a valley may lead further.
        length = length / 2 if d == 1 else jnp.where(best > 0, length, length / 2)
        return jnp.clip(u + reach * jnp.asarray(moves)[best], 0.0, 1.0), length, values

    start = u, np.asarray(0.5 / (sizes.grid - 1)), np.zeros(evaluate.eval_shape(moves).shape)
    return jax.lax.fori_loop(0, count + 1, step, start)[::2]
