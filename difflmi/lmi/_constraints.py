"""The constraints of a problem."""

from collections.abc import Sequence
from typing import Any, Literal

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike, Bool, Float

from .._base.checks import as_inexact, as_real, is_traced
from .._conic import blocks
from .._conic.structure import Structure
from ._structures import Structured
from ._tolerances import SHARED_ROUNDING, SYMMETRY

Kind = Literal["psd", "nsd", "nonneg", "zero", "soc", "sum_of_squares"]


class Constraint(eqx.Module):
    """What `psd`, `nsd`, `nonneg`, `zero`, `soc` and `sum_of_squares` return. It is opaque."""

    _kind: Kind = eqx.field(static=True)
    _name: str | None = eqx.field(static=True)
    # Affine in the unknowns: arrays at first, their expansions once traced.
    _value: Any
    _operands: tuple[Any, ...] = ()
    # Data: the structure of a matrix, or the terms of a sum of squares.
    _structures: tuple[Structure, ...] = ()
    _sign: int = eqx.field(static=True, default=1)


def is_asymmetric(
    skew: Float[np.ndarray, "... k"], size: Float[np.ndarray, "... k"]
) -> Bool[np.ndarray, "..."]:
    """Whether any of k matrices is further from Hermitian than rounding explains.

    `skew` holds the largest entry of each M - Mᴴ, and `size` that of each M.
    """
    return (skew > SYMMETRY * size + SHARED_ROUNDING * size.max(-1, keepdims=True)).any(axis=-1)


def _definite(kind: Kind, matrix: ArrayLike | Structured, name: str | None) -> Constraint:
    if isinstance(matrix, Structured):
        return Constraint(
            kind, name, matrix.offset, matrix.operands, (matrix.structure,), matrix.sign
        )
    M = as_inexact(matrix, f"the argument of {kind}")
    if M.ndim < 2 or M.shape[-1] != M.shape[-2]:
        raise ValueError(
            f"{kind} needs a square matrix or a stack of them, got shape {M.shape}. "
            "For elementwise inequalities use nonneg."
        )
    if not is_traced(matrix):
        given = np.asarray(matrix, M.dtype)
        skew, size = (abs(A).max(initial=0.0)[None] for A in (given - given.conj().mT, given))
        if is_asymmetric(skew, size):
            raise ValueError(f"the matrix in {kind} is not symmetric (or Hermitian)")
    return Constraint(kind, name, M)


def psd(M: ArrayLike | Structured, *, name: str | None = None) -> Constraint:
    r"""$M \succeq 0$: no eigenvalue of M is negative.

    Args:
        M: a real symmetric or complex Hermitian matrix that is affine in the unknowns, or a stack
            of them with shape (..., n, n).
        name: a label for errors and for a printed `Solution`.

    Returns:
        A constraint. Its dual $Z \succeq 0$ has the shape of M.

    Examples:
        >>> def largest_eigenvalue(t):
        ...     return t, [dl.psd(t * np.eye(2) - np.diag([2.0, 3.0]))]
        >>> round(float(dl.minimize(largest_eigenvalue, dl.Scalar()).value), 6)
        3.0
    """
    return _definite("psd", M, name)


def nsd(M: ArrayLike | Structured, *, name: str | None = None) -> Constraint:
    r"""$M \preceq 0$, which is `psd(-M)`.

    Args:
        M: as for `psd`.
        name: a label for errors and for a printed `Solution`.

    Returns:
        A constraint. Its dual $Z \succeq 0$ has the shape of M.

    Examples:
        >>> def largest_eigenvalue(t):
        ...     return t, [dl.nsd(np.diag([2.0, 3.0]) - t * np.eye(2))]
        >>> round(float(dl.minimize(largest_eigenvalue, dl.Scalar()).value), 6)
        3.0
    """
    return _definite("nsd", M, name)


def nonneg(v: ArrayLike, *, name: str | None = None) -> Constraint:
    r"""$v \ge 0$ in every entry.

    Args:
        v: a real array of any shape that is affine in the unknowns.
        name: a label for errors and for a printed `Solution`.

    Returns:
        A constraint. Its dual $z \ge 0$ has the shape of v.

    Examples:
        >>> def largest(t):
        ...     return t, [dl.nonneg(t - np.array([2.0, 3.0]))]
        >>> round(float(dl.minimize(largest, dl.Scalar()).value), 6)
        3.0
    """
    return Constraint("nonneg", name, as_real(v, "the argument of nonneg"))


def zero(v: ArrayLike, *, name: str | None = None) -> Constraint:
    r"""$v = 0$ in every entry. Redundant entries are fine.

    Args:
        v: a real or complex array of any shape that is affine in the unknowns.
        name: a label for errors and for a printed `Solution`.

    Returns:
        A constraint. Its dual has the shape of v, and any sign.

    Examples:
        >>> def shortest(x):
        ...     return x @ x, [dl.zero(x[0] + x[1] - 2)]
        >>> np.round(dl.minimize(shortest, dl.Vector(2)).variables, 5).tolist()
        [1.0, 1.0]
    """
    return Constraint("zero", name, as_inexact(v, "the argument of zero"))


def soc(t: ArrayLike, v: ArrayLike, *, name: str | None = None) -> Constraint:
    r"""$\lVert v \rVert_2 \le t$, the second-order cone. For a matrix v it is the Frobenius norm.

    Args:
        t: a real number; or an array, whose shape begins that of v, for one cone per entry.
        v: a real or complex array.
        name: a label for errors and for a printed `Solution`.

    Returns:
        A constraint. Its dual is a pair shaped like (t, v), and lies in the same cone.

    Examples:
        >>> def farthest(x):
        ...     return x @ jnp.array([3.0, 4.0]), [dl.soc(1.0, x)]
        >>> round(float(dl.maximize(farthest, dl.Vector(2)).value), 6)
        5.0
    """
    t, v = as_real(t, "the bound of soc"), as_inexact(v, "the vector of soc")
    if t.size == 1 and v.shape[: t.ndim] != t.shape:
        t = t.reshape(())
    if v.shape[: t.ndim] != t.shape:
        raise ValueError(
            f"soc(t, v) takes the bound first, as a number or with the leading axes of v, but t "
            f"has shape {t.shape} and v has shape {v.shape}"
        )
    return Constraint("soc", name, (t, v))


def sum_of_squares(
    values: ArrayLike, terms: Sequence[Structure], *, name: str | None = None
) -> Constraint:
    r"""Ask for Gram matrices $G_j \succeq 0$, one per term, that reproduce some values.

    With `Samples(basis, weights)` as the terms, or with `Coefficients(F)`, that is

    $$U_k = \sum_j w_{jk} V_{jk} G_j V_{jk}^T, \qquad u_k = \sum_j \operatorname{tr}(F_{jk} G_j).$$

    Args:
        values: affine in the unknowns, of shape (K,), or (K, n, n) for `Samples`.
        terms: one structure per Gram matrix.
        name: a label for errors and for a printed `Solution`.

    Returns:
        A constraint. The $G_j$ add no unknowns to the Newton system, and are in `Solution.grams`.

    Examples:
        >>> t = np.linspace(-1, 1, 3)
        >>> def nonnegative(a):  # t² + 2 t + a, at all t
        ...     squares = dl.lmi.Samples(np.vander(t, 2))
        ...     return a, [dl.lmi.sum_of_squares(t**2 + 2 * t + a, [squares])]
        >>> round(float(dl.minimize(nonnegative, dl.Scalar()).value), 6)
        1.0
    """
    U = as_real(values, "values")
    if U.ndim != 1 and (U.ndim != 3 or U.shape[1] != U.shape[2]):
        raise ValueError(f"values must have shape (K,) or (K, n, n), got {U.shape}")
    entries = len(U) * (1 if U.ndim == 1 else blocks.packed_size(U.shape[1]))
    for index, term in enumerate(terms):
        try:
            gram_size(term, entries)
        except (TypeError, ValueError, AttributeError) as error:
            raise ValueError(
                f"term {index} of sum_of_squares does not fit values of shape {U.shape}"
            ) from error
    return Constraint("sum_of_squares", name, U, (), tuple(terms))


def gram_size(term: Structure, entries: int) -> int:
    """The size of a term's Gram matrix."""
    operand = jax.ShapeDtypeStruct((entries,), jnp.float64)
    return jax.eval_shape(lambda term, operand: term.apply(operand), term, operand).shape[0]
