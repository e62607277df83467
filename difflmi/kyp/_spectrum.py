"""Where rounding errors could move the eigenvalues of a matrix. This is NumPy code."""

import numpy as np
import scipy.linalg
from scipy.sparse.csgraph import connected_components

# The relative error that the entries of a computed model may have, for each state of a block.
_ROUNDING = 1e-15
# A block this small beside the largest pole is what a change of coordinates left of zero.
_NEGLIGIBLE = 1e-14


class Spectrum:
    """The poles, and where a rounding error could put one. On a circle, A stands for A - I.

    Each diagonal block of the block triangular form is taken alone, as the couplings between the
    sections of a cascade do not move a pole however large they are.
    """

    def __init__(self, A: np.ndarray, circular: bool) -> None:
        count, labels = connected_components(A != 0, connection="strong")
        blocks = [A[np.ix_(labels == k, labels == k)] for k in range(count)]
        blocks = [scipy.linalg.matrix_balance(block, permute=False)[0] for block in blocks]
        self._blocks = [scipy.linalg.schur(block, output="complex")[0] for block in blocks]
        self.circular = circular
        self.poles = np.concatenate([np.diag(T) for T in self._blocks])
        self._owners = np.repeat(np.arange(count), [len(T) for T in self._blocks])
        floor = _NEGLIGIBLE * np.abs(self.poles).max()
        sizes = [(len(T), np.linalg.norm(T) + circular) for T in self._blocks]
        self._errors = [floor if size <= floor else _ROUNDING * n * size for n, size in sizes]

    def frequency(self, point: complex) -> float:
        return float(np.angle(1 + point) if self.circular else point.imag)

    def point(self, frequency: float) -> complex:
        return np.expm1(1j * frequency) if self.circular else 1j * frequency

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
        count, labels = connected_components(links, directed=False)
        return [indices[labels == label] for label in range(count)]

    def around(self, index: int) -> np.ndarray:
        """The poles that rounding could join to this one, wherever it lies."""
        place = self.poles[index]
        return np.array([k for k in range(len(self.poles)) if self._can_move(k, place, 4.0)])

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
