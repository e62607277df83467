"""The margin of the worst pole, with a derivative that stays finite where poles coincide."""

import jax
import jax.numpy as jnp
import numpy as np
from jax.lax import stop_gradient
from jaxtyping import Array, Complex, Float

from .._base.guarded import positive_or_one
from .._base.linalg import eig, eigvalsh, invert
from ._pencil import EPS, Block, adjoint, eigenvectors, hermitian, quadratic

# The circle around a pole stays a factor √2 from all poles, so the trapezoid rule is good to 2⁻³².
_NODES, _NOISE = 64, 2.0**-30
# Poles count as one unless the resolvent between them has at least this relative accuracy.
_RESOLVED = 1e-6


def pole_margins(blocks: tuple[Block, ...], poles: Complex[Array, "..."]) -> Float[Array, "..."]:
    """Minus the largest eigenvalue of f at each pole, with no derivative."""
    tops = [eigvalsh(L + hermitian(M * poles[..., None, None]))[..., -1] for L, M in blocks]
    return -jnp.max(jnp.stack(tops), axis=0)


def worst_pole_margin(
    blocks: tuple[Block, ...], A: Float[Array, "n n"]
) -> tuple[Float[Array, ""], Float[Array, "n n"]]:
    """The least margin of a pole, and the X, made of the eigenvectors, that attains it."""
    poles, vectors = eig(A)
    pole = _followed(A, poles, poles[jnp.argmin(pole_margins(blocks, poles))])

    def top(L: Array, M: Array) -> Array:
        F = L + hermitian(M * pole)
        v = eigenvectors(F)[:, -1]
        return quadratic(F, v).real / jnp.sum(v.conj() * v).real

    return -jnp.max(jnp.stack([top(L, M) for L, M in blocks])), (vectors @ adjoint(vectors)).real


def _followed(
    A: Float[Array, "n n"], poles: Complex[Array, " n"], pole: Complex[Array, ""]
) -> Complex[Array, ""]:
    """The pole, with the first two derivatives of the mean of the poles that coincide with it.

    A multiple pole has no derivative, but that mean does. With R = (zI - A)⁻¹, a change E of A
    moves the sum of the poles within a circle by ∮ tr(RE + (RE)² / 2 + ...) dz / 2πj.
    """
    fixed, I = stop_gradient(A), jnp.eye(len(A))
    inner = jnp.sort(jnp.abs(poles - pole))
    outer = jnp.append(inner[1:], 4 * positive_or_one(jnp.sum(jnp.abs(fixed))))
    radii = jnp.maximum(outer / 2, jnp.sqrt(inner) * jnp.sqrt(outer))

    def condition(z: Array) -> Array:
        """Of det(zI - A) to relative changes of the entries, which no change of units affects."""
        return jnp.sum(jnp.abs(invert(z * I - fixed)).T * (jnp.abs(fixed) + jnp.abs(z) * I))

    apart = (outer > 2 * inner) & (EPS * jax.vmap(condition)(pole + 1j * radii) < _RESOLVED)
    last = jnp.argmax(apart.at[-1].set(True))
    offsets = radii[last] * np.exp(2j * np.pi * (np.arange(_NODES) + 0.5) / _NODES)
    R, E = invert((pole + offsets)[:, None, None] * I - fixed), A - fixed
    terms = offsets[:, None, None] * R
    projector = jnp.mean(terms, axis=0)
    # An optimiser that scales each entry's step would turn noise here into a split of the pole.
    projector *= jnp.abs(projector) > _NOISE * jnp.mean(jnp.abs(terms), axis=0)
    curvature = jnp.sum((terms @ E) * (R @ E).mT) / _NODES
    return pole + (jnp.sum(projector * E.T) + curvature / 2) / (last + 1)
