"""Linear maps from the unknowns to a stack of equally sized symmetric blocks."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from . import blocks
from .columns import Columns, add_block
from .structure import Operand, Structure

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

    def congruent(self, T: Float[Array, "b n n"]) -> Float[Array, "b k n n"]:
        """Every T Fₖ Tᵀ."""
        b, k, n, _ = shape = self.coefficients.shape
        half = blocks.matmul(self.coefficients.reshape(b, k * n, n), T.mT).reshape(shape)
        return blocks.matmul(half.mT.reshape(b, k * n, n), T.mT).reshape(shape)

    def scaled(self, T: Float[Array, "b n n"]) -> Float[Array, "k packed"]:
        """The packed T Fₖ Tᵀ as rows."""
        packed = blocks.pack(self.congruent(T))
        b, k, t = packed.shape
        return packed.swapaxes(0, 1).reshape(k, b * t)

    def add_schur(self, H: Float[Array, "m m"], T: Float[Array, "b n n"]) -> Float[Array, "m m"]:
        """H plus tr(Fᵢ W Fⱼ W) for W = TᵀT."""
        rows = self.scaled(T)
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
        wide = self.columns.within(columns).spread(self.coefficients.swapaxes(0, 1), len(columns))
        return DenseOperator(wide.swapaxes(0, 1), columns)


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

    def add_schur(self, H: Float[Array, "m m"], T: Float[Array, "n n"]) -> Float[Array, "m m"]:
        """H plus this block's Schur complement for W = TᵀT."""
        W = T.T @ T
        parts = self.structure.schur(W)
        for a, first in enumerate(self.operands):
            for b, second in enumerate(self.operands[a:]):
                part = parts[a][b].reshape(np.prod(first.shape, dtype=int), -1)
                pulled = second.pull_columns(first.pull(part))
                H = add_block(H, first.columns, second.columns, pulled)
                if b:
                    H = add_block(H, second.columns, first.columns, pulled.T)
        if self.extra is None:
            return H
        alone = StructuredBlock(self.structure, self.operands, self.sign, None)
        cross = jax.vmap(lambda M: alone.adjoint(M, len(H)))(self.extra.congruent(W[None])[0])
        every = Columns.span(0, len(H))
        H = add_block(H, self.extra.columns, every, cross)
        H = add_block(H, every, self.extra.columns, cross.T)
        return self.extra.add_schur(H, T[None])


class StructuredOperator(eqx.Module):
    """Structured blocks of one layout, with their data stacked along a leading axis."""

    stack: StructuredBlock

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

    def add_schur(self, H: Float[Array, "m m"], T: Float[Array, "b n n"]) -> Float[Array, "m m"]:
        """H plus the Schur complement, one block at a time to bound the memory."""
        if self.count == 1:
            return self._first.add_schur(H, T[0])
        return jax.lax.scan(
            lambda H, item: (item[0].add_schur(H, item[1]), None), H, (self.stack, T)
        )[0]

    def magnitudes(
        self, w: Float[Array, " m"], d: Float[Array, "b n"]
    ) -> tuple[Float[Array, "b n"], Float[Array, " m"]]:
        """Estimates of `DenseOperator.magnitudes` from fixed random probes."""
        rng = np.random.default_rng(0)
        n, scale = d.shape[-1], blocks.outer(d)
        images = jax.vmap(self.apply)(w * rng.uniform(-1, 1, (_PROBES, len(w))))
        noise = rng.uniform(-0.5, 0.5, (_PROBES, 1, n, n))
        pulled = jax.vmap(lambda Z: self.adjoint(Z, len(w)))(scale * (noise + noise.mT))
        return jnp.max(jnp.abs(images) * scale, axis=(0, 3)), jnp.max(jnp.abs(pulled), axis=0) * w

    def densified(self, columns: Columns, size: int) -> DenseOperator:
        """The same map with every coefficient stored."""
        basis = columns.take(jnp.eye(size))
        return DenseOperator(jax.vmap(self.apply, out_axes=1)(basis), columns)


Operator = DenseOperator | StructuredOperator
