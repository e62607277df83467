"""The standard form.

    minimise    ½ xᵀP x + cᵀx + offset
    subject to  H_k + F_k(x) ⪰ 0   and   A x + b = Σ_j T_jᵀ(G_j),  G_j ⪰ 0.

The G_j are the Gram matrices of sums of squares. Let y be the multiplier of the equalities. The
dual of G_j ⪰ 0 is T_j(y) ⪰ 0, which is one more matrix inequality, in y. So with w = (x, y) every
block reads s = h + F(w) ⪰ 0, has a multiplier z ⪰ 0 (the Gram matrix, for a block in y), and the
conditions for an optimum are

    Fᵀ(z) + K w = q,    s z = 0,    where q = (c, b) and K = [[-P, Aᵀ], [-A, 0]].
"""

import dataclasses
import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from . import blocks
from .columns import Columns
from .kronecker import add_products
from .operators import DenseOperator, Operator, StructuredOperator

Blocks = tuple[Float[Array, "b n n"], ...]
"""One stack of matrices per cone."""

Spectra = tuple[Float[Array, "b n"], ...]
"""One vector per block, stacked per cone."""


class Point(NamedTuple):
    """The unknowns w = (x, y) and the multipliers z of the blocks."""

    w: Float[Array, " m"]
    z: Blocks


class WarmStart(NamedTuple):
    """The solution of a similar problem, with its slack. It counts only if `usable`."""

    point: Point
    slack: Blocks
    usable: Bool[Array, ""]


class Cone(eqx.Module):
    """All blocks of one size, stacked so that their number does not add to the compile time."""

    constant: Float[Array, "b n n"]
    operators: tuple[Operator, ...]
    gram_runs: tuple[tuple[bool, int], ...] = eqx.field(static=True)

    @property
    def count(self) -> int:
        """The number of blocks."""
        return self.constant.shape[0]

    @property
    def n(self) -> int:
        """The size of each block."""
        return self.constant.shape[-1]

    @property
    def is_gram(self) -> np.ndarray:
        """Per block, whether it depends on y and has a Gram matrix as its multiplier."""
        return np.concatenate([np.full(count, gram) for gram, count in self.gram_runs])

    def share(self, stack: Float[Array, "b ..."]) -> Iterator[tuple[Operator, Array]]:
        """Each operator with its part of a stack."""
        edges = np.cumsum([0, *(operator.count for operator in self.operators)])
        for operator, (start, stop) in zip(self.operators, itertools.pairwise(edges), strict=True):
            yield operator, stack[start:stop]

    def densified(self, size: int) -> "Cone":
        """The same cone with a single dense operator."""
        columns = Columns.union(operator.columns for operator in self.operators)
        parts = [operator.densified(columns, size).coefficients for operator in self.operators]
        operator = DenseOperator(jnp.concatenate(parts), columns)
        return Cone(self.constant, (operator,), self.gram_runs)


class ConicProblem(eqx.Module):
    """The data of the standard form. If it is `dense`, solvers store every coefficient.

    If it `may_store`, they may do so after all, where its structure proves too inaccurate.
    """

    c: Float[Array, " x"]
    offset: Float[Array, ""]
    A: Float[Array, "y x"]
    b: Float[Array, " y"]
    cones: tuple[Cone, ...]
    warm_start: WarmStart | None = None
    P: Float[Array, "x x"] | None = None
    dense: bool = eqx.field(static=True, default=False)
    may_store: bool = eqx.field(static=True, default=False)

    @property
    def size(self) -> int:
        """The length of w."""
        return len(self.c) + len(self.b)

    @property
    def degree(self) -> int:
        """The sum of the block sizes, so that the duality gap is the degree times μ."""
        return sum(cone.count * cone.n for cone in self.cones)

    @property
    def packed_size(self) -> int:
        """The length of all blocks packed into one vector."""
        return sum(cone.count * blocks.packed_size(cone.n) for cone in self.cones)

    @property
    def is_x(self) -> np.ndarray:
        """Per entry of w, whether it belongs to x."""
        return np.arange(self.size) < len(self.c)

    @property
    def plain_equalities(self) -> Columns:
        """The entries of y that no block depends on."""
        seen = Columns.union(each.columns for cone in self.cones for each in cone.operators)
        plain = ~self.is_x
        for whole, _ in seen.pieces():
            plain[whole] = False
        return Columns.union(Columns.span(int(i), 1) for i in np.flatnonzero(plain))

    @property
    def by_qr(self) -> bool:
        """Whether the Newton system is factorised by QR."""
        return self.dense and not len(self.b) and self.P is None

    @property
    def q(self) -> Float[Array, " m"]:
        """(c, b)."""
        return jnp.concatenate([self.c, self.b])

    @property
    def has_objective(self) -> Bool[Array, ""]:
        """Whether the objective depends on x."""
        return jnp.any(self.c != 0) | (self.P is not None and jnp.any(self.P != 0))

    def curved(self, w: Float[Array, " m"]) -> Float[Array, " m"]:
        """(P x, 0)."""
        if self.P is None:
            return jnp.zeros_like(w)
        return jnp.pad(self.P @ w[: len(self.c)], (0, len(self.b)))

    def coupled(self, w: Float[Array, " m"]) -> Float[Array, " m"]:
        """K w."""
        if not len(self.b):
            return -self.curved(w)
        x, y = jnp.split(w, [len(self.c)])
        return jnp.concatenate([y @ self.A, -self.A @ x]) - self.curved(w)

    def quadratic(self, w: Float[Array, " m"]) -> Float[Array, ""] | float:
        """½ xᵀP x."""
        return 0.0 if self.P is None else w @ self.curved(w) / 2

    def apply(self, w: Float[Array, " m"]) -> Blocks:
        """F(w)."""
        return tuple(
            jnp.concatenate([operator.apply(w) for operator in cone.operators])
            for cone in self.cones
        )

    def slack(self, w: Float[Array, " m"], tau: Float[Array, ""] | float = 1.0) -> Blocks:
        """τ h + F(w)."""
        pairs = zip(self.cones, self.apply(w), strict=True)
        return tuple(tau * cone.constant + image for cone, image in pairs)

    def adjoint(self, z: Sequence[Float[Array, "b n n"]]) -> Float[Array, " m"]:
        """Fᵀ(z)."""
        return sum(
            (
                operator.adjoint(part, self.size)
                for cone, stack in zip(self.cones, z, strict=True)
                for operator, part in cone.share(stack)
            ),
            start=jnp.zeros(self.size),
        )

    def objectives(self, point: Point) -> tuple[Float[Array, ""], Float[Array, ""]]:
        """The primal and the dual objective, without the offset."""
        x, y = jnp.split(point.w, [len(self.c)])
        pairs = zip(self.cones, point.z, strict=True)
        dual = -jnp.sum(self.b * y) - sum(jnp.sum(cone.constant * z) for cone, z in pairs)
        quadratic = self.quadratic(point.w)
        return jnp.sum(self.c * x) + quadratic, dual - quadratic

    def pack(self, stacks: Sequence[Float[Array, "b n n"]]) -> Float[Array, " packed"]:
        """All blocks as one vector, keeping inner products."""
        return jnp.concatenate([blocks.pack(stack).ravel() for stack in stacks])

    def unpack(self, packed: Float[Array, " packed"]) -> Blocks:
        """The inverse of `pack`."""
        edges = np.cumsum([cone.count * blocks.packed_size(cone.n) for cone in self.cones])
        return tuple(
            blocks.unpack(part.reshape(cone.count, -1), cone.n)
            for cone, part in zip(self.cones, jnp.split(packed, edges[:-1]), strict=True)
        )

    def congruent(self, T: Sequence[Float[Array, "b n n"]]) -> "ConicProblem":
        """The problem with T F(w) Tᵀ in place of F(w), and the same constants."""
        cones = tuple(
            dataclasses.replace(
                cone, operators=tuple(each.congruent(part) for each, part in cone.share(stack))
            )
            for cone, stack in zip(self.cones, T, strict=True)
        )
        return dataclasses.replace(self, cones=cones)

    def gram(self) -> Float[Array, "m m"]:
        """The matrix tr(Fᵢ Fⱼ)."""
        parts = [(operator, cone.n) for cone in self.cones for operator in cone.operators]
        structured = [each for each, _ in parts if isinstance(each, StructuredOperator)]
        couplings = [coupling for each in structured for coupling in each.couplings()]
        H = add_products(jnp.zeros((self.size, self.size)), couplings)
        for operator, n in parts:
            H = operator.add_gram(H, n)
        return H

    def scaled_rows(self, T: Sequence[Float[Array, "b n n"]]) -> Float[Array, "m packed"]:
        """Per unknown, its packed coefficients T Fₖ Tᵀ. They must be stored."""
        parts = []
        for cone, scaling in zip(self.cones, T, strict=True):
            (operator,) = cone.operators
            assert isinstance(operator, DenseOperator)
            parts.append(operator.columns.spread(operator.congruent(scaling).rows, self.size))
        return jnp.concatenate(parts, axis=1)

    def for_solver(self) -> "ConicProblem":
        """The same problem, with a single dense operator per cone if it is `dense`.

        Verification and the value's derivative do without, which spares them most of their work.
        """
        if not self.dense:
            return self
        return dataclasses.replace(self, cones=tuple(c.densified(self.size) for c in self.cones))
