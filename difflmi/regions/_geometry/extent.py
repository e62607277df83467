"""How far a region reaches: along the real axis, upwards, and along any ray."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.lax import stop_gradient
from jaxtyping import Array, Bool, Complex, Float

from ..._base.guarded import positive_or_one
from ..._base.linalg import eigh
from .._tolerances import EPS
from .pencil import (
    Pencil,
    congruence,
    eigenvectors,
    equilibrate,
    hermitian,
    quadratic,
    top_pair,
)

_MAX_CUTS = 200


class Extent(NamedTuple):
    """The real interval (lo, hi), and a real point well inside it."""

    lo: Float[Array, ""]
    hi: Float[Array, ""]
    center: Float[Array, ""]
    reach: Float[Array, ""]  # from the centre to the nearer end, or a natural length if none

    @property
    def empty(self) -> Bool[Array, ""]:
        return ~(self.lo < self.hi)


def lengths(pencil: Pencil) -> Float[Array, " k"]:
    """|L| / |M| for each block: the length at which it differs from a cone at the origin."""
    used = jnp.any((pencil.M != 0) | (pencil.M.mT != 0), axis=-1, keepdims=True)
    L, M = (jnp.max(jnp.abs(A), axis=(-2, -1)) for A in (pencil.L * used, pencil.M))
    return L / positive_or_one(M)


def shortest_length(pencil: Pencil) -> Float[Array, ""]:
    """The least positive length of a block, or 0 for a cone at the origin."""
    length = lengths(pencil)
    least = jnp.min(jnp.where(length > 0, length, jnp.inf))
    return jnp.where(jnp.isfinite(least), least, 0.0)


def _real_point(L: Array, M: Array, length: Array) -> tuple[Array, Array]:
    """A real x inside one block, and whether there is one.

    A vector v with vᵀf(x)v ≥ 0 cuts off a half-line, so the bracket at least halves each step.
    Unlike the eigenvalues of Sym(M)⁻¹L this needs no inverse.
    """
    P = hermitian(M)

    def cut(state: tuple) -> tuple:
        x, lo, hi, _, count = state
        size = jnp.abs(jnp.diag(L)) + jnp.abs(x * jnp.diag(P))
        top, v = top_pair(equilibrate(L + x * P, size))
        found = top < -4 * len(L) * EPS
        v = v / jnp.sqrt(positive_or_one(size))
        slope = quadratic(P, v)
        root = -quadratic(L, v) / slope
        hi = jnp.where(slope > 0, jnp.minimum(root, x), jnp.where(slope < 0, hi, -jnp.inf))
        lo = jnp.where(slope < 0, jnp.maximum(root, x), lo)
        end = jnp.where(jnp.isfinite(lo), lo, hi)
        beyond = end - jnp.sign(slope) * positive_or_one(jnp.maximum(jnp.abs(end), length))
        trial = jnp.where(jnp.isfinite(hi - lo), (lo + hi) / 2, beyond)
        return jnp.where(found, x, trial), lo, hi, found, count + 1

    def searching(state: tuple) -> Array:
        _, lo, hi, found, count = state
        return ~found & (lo < hi) & (count < _MAX_CUTS)

    x, _, _, found, _ = jax.lax.while_loop(searching, cut, (0.0, -jnp.inf, jnp.inf, False, 0))
    return jnp.where(found, x, 0.0), jnp.asarray(found)


def slopes(pencil: Pencil, x: Array) -> Float[Array, "k m m"]:
    """M in coordinates where f(x) has a unit diagonal, with a largest entry of one."""
    M = equilibrate(pencil.M, -jnp.diagonal(pencil.at(x), axis1=-2, axis2=-1))
    return M / positive_or_one(jnp.max(jnp.abs(M), axis=(-2, -1), keepdims=True))


def negligible(M: Array) -> float:
    """The size up to which an eigenvalue formed from `slopes` counts as zero."""
    return 64 * M.shape[-1] * EPS


@jax.jit
def extent(pencil: Pencil) -> Extent:
    frozen = stop_gradient(pencil)
    x, found = jax.vmap(_real_point)(*frozen, lengths(frozen))
    x, pencil = x[:, None, None], pencil.where(found)
    P, G = hermitian(pencil.M), pencil.whiten(x)
    V = G.mT @ eigenvectors(congruence(G, P))
    spectrum = eigh(hermitian(slopes(pencil, x)))[0]

    def end(index: int, sign: float) -> Array:
        finite = sign * spectrum[:, index] > negligible(P)
        offset, slope = pencil.half_planes(V[..., index])
        ends = jnp.where(finite, -offset / jnp.where(finite, slope, 1.0), sign * jnp.inf)
        return sign * jnp.min(sign * ends) + 0.0

    lo, hi = end(0, -1.0), end(-1, 1.0)
    has_lo, has_hi = jnp.isfinite(lo), jnp.isfinite(hi)
    a, b = jnp.where(has_lo, lo, 0.0), jnp.where(has_hi, hi, 0.0)
    open_reach = positive_or_one(jnp.maximum(shortest_length(pencil), jnp.abs(a + b)))
    reach = jnp.where(has_lo & has_hi, (b - a) / 2, open_reach)
    center = jnp.where(has_lo, a + reach, jnp.where(has_hi, b - reach, 0.0))
    filled = jnp.all(found) & frozen.holds(stop_gradient(center))
    return Extent(
        jnp.where(filled, lo, jnp.inf),
        jnp.where(filled, hi, -jnp.inf),
        jnp.where(filled, center, 0.0),
        jnp.where(filled, reach, 1.0),
    )


def seen_from(pencil: Pencil, x: Array) -> Float[Array, "k m m"]:
    """M in the coordinates where f(x) = -I, for a real x inside."""
    return congruence(pencil.whiten(x), pencil.M)


def gauge(M: Array, direction: Complex[Array, "..."]) -> Float[Array, "..."]:
    """1 / s for the largest s with x + s·direction inside, given M as seen from x. No gradient."""
    top, _ = top_pair(hermitian(M * direction[..., None, None, None]))
    return jnp.maximum(jnp.max(top, axis=-1), 0.0)


def smooth_gauge(M: Array, direction: Complex[Array, ""]) -> Float[Array, ""]:
    """`gauge` for one direction, differentiable."""
    H = hermitian(M * direction)
    v = eigenvectors(H)[..., -1]
    top = quadratic(H, v).real / jnp.sum(v.conj() * v, axis=-1).real
    noise = negligible(M) * jnp.max(jnp.abs(M * direction), axis=(-2, -1))
    return jnp.max(jnp.where(top > noise, top, 0.0))


def reciprocal(x: Array) -> Array:
    """1 / x for x ≥ 0, with a zero derivative where it is infinite."""
    return jnp.where(x > 0, 1 / positive_or_one(x), jnp.inf)


def height(pencil: Pencil, x: Float[Array, ""]) -> Float[Array, ""]:
    inside = pencil.holds(x)
    M = seen_from(pencil.where(inside), jnp.where(inside, x, 0.0))
    return jnp.where(inside, reciprocal(smooth_gauge(M, jnp.asarray(1j))), 0.0)


def round_directions(pencil: Pencil, span: Extent, angle: Array) -> Complex[Array, "..."]:
    """Directions from the centre, stretched so that a thin region is sampled like a round one."""
    tall = height(pencil, span.center)
    tall = jnp.where(jnp.isfinite(tall) & (tall > 0), tall, span.reach)
    return span.reach * jnp.cos(angle) + 1j * tall * jnp.sin(angle)


def boundary(pencil: Pencil, count: int) -> Complex[Array, " count"]:
    span = extent(pencil)
    pencil = pencil.where(~span.empty)
    directions = round_directions(pencil, span, 2 * jnp.pi * jnp.arange(count) / count)
    rate = jax.vmap(smooth_gauge, (None, 0))(seen_from(pencil, span.center), directions)
    return jnp.where(rate > 0, span.center + directions / positive_or_one(rate), jnp.nan)
