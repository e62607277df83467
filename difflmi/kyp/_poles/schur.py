"""The Schur form, and what it tells of (λI - A)⁻¹ on the frequency axis. Host code.

In discrete time the variable is z - 1, in which slow poles keep their relative accuracy. So `A`
stands for A - I, and the axis is the unit circle round -1.
"""

from typing import Any

import numpy as np
import scipy.linalg
from jaxtyping import Complex, Float, Inexact
from scipy.linalg import lapack

from .._data.bands import nearest_on_bands

# Workspace per row, with which LAPACK takes its blocked algorithms.
_WORK = 200


def point_at(frequency: Any, circular: bool) -> Any:
    """The point of the axis at a frequency, which on the line may be infinite."""
    if circular:
        return np.expm1(1j * frequency)
    if not isinstance(frequency, np.ndarray):
        return complex(0, frequency)
    point = np.zeros(frequency.shape, complex)
    point.imag = frequency  # as j times inf is NaN
    return point


def frequency_at(point: Any, circular: bool) -> Any:
    """The frequency of the point of the axis that is nearest to `point`."""
    return np.angle(1 + point) if circular else point.imag


def growth_rate(poles: Complex[np.ndarray, " n"], circular: bool) -> Float[np.ndarray, " n"]:
    """A number that is negative exactly for a stable pole."""
    return 2 * poles.real + circular * np.abs(poles) ** 2


def schur(A: Inexact[np.ndarray, "n n"]) -> tuple[Complex[np.ndarray, "n n"], np.ndarray]:
    """The triangular T and the unitary U with A = U T U*."""
    return scipy.linalg.schur(A, output="complex")


def eigen(A: Inexact[np.ndarray, "n n"], vectors: bool) -> tuple[np.ndarray, np.ndarray]:
    """The eigenvalues, and if asked unit eigenvectors, in half of `np.linalg.eig`'s overhead."""
    real = A.dtype == float
    *parts, _, V, failed = (lapack.dgeev if real else lapack.zgeev)(
        A, compute_vl=0, compute_vr=int(vectors), lwork=_WORK * len(A)
    )
    if failed:
        raise np.linalg.LinAlgError("the eigenvalues did not converge")
    if not real:
        return parts[0], V
    if vectors:
        # A conjugate pair comes as its real and its imaginary part, side by side.
        first = (parts[1] > 0).nonzero()[0]
        second, V = first + 1, V.astype(complex)
        V[:, first] = pairs = V.take(first, 1) + 1j * V.take(second, 1)
        V[:, second] = pairs.conj()
    return parts[0] + 1j * parts[1], V


def back_substitute(
    T: Complex[np.ndarray, "n n"], B: Inexact[np.ndarray, "n k m"], points: np.ndarray
) -> Complex[np.ndarray, "n k m"]:
    """(λI - T)⁻¹ B for triangular T, in O(n²) per point. Each point may have its own B."""
    n, m = len(T), B.shape[-1]
    X = np.empty((n, len(points), m), complex)
    X[...] = B
    rows, factors = X.reshape(n, -1), (1 / (points - T.diagonal()[:, None])).repeat(m, axis=1)
    for i in reversed(range(n)):
        row = rows[i]
        row += T[i, i + 1 :].dot(rows[i + 1 :])
        row *= factors[i]
    return X


def is_singular_on_bands(
    T: Complex[np.ndarray, "n n"], edges: Float[np.ndarray, "bands 2"], circular: bool, error: float
) -> bool:
    """Whether an error of this size in T could make λI - T singular somewhere on the bands.

    The size of the resolvent decides, since a multiple pole is computed far off its true place.
    """
    frequencies = nearest_on_bands(frequency_at(T.diagonal(), circular), edges, circular)
    points = point_at(frequencies[np.isfinite(frequencies)], circular)
    probe = np.exp(1j * np.arange(len(T)) ** 2)[:, None, None]
    return not np.abs(back_substitute(T, probe, points)).max(initial=0.0) * error < 1
