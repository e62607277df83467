"""Disks with a real centre inside a region."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.lax import stop_gradient
from jaxtyping import Array, Float

from ..._base.guarded import root
from .._tolerances import BESIDE, FLAT
from .distance import depth
from .extent import extent, reciprocal, seen_from, smooth_gauge
from .pencil import Pencil, first_order
from .recession import has_bounded_height
from .search import bisect


class Disk(NamedTuple):
    """A disk with a real centre."""

    center: Float[Array, ""]
    radius: Float[Array, ""]


def kite_radius(pencil: Pencil, x: Float[Array, ""]) -> Float[Array, ""]:
    """Kushel's formula (33), as 1/r² = 1/d² + 1/y², which also covers an infinite d or y."""
    inside = pencil.holds(x)
    M = seen_from(pencil.where(inside), jnp.where(inside, x, 0.0))
    left, right, up = jax.vmap(smooth_gauge, (None, 0))(M, jnp.array([-1, 1, 1j]))
    rate = root(jnp.maximum(left, right) ** 2 + up**2)
    return jnp.where(inside, reciprocal(rate), 0.0)


@first_order
def inscribed_radius(pencil: Pencil, x: Float[Array, ""]) -> Float[Array, ""]:
    inside = pencil.holds(x)
    return jnp.where(inside, depth(pencil.where(inside), jnp.where(inside, x, 0.0))[0], 0.0)


@jax.jit
@first_order
def largest_disk(pencil: Pencil) -> Disk:
    span = extent(stop_gradient(pencil))
    endless = jnp.isinf(span.hi - span.lo) & ~has_bounded_height(stop_gradient(pencil), span)
    finite = ~span.empty & ~endless
    pencil = pencil.where(finite)
    frozen = stop_gradient(pencil)

    # The radius is concave in the centre. Walk away from a finite end while it grows.
    side = jnp.where(jnp.isfinite(span.lo), 1.0, -1.0)
    start = span.center - side * span.reach

    def grows(x: Array) -> Array:
        return frozen.holds(x) & (-side * depth(frozen, x)[1].real > FLAT)

    far = jax.lax.while_loop(lambda s: grows(start + s), lambda s: 2 * s, side * span.reach)
    x = bisect(grows, start, start + far, 64)
    x = jnp.where(jnp.isfinite(span.lo) | jnp.isfinite(span.hi), x, 0.0)

    # The peak is usually a kink. Tangents on either side of it move its top and its place.
    radius = depth(frozen, x)[0]
    sides = x + BESIDE * jnp.where(finite, radius, 0.0) * jnp.array([-1.0, 1.0])
    radii, normals = jax.vmap(depth, (None, 0))(pencil, sides)
    radii = jnp.where(finite, radii, 0.0)
    change = radii - stop_gradient(radii)
    rise, fall = stop_gradient((-normals[0].real, normals[1].real))
    peaked = rise + fall > FLAT
    shift = jnp.where(peaked, (change[1] - change[0]) / jnp.where(peaked, rise + fall, 1.0), 0.0)
    return Disk(
        jnp.where(finite, x + shift, jnp.where(span.empty, jnp.nan, side * jnp.inf)),
        jnp.where(finite, radius + change[0] + rise * shift, jnp.where(span.empty, 0.0, jnp.inf)),
    )
