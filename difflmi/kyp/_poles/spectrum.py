"""Where rounding errors could move the eigenvalues of a matrix. Host code."""

import numpy as np
import scipy.linalg

from ..._base.balancing import balance
from .._tolerances import MODEL_ROUNDING, STATIC_POLE
from .schur import frequency_at, point_at, schur


class Spectrum:
    """The poles, and where a rounding error could put one. On a circle, A stands for A - I.

    Each diagonal block of the block triangular form is taken alone, as the couplings between the
    sections of a cascade do not move a pole however large they are.
    """

    def __init__(self, A: np.ndarray, circular: bool) -> None:
        count, labels = _components(A != 0, "strong")
        blocks = [A[np.ix_(labels == k, labels == k)] for k in range(count)]
        pairs = zip(blocks, map(balance, blocks), strict=True)
        self._blocks = [schur(block * t / t[:, None])[0] for block, t in pairs]
        self.circular = circular
        self.poles = np.concatenate([np.diag(T) for T in self._blocks])
        self._owners = np.repeat(np.arange(count), [len(T) for T in self._blocks])
        floor = STATIC_POLE * np.abs(self.poles).max()
        sizes = [(len(T), np.linalg.norm(T) + circular) for T in self._blocks]
        self._errors = [floor if size <= floor else MODEL_ROUNDING * n * size for n, size in sizes]

    def frequency(self, point: complex) -> float:
        return float(frequency_at(point, self.circular))

    def point(self, frequency: float) -> complex:
        return point_at(frequency, self.circular)

    def on_axis(self) -> np.ndarray:
        """Which poles rounding could move to the axis."""
        ends = [self.point(self.frequency(pole)) for pole in self.poles]
        return np.array([self._can_move(index, end, 1.0) for index, end in enumerate(ends)])

    def clusters(self, chosen: np.ndarray) -> list[np.ndarray]:
        """The chosen poles, in groups that rounding could make one multiple pole."""
        indices = np.flatnonzero(chosen)
        indices = indices[np.argsort([self.frequency(pole) for pole in self.poles[indices]])]
        links = np.zeros((len(indices), len(indices)), bool)
        for k, (i, j) in enumerate(
            zip(np.roll(indices, 1).tolist(), indices.tolist(), strict=True)
        ):
            meeting = self.point(self.frequency(self.poles[i]))
            other = self.point(self.frequency(self.poles[j]))
            links[k - 1, k] = self._can_move(j, meeting, 4.0) or self._can_move(i, other, 4.0)
        count, labels = _components(links, "weak")
        return [indices[labels == label] for label in range(count)]

    def reaches(self, members: np.ndarray, frequency: float, slack: float) -> bool:
        """Whether `slack` times the rounding error could move one of these poles to a frequency."""
        if not np.isfinite(frequency):
            return False
        return any(self._can_move(index, self.point(frequency), slack) for index in members)

    def _can_move(self, index: int, end: complex, slack: float) -> bool:
        """The way must be open too, or any pole could reach the place of another."""
        T, error = self._blocks[self._owners[index]], slack * self._errors[self._owners[index]]
        probe = np.exp(1j * np.arange(len(T)) ** 2)
        for share in (1.0, 0.71, 0.37):
            M = (self.poles[index] + share * (end - self.poles[index])) * np.eye(len(T)) - T
            if np.abs(np.diag(M)).min() > error:
                growth = np.abs(scipy.linalg.solve_triangular(M, probe, check_finite=False)).max()
                if growth * error < 1:
                    return False
        return True


def _components(links: np.ndarray, connection: str) -> tuple[int, np.ndarray]:
    from scipy.sparse.csgraph import connected_components

    return connected_components(links, connection=connection)
