"""Products of series in which a harmonic that should vanish is exactly zero.

A product through samples leaves rounding noise in every harmonic. The solver would take that for
the coefficient of an unknown that in truth enters no constraint, and scale it up. So products are
convolutions, and the noise of the data is removed from them.
"""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Array, Float

from .fourier import Phasors, denoised, entry_sizes, mirror, resize, to_phasors, to_samples

# The most entries of a convolution matrix. Beyond it, which only data reach, an FFT takes over.
_LARGEST_CONVOLUTION = 2**24


@partial(jax.jit, static_argnums=0)
def product(entrywise: bool, left: Phasors, right: Phasors) -> Phasors:
    """The phasors of the matrix product, or of the entrywise one."""
    if len(left) > 1 and len(right) > 1:
        return _convolution(entrywise, left, right)
    left, right = (denoised(M, entry_sizes(M)) if len(M) > 1 else M for M in (left, right))
    return _multiply(entrywise, left, right)


def _multiply(entrywise: bool, left: Array, right: Array) -> Array:
    return left * right if entrywise else left @ right


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _convolution(entrywise: bool, left: Phasors, right: Phasors) -> Phasors:
    terms = _multiply(entrywise, entry_sizes(left), entry_sizes(right))
    return denoised(_convolve(entrywise, left, right, len(left) >= len(right)), terms)


@partial(_convolution.defjvp, symbolic_zeros=True)
def _convolution_jvp(entrywise: bool, primals: tuple, tangents: tuple) -> tuple[Phasors, Phasors]:
    # The factor that stays fixed becomes the matrix, so that one serves all columns of a Jacobian.
    (left, right), (left_change, right_change) = primals, tangents
    changes = []
    if not isinstance(left_change, SymbolicZero):
        changes.append(_convolve(entrywise, left_change, right, False))
    if not isinstance(right_change, SymbolicZero):
        changes.append(_convolve(entrywise, left, right_change, True))
    return _convolution(entrywise, left, right), sum(changes[1:], changes[0])


def _convolve(entrywise: bool, left: Phasors, right: Phasors, expand_left: bool) -> Phasors:
    """The product as a matrix, made of one factor, times the real coefficients of the other."""
    fixed, other = (left, right) if expand_left else (right, left)
    q, order = len(other) // 2, len(left) // 2 + len(right) // 2
    if (2 * order + 2) * (2 * q + 2) * fixed[0].size > _LARGEST_CONVOLUTION:
        samples = (to_samples(M, 2 * order + 1) for M in (left, right))
        return to_phasors(_multiply(entrywise, *samples), order)
    half = _hermitian(other)[q:] * np.where(np.arange(q + 1) == 0, 0.5, 1.0)[:, None, None]
    matrix, coefficients = _matrix(_hermitian(fixed), q), jnp.concatenate([half.real, half.imag])
    if entrywise:
        parts = jnp.einsum("pjk...,k...->pj...", matrix, coefficients)
    else:
        pattern = "pjkab,kbc->pjac" if expand_left else "pjkbc,kab->pjac"
        parts = jnp.einsum(pattern, matrix, coefficients)
    return mirror(jax.lax.complex(parts[0], parts[1]))


def _hermitian(phasors: Phasors) -> Phasors:
    """The phasors of the real part of the series."""
    return (phasors + jnp.conj(phasors[::-1])) / 2


def _matrix(M: Phasors, q: int) -> Float[Array, "2 half coefficients rows columns"]:
    """What takes Re X_k and Im X_k, k = 0..q, to the real and imaginary part of (M X)_j, j ≥ 0."""
    order = len(M) // 2 + q
    # Rows one longer than their reshaped length shift by one each: shifted[j, i] = M_{j - q + i}.
    row = resize(M, order + q)[order:]
    repeated = jnp.tile(row, (order + 2, 1, 1))[: (order + 1) * (len(row) + 1)]
    shifted = repeated.reshape(order + 1, len(row) + 1, *M.shape[1:])
    below, above = shifted[:, q::-1], shifted[:, q : 2 * q + 1]
    total, difference = below + above, below - above
    real = jnp.concatenate([total.real, -difference.imag], axis=1)
    imaginary = jnp.concatenate([total.imag, difference.real], axis=1)
    return denoised(jnp.stack([real, imaginary]), entry_sizes(M))
