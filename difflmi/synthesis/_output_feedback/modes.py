"""Where poles are allowed, and the modes outside that no controller moves. Host code."""

from typing import NamedTuple

import numpy as np
import scipy.linalg
from jaxtyping import Bool, Inexact

from ..._base.balancing import balance
from ._tolerances import DEFECTIVE, ROUNDING
from .specification import Matrix, Specification

_HALF_PLANE = np.zeros((1, 1)), np.ones((1, 1))
_UNIT_DISK = -np.eye(2), np.eye(2, k=1)
_MOST_COINCIDING = 4


class Stuck(NamedTuple):
    """The forbidden mode that is hardest to move, and its relative distance from being fixed."""

    mode: complex = complex(np.nan, np.nan)
    unobservable: bool = False
    reach: float = np.inf


def allowed(
    spec: Specification, poles: Inexact[np.ndarray, " k"], size: float = 0.0
) -> Bool[np.ndarray, " k"]:
    """Whether each pole is stable and in the region, beyond rounding in a matrix of `size`."""
    points = (poles + ROUNDING * size * np.array([[-1], [1]]))[..., None, None]
    inside = np.ones(len(poles), bool)
    for L, M in _blocks(spec):
        inside &= (np.linalg.eigvalsh(L + M * points + M.T * points.conj()) < 0).all(axis=(0, 2))
    return inside


def real_interval(spec: Specification) -> tuple[float, float]:
    """The ends of the allowed part of the real axis. They are NaN if no pole is allowed at all."""
    roots = np.concatenate([scipy.linalg.eigvals(L, -M - M.T).real for L, M in _blocks(spec)])
    ends = np.unique(roots[np.isfinite(roots)])
    probes = np.append(ends[0] - (abs(ends[0]) or 1.0), (ends[:-1] + ends[1:]) / 2)
    inside = np.flatnonzero(allowed(spec, probes))
    if not len(inside):
        return np.nan, np.nan
    return np.append(-np.inf, ends)[inside[0]], ends[inside[-1]]


def typical_rate(matrices: list[Matrix]) -> float:
    """The median size of the eigenvalues that are not zero up to rounding, or else of an entry."""
    sizes = []
    for A in map(evened, matrices):
        values, left, right = scipy.linalg.eig(A, left=True)
        noise = np.fmin(ROUNDING / abs(np.sum(left.conj() * right, axis=0)), DEFECTIVE)
        sizes += [*abs(values)[abs(values) > noise * abs(A).max()]]
    return np.exp(np.median(np.log(sizes))) if sizes else abs(evened(matrices[0])).max() or 1.0


def evened(A: Matrix) -> Matrix:
    """A in balanced units of its states."""
    d = balance(A)
    return A * d / d[:, None]


def stuck_mode(spec: Specification, units: Matrix, rate: float) -> Stuck:
    """The Hautus test of both kinds, in these units of the states."""
    plant, shift = spec.plant, float(spec.discrete)
    A = plant.A * units / units[:, None]
    poles = np.linalg.eigvals(A)
    # Rounding splits a multiple eigenvalue, but leaves the mean of the parts in place.
    nearest = poles[np.argsort(abs(poles - poles[:, None]))[:, :_MOST_COINCIDING]]
    means = np.unique(nearest.cumsum(axis=1) / np.arange(1, nearest.shape[1] + 1))
    modes = means[(means.imag >= 0) & ~allowed(spec, means, abs(A).max())]
    A = A - shift * np.eye(len(A))
    sides = (False, A, plant.B2 / units[:, None]), (True, A.T, (plant.C2 * units).T)
    found = [
        Stuck(mode, unobservable, _reach(F / rate, G, (mode - shift) / rate))
        for unobservable, F, G in sides
        for mode in modes
    ]
    return min(found, key=lambda stuck: stuck.reach, default=Stuck())


def _reach(A: Matrix, B: Matrix, mode: complex) -> float:
    """The least singular value of [A - mode·I, B], with each row in its own unit."""
    largest = abs(B).max(axis=0)
    test = np.hstack([A - mode * np.eye(len(A)), B / np.where(largest > 0, largest, 1.0)])
    rows = np.maximum(abs(A).max(axis=1, keepdims=True), 1.0)
    return np.linalg.svd(test / rows, compute_uv=False)[-1]


def _blocks(spec: Specification) -> list[tuple[Matrix, Matrix]]:
    return [_UNIT_DISK if spec.discrete else _HALF_PLANE, *spec.region]
