"""Structures in which each unknown fills a few entries of a matrix."""

import dataclasses
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from .kronecker import Kronecker
from .structure import Structure

# The most numbers in an intermediate array of a Schur complement.
_CHUNK = 2**22


class Sparse(Structure):
    """V S Vᵀ and its transpose, where S has `weights` times x[`owners`] at (`rows`, `columns`).

    The operand x is a vector of `unknowns` numbers. No `basis` V stands for the identity.
    """

    rows: Int[Array, " e"]
    columns: Int[Array, " e"]
    owners: Int[Array, " e"]
    weights: Float[Array, " e"]
    basis: Float[Array, "d p"] | None
    size: int = eqx.field(static=True)
    unknowns: int = eqx.field(static=True)

    def apply(self, *operands: Float[Array, " k"]) -> Float[Array, "d d"]:
        V, S = self.basis, self._matrix(operands[0])
        return S if V is None else V @ S @ V.T

    def schur(self, W: Float[Array, "d d"]) -> list[list[Float[Array, "k k"]]]:
        G = W if self.basis is None else self.basis.T @ W @ self.basis
        i, j, count = self.rows, self.columns, len(self.weights)

        def of_entry(entry: tuple[Array, Array, Array]) -> Float[Array, " k"]:
            a, b = G[entry[0]], G[entry[1]]
            return self._by_unknown(entry[2] * (a[i] * b[j] + a[j] * b[i]))

        def of_unknown(unit: Float[Array, " k"]) -> Float[Array, " k"]:
            return self._by_unknown((G @ self._matrix(unit) @ G)[i, j])

        # Pairs of entries are the quicker way unless the coefficients are nearly full.
        if count**2 < self.unknowns * len(G) ** 3 / 10:
            rows = _mapped(of_entry, (i, j, self.weights), count + len(G))
            return [[jax.ops.segment_sum(rows, self.owners, self.unknowns)]]
        return [[_mapped(of_unknown, jnp.eye(self.unknowns), count + G.size)]]

    def _congruent(self, T: Float[Array, "d d"]) -> "Sparse":
        return dataclasses.replace(self, basis=T if self.basis is None else T @ self.basis)

    def _matrix(self, x: Float[Array, " k"]) -> Float[Array, "p p"]:
        p = self.size if self.basis is None else self.basis.shape[-1]
        half = jnp.zeros((p, p)).at[self.rows, self.columns].add(self.weights * x[self.owners])
        return half + half.T

    def _by_unknown(self, values: Float[Array, " e"]) -> Float[Array, " k"]:
        return jax.ops.segment_sum(2 * self.weights * values, self.owners, self.unknowns)


class Mixed(Structure):
    """The sum of Kronecker terms and a sparse matrix, whose operand comes last."""

    kronecker: Kronecker
    sparse: Sparse

    @property
    def parts(self) -> tuple[Kronecker, Sparse]:
        """Both structures."""
        return self.kronecker, self.sparse

    def apply(self, *operands: Float[Array, "..."]) -> Float[Array, "d d"]:
        return self.kronecker.apply(*operands[:-1]) + self.sparse.apply(operands[-1])

    def schur(self, W: Float[Array, "d d"]) -> list[list[Float[Array, "..."]]]:
        sides = list(zip(self.kronecker.left, self.kronecker.right, strict=True))

        def coupling(unit: Float[Array, " k"]) -> list[Float[Array, "r c"]]:
            Z = W @ self.sparse.apply(unit) @ W
            return [2 * jnp.einsum("tir,ij,tjc->rc", L, Z, M) for L, M in sides]

        across = _mapped(coupling, jnp.eye(self.sparse.unknowns), W.size)
        rows = zip(self.kronecker.schur(W), across, strict=True)
        return [*([*row, jnp.moveaxis(last, 0, -1)] for row, last in rows), *self.sparse.schur(W)]

    def _congruent(self, T: Float[Array, "d d"]) -> "Mixed":
        return Mixed(self.kronecker._congruent(T), self.sparse._congruent(T))


def _mapped(function: Any, items: Any, size: int) -> Any:
    """`vmap` in batches that bound the memory, where each item takes `size` numbers."""
    if len(jax.tree.leaves(items)[0]) * size <= _CHUNK:
        return jax.vmap(function)(items)
    return jax.lax.map(function, items, batch_size=max(1, _CHUNK // size))
