"""Assumptions 1 and 2 of Pipeleers, Iwasaki and Hara for a curve that the caller gives."""

from typing import Any

import numpy as np
import scipy.linalg

from .._tolerances import CURVE_ORTHOGONAL, CURVE_RANK


def check_assumptions(Phi: Any, Psi: Any, R: Any) -> np.ndarray:
    """Raise ValueError unless both assumptions hold. Return R, which is found if it is None."""
    Phi, Psi = _hermitian(Phi, "Phi"), _hermitian(Psi, "Psi")
    # Rank decisions need λ of order one, so its unit is taken from the coefficients.
    size = np.linalg.norm(Phi, axis=0) + np.linalg.norm(Psi, axis=0) * _ratio(Phi, Psi)
    used = np.flatnonzero(size > 0)
    slope = np.polyfit(used, np.log(size[used]), 1)[0] if len(used) > 1 else 0.0
    units = np.exp(-slope * np.arange(len(Phi)))
    scale = np.outer(units, units)
    T, Psi_o = _decompose(Phi * scale, Psi * scale)
    middle, half = _segment(Psi_o)
    _check_distinct(T, middle, half)
    angles = middle + half * np.cos(np.linspace(0, np.pi, 16 * len(Phi)))
    fibres = np.array([_roots(np.cos(a) * T[0] - 1j * np.sin(a) * T[1]) for a in angles])
    degree = len(Phi) - 1
    powers = fibres[..., :1] ** np.arange(degree)[::-1] * fibres[..., 1:] ** np.arange(degree)
    scale = scale[1:, 1:]
    R = _find_weight(powers) / scale if R is None else _hermitian(R, "R")
    gram = powers.conj() @ (R * scale) @ powers.swapaxes(1, 2)
    own = np.einsum("kii->ki", gram).real
    if not own.min() > 0:
        raise ValueError("Assumption 2 fails: l* R l must be positive on the curve")
    if (
        np.abs(gram / np.sqrt(own[:, None] * own[..., None]) - np.eye(degree)).max()
        > CURVE_ORTHOGONAL
    ):
        raise ValueError("Assumption 2 fails: points with the same s are not orthogonal under R")
    return R


def _hermitian(M: Any, name: str) -> np.ndarray:
    M = np.asarray(M) * 1.0
    if not np.isfinite(M).all() or np.abs(M - M.conj().T).max() > CURVE_RANK * np.abs(M).max():
        raise ValueError(f"{name} must be finite and Hermitian")
    return M


def _ratio(Phi: np.ndarray, Psi: np.ndarray) -> float:
    return float(np.linalg.norm(Phi) / np.linalg.norm(Psi)) if Psi.any() else 0.0


def _decompose(Phi: np.ndarray, Psi: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """T and Ψ_o with Φ = T* [[0, 1], [1, 0]] T and Ψ = T* Ψ_o T."""
    values, vectors = np.linalg.eigh(Phi)
    small = CURVE_RANK * np.abs(values).max()
    if values[0] >= -small or values[-1] <= small or np.any(np.abs(values[1:-1]) > small):
        raise ValueError(
            "Assumption 1 fails: Phi must have one positive and one negative eigenvalue, and no "
            "other that is not zero"
        )
    ends = (vectors[:, [-1, 0]] * np.sqrt(np.abs(values[[-1, 0]]) / 2)).conj().T
    T = np.array([[1, 1], [1, -1]]) @ ends
    inverse = np.linalg.pinv(T)
    Psi_o = inverse.conj().T @ Psi @ inverse
    if np.abs(T.conj().T @ Psi_o @ T - Psi).max() > CURVE_RANK * np.abs(Psi).max():
        raise ValueError("Assumption 1 fails: the range of Psi must lie in that of Phi")
    return T, Psi_o


def _segment(Psi_o: np.ndarray) -> tuple[float, float]:
    """The middle and half the width of the angles a at which s = j tan a is in Λ(Φ_o, Ψ_o)."""
    turn = np.diag([1j, 1])
    (low, high), vectors = np.linalg.eigh((turn.conj() @ Psi_o @ turn).real)
    small = 1e-14 * np.abs(Psi_o).max()
    middle = float(np.arctan2(*vectors[:, 1]))
    if low >= -small:
        return middle, np.pi / 2
    if high <= small:
        raise ValueError("Assumption 1 fails: the curve is empty, or is made of isolated points")
    return middle, float(np.arctan(np.sqrt(-high / low)))


def _roots(polynomial: np.ndarray) -> np.ndarray:
    """Roots as unit vectors (numerator, denominator), so that infinity is one like any other."""
    degree = len(polynomial) - 1
    companion, lead = np.eye(degree, k=-1, dtype=complex), np.eye(degree, dtype=complex)
    polynomial = polynomial / np.abs(polynomial).max()
    companion[0], lead[0, 0] = -polynomial[1:], polynomial[0]
    roots = scipy.linalg.eigvals(companion, lead, homogeneous_eigvals=True).T
    return roots / np.linalg.norm(roots, axis=1, keepdims=True)


def _check_distinct(T: np.ndarray, middle: float, half: float) -> None:
    """Roots of equation (4) meet only where s(λ) is stationary, so those points decide."""
    degree = T.shape[1] - 1
    if degree == 1:
        return
    slopes = T[:, :-1] * np.arange(degree, 0, -1)
    roots = _roots((np.convolve(slopes[0], T[1]) - np.convolve(slopes[1], T[0]))[1:])
    exponents = np.arange(degree + 1)
    t1, t2 = T @ (roots[:, :1] ** exponents[::-1] * roots[:, 1:] ** exponents).T
    size = np.abs(t1) ** 2 + np.abs(t2) ** 2
    cross = t1 * t2.conj()
    angle = np.arctan2(2 * cross.imag, np.abs(t2) ** 2 - np.abs(t1) ** 2) / 2
    within = np.abs(np.sin(angle - middle)) <= np.sin(half) + CURVE_RANK
    shared = size <= 1e-24 * np.abs(T).max() ** 2
    if np.any(shared | (within & (np.abs(cross.real) <= CURVE_RANK * size))):
        raise ValueError("Assumption 1 fails: equation (4) has a repeated root on the curve")


def _find_weight(powers: np.ndarray) -> np.ndarray:
    """An R that meets the linear conditions (5b), and then (5a) with the largest margin."""
    from scipy.optimize import linprog

    degree = powers.shape[-1]
    units = np.eye(degree**2).reshape(-1, degree, degree)
    basis = (units + units.swapaxes(1, 2)) / 2 + 0.5j * (units - units.swapaxes(1, 2))
    forms = np.einsum("kia,cab,kjb->kijc", powers.conj(), basis, powers)
    between = forms[:, ~np.eye(degree, dtype=bool)].reshape(-1, degree**2)
    _, singular, Vt = np.linalg.svd(np.vstack([between.real, between.imag]), full_matrices=False)
    free = Vt[singular <= CURVE_RANK * singular[0]].T
    own = np.einsum("kiic->kic", forms).real.reshape(-1, degree**2) @ free
    count = free.shape[1]
    best = linprog(
        np.append(np.zeros(count), -1),
        np.hstack([-own, np.ones((len(own), 1))]),
        np.zeros(len(own)),
        bounds=(-1, 1),
    )
    if not (best.success and best.x[-1] > 0):
        raise ValueError("Assumption 2 fails: no R exists for this curve")
    return np.tensordot(free @ best.x[:-1], basis, 1)
