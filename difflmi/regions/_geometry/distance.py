"""Signed distance to the boundary.

Every vector v gives a half-plane vᴴf(z)v < 0 that holds the region. A search finds the one that
decides the distance, and the derivative is that of the distance to it with v held constant.
"""

import jax
import jax.numpy as jnp
from jax.lax import stop_gradient
from jaxtyping import Array, Complex, Float

from ..._base.guarded import positive_or_one
from .._tolerances import ENTRY_NOISE, STRADDLES
from .extent import extent
from .pencil import (
    Pencil,
    adjoint,
    congruence,
    first_order,
    hermitian,
    quadratic,
    top_pair,
)
from .search import bisect, peaks

_ANGLES = 96
_PEAKS = 4


def _beyond(offset: Array, normal: Array, z: Array) -> tuple[Array, Array]:
    """How far z lies beyond a half-plane (-inf for the whole plane), and the unit normal."""
    proper = normal != 0
    length = jnp.abs(jnp.where(proper, normal, 1.0))
    return jnp.where(
        proper, (offset + (normal.conj() * z).real) / length, -jnp.inf
    ), normal / length


def depth(pencil: Pencil, z: Complex[Array, ""]) -> tuple[Float[Array, ""], Complex[Array, ""]]:
    """Distance from a point inside to the boundary, and the outward normal there.

    It is 1 / (2w), with w the numerical radius of M in the coordinates where f(z) = -I.
    """
    G = stop_gradient(pencil).whiten(stop_gradient(z))
    M = congruence(G, stop_gradient(pencil.M))[:, None]

    def look(angle: Array) -> tuple[Array, Array, Array]:
        turned = M * jnp.exp(1j * angle)[..., None, None]
        top, u = top_pair(hermitian(turned))
        return top, u, quadratic(turned, u).imag < 0

    step = 2 * jnp.pi / _ANGLES
    coarse = step * peaks(look(step * jnp.arange(_ANGLES))[0], _PEAKS)
    fine = bisect(lambda angle: look(angle)[2], coarse - step, coarse + step, 44)
    top, u, _ = look(jnp.concatenate([fine, coarse], axis=-1))
    # A refined angle wins a tie, since its normal is the accurate one.
    best = jnp.argmax(top * jnp.repeat(jnp.array([1 + ENTRY_NOISE, 1]), _PEAKS), axis=-1)
    v = jnp.matvec(adjoint(G), u[jnp.arange(len(u)), best])
    beyond, normal = _beyond(*pencil.half_planes(v), z)
    nearest = jnp.argmax(beyond)
    return -beyond[nearest], normal[nearest]


def _gap(pencil: Pencil, center: Array, z: Complex[Array, ""]) -> Float[Array, ""]:
    """Distance from a point outside, by bisection on the angle of a ray from the centre."""
    frozen, target = stop_gradient((pencil, z - center))
    G = frozen.whiten(center)
    M = congruence(G, frozen.M)

    def tangent(pencil: Pencil, angle: Array, z: Array) -> tuple[Array, Array, Array]:
        top, u = top_pair(hermitian(M * jnp.exp(1j * angle)))
        beyond, normal = _beyond(*pencil.half_planes(jnp.matvec(G.mT, u)), z)
        first = jnp.argmax(top)
        return top[first], beyond[first], normal[first]

    def onward(angle: Array) -> Array:
        rate, beyond, normal = tangent(frozen, angle, target + center)
        sideways = (normal.conj() * (target - jnp.exp(1j * angle) / positive_or_one(rate))).imag
        return jnp.where((rate > 0) & (beyond > 0), sideways > 0, angle < aim)

    aim = jnp.angle(target)
    angle = bisect(onward, aim - jnp.pi / 2, aim + jnp.pi / 2)

    def wedge(straddle: Array) -> Array:
        angles = angle + straddle * jnp.array([-1.0, 1.0])
        _, beyond, normal = jax.vmap(tangent, (None, 0, None))(pencil, angles, z)
        proper = jnp.all(jnp.isfinite(beyond))
        beyond = jnp.where(proper, beyond, 0.0)
        cosine = (normal[0].conj() * normal[1]).real
        weights = stop_gradient(jnp.maximum(beyond - cosine * beyond[::-1], 0.0))
        weights = jnp.where(jnp.any(weights > 0), weights / positive_or_one(jnp.sum(weights)), 0.5)
        distance, _ = _beyond(weights @ beyond, weights @ normal, jnp.zeros(()))
        return jnp.where(proper, distance, -jnp.inf)

    distances = jax.vmap(wedge)(jnp.array(STRADDLES))
    return distances[jnp.argmax(distances)]


@jax.jit
@first_order
def signed_distance(pencil: Pencil, points: Complex[Array, " p"]) -> Float[Array, " p"]:
    span = extent(stop_gradient(pencil))
    pencil = pencil.where(~span.empty)

    def one(z: Array) -> Array:
        inside = pencil.holds(z)
        inner, _ = depth(pencil, jnp.where(inside, z, span.center))
        gap = _gap(pencil, span.center, z)
        outer = jnp.minimum(stop_gradient(gap), 0.0) - gap  # rounding must not flip the sign
        distance = jnp.where(span.empty, -jnp.inf, jnp.where(inside, inner, outer))
        return jnp.where(jnp.isfinite(z), distance, jnp.nan)

    return jax.vmap(one)(points)
