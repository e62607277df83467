"""Units of the states in which a matrix's rows and columns are alike. Host code."""

import math

import numpy as np
from jaxtyping import Float, Inexact
from scipy.linalg.lapack import dgebal


def balance(A: Inexact[np.ndarray, "*stack n n"], rate: float = 0.0) -> Float[np.ndarray, " n"]:
    """Powers of two d that even out the rows and columns of diag(d)⁻¹ A diag(d) (Osborne).

    A stack shares one d. Entries below `rate` count as small enough, so that a chain of states,
    which could be made as small as one likes, is scaled down only to that size.
    """
    n, size = A.shape[-1], np.abs(A)
    if n < 2 or not math.isfinite(size.max() + rate):
        return np.ones(n)
    size = size if size.ndim == 2 else size.reshape(-1, n, n).max(axis=0)
    # LAPACK counts the diagonal into each norm, where it acts as a floor.
    size.flat[:: n + 1] = rate
    return dgebal(size, scale=1, permute=0)[3]


def power_of_two(x: Float[np.ndarray, "*shape"]) -> Float[np.ndarray, "*shape"]:
    """The nearest power of two, a factor that rounds nothing, or 1 where x is not positive."""
    return np.exp2(np.round(np.log2(np.where(np.isfinite(x) & (x > 0), x, 1.0))))
