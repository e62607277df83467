"""Linear maps from the unknowns to a stack of equally sized symmetric blocks."""

import functools
import math
from collections.abc import Iterator
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from . import blocks
from .columns import Columns, add_block, add_coupling
from .kronecker import Kronecker, Products, coefficients
from .sparse import Mixed
from .structure import Operand, Selection, Structure

_PROBES = 4


class DenseOperator(eqx.Module):
    """F(w) = Σ wₖ Fₖ over the unknowns in `columns`, with every Fₖ stored."""

    coefficients: Float[Array, "b k n n"]
    columns: Columns = eqx.field(static=True)

    @property
    def count(self) -> int:
        """The number of blocks."""
        return len(self.coefficients)

    def apply(self, w: Float[Array, " m"]) -> Float[Array, "b n n"]:
        """F(w)."""
        return jnp.einsum("bkij,k->bij", self.coefficients, self.columns.take(w))

    def adjoint(self, Z: Float[Array, "b n n"], size: int) -> Float[Array, " m"]:
        """Fᵀ(Z)."""
        return self.columns.spread(jnp.einsum("bkij,bij->k", self.coefficients, Z), size)

    def congruent(self, T: Float[Array, "b n n"]) -> "DenseOperator":
        """The map whose values are T (·) Tᵀ."""
        b, k, n, _ = shape = self.coefficients.shape
        half = blocks.matmul(self.coefficients.reshape(b, k * n, n), T.mT).reshape(shape)
        both = blocks.matmul(half.mT.reshape(b, k * n, n), T.mT).reshape(shape)
        return DenseOperator(both, self.columns)

    @property
    def rows(self) -> Float[Array, "k packed"]:
        """The packed Fₖ."""
        packed = blocks.pack(self.coefficients)
        b, k, t = packed.shape
        return packed.swapaxes(0, 1).reshape(k, b * t)

    def add_gram(self, H: Float[Array, "m m"], n: int) -> Float[Array, "m m"]:
        """H plus tr(Fᵢ Fⱼ), for blocks of size n."""
        rows = self.rows
        return add_block(H, self.columns, self.columns, rows @ rows.T)

    def magnitudes(
        self, w: Float[Array, " m"], d: Float[Array, "b n"]
    ) -> tuple[Float[Array, "b n"], Float[Array, " m"]]:
        """The largest entry per matrix row and per unknown, scaled by d and w."""
        rows = jnp.max(jnp.abs(self.coefficients) * blocks.outer(d)[:, None], axis=-1)
        rows *= self.columns.take(w)[:, None]
        per_unknown = self.columns.spread(jnp.max(rows, axis=(0, 2)), len(w))
        return jnp.max(rows, axis=1, initial=0.0), per_unknown

    def densified(self, columns: Columns, size: int) -> "DenseOperator":
        """The same map, stored over a superset of its columns."""
        spread = functools.partial(self.columns.within(columns).spread, size=len(columns))
        return DenseOperator(jax.vmap(spread)(self.coefficients), columns)


class StructuredBlock(eqx.Module):
    """One block: ±structure(operands), plus a dense part over a few unknowns."""

    structure: Structure
    operands: tuple[Operand, ...]
    sign: Float[Array, ""]
    extra: DenseOperator | None

    def apply(self, w: Float[Array, " m"]) -> Float[Array, "n n"]:
        """The block at the unknowns w."""
        M = self.sign * self.structure.apply(*(operand.push(w) for operand in self.operands))
        return M if self.extra is None else M + self.extra.apply(w)[0]

    def adjoint(self, Z: Float[Array, "n n"], size: int) -> Float[Array, " m"]:
        """The transpose of `apply`."""
        return jax.linear_transpose(self.apply, jax.ShapeDtypeStruct((size,), Z.dtype))(Z)[0]

    @property
    def pooled(self) -> Kronecker | None:
        """The terms whose Schur complement is left to `add_products`."""
        terms = self.structure.kronecker if isinstance(self.structure, Mixed) else self.structure
        plain = all(isinstance(operand, Selection) for operand in self.operands)
        return terms if plain and isinstance(terms, Kronecker) else None

    @property
    def pools(self) -> bool:
        """Whether that is the whole structure."""
        return self.pooled is self.structure

    def congruent(self, T: Float[Array, "n n"]) -> "StructuredBlock":
        """The map whose values are T (·) Tᵀ."""
        extra = None if self.extra is None else self.extra.congruent(T[None])
        return StructuredBlock(self.structure._congruent(T), self.operands, self.sign, extra)

    def add_gram(self, H: Float[Array, "m m"], n: int) -> Float[Array, "m m"]:
        """H plus tr(Fᵢ Fⱼ) for this block of size n, less the part that is `pooled`."""
        skipped = 0 if self.pooled is None else len(self.pooled.left)
        for a, row in enumerate([] if self.pools else self.structure._gram(n)):
            first = self.operands[a]
            for b, (second, part) in enumerate(zip(self.operands[a:], row, strict=True)):
                if a + b < skipped:
                    continue
                pulled = second.pull_columns(first.pull(part.reshape(math.prod(first.shape), -1)))
                H = add_coupling(H, first.columns, second.columns, pulled, mirrored=b > 0)
        if self.extra is None:
            return H
        alone = StructuredBlock(self.structure, self.operands, self.sign, None)
        cross = jax.vmap(lambda M: alone.adjoint(M, len(H)))(self.extra.coefficients[0])
        H = add_coupling(H, self.extra.columns, Columns.span(0, len(H)), cross, mirrored=True)
        return self.extra.add_gram(H, n)


class StructuredOperator(eqx.Module):
    """Structured blocks of one layout, with their data stacked along a leading axis."""

    stack: StructuredBlock

    @staticmethod
    def of(block: StructuredBlock) -> "StructuredOperator":
        """A stack of one."""
        return StructuredOperator(jax.tree.map(lambda leaf: leaf[None], block))

    @property
    def count(self) -> int:
        """The number of blocks."""
        return len(self.stack.sign)

    @property
    def _first(self) -> StructuredBlock:
        return jax.tree.map(lambda leaf: leaf.reshape(leaf.shape[1:]), self.stack)

    @property
    def columns(self) -> Columns:
        """The unknowns that the blocks depend on."""
        parts = (*self.stack.operands, self.stack.extra)
        return Columns.union(part.columns for part in parts if part is not None)

    def apply(self, w: Float[Array, " m"]) -> Float[Array, "b n n"]:
        """F(w)."""
        # A batch axis of one would make XLA transpose the data anew for every product.
        if self.count == 1:
            return self._first.apply(w)[None]
        return jax.vmap(lambda block: block.apply(w))(self.stack)

    def adjoint(self, Z: Float[Array, "b n n"], size: int) -> Float[Array, " m"]:
        """Fᵀ(Z)."""
        return jax.linear_transpose(self.apply, jax.ShapeDtypeStruct((size,), Z.dtype))(Z)[0]

    def congruent(self, T: Float[Array, "b n n"]) -> "StructuredOperator":
        """The map whose values are T (·) Tᵀ."""
        if self.count == 1:
            return StructuredOperator.of(self._first.congruent(T[0]))
        return StructuredOperator(jax.vmap(StructuredBlock.congruent)(self.stack, T))

    def add_gram(self, H: Float[Array, "m m"], n: int) -> Float[Array, "m m"]:
        """`StructuredBlock.add_gram`, one block at a time to bound the memory."""
        if self.stack.pools and self.stack.extra is None:
            return H
        if self.count == 1:
            return self._first.add_gram(H, n)
        return jax.lax.scan(lambda H, block: (block.add_gram(H, n), None), H, self.stack)[0]

    def couplings(self) -> Iterator[tuple[Any, Any, Products]]:
        """What `add_gram` leaves to `add_products`."""
        if self.stack.pooled is None:
            return
        stacked = jax.vmap(Kronecker.products)(self.stack.pooled)
        rows = jax.tree.map(lambda leaf: leaf.reshape(-1, *leaf.shape[2:]), stacked)
        operands = self.stack.operands
        for a, row in enumerate(rows):
            for second, terms in zip(operands[a:], row, strict=False):
                yield operands[a], second, terms

    def magnitudes(
        self, w: Float[Array, " m"], d: Float[Array, "b n"]
    ) -> tuple[Float[Array, "b n"], Float[Array, " m"]]:
        """Estimates of `DenseOperator.magnitudes` from fixed random probes."""
        rng = np.random.default_rng(0)
        n, scale = d.shape[-1], blocks.outer(d)
        images = jax.vmap(self.apply)(w * rng.uniform(-1, 1, (_PROBES, len(w))))
        # Each block has noise of its own, or the two sides of -I ⪯ M ⪯ I would cancel.
        noise = rng.uniform(-0.5, 0.5, (_PROBES, self.count, n, n))
        pulled = jax.vmap(lambda Z: self.adjoint(Z, len(w)))(scale * (noise + noise.mT))
        return jnp.max(jnp.abs(images) * scale, axis=(0, 3)), jnp.max(jnp.abs(pulled), axis=0) * w

    def densified(self, columns: Columns, size: int) -> DenseOperator:
        """The same map with every coefficient stored."""
        if not self.stack.pools:
            basis = columns.take(jnp.eye(size))
            return DenseOperator(jax.vmap(self.apply, out_axes=1)(basis), columns)
        structure, sign = self.stack.structure, self.stack.sign[:, None, None, None]
        assert isinstance(structure, Kronecker)
        extra = self.stack.extra
        parts = [] if extra is None else [DenseOperator(extra.coefficients[:, 0], extra.columns)]
        for L, M, u in zip(structure.left, structure.right, self.stack.operands, strict=True):
            assert isinstance(u, Selection)
            parts.append(DenseOperator(coefficients(sign * L, M, u), u.columns))
        wide = [part.densified(columns, size).coefficients for part in parts]
        return DenseOperator(functools.reduce(jnp.add, wide), columns)


Operator = DenseOperator | StructuredOperator
