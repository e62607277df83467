"""Moves between phasors, samples and the real cosine and sine basis, along the first axis."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Complex, Float, Inexact

# Up to this size a transform is one real matrix product. That is as fast as an FFT for the many
# short series of a Jacobian, and XLA's CPU FFT fails on some layouts with axes of length one.
_LARGEST_TABLE = 2**17

# A term below this share of what it was computed from is rounding noise: some dozens of ulps.
NOISE = 2.0**-46


@jax.jit
def denoised(values: Inexact[Array, "*shape"], sizes: ArrayLike) -> Inexact[Array, "*shape"]:
    """Exact zeros for real and imaginary parts that are noise beside `sizes`.

    The derivative is the identity, so this keeps an expression affine in its unknowns.
    """
    if jnp.iscomplexobj(values):
        return jax.lax.complex(denoised(values.real, sizes), denoised(values.imag, sizes))
    fixed, level = jax.lax.stop_gradient((values, NOISE * jnp.asarray(sizes)))
    return values - jnp.where(jnp.abs(fixed) < level, fixed, 0.0)


def entry_sizes(values: Inexact[Array, "count ..."]) -> Float[Array, "..."]:
    """The largest phasor or sample of each entry, as each has units of its own."""
    return jnp.max(jnp.abs(jax.lax.stop_gradient(values)), axis=0)


def mirror(half: Complex[Array, "half ..."]) -> Complex[Array, "full ..."]:
    """Extend the phasors k = 0..p of a real function to k = -p..p."""
    return jnp.concatenate([jnp.conj(half[:0:-1]), half])


@partial(jax.jit, static_argnums=1)
def to_samples(phasors: Complex[Array, "full ..."], count: int) -> Float[Array, "count ..."]:
    """The real part of the series at `count` equally spaced phases, the first at zero."""
    order = len(phasors) // 2
    half = (phasors[order:] + jnp.conj(phasors[order::-1])) / 2
    if count * order <= _LARGEST_TABLE:
        coefficients = jnp.concatenate([half[:1].real, 2 * half[1:].real, -2 * half[1:].imag])
        return jnp.tensordot(table(_waves(order, count)), coefficients, 1)
    # A grid too coarse for the series is a subset of one that is fine enough.
    stride = 2 * order // count + 1
    flat = jnp.fft.irfft(half.reshape(order + 1, -1).T, stride * count, norm="forward")
    return flat.T[::stride].reshape(count, *half.shape[1:])


@partial(jax.jit, static_argnums=1)
def to_phasors(samples: Float[Array, "count ..."], order: int) -> Complex[Array, "full ..."]:
    """The phasors k = -order..order of more than 2 order equally spaced samples."""
    count = len(samples)
    if count * order <= _LARGEST_TABLE:
        weights = np.where(np.arange(2 * order + 1) == 0, 1, 2) / count
        return from_real(jnp.tensordot(table((_waves(order, count) * weights).T), samples, 1))
    flat = jnp.fft.rfft(samples.reshape(count, -1).T, norm="forward")
    return mirror(flat.T[: order + 1].reshape(order + 1, *samples.shape[1:]))


def table(values: np.ndarray) -> Array:
    """A constant that XLA leaves alone. Folding its products takes minutes of compilation."""
    return jax.lax.optimization_barrier(jnp.asarray(values))


def _waves(order: int, count: int) -> Float[np.ndarray, "count full"]:
    """The constant, the cosines and the sines at the samples."""
    angles = 2 * np.pi / count * (np.outer(np.arange(count), np.arange(1, order + 1)) % count)
    waves = np.hstack([np.ones((count, 1)), np.cos(angles), np.sin(angles)])
    return np.where(np.abs(waves) < NOISE, 0.0, waves)


def resize(phasors: Complex[Array, "old ..."], order: int) -> Complex[Array, "new ..."]:
    """Drop the phasors above `order`, or pad with zeros up to it."""
    extra = order - len(phasors) // 2
    if extra > 0:
        return jnp.pad(phasors, [(extra, extra)] + [(0, 0)] * (phasors.ndim - 1))
    return phasors[-extra : len(phasors) + extra]


def from_real(coefficients: Float[Array, "full ..."]) -> Complex[Array, "full ..."]:
    """The phasors of a series given as its mean, its p cosines, then its p sines."""
    order = len(coefficients) // 2
    cos, sin = coefficients[1 : order + 1], coefficients[order + 1 :]
    return mirror(jnp.concatenate([coefficients[:1] + 0j, jax.lax.complex(cos, -sin) / 2]))


def real_basis(degree: int, count: int) -> Float[np.ndarray, "count size"]:
    """Cosines and sines v whose products v vᵀ span the series of order `degree`, sampled.

    There are degree + 1 functions, of frequencies up to degree / 2 (half-integers if the degree
    is odd), at `count` phases. They are orthonormal in the mean, and |v|² = degree + 1.
    """
    angles = np.outer(2 * np.pi * np.arange(count) / count, np.arange(degree, 0, -2)[::-1] / 2)
    constant = np.ones((count, 1 - degree % 2))
    return np.hstack([constant, np.sqrt(2) * np.cos(angles), np.sqrt(2) * np.sin(angles)])


def phasor_norms(phasors: Complex[Array, "full r c"]) -> Float[Array, " full"]:
    """The Frobenius norm of each phasor. Their sum bounds ‖M(t)‖₂ at every t."""
    squares = jnp.sum(phasors.real**2 + phasors.imag**2, axis=(1, 2))
    # The square root has no derivative at the many phasors that are exactly zero.
    return jnp.where(squares == 0, 0.0, jnp.sqrt(jnp.where(squares == 0, 1.0, squares)))
