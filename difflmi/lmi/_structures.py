"""Matrices whose Schur complement is cheaper than their coefficients."""

import dataclasses
from collections.abc import Iterable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, Inexact

from .._base.checks import as_inexact, as_real
from .._conic.kronecker import Kronecker
from .._conic.samples import Samples
from .._conic.samples import Toeplitz as Toeplitz
from .._conic.structure import Structure


class Structured(eqx.Module):
    """sign * structure(operands) + offset, for `psd` and `nsd`.

    It can be negated and added to an array. The array may be affine in the unknowns, and is stored
    densely, so it should hold few of them, as t * I does.
    """

    structure: Structure
    operands: tuple[Float[Array, "..."], ...]
    offset: Float[Array, "d d"]
    sign: int = eqx.field(static=True, default=1)

    # Makes NumPy leave `array + self` to `__radd__`.
    __array_ufunc__ = None

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the matrix."""
        return self.offset.shape

    def dense(self) -> Float[Array, "d d"]:
        """The matrix as an array."""
        return self.sign * self.structure.apply(*self.operands) + self.offset

    def __neg__(self) -> "Structured":
        return dataclasses.replace(self, offset=-self.offset, sign=-self.sign)

    def __add__(self, other: "ArrayLike | Structured") -> "Structured | Inexact[Array, 'd d']":
        term = as_inexact(other.dense() if isinstance(other, Structured) else other, "the term")
        if term.shape != self.shape:
            raise ValueError(f"cannot add shape {term.shape} to a matrix of shape {self.shape}")
        if jnp.iscomplexobj(term):
            return self.dense() + term
        return dataclasses.replace(self, offset=self.offset + term)

    __radd__ = __add__

    def __sub__(self, other: Any) -> "Structured | Inexact[Array, 'd d']":
        return self + -(other if isinstance(other, Structured) else as_inexact(other, "the term"))

    def __rsub__(self, other: ArrayLike) -> "Structured | Inexact[Array, 'd d']":
        return -self + other


def structured(structure: Structure, *operands: ArrayLike) -> Structured:
    """The matrix `structure.apply(*operands)`, keeping its own Schur complement.

    The operands are real and affine in the unknowns. One that is a variable itself, unchanged,
    needs no Jacobian.
    """
    arrays = tuple(_same_if_real(operand, "an operand") for operand in operands)
    shape = jax.eval_shape(lambda: structure.apply(*arrays)).shape
    if len(shape) != 2 or shape[0] != shape[1]:
        raise ValueError(f"{type(structure).__name__}.apply must be square, got shape {shape}")
    return Structured(structure, arrays, jnp.zeros(shape))


def _same_if_real(value: Any, name: str) -> Float[Array, "..."]:
    # Variables are recognised by identity, which a conversion could lose.
    exact = isinstance(value, jax.Array) and value.dtype == jnp.float64
    return value if exact else as_real(value, name)


def lyapunov_sum(
    terms: Iterable[tuple[ArrayLike, ArrayLike, ArrayLike]],
) -> Structured | Inexact[Array, "d d"]:
    """Σ (L X R + (L X R)ᵀ) over the terms (L, X, R), with L and R data and X affine.

    The Schur complement is then a sum of Kronecker products: O(n⁴) to form, and not O(n⁶). It is
    fastest when each X is a variable itself. Complex terms give a plain Hermitian array.

        dl.nsd(dl.lyapunov_sum([(A, x["X"], I), (-B, x["Y"], I)]) + I)
    """
    groups: dict[int, tuple[Any, list[Array], list[Array]]] = {}
    products, size = [], None
    for index, (left, middle, right) in enumerate(terms):
        L, X, R = as_inexact(left, "L"), as_inexact(middle, "X"), as_inexact(right, "R")
        size = len(L) if size is None and L.ndim else size
        if X.ndim != 2 or L.shape != (size, X.shape[0]) or R.shape != (X.shape[1], size):
            raise ValueError(
                f"term {index} of lyapunov_sum must multiply to {size} x {size}, but L, X and R "
                f"have shapes {L.shape}, {X.shape} and {R.shape}"
            )
        products.append((L, X, R))
        _, lefts, rights = groups.setdefault(id(middle), (middle, [], []))
        lefts.append(L)
        rights.append(R.T)
    if not products:
        raise ValueError("lyapunov_sum needs at least one term")
    if any(jnp.iscomplexobj(factor) for product in products for factor in product):
        half = jnp.sum(jnp.stack([L @ X @ R for L, X, R in products]), axis=0)
        return half + half.conj().T
    operands, *factors = zip(*groups.values(), strict=True)
    return structured(Kronecker(*(tuple(map(jnp.stack, side)) for side in factors)), *operands)


def holds_samples(structures: tuple[Structure, ...], operand: Any) -> bool:
    """Whether a matrix's operand is symmetric samples, which its Schur complement takes packed."""
    return isinstance(structures[0], Samples) and operand.constant.ndim == 3


def quadrature(values: ArrayLike, basis: ArrayLike, weights: ArrayLike | None = None) -> Structured:
    """Σₖ wₖ Vₖᵀ Uₖ Vₖ for symmetric `values` Uₖ, affine in the unknowns, and data Vₖ and wₖ.

    `values` has shape (K, n, n) and `basis` (K, n, d); or (K,) and (K, d).
    """
    return sampled(values, Samples(basis, weights))


def sampled(values: ArrayLike, structure: Samples) -> Structured:
    """`quadrature` for a given structure."""
    U = as_real(values, "values")
    K, n, _ = structure.basis.shape
    if U.shape != (K, n, n) and (n > 1 or U.shape != (K,)):
        raise ValueError(f"values must have shape {(K, n, n)} to match the basis, got {U.shape}")
    return structured(structure, U.reshape(K, n, n))
