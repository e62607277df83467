"""Units that bring a problem in physical units to entries near one. Host code.

The scales are powers of two, which round nothing.
"""

from typing import Any

import numpy as np
from jaxtyping import Float

from ..._base.balancing import power_of_two
from ..._base.riccati import midpoint, riccati
from .._tolerances import OVERFLOW, UNSEEN
from .fourier import Phasors, resize, to_samples

Vector = Float[np.ndarray, " n"]
Square = Float[np.ndarray, "n n"]
Samples = Float[np.ndarray, "samples rows columns"]

_SAMPLES = 67  # prime, so that round data does not sit on the pole of the midpoint rule


def similar(A: Phasors, d: Any) -> Phasors:
    """The state matrix for x = d x̃."""
    return A * (d / d[:, None])


def floored(weights: Vector, ratio: float) -> Vector:
    """Raise the weights that are below `ratio` times the largest, so the solver still sees them."""
    return np.maximum(weights, ratio * weights.max())


def magnitude(*matrices: Phasors) -> Float[np.ndarray, "rows columns"]:
    """The root mean square of each entry, the largest over the matrices."""
    return np.max([np.linalg.norm(M, axis=0) for M in matrices], axis=0)


def natural_rate(size: Square) -> Float[Any, ""]:
    """The spectral radius. That of |A| tells how fast x' = Ax moves, in any units of its states."""
    return abs(np.linalg.eigvals(np.where(np.isfinite(size), size, 0.0))).max()


def unit_rate(size: Square, period: Any, decay: Any) -> Any:
    """The inverse of a unit of time for a system that has to decay at this rate."""
    return power_of_two(natural_rate(size) + abs(decay) or 2 * np.pi / period)


def reach(size: Square, rate: Any, source: Vector) -> Vector:
    """How large each state gets, within a time 1 / rate, from initial states of size `source`.

    In these units no entry of A exceeds twice the rate, if that is at least the natural one.
    """
    for _ in size:
        source = np.maximum(source, (size * source).max(axis=1) / (2 * rate))
    return source


def coarse(*matrices: Phasors) -> list[Samples]:
    """The samples that `cost_units` takes. Constant data has one."""
    count = _SAMPLES if any(len(M) > 1 for M in matrices) else 1
    return [to_samples(resize(M, min(len(M), count) // 2), count) for M in matrices]


def factor(M: Samples) -> Samples:
    """F with FᵀF = M for a semidefinite M. Any other has its eigenvalues' signs dropped."""
    d = power_of_two(np.sqrt(abs(M.diagonal(axis1=1, axis2=2)).max(axis=0)))
    values, vectors = np.linalg.eigh(M / np.outer(d, d))
    return np.sqrt(abs(values))[..., None] * vectors.mT * d


def cost_units(
    A: Samples, B: Samples, C: Samples, period: Any, *, feedback: bool
) -> tuple[Vector, Any, Square]:
    """Units d of the states in which the cost matrix has a diagonal near one, and the rate there.

    The cost is ∫ |C x|² + |u|² for x' = A x + B u, with the best u, or without `feedback` with
    none. Its matrix at t = 0 is returned too. If it is infinite, that of one period stands in.
    """
    size = np.sqrt(np.mean(A**2, axis=0))
    actuation, weights = (np.mean(M**2, axis=0).sum(axis=1) for M in (B, C.mT))
    rate = natural_rate(size) + feedback * np.sqrt(np.max(actuation * weights))
    rate = rate or 2 * np.pi / period

    # A state without a weight needs a unit too: give it a weight that is small in every sense.
    reached = reach(size, rate, np.sqrt(actuation)) ** 2
    power = np.max(weights * reached) or rate**2
    largest = weights.max() or power / reached.max()
    small = np.nan_to_num(UNSEEN * np.minimum(power / reached, largest), posinf=1.0)
    C = np.hstack([C, np.broadcast_to(np.diag(np.sqrt(small)), A.shape)])

    once = midpoint(A, feedback * B, C, period / len(A) if len(A) > 1 else 1 / (np.pi * rate))
    R = riccati([once])
    R = R if abs(R).max() < OVERFLOW * abs(once.C).max() else once.C
    d = power_of_two(1 / np.linalg.norm(R, axis=0))
    fastest = max(np.max(size * d / d[:, None]), np.max(weights * d**2))
    return d, power_of_two(fastest), R.T @ R
