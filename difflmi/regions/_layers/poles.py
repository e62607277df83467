"""The margin of the worst pole, with a derivative that stays finite where poles coincide."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax.lax import stop_gradient
from jaxtyping import Array, Complex, Float, Int

from ..._base.linalg import invert
from ..._base.precomputed import variation
from .._geometry.pencil import eigenvectors, hermitian, quadratic
from .._tolerances import CONTOUR_NODES, CONTOUR_NOISE, EPS, RESOLVED
from .outline import Blocks, or_one, pole_margins

_CIRCLE = np.exp(2j * np.pi * (np.arange(CONTOUR_NODES) + 0.5) / CONTOUR_NODES)


class Worst(NamedTuple):
    """The pole of least margin, and a circle around the `count` poles that coincide with it."""

    X: Float[Any, "n n"]  # attains the margin at the pole's vertex
    margin: Float[Any, ""] = 0.0
    vertex: Int[Any, ""] = 0
    pole: Complex[Any, ""] = 0j
    radius: Float[Any, ""] = 1.0
    count: Int[Any, ""] = 1  # type: ignore[assignment]
    rate: Float[Any, ""] = 1.0  # the largest modulus of a pole


def worst_pole(blocks: Blocks, A: Float[np.ndarray, "batch k n n"]) -> Worst:
    """Over all vertices. Host code."""
    (count, _, n, _), (poles, vectors) = A.shape, np.linalg.eig(A)
    margins, members = pole_margins(blocks, poles.reshape(count, -1)), np.arange(count)
    vertex, index = np.divmod(margins.argmin(axis=1), n)
    rate = abs(poles).max(axis=(1, 2))
    A, poles, vectors = (part[members, vertex] for part in (A, poles, vectors))
    pole, X, I = poles[members, index], (vectors @ vectors.conj().mT).real, np.eye(n)

    # A circle can pass between each two poles, in the order of their distance.
    inner = np.sort(abs(poles - pole[:, None]), axis=1)
    outer = np.column_stack([inner[:, 1:], 4 * or_one(abs(A).sum(axis=(1, 2)))])
    radii = np.maximum(outer / 2, np.sqrt(inner) * np.sqrt(outer))
    z = (pole[:, None] + 1j * radii)[..., None, None] * I
    regular = np.linalg.slogdet(z - A[:, None]).sign != 0
    R = np.linalg.inv(np.where(regular[..., None, None], z - A[:, None], I))
    # The condition of det(zI - A) to relative changes of entries, which no change of units affects.
    condition = (abs(R).mT * (abs(A[:, None]) + abs(z))).sum(axis=(2, 3))
    apart = regular & (outer > 2 * inner) & (EPS * condition < RESOLVED)
    last = (apart | (np.arange(n) == n - 1)).argmax(axis=1)
    X /= np.linalg.eigvalsh(X)[:, -1:, None]
    return Worst(X, margins.min(axis=1), vertex, pole, radii[members, last], last + 1, rate)


def worst_margin(blocks: Blocks, A: Float[Array, "k n n"], worst: Worst) -> Float[Array, ""]:
    """The margin, with the first two derivatives of the mean of the poles that coincide.

    A multiple pole has no derivative, but that mean does. With R = (zI - A)⁻¹, a change E of A
    moves the sum of the poles within a circle by ∮ tr(RE + (RE)² / 2 + ...) dz / 2πj.
    """
    A, offsets = A[worst.vertex if len(A) > 1 else 0], worst.radius * _CIRCLE[:, None, None]
    R, E = invert((worst.pole + offsets) * np.eye(len(A)) - stop_gradient(A)), variation(A)
    terms = offsets * R
    projector = jnp.mean(terms, axis=0)
    # An optimiser that scales each entry's step would turn noise here into a split of the pole.
    projector *= jnp.abs(projector) > CONTOUR_NOISE * jnp.mean(jnp.abs(terms), axis=0)
    curvature = jnp.sum((terms @ E) * (R @ E).mT) / CONTOUR_NODES
    pole = worst.pole + (jnp.sum(projector * E.T) + curvature / 2) / worst.count

    def top(L: Array, M: Array) -> Array:
        F = L + hermitian(M * pole)
        v = eigenvectors(F)[:, -1]
        return quadratic(F, v).real / jnp.sum(v.conj() * v).real

    return -jnp.max(jnp.stack([top(L, M) for L, M in blocks]))
