"""Structures whose operand is a list of sampled values."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from .._base.checks import as_real
from . import blocks
from .structure import Structure

_UNROLLED = 3


class Samples(Structure):
    """The map Σₖ wₖ Vₖᵀ Uₖ Vₖ of symmetric n x n samples Uₖ, for `sum_of_squares`.

    `basis` holds the Vₖ and has shape (K, n, d), or (K, d) for scalar samples. The Schur complement
    needs only the small kernel Vₖ W Vₗᵀ.
    """

    basis: Float[Array, "K n d"]
    weights: Float[Array, " K"]

    def __init__(self, basis: ArrayLike, weights: ArrayLike | None = None) -> None:
        V = as_real(basis, "basis")
        if V.ndim not in (2, 3):
            raise ValueError(f"basis must have shape (K, n, d) or (K, d), got {V.shape}")
        self.basis = V if V.ndim == 3 else V[:, None]
        self.weights = jnp.ones(len(V)) if weights is None else as_real(weights, "weights")
        if self.weights.shape != (len(V),):
            raise ValueError(f"weights must have shape ({len(V)},), got {self.weights.shape}")

    def apply(self, *operands: Float[Array, " tK"]) -> Float[Array, "d d"]:
        """The operand is the samples, of shape (K, n, n) or as `pack_samples` orders them."""
        K, n, d = self.basis.shape
        U = operands[0] if operands[0].ndim == 3 else unpack_samples(operands[0], n)
        U = U * self.weights[:, None, None]
        mixed = blocks.matmul(U, self.basis)
        return self.basis.reshape(K * n, d).T @ mixed.reshape(K * n, d)

    def schur(self, W: Float[Array, "d d"]) -> list[list[Float[Array, "t K t K"]]]:
        return self._schur_from(self.basis @ W)

    def _congruent(self, T: Float[Array, "d d"]) -> "Samples":
        return Samples(self.basis @ T.T, self.weights)

    def _gram(self, d: int) -> list[list[Float[Array, "t K t K"]]]:
        return self._schur_from(self.basis)

    def _schur_from(self, VW: Float[Array, "K n d"]) -> list[list[Float[Array, "t K t K"]]]:
        K, n, d = VW.shape
        left, right = (V.swapaxes(0, 1).reshape(n * K, d) for V in (VW, self.basis))
        kernel = (left @ right.T).reshape(n, K, n, K)
        i, j, norms = blocks.triangle(n)
        scale = norms[:, None] * self.weights
        if n <= _UNROLLED:
            # Slices run several times faster than gathers, but each one adds to the compile time.
            G = [[kernel[a, :, c] for c in range(n)] for a in range(n)]
            pairs = list(zip(i, j, strict=True))
            rows = [[G[a][c] * G[b][d] + G[a][d] * G[b][c] for c, d in pairs] for a, b in pairs]
            H = jnp.stack([jnp.stack(row, axis=1) for row in rows])
        else:
            first, second = kernel[i], kernel[j]
            H = first[:, :, i] * second[:, :, j] + first[:, :, j] * second[:, :, i]
        return [[H * (scale[:, :, None, None] * scale / 2)]]


class Toeplitz(Samples):
    """`Samples` with Vₖ = I ⊗ vₖᵀ, for the rows vₖ of `waves`.

    With cosines and sines as the waves, each block of the value is a Toeplitz matrix in real form.
    The kernel builds its Schur complement block by block.
    """

    def __init__(self, n: int, waves: Float[Array, "K q"]) -> None:
        basis = waves[:, None, None, :] * np.eye(n)[:, :, None]
        super().__init__(basis.reshape(len(waves), n, -1))


def pack_samples(values: Float[Array, "K n n"]) -> Float[Array, " tK"]:
    """The symmetric parts of the samples as one vector, entry by entry."""
    return blocks.pack(blocks.symmetrise(values)).T.ravel()


def unpack_samples(packed: Float[Array, " tK"], n: int) -> Float[Array, "K n n"]:
    """The inverse of `pack_samples`."""
    return blocks.unpack(packed.reshape(blocks.packed_size(n), -1).T, n)


class Coefficients(Structure):
    """The map Σₖ uₖ Fₖ of stored symmetric matrices Fₖ, for `sum_of_squares`."""

    matrices: Float[Array, "K d d"]

    def __init__(self, matrices: ArrayLike) -> None:
        F = as_real(matrices, "matrices")
        if F.ndim != 3 or F.shape[1] != F.shape[2]:
            raise ValueError(f"matrices must have shape (K, d, d), got {F.shape}")
        self.matrices = blocks.symmetrise(F)

    def apply(self, *operands: Float[Array, " K"]) -> Float[Array, "d d"]:
        return jnp.tensordot(operands[0], self.matrices, 1)

    def schur(self, W: Float[Array, "d d"]) -> list[list[Float[Array, "K K"]]]:
        weighted = self.matrices @ W
        return [[jnp.einsum("kij,lji->kl", weighted, weighted)]]
