"""Moves between phasors, samples and the real cosine and sine basis, along the first axis.

NumPy's arrays stay in NumPy, so host code can use all of this.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jaxtyping import Complex, Float, Inexact

from ..._base.linalg import namespace, table
from ..._base.masking import constant
from .._tolerances import NOISE

Phasors = Complex[Any, "harmonics rows columns"]

# Up to this size a transform is one real matrix product. That is as fast as an FFT for the many
# short series of a Jacobian, and XLA's CPU FFT fails on some layouts with axes of length one.
_LARGEST_TABLE = 2**17


def _compiled(*static: int) -> Callable[[Callable], Callable]:
    """`jax.jit`, for JAX's arrays only."""

    def decorate(function: Callable) -> Callable:
        jitted = jax.jit(function, static_argnums=static)
        return functools.wraps(function)(
            lambda *a: (function if namespace(*a) is np else jitted)(*a)
        )

    return decorate


@_compiled()
def denoised(values: Inexact[Any, "*shape"], sizes: Any) -> Inexact[Any, "*shape"]:
    """Exact zeros for real and imaginary parts that are noise beside `sizes`.

    The derivative is the identity, so this keeps an expression affine in its unknowns.
    """
    if values.dtype.kind == "c":
        return joined(denoised(values.real, sizes), denoised(values.imag, sizes))
    fixed, level = constant(values), NOISE * constant(sizes)
    return values - namespace(values, sizes).where(abs(fixed) < level, fixed, 0.0)


def joined(real: Float[Any, "*shape"], imaginary: Float[Any, "*shape"]) -> Complex[Any, "*shape"]:
    """The complex array with these parts."""
    return real + 1j * imaginary if namespace(real) is np else jax.lax.complex(real, imaginary)


def order_of(phasors: Phasors) -> int:
    """The highest harmonic held."""
    return len(phasors) // 2


def mean_of(phasors: Phasors) -> Float[Any, "rows columns"]:
    """The mean over a period."""
    return phasors[order_of(phasors)].real


def entry_sizes(values: Inexact[Any, "count ..."]) -> Float[Any, "..."]:
    """The largest phasor or sample of each entry, as each has units of its own."""
    return abs(constant(values)).max(axis=0)


def mirror(half: Complex[Any, "half ..."]) -> Complex[Any, "full ..."]:
    """Extend the phasors k = 0..p of a real function to k = -p..p."""
    return namespace(half).concatenate([half[:0:-1].conj(), half])


@_compiled(1)
def to_samples(phasors: Complex[Any, "full ..."], count: int) -> Float[Any, "count ..."]:
    """The real part of the series at `count` equally spaced phases, the first at zero."""
    xp, order = namespace(phasors), order_of(phasors)
    half = (phasors[order:] + phasors[order::-1].conj()) / 2
    if xp is not np and count * order <= _LARGEST_TABLE:
        coefficients = xp.concatenate([half[:1].real, 2 * half[1:].real, -2 * half[1:].imag])
        return xp.tensordot(table(synthesis(order, count), phasors), coefficients, 1)
    # A grid too coarse for the series is a subset of one that is fine enough.
    stride = 2 * order // count + 1
    flat = xp.fft.irfft(half.reshape(order + 1, -1).T, stride * count, norm="forward")
    return flat.T[::stride].reshape(count, *half.shape[1:])


@_compiled(1)
def to_phasors(samples: Float[Any, "count ..."], order: int) -> Complex[Any, "full ..."]:
    """The phasors k = -order..order of more than 2 order equally spaced samples."""
    xp, count = namespace(samples), len(samples)
    if xp is not np and count * order <= _LARGEST_TABLE:
        return from_real(xp.tensordot(table(analysis(order, count), samples), samples, 1))
    flat = xp.fft.rfft(samples.reshape(count, -1).T, norm="forward")
    return mirror(flat.T[: order + 1].reshape(order + 1, *samples.shape[1:]))


def synthesis(order: int, count: int) -> Float[np.ndarray, "count full"]:
    """The constant, the cosines and the sines at the samples."""
    angles = 2 * np.pi / count * (np.outer(np.arange(count), np.arange(1, order + 1)) % count)
    waves = np.hstack([np.ones((count, 1)), np.cos(angles), np.sin(angles)])
    return np.where(np.abs(waves) < NOISE, 0.0, waves)


def analysis(order: int, count: int) -> Float[np.ndarray, "full count"]:
    """What takes the samples back to the coefficients of those waves."""
    return (synthesis(order, count) * np.where(np.arange(2 * order + 1) == 0, 1, 2) / count).T


def resize(phasors: Complex[Any, "old ..."], order: int) -> Complex[Any, "new ..."]:
    """Drop the phasors above `order`, or pad with zeros up to it."""
    extra = order - order_of(phasors)
    if extra <= 0:
        return phasors[-extra : len(phasors) + extra]
    return namespace(phasors).pad(phasors, [(extra, extra)] + [(0, 0)] * (phasors.ndim - 1))


def from_real(coefficients: Float[Any, "full ..."]) -> Complex[Any, "full ..."]:
    """The phasors of a series given as its mean, its p cosines, then its p sines."""
    order = order_of(coefficients)
    cos, sin = coefficients[1 : order + 1], coefficients[order + 1 :]
    half = [coefficients[:1] + 0j, joined(cos, -sin) / 2]
    return mirror(namespace(coefficients).concatenate(half))


def real_basis(degree: int, count: int) -> Float[np.ndarray, "count size"]:
    """Cosines and sines v whose products v vᵀ span the series of order `degree`, sampled.

    There are degree + 1 functions, of frequencies up to degree / 2 (half-integers if the degree
    is odd), at `count` phases. They are orthonormal in the mean, and |v|² = degree + 1.
    """
    angles = np.outer(2 * np.pi * np.arange(count) / count, np.arange(degree, 0, -2)[::-1] / 2)
    constant = np.ones((count, 1 - degree % 2))
    return np.hstack([constant, np.sqrt(2) * np.cos(angles), np.sqrt(2) * np.sin(angles)])


def phasor_norms(phasors: Phasors) -> Float[Any, " harmonics"]:
    """The Frobenius norm of each phasor. Their sum bounds ‖M(t)‖₂ at every t."""
    xp, squares = namespace(phasors), (phasors.real**2 + phasors.imag**2).sum(axis=(1, 2))
    # The square root has no derivative at the many phasors that are exactly zero.
    return xp.where(squares == 0, 0.0, xp.sqrt(xp.where(squares == 0, 1.0, squares)))


def norm_bound(samples: Float[Any, "count r c"]) -> Float[Any, ""]:
    """A bound on ‖M(t)‖₂ at every t, from more than twice as many samples as M has harmonics."""
    return phasor_norms(to_phasors(samples, (len(samples) - 1) // 2)).sum()
