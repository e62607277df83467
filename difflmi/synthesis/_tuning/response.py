"""The frequency response of a stable system, as a Hermitian form M(ω). Host code.

M is GᴴG for a gain, and -(G + Gᴴ) / 2 for passivity. Its largest eigenvalue is the height at ω.
A discrete system is taken to continuous time by z = (1 + s) / (1 - s), so that ω = tan(θ / 2).
"""

from typing import NamedTuple

import numpy as np

from ...systems._matrices import Matrices
from .tolerances import MODAL_CONDITION, NEAR_AXIS


class Modes(NamedTuple):
    """A = right @ diag(poles) @ left. Where poles coincide, `left` is huge and inaccurate."""

    poles: np.ndarray
    right: np.ndarray
    left: np.ndarray

    @classmethod
    def of(cls, A: np.ndarray) -> "Modes":
        """The eigendecomposition."""
        poles, right = np.linalg.eig(A)
        try:
            left = np.linalg.inv(right)
        except np.linalg.LinAlgError:
            left = np.full_like(right, np.inf)
        return cls(poles + 0j, right, left)


def _adjoint(G: np.ndarray) -> np.ndarray:
    return G.conj().mT


class Response:
    """Heights, their derivatives by ω, and the frequencies at which they cross a level."""

    def __init__(self, system: Matrices, modes: Modes, discrete: bool, passive: bool) -> None:
        (A, B, C, D), (poles, right, left) = system, modes
        if discrete:
            N = np.linalg.inv(A + np.eye(len(A)))
            A, B, C, D = np.eye(len(A)) - 2 * N, 2 * N @ B, C @ N, D - C @ N @ B
            poles = (poles - 1) / (poles + 1)
        if len(D) < D.shape[1]:
            A, B, C, D, right, left = A.T, C.T, B.T, D.T, left.T, right.T
        self._system, self.poles, self._passive = Matrices(A, B, C, D), poles, passive
        self._residues = None
        if np.sum(abs(left.T * right)) < MODAL_CONDITION:
            self._residues = ((C @ right).T[:, :, None] * (left @ B)[:, None]).reshape(-1, D.size)

    def reach(self, w: np.ndarray) -> np.ndarray:
        """The distance to the nearest pole, within which the response is smooth."""
        return abs(1j * w[:, None] - self.poles).min(axis=1)

    def height_at_infinity(self) -> float:
        """The height of D."""
        return np.linalg.eigvalsh(self._form(self._system.D))[-1]

    def heights(self, w: np.ndarray) -> np.ndarray:
        """The largest eigenvalue of M at each frequency."""
        return np.linalg.eigvalsh(self._form(self._series(w, 1)[0]))[:, -1]

    def parabolas(self, w: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The first three coefficients of the height's Taylor series at each frequency."""
        G = self._series(w, 3)
        if self._passive:
            M = self._form(G)
        else:
            M = _adjoint(G[0]) @ G
            M[1:] += _adjoint(M[1:])
            M[2] += self._form(G[1])
        if M.shape[-1] == 1:
            return tuple(M[:, :, 0, 0].real)
        values, V = np.linalg.eigh(M[0])
        first, second = (V[:, None, :, -1].conj() @ M[1:] @ V)[:, :, 0]
        gaps = values[:, -1:] - values[:, :-1]
        repulsion = np.where(gaps > 0, abs(first[:, :-1]) ** 2 / gaps, 0.0).sum(axis=1)
        return values[:, -1], first[:, -1].real, second[:, -1].real + repulsion

    def crossings(self, level: float) -> np.ndarray:
        """Frequencies that include those at which `level` is an eigenvalue of M."""
        A, B, C, D = self._system
        Q, S = (0.0, C.T / -2) if self._passive else (C.T @ C, C.T @ D)
        R, n = level * np.eye(D.shape[1]) - self._form(D), len(A)
        H = np.concatenate([B, -S]) @ np.linalg.solve(R, np.concatenate([S, B]).T)
        H[:n, :n] += A
        H[n:, n:] -= A.T
        H[n:, :n] -= Q
        roots = np.linalg.eigvals(H)
        return roots.imag[NEAR_AXIS * roots.imag > abs(roots.real)]

    def _form(self, G: np.ndarray) -> np.ndarray:
        return (G + _adjoint(G)) / -2 if self._passive else _adjoint(G) @ G

    def _series(self, w: np.ndarray, terms: int) -> np.ndarray:
        """The first Taylor coefficients of G in ω."""
        A, B, C, D = self._system
        if self._residues is None:
            R = np.linalg.inv(1j * w[:, None, None] * np.eye(len(A)) - A)
            X = [R @ B]
            while len(X) < terms:
                X.append(-1j * (R @ X[-1]))
            G = C @ np.array(X)
        else:
            r = 1 / (1j * w[:, None] - self.poles)
            powers = np.array([r, -1j * r * r, -r * r * r] if terms > 1 else [r])
            G = (powers @ self._residues).reshape(terms, len(w), *D.shape)
        G[0] += D
        return G
