"""A continuous T: coordinates on its pieces, and a search that needs no derivatives."""

import itertools
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax.lax import stop_gradient
from jaxtyping import Array, Bool, Float, Int

from ._data import Data

# As fractions of a piece: how far inside a limit is taken, and how near an end a point follows it.
_INSET, _AT_END = 1e-12, 1e-6
_GENERIC = 0.381966  # a place at which no function is likely to be singular
_JUMP = 1e-7
_ROUNDING = 4 * np.finfo(float).eps


class Continuum:
    """Points of T as (piece, u), with u in the unit cube."""

    def __init__(self, data: Data) -> None:
        assert data.over is not None
        self._data, self._shape = data, data.over.lo.shape[1:]
        lo, hi = (end.reshape(len(end), -1) for end in (data.over.lo, data.over.hi))
        self.valid = jnp.all(jnp.isfinite(hi - lo) & (lo <= hi))
        self._lo, self._hi = jnp.where(self.valid, lo, 1.0), jnp.where(self.valid, hi, 1.0)
        self.width = stop_gradient(self._hi - self._lo)
        (self.pieces, self.dimension), self.grid = lo.shape, data.over.grid
        self.cell = 1 / (self.grid - 1)
        self.generic = np.full(self.dimension, _GENERIC)
        cube = np.array(list(itertools.product(np.linspace(0, 1, self.grid), repeat=lo.shape[1])))
        self.piece = np.repeat(np.arange(self.pieces), len(cube))
        self.u = np.tile(cube, (self.pieces, 1))
        self._insets = jax.vmap(self._find_insets)(*stop_gradient((self._lo, self._hi)))

    def locate(self, piece: Int[Array, ""], u: Float[Array, " d"], *, rigid: bool = False) -> Array:
        """The t of a point. Unless the piece is rigid, only a point at an end moves with it."""
        lo, hi, inset = self._lo[piece], self._hi[piece], self._insets[piece]
        t = stop_gradient((1 - u) * (lo + inset[0]) + u * (hi - inset[1]))
        shares = jnp.stack([1 - u, u])
        if not rigid:
            shares = jnp.where(self.width[piece] > 0, shares > 1 - _AT_END, shares)
        ends = jnp.stack([lo, hi])
        return (t + jnp.sum(shares * (ends - stop_gradient(ends)), axis=0)).reshape(self._shape)

    def at(self, piece: Int[Array, ""], u: Float[Array, " d"]) -> tuple[Array, Array]:
        """a and h at a point."""
        return self._data.at(self.locate(piece, u))

    def on_grid(self) -> tuple[Float[Array, "points length"], Float[Array, "points rows"]]:
        """a and h on the grid, or NaN if the ends are invalid."""
        t = jax.vmap(lambda piece, u: self.locate(piece, u, rigid=True))(self.piece, self.u)
        a, h = jax.vmap(self._data.at)(t)
        return jnp.where(self.valid, a, jnp.nan), h

    def dips(self, values: Float[Array, "points rows"]) -> Float[Array, "points rows"]:
        """At each local minimum on the grid, how low it might go in between. Elsewhere inf."""
        cube = values.reshape(self.pieces, *[self.grid] * self.dimension, -1)
        lowest, rise = jnp.ones(cube.shape, bool), jnp.zeros(cube.shape)
        for axis in range(1, self.dimension + 1):
            index = np.arange(self.grid).reshape(-1, *[1] * (cube.ndim - axis - 1))
            # Of equal neighbours only the first counts, or a plateau would crowd out the rest.
            for shift, edge, beats in ((1, 0, jnp.less), (-1, self.grid - 1, jnp.less_equal)):
                neighbour = jnp.roll(cube, shift, axis)
                lowest &= beats(cube, neighbour) | (index == edge)
                rise = jnp.maximum(rise, jnp.where(index == edge, 0.0, neighbour - cube))
        return jnp.where(lowest, cube - rise, jnp.inf).reshape(values.shape)

    def largest_nearby(self, values: Float[Array, "points rows"]) -> Float[Array, "points rows"]:
        """At each point of the grid, the largest value there and at its neighbours."""
        cube, steps = (
            values.reshape(self.pieces, *[self.grid] * self.dimension, -1),
            np.arange(self.grid),
        )
        for axis in range(1, self.dimension + 1):
            left, right = (cube.take(np.clip(steps + k, 0, steps[-1]), axis) for k in (-1, 1))
            cube = jnp.maximum(cube, jnp.maximum(left, right))
        return cube.reshape(values.shape)

    def nearest(self, piece: Int[Array, ""], u: Float[Array, " d"]) -> Int[Array, ""]:
        """The index of the nearest point of the grid."""
        digits = jnp.append(piece, jnp.round(u / self.cell).astype(int))
        return digits @ self.grid ** np.arange(self.dimension, -1, -1)

    def descend(
        self, function: Callable[[Array], Array], u: Float[Array, " d"]
    ) -> tuple[Float[Array, " d"], Float[Array, ""]]:
        """A local minimum next to a grid point, by pattern search, which also closes on a jump."""
        d = self.dimension
        if d <= 3:
            moves = np.array(
                [move for move in itertools.product((-1, 0, 1), repeat=d) if any(move)]
            )
        else:
            moves = np.concatenate([np.eye(d), -np.eye(d)])

        def step(_: int, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            u, value, length = state
            trials = jnp.clip(u + length * moves, 0.0, 1.0)
            values = jax.vmap(function)(trials)
            best = jnp.argmin(values)
            better = values[best] < value
            # On a line the minimum stays bracketed. In a box a valley may lead further.
            length = jnp.where(better & (d > 1), length, length / 2)
            return jnp.where(better, trials[best], u), jnp.minimum(value, values[best]), length

        start = u, function(u), jnp.asarray(self.cell / 2, float)
        return jax.lax.fori_loop(0, 32 if d == 1 else 64, step, start)[:2]

    def is_inside(self, piece: Int[Array, ""], u: Float[Array, " d"]) -> Bool[Array, " d"]:
        """Per coordinate, whether the point is free to move both ways."""
        return (u > _AT_END) & (u < 1 - _AT_END) & (self.width[piece] > 0)

    def _find_insets(self, lo: Array, hi: Array) -> Float[Array, "2 d"]:
        """Per face, a tiny step inwards if a or h jumps there, and otherwise zero."""
        width = hi - lo
        inset = jnp.minimum(jnp.maximum(_INSET * width, _ROUNDING * abs(lo)), width / 2)
        inner = lo + _GENERIC * width
        axes = np.tile(np.eye(self.dimension, dtype=bool), (2, 1))
        faces = jnp.repeat(jnp.stack([lo, hi]), self.dimension, axis=0)
        steps = jnp.repeat(jnp.stack([inset, -inset]), self.dimension, axis=0)
        places = [jnp.where(axes, faces + k * steps, inner) for k in (0, 1)]
        t = jnp.concatenate([*places, inner[None]]).reshape(-1, *self._shape)
        values = stop_gradient(jnp.concatenate(jax.vmap(self._data.at)(t), axis=1))
        on, within, typical = jnp.split(values, [len(axes), 2 * len(axes)])
        size = jnp.where(jnp.isfinite(typical + within), abs(typical) + abs(within), 0.0)
        smooth = (on == within) | (abs(on - within) <= _JUMP * size)
        return jnp.where(smooth.all(axis=1).reshape(2, -1), 0.0, inset)
