"""Two ways to evaluate a response at many points: a quick one, and one that is always accurate.

Host code. A response takes frequencies to the matrices C (λI - A)⁻¹ B + D.
"""

import math

import numpy as np
from jaxtyping import Complex, Float
from scipy.linalg import lapack

from ...systems._matrices import Matrices
from .._poles.compensated import split_product
from .._poles.schur import back_substitute, eigen, frequency_at, point_at, schur
from .._tolerances import EPS, SUSPECT

# The error of the Schur form, which is large for slow poles beside fast ones, falls to this power.
_SOLVES = 3
# A frequency lies in the inner half of its circle, so the error of Cauchy's formula is 2 ** -56.
_ROOTS = np.exp(2j * np.pi * (np.arange(56) + 0.5) / 56)


class PartialFractions:
    """D + Σ Rₖ / (λ - pₖ), which costs O(n) per point but needs good eigenvectors.

    `error` bounds its error anywhere on the axis. It is infinite if a pole may lie on the axis.
    """

    def __init__(self, matrices: Matrices, circular: bool) -> None:
        (A, B, C, self._D), self._circular = matrices, circular
        self.poles, V = eigen(A, vectors=True)
        factors, pivots, singular = lapack.zgetrf(V)
        W = lapack.zgetri(factors, pivots, overwrite_lu=1)[0]
        inputs, outputs = W.dot(B), C.dot(V).T
        self._residues = (outputs[:, :, None] * inputs[:, None]).reshape(len(A), -1)

        self.resonances, self.widths = _resonances(self.poles, circular)
        # The columns of V have length one, so the rows of W are the poles' condition numbers.
        growth = np.abs(W).sum(axis=1) / self.widths
        size = math.sqrt(np.vdot(A, A).real) + circular
        self.error = np.inf
        if not singular and SUSPECT * size * max(growth.tolist()) < 1:
            seen, reached = growth.dot(np.abs(outputs)), (1 / self.widths).dot(np.abs(inputs))
            self.error = EPS * size * max(seen.tolist()) * max(reached.tolist())

    def __call__(self, frequencies: Float[np.ndarray, " k"]) -> Complex[np.ndarray, "k p m"]:
        points = point_at(frequencies, self._circular)
        fractions = np.reciprocal(points[:, None] - self.poles).dot(self._residues)
        return fractions.reshape(-1, *self._D.shape) + self._D


class SchurForm:
    """The system as (T + E, B, C, D), with T triangular and E what rounding left out of it."""

    def __init__(self, matrices: Matrices, circular: bool) -> None:
        (A, B, C, self._D), self._circular = matrices, circular
        (T, U), n = schur(A), len(A)
        turned = U.conj().T @ B
        head, tail = split_product(np.vstack([A, C]), U)
        back, rest = split_product(U, np.hstack([T, turned]))
        self._T, self._C = T, head[n:] + tail[n:]
        self._E = U.conj().T @ ((head[:n] - back[:, :n]) + (tail[:n] - rest[:, :n]))
        self._B = (turned + U.conj().T @ (B - back[:, n:] - rest[:, n:]))[:, None]
        self.poles = T.diagonal()
        self.resonances, self.widths = _resonances(self.poles, circular)

    def __call__(self, frequencies: Float[np.ndarray, " k"]) -> Complex[np.ndarray, "k p m"]:
        points = point_at(frequencies, self._circular)
        X, n = back_substitute(self._T, self._B, points), len(self._T)
        for _ in range(_SOLVES - 1):
            missing = self._E.dot(X.reshape(n, -1)).reshape(X.shape)
            X = back_substitute(self._T, self._B + missing, points)
        return self._C @ X.swapaxes(0, 1) + self._D


Response = PartialFractions | SchurForm


def cauchy(
    frequency: float, centre: float, radius: float, circular: bool
) -> tuple[Complex[np.ndarray, " K"], Complex[np.ndarray, "4 K"]]:
    """Points λ on a circle of complex frequencies, and weights for the responses there.

    Row j gives the jth Taylor coefficient at `frequency`, of the response less its poles inside
    the circle. That does not change if they cancel, nor its Hermitian part if they are lossless.
    """
    offsets = radius * _ROOTS
    turned = 1j * (centre + offsets)
    weights = offsets / (offsets + (centre - frequency)) ** np.arange(1, 5)[:, None] / len(offsets)
    return np.expm1(turned) if circular else turned, weights


def _resonances(poles: Complex[np.ndarray, " n"], circular: bool) -> tuple[np.ndarray, np.ndarray]:
    """The frequency that is nearest to each pole, and the pole's distance from the axis."""
    nearest = frequency_at(poles, circular)
    return nearest, np.abs(poles - point_at(nearest, True) if circular else poles.real)
