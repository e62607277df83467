"""How a constraint brings its own Schur complement, and how its operands follow the unknowns."""

import abc
import math
from collections.abc import Sequence

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

from . import blocks
from .columns import Columns


class Structure(eqx.Module):
    """A linear map T from some arrays, the operands, to one real symmetric matrix.

    The fields of a subclass are data: they may be traced and differentiated, but may not depend on
    the unknowns. Use an instance through `structured` or `sum_of_squares`.
    """

    @abc.abstractmethod
    def apply(self, *operands: Float[Array, "..."]) -> Float[Array, "d d"]:
        """T(operands), which must be linear in the operands and symmetric."""

    @abc.abstractmethod
    def schur(self, W: Float[Array, "d d"]) -> Sequence[Sequence[Float[Array, "..."]]]:
        """The Schur complement H[i, j] = tr(T(eᵢ) W T(eⱼ) W) over the operands' entries.

        Return its upper block triangle: element `[a][b - a]` couples operands a and b ≥ a and has
        the shape `(*shape of a, *shape of b)`. With one operand that is `[[H]]`.
        """

    def _congruent(self, T: Float[Array, "d d"]) -> "Structure":
        """The map whose values are T (·) Tᵀ. Taking T into the data halves each later product."""
        return _Congruent(self, T)

    def _gram(self, d: int) -> Sequence[Sequence[Float[Array, "..."]]]:
        """`schur` at the identity."""
        return self.schur(jnp.eye(d))


class _Congruent(Structure):
    inner: Structure
    T: Float[Array, "d d"]

    def apply(self, *operands: Float[Array, "..."]) -> Float[Array, "d d"]:
        return self.T @ self.inner.apply(*operands) @ self.T.T

    def schur(self, W: Float[Array, "d d"]) -> Sequence[Sequence[Float[Array, "..."]]]:
        return self.inner.schur(self.T.T @ W @ self.T)


class Selection(eqx.Module):
    """An operand that is one of the variables, so that no Jacobian is stored."""

    columns: Columns = eqx.field(static=True)
    shape: tuple[int, ...] = eqx.field(static=True)
    symmetric: bool = eqx.field(static=True)

    def push(self, w: Float[Array, " n"]) -> Float[Array, "..."]:
        """The operand at the unknowns w."""
        own = self.columns.take(w)
        return blocks.unpack(own, self.shape[0]) if self.symmetric else own.reshape(self.shape)

    def pull(self, rows: Float[Array, "entries m"]) -> Float[Array, "k m"]:
        """The transpose of `push` on each column, restricted to `columns`."""
        if not self.symmetric:
            return rows
        n = self.shape[0]
        i, j, weights = blocks.triangle(n)
        return (rows[i * n + j] + rows[j * n + i]) * (weights[:, None] / 2)

    def pull_columns(self, matrix: Float[Array, "m entries"]) -> Float[Array, "m k"]:
        """`pull` from the right, which needs no transposed copy."""
        if not self.symmetric:
            return matrix
        n = self.shape[0]
        i, j, weights = blocks.triangle(n)
        return (blocks.take(matrix, i * n + j) + blocks.take(matrix, j * n + i)) * (weights / 2)


class Jacobian(eqx.Module):
    """An operand that is any linear function of the unknowns in `columns`."""

    slope: Float[Array, "k entries"]
    columns: Columns = eqx.field(static=True)
    shape: tuple[int, ...] = eqx.field(static=True)

    @staticmethod
    def of(slope: Float[Array, "k ..."], columns: Columns) -> "Jacobian":
        """From one slice per unknown."""
        shape = slope.shape[1:]
        return Jacobian(jnp.reshape(slope, (len(slope), math.prod(shape))), columns, shape)

    def push(self, w: Float[Array, " n"]) -> Float[Array, "..."]:
        """The operand at the unknowns w."""
        return (self.columns.take(w) @ self.slope).reshape(self.shape)

    def pull(self, rows: Float[Array, "entries m"]) -> Float[Array, "k m"]:
        """The transpose of `push` on each column, restricted to `columns`."""
        return self.slope @ rows

    def pull_columns(self, matrix: Float[Array, "m entries"]) -> Float[Array, "m k"]:
        """`pull` from the right, which needs no transposed copy."""
        return jnp.einsum("me,ke->mk", matrix, self.slope)


Operand = Selection | Jacobian
