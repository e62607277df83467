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
    """A matrix that keeps its structure, for `psd` and `nsd`.

    It can be negated and added to an array. The array may be affine in the unknowns, and its
    coefficients are stored, so it should hold few of them, as `t * I` does.

    Attributes:
        structure: the linear map from the operands to a symmetric matrix.
        operands: its arguments, which are affine in the unknowns.
        offset: the array that is added.
        sign: 1 or -1. The matrix is `sign * structure.apply(*operands) + offset`.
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
    r"""A matrix that brings its own Schur complement.

    $$M = T(U_1, \dots, U_k)$$

    Args:
        structure: the linear map $T$, an instance of a subclass of `Structure`.
        operands: the real arrays $U_i$, affine in the unknowns. One that is a variable itself,
            unchanged, is the quickest, as no coefficients are stored for it.

    Returns:
        A `Structured` matrix, for `psd` or `nsd`.

    Examples:
        >>> squares = dl.lmi.Samples(np.eye(2))
        >>> dl.lmi.structured(squares, np.array([3.0, 4.0])).dense().tolist()
        [[3.0, 0.0], [0.0, 4.0]]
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
    r"""A sum of matrix products and their transposes, with its structure stated.

    $$M = \sum_k L_k X_k R_k + (L_k X_k R_k)^\top$$

    A solver's step then takes $O(n^4)$ to set up, and not $O(n^6)$. `minimize` finds such sums in
    plain `jax.numpy` by itself. State one where $X_k$ is not a plain variable, such as a weighted
    sum of many.

    Args:
        terms: the triples $(L_k, X_k, R_k)$, where $L_k$ and $R_k$ are data and $X_k$ is affine in
            the unknowns. It is quickest if each $X_k$ is a variable itself.

    Returns:
        A `Structured` matrix, for `psd` or `nsd`. Complex terms give a plain Hermitian array.

    Examples:
        >>> A, I = np.array([[-1.0, 2.0], [0.0, -3.0]]), np.eye(2)
        >>> dl.lyapunov_sum([(I, I, A)]).dense().tolist()
        [[-2.0, 2.0], [2.0, -6.0]]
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
    r"""A weighted sum over samples, such as an integral by a quadrature rule.

    $$M = \sum_k w_k V_k^\top U_k V_k$$

    Args:
        values: the symmetric $U_k$, affine in the unknowns, of shape (K, n, n), or (K,) for
            numbers.
        basis: the data $V_k$, of shape (K, n, d), or (K, d) for numbers.
        weights: the data $w_k$, of shape (K,). By default they are 1.

    Returns:
        A `Structured` d × d matrix, for `psd` or `nsd`.

    Examples:
        >>> dl.lmi.quadrature([3.0, 4.0], np.eye(2), [1.0, 0.5]).dense().tolist()
        [[3.0, 0.0], [0.0, 2.0]]
    """
    return sampled(values, Samples(basis, weights))


def sampled(values: ArrayLike, structure: Samples) -> Structured:
    """`quadrature` for a given structure."""
    U = as_real(values, "values")
    K, n, _ = structure.basis.shape
    if U.shape != (K, n, n) and (n > 1 or U.shape != (K,)):
        raise ValueError(f"values must have shape {(K, n, n)} to match the basis, got {U.shape}")
    return structured(structure, U.reshape(K, n, n))
