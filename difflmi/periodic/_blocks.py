"""The Toeplitz and Hankel blocks of Vernerey, Riedinger and Daafouz, section II."""

import math
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Complex, Inexact

from .._base.checks import as_inexact
from ._arguments import as_order, require_fit
from ._fourier import resize
from ._matrix import aligned, as_periodic


def toeplitz(M: Any, m: int) -> Complex[Array, "rows columns"]:
    """The truncation Π_m(M): each entry of M becomes the Toeplitz block (M_{i-j}), |i|, |j| ≤ m.

    Products of periodic matrices are exact, so `toeplitz(A @ B, m)` is Π_m(𝒜ℬ).

    >>> toeplitz(2.0, 1).real.tolist()
    [[2.0, 0.0, 0.0], [0.0, 2.0, 0.0], [0.0, 0.0, 2.0]]
    """
    phasors, k = as_periodic(M, "M").phasors, np.arange(2 * as_order(m, "m") + 1)
    require_fit(2 * len(k) ** 2 * math.prod(phasors.shape[1:]), f"m = {m:,}")
    return _gather(phasors, k[:, None] - k, 2 * m)


def hankel(M: Any, m: int, eta: int, sign: int = 1) -> Complex[Array, "rows columns"]:
    """The Hankel blocks ℋ_(m,η)(M⁺) = (M_{i+j-1}), of size 2m + 1 by 2η + 1.

    `sign=-1` gives those of M⁻, (M_{1-i-j}).
    """
    if sign not in (1, -1):
        raise ValueError(f"sign must be 1 or -1, got {sign}")
    i, j = np.arange(2 * as_order(m, "m") + 1), np.arange(2 * as_order(eta, "eta") + 1)
    phasors = as_periodic(M, "M").phasors
    request = f"m = {m:,} with eta = {eta:,}"
    require_fit(2 * len(i) * len(j) * math.prod(phasors.shape[1:]), request)
    return _gather(phasors, sign * (i[:, None] + j + 1), 2 * (m + eta) + 1)


def truncated_product(A: Any, B: Any, m: int) -> Complex[Array, "rows columns"]:
    """Π_m(𝒜ℬ) from the blocks of its factors, by equation (11) of Vernerey et al.

    It is Π_m(𝒜) Π_m(ℬ) + ℋ(A⁺) ℋ(B⁻) + 𝒥 ℋ(A⁻) ℋ(B⁺) 𝒥, where 𝒥 flips each block.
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
    """Π_m(𝒜 - 𝒩) with 𝒩 = I ⊗ diag(jωk): the truncated dynamics of the phasors of x' = A(t) x.

    Its eigenvalues prove nothing about stability; see `floquet_exponents` and `certify`.
    """
    A = as_periodic(A, "A")
    if A.period is None or A.shape[0] != A.shape[1]:
        raise ValueError(f"A must be a square PeriodicMatrix, got shape {A.shape}")
    blocks = toeplitz(A, m)
    return blocks - jnp.diag(1j * A.frequency * np.tile(np.arange(-m, m + 1), A.shape[0]))


def to_block_toeplitz(X: ArrayLike, m: int) -> Inexact[Array, "..."]:
    """Reorder a vector or matrix from entry-major (Toeplitz blocks) to harmonic-major order."""
    return _regroup(X, m, (-1, 2 * as_order(m, "m") + 1))


def to_toeplitz_block(X: ArrayLike, m: int) -> Inexact[Array, "..."]:
    """Reorder a vector or matrix from harmonic-major (block Toeplitz) to entry-major order."""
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
