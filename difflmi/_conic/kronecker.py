"""Sums of terms L X R, whose Schur complement is a sum of Kronecker products."""

import functools
from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from . import blocks
from .columns import add_coupling
from .structure import Selection, Structure

# So few terms make one fused loop, which is far quicker than a batch of tiny products.
_UNROLLED = 4


class Products(NamedTuple):
    """H[a, b, c, d] = Σₖ ac[k, a, c] bd[k, b, d] + ad[k, a, d] bc[k, b, c]."""

    ac: Float[Array, "k a c"]
    bd: Float[Array, "k b d"]
    ad: Float[Array, "k a d"]
    bc: Float[Array, "k b c"]

    @property
    def transposed(self) -> "Products":
        """The same with the two operands exchanged."""
        return Products(self.ac.mT, self.bd.mT, self.bc.mT, self.ad.mT)

    def rows(self, *entries: tuple[np.ndarray, np.ndarray]) -> Float[Array, "rows c d"]:
        """The sum of H[a, b] over the given pairs of index vectors."""
        left = [part for a, b in entries for part in (self.ac[:, a], self.bc[:, b])]
        right = [part for a, b in entries for part in (self.bd[:, b], self.ad[:, a])]
        return jnp.einsum("kpc,kpd->pcd", jnp.concatenate(left), jnp.concatenate(right))


class Kronecker(Structure):
    """Σ L X Mᵀ and its transpose, with the factors of each operand X stacked."""

    left: tuple[Float[Array, "k d r"], ...]
    right: tuple[Float[Array, "k d c"], ...]

    def apply(self, *operands: Float[Array, "r c"]) -> Float[Array, "d d"]:
        half = sum(
            jnp.einsum("kic,kjc->ij", L @ X, M)
            for L, X, M in zip(self.left, operands, self.right, strict=True)
        )
        return 2 * blocks.symmetrise(jnp.asarray(half))

    def schur(self, W: Float[Array, "d d"]) -> list[list[Float[Array, "r c r2 c2"]]]:
        def expanded(terms: Products) -> Array:
            shape = terms.ac.shape[1], terms.bd.shape[1]
            rows = terms.rows(_every_entry(shape))
            return rows.reshape(*shape, *rows.shape[1:])

        return [[expanded(terms) for terms in row] for row in self.products(W)]

    def _congruent(self, T: Float[Array, "d d"]) -> "Kronecker":
        return jax.tree.map(lambda factors: T @ factors, self)

    def products(self, W: Float[Array, "d d"] | None = None) -> list[list[Products]]:
        """The factors of `schur`, all cut from one small Gram matrix. W is I by default."""
        stacks = [F for pair in zip(self.left, self.right, strict=True) for F in pair]
        V = jnp.concatenate([F.swapaxes(0, 1).reshape(F.shape[1], -1) for F in stacks], axis=1)
        gram = np.sqrt(2) * V.T @ (V if W is None else W @ V)
        edges = np.cumsum([0, *(len(F) * F.shape[2] for F in stacks)])

        def pair(i: int, j: int) -> Array:
            (k, _, a), (l, _, c) = stacks[i].shape, stacks[j].shape
            part = gram[edges[i] : edges[i + 1], edges[j] : edges[j + 1]]
            return part.reshape(k, a, l, c).swapaxes(1, 2).reshape(k * l, a, c)

        starts = range(0, len(stacks), 2)
        return [
            [
                Products(pair(i, j), pair(i + 1, j + 1), pair(i, j + 1), pair(i + 1, j))
                for j in starts[i // 2 :]
            ]
            for i in starts
        ]


def coefficients(
    left: Float[Array, "b t d r"], right: Float[Array, "b t d c"], variable: Selection
) -> Float[Array, "b k d d"]:
    """Σ L X Mᵀ and its transpose for each coordinate of a variable X, as sums of outer products."""
    if variable.symmetric:
        i, j, weights = blocks.triangle(variable.shape[0])
        entries, weights = [(i, j), (j, i)], weights / 2
    else:
        entries, weights = [_every_entry(variable.shape)], np.ones(1)
    U = jnp.concatenate([blocks.take(left, a) * weights for a, _ in entries], axis=1).mT
    V = jnp.concatenate([blocks.take(right, b) for _, b in entries], axis=1).mT
    if U.shape[1] > _UNROLLED:
        return 2 * blocks.symmetrise(jnp.einsum("btki,btkj->bkij", U, V))
    pairs = [(F[:, t], G[:, t]) for F, G in ((U, V), (V, U)) for t in range(U.shape[1])]
    return functools.reduce(jnp.add, (u[..., None] * v[..., None, :] for u, v in pairs))


def add_products(
    H: Float[Array, "m m"], couplings: Iterable[tuple[Selection, Selection, Products]]
) -> Float[Array, "m m"]:
    """H plus the couplings of variables. All blocks of one pair share a single O(n⁴) product."""
    groups = defaultdict(list)
    for first, second, terms in couplings:
        if first.columns.ranges > second.columns.ranges:
            first, second, terms = second, first, terms.transposed
        groups[first, second].append(terms)
    for (first, second), group in groups.items():
        terms = jax.tree.map(lambda *stacks: jnp.concatenate(stacks), *group)
        if first.symmetric:
            i, j, weights = blocks.triangle(first.shape[0])
            rows, weights = terms.rows((i, j), (j, i)), weights[:, None] / 2
        else:
            rows, weights = terms.rows(_every_entry(first.shape)), np.ones((1, 1))
        block = second.pull_columns(rows.reshape(len(rows), -1)) * weights
        H = add_coupling(H, first.columns, second.columns, block, mirrored=first != second)
    return H


def _every_entry(shape: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    return np.divmod(np.arange(shape[0] * shape[1]), shape[1])
