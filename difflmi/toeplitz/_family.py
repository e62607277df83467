"""All the inequalities of a problem: any few of them as a matrix, and the worst for a given x."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.lax import stop_gradient
from jaxtyping import Array, Bool, Float, Int

from ._constraints import convolve
from ._continuum import Continuum
from ._data import Data
from ._noise import noise_of

ABSENT = 2.0  # the slack of an inequality that is not there; a true one lies in [-1, 1]
_LEAST_SCALE = (
    1e-2  # near a common zero of a and b, slack is relative to this much of the row nearby
)
_MOST_SIZE = 1e4  # in units of the data; beyond it, an entry of x does not widen the tolerance


class Cuts(NamedTuple):
    """Single inequalities: a row at a sample, or at the point u of a piece. Row -1 is none."""

    piece: Int[Array, " k"]
    u: Float[Array, "k d"]
    row: Int[Array, " k"]

    def take(self, index: Array | np.ndarray) -> "Cuts":
        return jax.tree.map(lambda field: field[index], self)

    def where(self, keep: Bool[Array, " k"]) -> "Cuts":
        return self._replace(row=jnp.where(keep, self.row, -1))

    def join(self, other: "Cuts") -> "Cuts":
        return jax.tree.map(lambda *fields: jnp.concatenate(fields), self, other)


class Probe(NamedTuple):
    """The point y, or the ray along y, to test on the rows that hold only x[:limit]."""

    y: Float[Array, " n"]
    is_ray: Bool[Array, ""]
    limit: Int[Array, ""]


class Family:
    """The inequalities G y ≥ h in y = x / unit, with the margin appended if there is one."""

    def __init__(self, data: Data, margin: bool = False) -> None:
        self.data, self.margin = data, margin
        self.space = Continuum(data) if data.continuous else None
        a, h = data.samples() if self.space is None else stop_gradient(self.space.on_grid())
        self._noise = noise_of(a, h)
        a, h = self._noise.removed(a, h, data.size)
        self.valid = jnp.all(jnp.isfinite(a)) & jnp.all(h < jnp.inf)
        self.a, self.h = jnp.where(self.valid, a, 0.0), jnp.where(self.valid, h, -jnp.inf)
        self.samples, self.rows = h.shape
        a, h = stop_gradient((abs(self.a), jnp.where(jnp.isfinite(self.h), abs(self.h), 0.0)))
        reach = jnp.tile(jax.lax.cummax(a, axis=1), len(data.signs))
        units = [jnp.full(data.size, _typical(h / jnp.where(reach > 0, reach, jnp.inf)))]
        self.unit = jnp.concatenate(units + [_typical(h)[None]] * margin)

    def last_terms(self) -> tuple[Int[Array, "samples rows"], Float[Array, "samples rows"]]:
        """The last unknown of each row and its coefficient, or -1 and 0 if it has none."""
        data, a, steps = self.data, stop_gradient(self.a), jnp.arange(self.data.length)
        next_nonzero = jax.lax.cummin(jnp.where(a != 0, steps, data.length), axis=1, reverse=True)
        lag = next_nonzero[:, jnp.maximum(steps - data.size + 1, 0)]
        coefficient = jnp.where(lag <= steps, jnp.take_along_axis(a, lag, axis=1, mode="clip"), 0.0)
        last = jnp.tile(jnp.maximum(steps - lag, -1), len(data.signs))
        return last, jnp.concatenate([sign * coefficient for sign in data.signs], axis=1)

    def last_terms_of(self, cuts: Cuts) -> tuple[Int[Array, " k"], Float[Array, " k"]]:
        """The same for each cut."""
        G = stop_gradient(jax.vmap(self.inequality)(*cuts)[0])
        last = jax.vmap(self._last)(G)
        return last, G[jnp.arange(len(G)), last]

    def within(self, cuts: Cuts, limit: Int[Array, ""]) -> Cuts:
        """Only the cuts that hold no unknown beyond x[:limit]."""
        return cuts.where(self.last_terms_of(cuts)[0] < limit)

    def on_grid(self, sample: Array | np.ndarray, row: Array | np.ndarray) -> Cuts:
        """Those rows at those samples or grid points."""
        sample, row = jnp.asarray(sample, int), jnp.asarray(row, int)
        if self.space is None:
            return Cuts(sample, jnp.zeros((len(row), 0)), row)
        return Cuts(jnp.asarray(self.space.piece)[sample], jnp.asarray(self.space.u)[sample], row)

    def parameter(self, cuts: Cuts) -> Array:
        """The t of each cut, or the index of its sample if T was not named."""
        if self.space is not None:
            return jax.vmap(self.space.locate)(cuts.piece, cuts.u)
        return cuts.piece if self.data.over is None else self.data.over.lo[cuts.piece]

    def inequality(self, piece: Array, u: Array, row: Array) -> tuple[Array, Array]:
        """G and h of one cut, unscaled. h is -inf if there is none."""
        if self.space is None:
            a, h = self.a[piece], self.h[piece]
        else:
            a, h = self.space.at(piece, jnp.where(row < 0, self.space.generic, u))
            a, h = self._noise.removed(a, h, self.data.size)
        return self.pick(a, h, row)

    def pick(self, a: Array, h: Array, row: Array) -> tuple[Array, Array]:
        """One row of G and h, from a and h at its t."""
        G = jnp.concatenate([self.data.row(a, jnp.maximum(row, 0)), -jnp.ones(int(self.margin))])
        return G * self.unit, jnp.where(row < 0, -jnp.inf, h[row])

    def matrix(self, cuts: Cuts) -> tuple[Float[Array, "k n"], Array, Array]:
        """G and h with rows of size one, and their divisors. An empty row reads 0 ≥ -1."""
        G, h = jax.vmap(self.inequality)(*cuts)
        scale = stop_gradient(abs(G).max(axis=1) + abs(h))
        empty = jnp.isneginf(h) | (scale == 0)
        scale = jnp.where(empty, 1.0, scale)
        G, h = jnp.where(empty[:, None], 0.0, G), jnp.where(empty, -1.0, h)
        return G / scale[:, None], h / scale, scale

    def slack(self, cuts: Cuts, probe: Probe) -> tuple[Float[Array, " k"], Float[Array, " k"]]:
        """The slack of each cut: relative to the size of its terms, and absolute."""
        least = self._grid_terms(probe)[2]
        return jax.vmap(functools.partial(self._slack_at, probe=probe, least=least))(*cuts)

    def grid_slack(self, probe: Probe) -> tuple[Float[Array, "samples rows"], Array]:
        """The same for every row at every sample."""
        product, size, least = self._grid_terms(probe)
        return self._relative(product, size + least, self.h, self.last_terms()[0], probe)

    def worst(self, probe: Probe, held: Cuts, count: int) -> tuple[Cuts, Array, Array]:
        """Up to `count` cuts of least slack, that slack, and the largest absolute violation."""
        slack, absolute = self.grid_slack(probe)
        if self.space is None:
            taken = jnp.where(held.row < 0, self.samples, held.piece)
            cuts, found = self._least_per_row(slack.at[taken, held.row].set(ABSENT, mode="drop"))
            lowest = absolute.min()
        else:
            cuts, found = self._local_minima(self.space, slack, probe, 2 * count + 32)
            lowest = jnp.minimum(absolute.min(), self.slack(cuts, probe)[1].min())
        order = jnp.argsort(found)[:count]
        return cuts.where(found < ABSENT).take(order), found[order], jnp.maximum(-lowest, 0.0)

    def _least_per_row(self, slack: Array) -> tuple[Cuts, Array]:
        """A few for each row, since the least overall tend to be neighbours in one row."""
        row, samples, values = np.arange(self.rows), [], []
        for _ in range(3):
            samples.append(jnp.argmin(slack, axis=0))
            values.append(slack[samples[-1], row])
            slack = slack.at[samples[-1], row].set(ABSENT)
        return self.on_grid(jnp.concatenate(samples), np.tile(row, 3)), jnp.concatenate(values)

    def _local_minima(
        self, space: Continuum, slack: Array, probe: Probe, count: int
    ) -> tuple[Cuts, Array]:
        dips = space.dips(slack).ravel()
        order = jnp.argsort(dips)[:count]
        cuts = self.on_grid(*jnp.divmod(order, self.rows)).where(dips[order] < jnp.inf)
        least = self._grid_terms(probe)[2]

        def refine(piece: Array, u: Array, row: Array) -> tuple[Array, Array]:
            return space.descend(lambda u: self._slack_at(piece, u, row, probe, least)[0], u)

        u, found = jax.vmap(refine)(*cuts)
        return cuts._replace(u=u), found

    def _slack_at(
        self, piece: Array, u: Array, row: Array, probe: Probe, least: Array
    ) -> tuple[Array, Array]:
        G, h = stop_gradient(self.inequality(piece, u, row))
        size = abs(G) @ _size(probe)
        size += 0.0 if self.space is None else least[self.space.nearest(piece, u), row]
        return self._relative(G @ probe.y, size, h, self._last(G), probe)

    def _last(self, G: Float[Array, " n"]) -> Int[Array, ""]:
        return jnp.max(jnp.where(G[: self.data.size] != 0, jnp.arange(self.data.size), -1))

    def _grid_terms(self, probe: Probe) -> tuple[Array, Array, Array]:
        """G y, the size of its terms, and the least size that a slack is compared with."""
        a, n = stop_gradient(self.a), self.data.size
        y, magnitude = probe.y * self.unit, _size(probe) * self.unit
        product = jnp.concatenate([sign * convolve(a, y[:n]) for sign in self.data.signs], axis=1)
        size = jnp.tile(convolve(abs(a), magnitude[:n]), len(self.data.signs)) + magnitude[n:].sum()
        least = 0 * size if self.space is None else _LEAST_SCALE * self.space.largest_nearby(size)
        return product - y[n:].sum(), size, least

    def _relative(
        self, product: Array, size: Array, h: Array, last: Array, probe: Probe
    ) -> tuple[Array, Array]:
        absent = jnp.isneginf(h) | (last >= probe.limit)
        h = jnp.where(probe.is_ray & jnp.isfinite(h), 0.0, stop_gradient(h))
        slack, size = product - h, size + abs(h)
        # With the ceiling on the size, this keeps the ratio within [-1, 1], and in its order.
        size = jnp.where(abs(slack) > size / 2, size / 2 + abs(slack), size)
        relative = jnp.nan_to_num(slack / jnp.where(size == 0, 1.0, size), nan=-ABSENT)
        return jnp.where(absent, ABSENT, relative), jnp.where(absent, jnp.inf, slack)


def _size(probe: Probe) -> Array:
    """|y| with a floor, since the solver's error in an entry does not vanish with the entry.

    It has a ceiling too, or a large enough point would pass whatever it violates.
    """
    size = abs(probe.y)
    return jnp.where(probe.is_ray, size + size.max(), jnp.minimum(size, _MOST_SIZE) + 1.0)


def _typical(values: Array) -> Float[Array, ""]:
    """The median of the positive entries, or 1 if there are none."""
    ordered = jnp.sort(values.ravel())
    middle = ordered[len(ordered) - 1 - jnp.sum(ordered > 0) // 2]
    return jnp.where(middle > 0, middle, 1.0)
