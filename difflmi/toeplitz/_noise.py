"""Rounding noise in a and b. sin 2π is -2e-16, which scaled to size one would be an inequality."""

from typing import NamedTuple

import jax.numpy as jnp
from jax.lax import stop_gradient
from jaxtyping import Array, Float

# Relative to the largest of its kind, an entry below the first is noise, unless others lie between
# the two: data that fade gradually, as exp(-40 t) does, are meant.
_NOISE, _FAINT = 1e-14, 1e-11


class Noise(NamedTuple):
    """The sizes below which the entries of a, and the limit of a row without terms, are zero."""

    a: Float[Array, " length"]
    h: Float[Array, ""]

    def removed(
        self, a: Float[Array, "... length"], h: Float[Array, "... rows"], size: int
    ) -> tuple[Float[Array, "... length"], Float[Array, "... rows"]]:
        """a and h without it, for an x of this size. Derivatives stay as they are."""
        a -= stop_gradient(jnp.where(abs(a) < self.a, a, 0.0))
        total = jnp.cumsum(a != 0, axis=-1)
        earlier = jnp.roll(total, size, axis=-1) * (jnp.arange(a.shape[-1]) >= size)
        empty = jnp.tile(total == earlier, h.shape[-1] // a.shape[-1])
        return a, h - stop_gradient(jnp.where(empty & (abs(h) < self.h), h, 0.0))


def noise_of(a: Float[Array, "samples length"], h: Float[Array, "samples rows"]) -> Noise:
    """An entry of a is compared with that entry, and the two beside it, all over T."""
    a, h = (jnp.where(jnp.isfinite(v), v, 0.0) for v in stop_gradient((abs(a), h)))
    largest = jnp.pad(a.max(axis=0), 1)
    top = jnp.stack([largest[:-2], largest[1:-1], largest[2:]]).max(axis=0)
    fades = jnp.any((a >= _NOISE * top) & (a < _FAINT * top), axis=0)
    # A very negative h may stand for no limit, so those count only by their geometric mean.
    logs = jnp.log(jnp.where(h < 0, -h, 1.0))
    mean = jnp.exp(logs.sum() / jnp.maximum(jnp.sum(h < 0), 1)) * jnp.any(h < 0)
    return Noise(jnp.where(fades, 0.0, _NOISE * top), _NOISE * jnp.maximum(h.max(), mean))
