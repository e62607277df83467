"""The log-determinant as an objective."""

import numbers
from typing import Any

import equinox as eqx
import numpy as np
from jaxtyping import Array, ArrayLike, Inexact

from .._base.checks import as_inexact
from ._structures import Structured

_ALONE = (
    "dl.logdet must be the whole objective. It can be negated, multiplied by a Python number, and "
    "added to another with the same factor. Move any other term into a constraint."
)


class LogDet(eqx.Module):
    """What `logdet` returns: a factor times the sum of some log-determinants. It is opaque."""

    _stacks: tuple[Inexact[Array, "k n n"], ...]
    _factor: float = eqx.field(static=True, default=1.0)

    # Makes NumPy leave `number * self` to `__rmul__`.
    __array_ufunc__ = None

    def __mul__(self, factor: Any) -> "LogDet":
        if not isinstance(factor, numbers.Real) or not 0 < abs(float(factor)) < np.inf:
            raise TypeError(_ALONE)
        return LogDet(self._stacks, self._factor * float(factor))

    __rmul__ = __mul__

    def __truediv__(self, divisor: Any) -> "LogDet":
        return self * (1 / divisor)

    def __neg__(self) -> "LogDet":
        return self * -1

    def __add__(self, other: Any) -> "LogDet":
        if isinstance(other, int) and other == 0:
            return self  # the start of `sum`
        if not isinstance(other, LogDet) or other._factor != self._factor:
            raise TypeError(_ALONE)
        return LogDet(self._stacks + other._stacks, self._factor)

    __radd__ = __add__

    def __sub__(self, other: Any) -> "LogDet":
        return self + -other

    def __rsub__(self, other: Any) -> "LogDet":
        return -self + other


def logdet(M: ArrayLike | Structured) -> LogDet:
    r"""$\log \det M$, as the objective of `maximize`, or negated as that of `minimize`.

    It implies M ⪰ 0. The solver maximises the n-th root of the determinant, which is an LMI in
    n (n + 1) / 2 more unknowns, and `.value` and the duals are those of the logarithm. If M can
    only be singular, the solve ends STALLED.

    Args:
        M: a symmetric or Hermitian matrix that is affine in the unknowns, or a stack of them, whose
            log-determinants are added.

    Returns:
        An objective. It can be negated, multiplied by a Python number, and added to another
        `logdet` with the same factor, but not to other terms.

    Examples:
        >>> def largest(X):
        ...     return dl.logdet(X), [dl.nonneg(4 - jnp.trace(X))]
        >>> round(float(dl.maximize(largest, dl.Symmetric(2)).value), 5)  # log 4
        1.38629
    """
    M = as_inexact(M.dense() if isinstance(M, Structured) else M, "the argument of logdet")
    if M.ndim < 2 or M.shape[-1] != M.shape[-2] or not M.size:
        raise ValueError(f"logdet needs a square matrix or a stack of them, got shape {M.shape}")
    return LogDet((M.reshape(-1, *M.shape[-2:]),))
