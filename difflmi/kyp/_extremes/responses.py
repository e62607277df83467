"""Two ways to evaluate a response at many points: a quick one, and one that is always accurate.

Host code. A response takes points of the axis to the matrices C (λI - A)⁻¹ B + D.
"""

import numpy as np
from jaxtyping import Complex
from scipy.linalg import lapack

from .._poles.compensated import split_product
from .._poles.schur import back_substitute, frequency_at, point_at, schur
from .._poles.split import Matrices
from .._tolerances import EPS, SUSPECT

# The error of the Schur form, which is large for slow poles beside fast ones, falls to this power.
_SOLVES = 3


class PartialFractions:
    """D + Σ Rₖ / (λ - pₖ), which costs O(n) per point but needs good eigenvectors.

    `error` bounds its error anywhere on the axis. It is infinite if a pole may lie on the axis.
    """

    def __init__(self, matrices: Matrices, circular: bool) -> None:
        A, B, C, self._D = matrices
        poles, V = np.linalg.eig(A)
        self.poles = poles = poles.astype(complex, copy=False)
        factors, pivots, singular = lapack.zgetrf(V)
        W = lapack.zgetri(factors, pivots)[0]
        inputs, outputs = W.dot(B), C.dot(V).T
        self._residues = (outputs[:, :, None] * inputs[:, None]).reshape(len(A), -1)

        self.resonances = frequency_at(poles, circular)
        self.widths = np.abs(poles - point_at(self.resonances, circular))
        # The columns of V have length one, so the rows of W are the poles' condition numbers.
        growth = np.abs(W).sum(axis=1) / self.widths
        size = np.sqrt(np.vdot(A, A).real) + circular
        self.error = np.inf
        if not singular and SUSPECT * size * growth.max() < 1:
            seen, reached = growth.dot(np.abs(outputs)), (1 / self.widths).dot(np.abs(inputs))
            self.error = EPS * size * max(seen.tolist()) * max(reached.tolist())

    def __call__(self, points: Complex[np.ndarray, " k"]) -> Complex[np.ndarray, "k p m"]:
        fractions = np.reciprocal(points[:, None] - self.poles).dot(self._residues)
        return fractions.reshape(-1, *self._D.shape) + self._D


class SchurForm:
    """The system as (T + E, B, C, D), with T triangular and E what rounding left out of it."""

    def __init__(self, matrices: Matrices, circular: bool) -> None:
        A, B, C, self._D = matrices
        (T, U), n = schur(A), len(A)
        turned = U.conj().T @ B
        head, tail = split_product(np.vstack([A, C]), U)
        back, rest = split_product(U, np.hstack([T, turned]))
        self._T, self._C = T, head[n:] + tail[n:]
        self._E = U.conj().T @ ((head[:n] - back[:, :n]) + (tail[:n] - rest[:, :n]))
        self._B = (turned + U.conj().T @ (B - back[:, n:] - rest[:, n:]))[:, None]
        self.poles = T.diagonal()
        self.resonances = frequency_at(self.poles, circular)
        self.widths = np.abs(self.poles - point_at(self.resonances, circular))

    def __call__(self, points: Complex[np.ndarray, " k"]) -> Complex[np.ndarray, "k p m"]:
        X, n = back_substitute(self._T, self._B, points), len(self._T)
        for _ in range(_SOLVES - 1):
            missing = self._E.dot(X.reshape(n, -1)).reshape(X.shape)
            X = back_substitute(self._T, self._B + missing, points)
        return self._C @ X.swapaxes(0, 1) + self._D


Response = PartialFractions | SchurForm
