"""The independent check of a certificate, on the caller's own data. Host code."""

import numpy as np
from jaxtyping import Bool, Float

from .._constraints import characteristic
from .._plant import Plant
from .._tolerances import EPS
from .frames import Frame, View, cholesky
from .outline import Blocks, contains, or_one


def poles_inside(blocks: Blocks, A: Float[np.ndarray, "*batch k n n"]) -> Bool[np.ndarray, "..."]:
    poles = np.linalg.eigvals(A).reshape(*A.shape[:-3], -1)
    return np.asarray(contains(blocks, poles).all(axis=-1))


def certifies(blocks: Blocks, plant: Plant, frame: Frame) -> Bool[np.ndarray, "*batch"]:
    """Whether the strict inequality holds by more than rounding, and the eigenvalues agree."""
    A, passed = frame.closed(plant), poles_inside(blocks, plant.closed(frame.gain))
    error = _error(plant, frame, A)
    for L, M in blocks:
        F = characteristic((-L, -M), np.eye(A.shape[-1]), A)
        diagonal = np.einsum("...ii->...i", F)
        d = or_one(diagonal) ** -0.5
        F *= d[..., None] * d[..., None, :]
        diagonal -= _row_sums(L, M, error, d) + EPS * F.shape[-1]  # a view of F
        passed &= cholesky(F)[1].all(axis=-1)
    return passed


def rounding(blocks: Blocks, plant: Plant, view: View) -> float:
    """What rounding may add to the inequality in this view, relative to its size."""
    error = _error(plant, view.frame, view.frame.closed(plant))
    pairs = zip(blocks, view.scales, strict=True)
    return max(_row_sums(L, M, error, d[None]).max() for (L, M), d in pairs)


def _error(plant: Plant, frame: Frame, A: np.ndarray) -> Float[np.ndarray, "*batch k n n"]:
    """A bound on the errors in the entries of A, the closed loop in the frame, in units of ε."""
    entries = abs(plant.A)
    if plant.B is not None and frame.gain is not None:
        entries = Plant(entries, -abs(plant.B)).closed(abs(frame.gain))
    T, inverse = (abs(part)[..., None, :, :] for part in frame[:2])
    return inverse @ (entries @ T + T @ abs(A))


def _row_sums(L: np.ndarray, M: np.ndarray, error: np.ndarray, d: np.ndarray) -> np.ndarray:
    """Of the errors that this leaves in the inequality scaled by d, as Gershgorin's bound needs."""
    L, M = (abs(part)[..., None, :, :] for part in (L, M))
    D = d.reshape(*d.shape[:-1], L.shape[-1], -1)
    sums = D * (L @ D + M @ D @ error.mT + M.mT @ D @ error)
    return EPS * sums.reshape(*sums.shape[:-2], -1)
