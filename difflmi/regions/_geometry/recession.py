"""The directions in which a region is unbounded."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.lax import stop_gradient
from jaxtyping import Array, Bool, Float

from ..._base.guarded import positive_or_one
from ..._base.linalg import eigh
from .._tolerances import BESIDE, COUPLING, FLOAT32, NEGLIGIBLE
from .extent import Extent, extent, height, negligible, slopes
from .pencil import Pencil, congruence, hermitian


class RecessionCone(NamedTuple):
    """The closed cone of directions d with z + s·d in the region for all s ≥ 0.

    It is the union of a sector of `half_angle` about the negative real axis if `left`, the same
    about the positive axis if `right`, the imaginary axis if `vertical`, and the origin.
    """

    left: Bool[Array, ""]
    right: Bool[Array, ""]
    vertical: Bool[Array, ""]
    half_angle: Float[Array, ""]


class Lineality(NamedTuple):
    """Whether the region holds whole lines along the real and along the imaginary axis."""

    real: Bool[Array, ""]
    imaginary: Bool[Array, ""]


def _split(pencil: Pencil, span: Extent) -> tuple[Array, Array, Array, Array]:
    """Sym and Skew of M in the eigenvectors of Sym(M), its null directions, and Skew's support."""
    M = slopes(pencil.where(~span.empty), stop_gradient(span.center))
    w, V = eigh(hermitian(M))
    M = congruence(V.mT, M)
    N = M - M.mT
    return hermitian(M), N, jnp.abs(w) <= negligible(M), jnp.abs(N) > COUPLING * negligible(M)


@jax.jit
def recession_cone(pencil: Pencil) -> RecessionCone:
    span = extent(pencil)
    left, right = span.lo == -jnp.inf, span.hi == jnp.inf
    P, N, null, coupled = _split(pencil, span)
    vertical = ~jnp.any(coupled) & ~span.empty
    # A skew entry in a null direction of Sym(M) allows no slope at all.
    wide = (left | right) & ~jnp.any(coupled & null[..., None])
    curved = wide & ~vertical
    I = jnp.eye(P.shape[-1])
    ranged = curved & ~null[..., :, None] & ~null[..., None, :]
    cone = Pencil(jnp.where(ranged, jnp.where(left, -P, P), -I), jnp.where(ranged, N / 2, 0.0))
    slope = height(cone, jnp.zeros(()))
    angle = jnp.where(curved, jnp.arctan(jnp.where(curved, slope, 0.0)), jnp.pi / 2)
    angle = jnp.where(left & right & vertical, jnp.pi, angle)
    return RecessionCone(left, right, vertical, jnp.where(wide, angle, 0.0))


def has_bounded_height(pencil: Pencil, span: Extent) -> Bool[Array, ""]:
    """Whether a region with an unbounded real interval fits into a horizontal strip."""
    _, _, null, coupled = _split(pencil, span)
    return jnp.any(coupled & null[..., :, None] & null[..., None, :])


def _ends_at(span: Extent, apex: Array) -> Bool[Array, ""]:
    """Whether the real interval is a half-line that ends at `apex`."""
    end = jnp.where(jnp.isfinite(span.lo), span.lo, span.hi)
    half_line = jnp.isfinite(span.lo) != jnp.isfinite(span.hi)
    return half_line & (jnp.abs(end - apex) <= NEGLIGIBLE * span.reach)


@jax.jit
def is_cone(pencil: Pencil, apex: Float[Array, ""]) -> Bool[Array, ""]:
    span, angle = extent(pencil), recession_cone(pencil).half_angle
    # The region holds its recession cone, and any excess over it shows most near the apex.
    steps = (span.center - apex) * jnp.array([BESIDE, BESIDE**0.5, 1.0])
    heights = jax.vmap(height, (None, 0))(pencil, apex + steps)
    tight = jnp.all(jnp.arctan(heights / positive_or_one(jnp.abs(steps))) <= angle * (1 + FLOAT32))
    return (_ends_at(span, apex) & tight) | (angle == jnp.pi)


@jax.jit
def omega(pencil: Pencil) -> Float[Array, ""]:
    # r(x) is concave, so r(x) / |x| is least at an end of the real interval.
    angle = recession_cone(pencil).half_angle
    ratio = jnp.where(_ends_at(extent(pencil), jnp.zeros(())), jnp.sin(angle), 0.0)
    return jnp.where(angle == jnp.pi, jnp.inf, ratio)
