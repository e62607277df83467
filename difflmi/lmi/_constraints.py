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
    """M ⪰ 0 for a real symmetric or complex Hermitian M, or for each of a stack (..., n, n).

    Its dual Z ⪰ 0 has the shape of M. `name` labels it in errors and in a printed `Solution`.
    """
    return _definite("psd", M, name)


def nsd(M: ArrayLike | Structured, *, name: str | None = None) -> Constraint:
    """M ⪯ 0, which is `psd(-M)`. Its dual is Z ⪰ 0."""
    return _definite("nsd", M, name)


def nonneg(v: ArrayLike, *, name: str | None = None) -> Constraint:
    """v ≥ 0 in every entry of a real array of any shape. Its dual is z ≥ 0."""
    return Constraint("nonneg", name, as_real(v, "the argument of nonneg"))


def zero(v: ArrayLike, *, name: str | None = None) -> Constraint:
    """v = 0 in every entry of a real or complex array. Redundant entries are fine."""
    return Constraint("zero", name, as_inexact(v, "the argument of zero"))


def soc(t: ArrayLike, v: ArrayLike, *, name: str | None = None) -> Constraint:
    """‖v‖₂ ≤ t, the second-order cone. For a matrix v it is the Frobenius norm.

    Args:
        t: a real number; or an array, whose shape begins that of v, for one cone per entry.
        v: a real or complex array.
        name: a label for errors and for a printed `Solution`.

    Returns:
        A constraint. Its dual is a pair shaped like (t, v), and lies in the same cone.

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
    """values = Σⱼ Tⱼᵀ(Gⱼ) for some Gram matrices Gⱼ ⪰ 0, with one term Tⱼ each.

    With `Samples(basis, weights)` and values of shape (K, n, n) or (K,), that is
    Uₖ = Σⱼ wⱼₖ Vⱼₖ Gⱼ Vⱼₖᵀ. With `Coefficients(F)` and values of shape (K,), it is
    uₖ = Σⱼ tr(Fⱼₖ Gⱼ). The Gⱼ add no unknowns to the Newton system. They are in `Solution.grams`.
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
