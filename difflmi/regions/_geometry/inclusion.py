"""Whether one region lies inside another."""

import jax
import jax.numpy as jnp
from jax.lax import stop_gradient
from jaxtyping import Array, Bool

from ..._base.guarded import positive_or_one
from .._tolerances import ENDLESS, SAME_SHAPE
from .extent import extent, gauge, round_directions, seen_from
from .pencil import Pencil
from .search import peaks

_RAYS = 1024
_PEAKS = 16
_ZOOMS = 18


@jax.jit
def is_subset(inner: Pencil, outer: Pencil) -> Bool[Array, ""]:
    """Compare where rays from the inner centre leave the two, zooming in on the closest calls."""
    inner, outer = stop_gradient((inner, outer))
    span = extent(inner)
    near, far = seen_from(inner, span.center), seen_from(outer, span.center)
    tall = round_directions(inner, span, jnp.asarray(jnp.pi / 2)).imag

    def excess(angle: Array) -> Array:
        direction = span.reach * jnp.cos(angle) + 1j * tall * jnp.sin(angle)
        a, b = gauge(near, direction), gauge(far, direction)
        return (b - a) / positive_or_one(a + b + ENDLESS)

    def zoom(level: Array, angles: Array) -> Array:
        trials = angles[:, None] + step * 0.25**level * jnp.linspace(-1, 1, 9)
        return trials[jnp.arange(_PEAKS), jnp.argmax(excess(trials), axis=-1)]

    step = 2 * jnp.pi / _RAYS
    coarse = step * peaks(excess(step * jnp.arange(_RAYS)), _PEAKS)
    worst = jnp.max(excess(jax.lax.fori_loop(0, _ZOOMS, zoom, coarse)))
    return span.empty | (outer.holds(span.center) & (worst <= SAME_SHAPE))
