"""In continuous time an H2 norm is finite only if D11 + D12 D_K D21 vanishes on its channel.

Solving these equations for D_K beforehand leaves an exact zero where D_K must have one, and spares
the solver equalities, which cost it accuracy.
"""

from typing import NamedTuple

import numpy as np

from ._tolerances import RANK
from .specification import Matrix, Plant, Specification


class Feedthrough(NamedTuple):
    """The flattened solutions are `particular + basis @ free`. Per channel, a pseudo-inverse."""

    particular: Matrix
    basis: Matrix
    inverses: list[Matrix]

    def solution(self, spec: Specification, free: Matrix) -> Matrix:
        """D_K for any matrix of its shape."""
        D = (self.particular + self.basis @ free.ravel()).reshape(free.shape)
        # These Newton steps are zero, but for their derivative by the plant.
        pairs = zip(self.inverses, _strictly_proper(spec), strict=True)
        steps = [inverse @ (own.D11 + own.D12 @ D @ own.D21).ravel() for inverse, own in pairs]
        return D - sum(steps[1:], steps[0]).reshape(free.shape)


def solve_feedthrough(spec: Specification) -> tuple[Feedthrough | None, bool]:
    """The solutions, or None if there are no equations, and whether there are any. Host code."""
    channels = _strictly_proper(spec)
    if not channels:
        return None, True
    G = np.vstack([np.kron(own.D12, own.D21.T) for own in channels])
    target = -np.concatenate([own.D11.ravel() for own in channels])
    columns = _units(G, 0)
    rows = _units(G / columns, 1)[:, None]
    scaled = G / columns / rows
    inverse = _cleaned(np.linalg.pinv(scaled, RANK))
    basis = _cleaned(np.eye(len(columns)) - inverse @ scaled) / columns[:, None] * columns
    inverse = inverse / columns[:, None] / rows.T
    particular = inverse @ target
    residual = (G @ particular - target) / rows.ravel()
    solvable = abs(residual).max() <= RANK * abs(target / rows.ravel()).max()
    ends = np.cumsum([own.D11.size for own in channels])[:-1]
    return Feedthrough(particular, basis, np.split(inverse, ends, axis=1)), solvable


def blank_feedthrough(spec: Specification) -> Feedthrough | None:
    """Zeros in the shapes that `solve_feedthrough` gives."""
    size = spec.n_controls * spec.n_measurements
    inverses = [np.zeros((size, len(t.outputs) * len(t.inputs))) for t in spec.terms if t.is_h2]
    if spec.discrete or not inverses:
        return None
    return Feedthrough(np.zeros(size), np.zeros((size, size)), inverses)


def _strictly_proper(spec: Specification) -> list[Plant]:
    return [spec.plant.channel(term) for term in spec.terms if term.is_h2 and not spec.discrete]


def _units(M: Matrix, axis: int) -> Matrix:
    largest = abs(M).max(axis=axis)
    return np.where(largest > 0, largest, 1.0)


def _cleaned(M: Matrix) -> Matrix:
    return np.where(abs(M) > RANK, M, 0.0)
