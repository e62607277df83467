"""The Toeplitz and Hankel blocks of Vernerey, Riedinger and Daafouz, section II."""

import math
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Complex, Inexact

from ..._base.checks import as_inexact
from .arguments import as_order, require_fit
from .fourier import resize
from .matrix import aligned, as_periodic


def toeplitz(M: Any, m: int) -> Complex[Array, "rows columns"]:
    r"""The truncation $\Pi_m(M)$, which acts on the harmonics $-m, \ldots, m$ of a signal.

    Each entry of $M$ becomes the Toeplitz block $(M_{i-j})$ for $|i|, |j| \le m$. Products of
    periodic matrices are exact, so `toeplitz(A @ B, m)` is $\Pi_m(\mathcal{AB})$.

    Args:
        M: a periodic or constant matrix.
        m: the highest harmonic of the signal.

    Returns:
        A complex matrix with $2m + 1$ times as many rows and columns.

    Examples:
        >>> dl.periodic.toeplitz(2.0, 1).real.tolist()
        [[2.0, 0.0, 0.0], [0.0, 2.0, 0.0], [0.0, 0.0, 2.0]]
    """
    phasors, k = as_periodic(M, "M").phasors, np.arange(2 * as_order(m, "m") + 1)
    require_fit(2 * len(k) ** 2 * math.prod(phasors.shape[1:]), f"m = {m:,}")
    return _gather(phasors, k[:, None] - k, 2 * m)


def hankel(M: Any, m: int, eta: int, sign: int = 1) -> Complex[Array, "rows columns"]:
    r"""The Hankel blocks $\mathcal{H}_{(m, \eta)}(M^+) = (M_{i+j-1})$ of Vernerey et al.

    Args:
        M: a periodic or constant matrix.
        m: each block has $2m + 1$ rows.
        eta: each block has $2 \eta + 1$ columns.
        sign: -1 gives the blocks of $M^-$, which are $(M_{1-i-j})$.

    Returns:
        A complex matrix with a block for each entry of $M$.

    Examples:
        >>> wave = dl.periodic.PeriodicMatrix.from_series(2.0, cos=[1.0], period=1.0)
        >>> dl.periodic.hankel(wave, 0, 1).real.tolist()
        [[0.5, 0.0, 0.0]]
    """
    if sign not in (1, -1):
        raise ValueError(f"sign must be 1 or -1, got {sign}")
    i, j = np.arange(2 * as_order(m, "m") + 1), np.arange(2 * as_order(eta, "eta") + 1)
    phasors = as_periodic(M, "M").phasors
    request = f"m = {m:,} with eta = {eta:,}"
    require_fit(2 * len(i) * len(j) * math.prod(phasors.shape[1:]), request)
    return _gather(phasors, sign * (i[:, None] + j + 1), 2 * (m + eta) + 1)


def truncated_product(A: Any, B: Any, m: int) -> Complex[Array, "rows columns"]:
    r"""The truncation of a product from the blocks of its factors: (11) of Vernerey et al.

    $$\Pi_m(\mathcal{AB}) = \Pi_m(\mathcal{A}) \Pi_m(\mathcal{B}) + \mathcal{H}(A^+)
    \mathcal{H}(B^-) + \mathcal{J} \mathcal{H}(A^-) \mathcal{H}(B^+) \mathcal{J},$$

    where $\mathcal{J}$ flips each block.

    Args:
        A: the left factor.
        B: the right factor.
        m: the truncation.

    Returns:
        The same matrix as `toeplitz(A @ B, m)`.

    Examples:
        >>> wave = dl.periodic.PeriodicMatrix.from_series(2.0, cos=[1.0], period=1.0)
        >>> dl.periodic.truncated_product(wave, wave, 0).real.tolist()
        [[4.5]]
    """
    A, B = aligned([A, B], "A and B")
    if A.shape[1] != B.shape[0]:
        raise ValueError(f"cannot multiply A of shape {A.shape} by B of shape {B.shape}")
    entries = max(A.shape) * max(B.shape)
    require_fit(2 * (2 * as_order(m, "m") + 1) ** 2 * entries, f"m = {m:,}")
    eta = (min(A.order, B.order) + 1) // 2
    upper, lower = (hankel(A, m, eta, sign) @ hankel(B, eta, m, -sign) for sign in (1, -1))
    flipped = jnp.flip(lower.reshape(A.shape[0], 2 * m + 1, B.shape[1], 2 * m + 1), (1, 3))
    return toeplitz(A, m) @ toeplitz(B, m) + upper + flipped.reshape(upper.shape)


def harmonic_state_matrix(A: Any, m: int) -> Complex[Array, "size size"]:
    r"""The truncated dynamics of the phasors of $x$, for $\dot x = A(t) x$.

    $$\Pi_m(\mathcal{A} - \mathcal{N}), \qquad
    \mathcal{N} = I \otimes \operatorname{diag}(j \omega k)$$

    Its eigenvalues prove nothing about stability: see `floquet_exponents` and `certify`.

    Args:
        A: a square `PeriodicMatrix`.
        m: the truncation.

    Returns:
        A complex matrix with $2m + 1$ rows for each state.

    Examples:
        >>> wave = dl.periodic.PeriodicMatrix.from_series(2.0, cos=[1.0], period=1.0)
        >>> np.round(np.diag(dl.periodic.harmonic_state_matrix(wave, 1)), 2).tolist()
        [(2+6.28j), (2+0j), (2-6.28j)]
    """
    A = as_periodic(A, "A")
    if A.period is None or A.shape[0] != A.shape[1]:
        raise ValueError(f"A must be a square PeriodicMatrix, got shape {A.shape}")
    blocks = toeplitz(A, m)
    return blocks - jnp.diag(1j * A.frequency * np.tile(np.arange(-m, m + 1), A.shape[0]))


def to_block_toeplitz(X: ArrayLike, m: int) -> Inexact[Array, "..."]:
    """Reorder from grouping by entry (Toeplitz blocks) to grouping by harmonic (block Toeplitz).

    Args:
        X: a vector or matrix whose sizes are multiples of $2m + 1$.
        m: the truncation.

    Returns:
        The same entries in the other order.

    Examples:
        >>> dl.periodic.to_block_toeplitz(np.arange(6), 1).tolist()
        [0.0, 3.0, 1.0, 4.0, 2.0, 5.0]
    """
    return _regroup(X, m, (-1, 2 * as_order(m, "m") + 1))


def to_toeplitz_block(X: ArrayLike, m: int) -> Inexact[Array, "..."]:
    """Reorder from grouping by harmonic (block Toeplitz) to grouping by entry (Toeplitz blocks).

    Args:
        X: a vector or matrix whose sizes are multiples of $2m + 1$.
        m: the truncation.

    Returns:
        The same entries in the other order.

    Examples:
        >>> dl.periodic.to_toeplitz_block(np.arange(6), 1).tolist()
        [0.0, 2.0, 4.0, 1.0, 3.0, 5.0]
    """
    return _regroup(X, m, (2 * as_order(m, "m") + 1, -1))


@partial(jax.jit, static_argnums=2)
def _gather(phasors: Array, harmonics: Array, reach: int) -> Array:
    blocks = resize(phasors, reach)[harmonics + reach]
    i, j, rows, columns = blocks.shape
    return blocks.transpose(2, 0, 3, 1).reshape(rows * i, columns * j)


def _regroup(X: ArrayLike, m: int, groups: tuple[int, int]) -> Array:
    array = as_inexact(X, "X")
    if array.ndim not in (1, 2) or any(size % (2 * m + 1) for size in array.shape):
        raise ValueError(
            f"X must be a vector or matrix with sizes divisible by 2m + 1 = {2 * m + 1}, "
            f"got shape {array.shape}"
        )
    return array[np.ix_(*(np.arange(size).reshape(groups).T.ravel() for size in array.shape))]
