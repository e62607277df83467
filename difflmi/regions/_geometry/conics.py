"""Second-order regions that enclose a region, or whose intersection it is."""

import enum
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.lax import stop_gradient
from jaxtyping import Array, Bool, Float, Int

from ..._base.guarded import positive_or_one
from ..._base.linalg import eigh
from .._tolerances import ENTRY_NOISE, SAME_SHAPE
from .extent import extent, seen_from
from .pencil import Pencil, congruence, eigenvectors, hermitian


class Shape(enum.IntEnum):
    """What a region of order two looks like. `Conics.shapes` holds these as integers."""

    PLANE = 0
    HALF_PLANE = 1
    VERTICAL_STRIP = 2
    HORIZONTAL_STRIP = 3
    CONE = 4
    HYPERBOLA = 5
    PARABOLA = 6
    ELLIPSE = 7
    EMPTY = 8


class Conics(NamedTuple):
    """A stack of regions of order two, each of which holds the region they came from.

    `Region(L[i], M[i])` is piece i and `Shape(shapes[i])` its kind. The stack has a fixed length,
    as jit needs, so it holds repeats and whole planes: `needed` marks the other pieces.
    `exact` is true if the intersection of the pieces is known to equal the region.
    """

    L: Float[Array, "p 2 2"]
    M: Float[Array, "p 2 2"]
    shapes: Int[Array, " p"]
    needed: Bool[Array, " p"]
    exact: Bool[Array, ""]

    @property
    def coefficients(self) -> Float[Array, "p 4"]:
        """(a₁₁, a₂₂, a₁₃, a₃₃) of each curve a₁₁x² + a₂₂y² + 2a₁₃x + a₃₃ = 0, as in Lemma 14."""

        def mixed(A: Array, B: Array) -> Array:
            diagonal = A[..., 0, 0] * B[..., 1, 1] + A[..., 1, 1] * B[..., 0, 0]
            return diagonal / 2 - A[..., 0, 1] * B[..., 0, 1]

        L, P, skew = self.L, hermitian(self.M), self.M[..., 0, 1] - self.M[..., 1, 0]
        return jnp.stack([mixed(P, P), -(skew**2), mixed(L, P), mixed(L, L)], axis=-1)


def _classify(pieces: Pencil, center: Array, empty: Array, exact: Array) -> Conics:
    """Seen from the centre a piece is (1 - p x)(1 - q x) > ν² y², so p, q and ν name it."""
    M = seen_from(stop_gradient(pieces).where(~empty), stop_gradient(center))
    p, q = eigh(hermitian(M))[0].T
    nu = jnp.abs(M[:, 0, 1] - M[:, 1, 0])
    size = jnp.abs(p) + jnp.abs(q) + nu
    noise = ENTRY_NOISE * size
    left, right = p < -noise, q > noise
    flat = (jnp.abs(p) <= noise) | (jnp.abs(q) <= noise)
    upright = nu <= noise
    cases = {
        Shape.EMPTY: jnp.broadcast_to(empty, p.shape),
        Shape.PLANE: size == 0,
        Shape.VERTICAL_STRIP: upright & left & right,
        Shape.HALF_PLANE: upright,
        Shape.HORIZONTAL_STRIP: ~left & ~right,
        Shape.PARABOLA: flat,
        Shape.ELLIPSE: left & right,
        Shape.CONE: q - p <= SAME_SHAPE * jnp.abs(p),
    }
    shapes = jnp.select(list(cases.values()), [int(s) for s in cases], int(Shape.HYPERBOLA))
    keys = jnp.stack([p, q, nu], axis=-1)
    same = jnp.all(jnp.abs(keys[:, None] - keys) <= SAME_SHAPE * size[:, None, None], axis=-1)
    needed = (shapes != Shape.PLANE) & ~jnp.any(jnp.tril(same, -1), axis=-1)
    return Conics(pieces.L, pieces.M, shapes, needed, exact)


def outer_bounds(pencil: Pencil, L: Array, M: Array, diagonalize: bool) -> Conics:
    """All 2 × 2 principal submatrices of the full L and M."""
    (L,), (M,) = Pencil.of([(L, M)])
    if diagonalize:
        V = eigenvectors(hermitian(M))
        L, M = congruence(V.T, L), congruence(V.T, M)
    pairs = np.stack(np.triu_indices(len(L), 1), axis=-1)
    rows, columns = pairs[:, :, None], pairs[:, None, :]
    span = extent(pencil)
    pieces = Pencil(L[rows, columns], M[rows, columns])
    return _classify(pieces, span.center, span.empty, jnp.asarray(len(L) == 2))


@jax.jit
def decompose(pencil: Pencil) -> Conics:
    """Split each block into planes that Sym(M) and Skew(M) both keep, once f(centre) = -I.

    If such planes exist, P, NNᵀ and NPNᵀ commute, and each common eigenvector u spans one with
    N u. A generic mixture of the three has those eigenvectors.
    """
    span = extent(pencil)
    M = seen_from(pencil.where(~span.empty), span.center)
    P, N = hermitian(M), M - M.mT

    def unit(A: Array) -> Array:
        size = jnp.max(jnp.abs(A), axis=(-2, -1), keepdims=True)
        kept = size > ENTRY_NOISE * jnp.max(jnp.abs(M), axis=(-2, -1), keepdims=True)
        return jnp.where(kept, A / positive_or_one(size), 0.0)

    p, n = unit(P), unit(N)
    u = eigenvectors(p + np.e / 4 * n @ n.mT + np.pi / 7 * congruence(n, p)).mT
    w = u @ n.mT
    square = jnp.sum(w**2, axis=-1, keepdims=True)
    paired = square > SAME_SHAPE**2
    w = jnp.where(paired, w / jnp.sqrt(jnp.where(paired, square, 1.0)), 0.0)
    basis = jnp.stack([u, w], axis=-2)
    leaks = [basis @ A[:, None] - congruence(basis, A[:, None]) @ basis for A in (p, n)]
    exact = ~span.empty & (jnp.max(jnp.abs(jnp.stack(leaks))) <= SAME_SHAPE)

    pieces = congruence(basis, M[:, None])
    noise = ENTRY_NOISE * jnp.max(jnp.abs(M), axis=(-2, -1))[:, None, None, None]
    pieces = (pieces - stop_gradient(jnp.where(jnp.abs(pieces) > noise, 0.0, pieces))).reshape(
        -1, 2, 2
    )
    L = jnp.where(span.empty, 1.0, -1.0) * jnp.eye(2) - span.center * hermitian(pieces)
    return _classify(Pencil(L, pieces), span.center, span.empty, exact)
