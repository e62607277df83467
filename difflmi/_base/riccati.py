"""A rough Riccati solution, from which to take coordinates. Host code.

SciPy's solvers take constant data only, refuse a plant that is barely stabilisable, and form P
itself. Here P is held as a triangular factor, so its condition number may pass 1e16.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

Matrix = Float[np.ndarray, "rows columns"]

# Each doubles the horizon. 2⁴⁰ periods outlast any mode that rounding can tell from a marginal one.
_DOUBLINGS = 40
_SETTLED = 1e-8


class Stage(NamedTuple):
    """x⁺ = A x + B u at the cost |C x|² + |u|². It maps the cost matrix after it to that before."""

    A: Matrix
    B: Matrix
    C: Matrix

    def then(self, later: "Stage") -> "Stage":
        """Both stages as one."""
        n, m = self.B.shape
        R = triangle(later.C @ np.hstack([self.B, self.A]), np.eye(m, m + n))
        steered = np.linalg.solve(R[:m, :m].T, self.B.T).T
        return Stage(
            later.A @ (self.A - steered @ R[:m, m:]),
            triangle(later.B.T, (later.A @ steered).T).T,
            triangle(self.C, R[m:, m:]),
        )


def triangle(*rows: Matrix) -> Matrix:
    """The square upper triangular R with RᵀR = Σ rowsᵀ rows."""
    n = rows[0].shape[1]
    return np.linalg.qr(np.concatenate([*rows, np.zeros((n, n))]), mode="r")


def riccati(stages: list[Stage], sweeps: int = 0) -> Matrix:
    """Upper triangular R such that |R x|² is the least cost of repeating the stages for ever.

    The horizon is doubled until the cost settles, or as long as it stays finite. `sweeps` plain
    periods then remove the rounding errors of the doubling.
    """
    period = stages[-1]
    for stage in reversed(stages[:-1]):
        period = stage.then(period)
    total = period._replace(C=triangle(period.C))
    for _ in range(_DOUBLINGS):
        doubled = total.then(total)
        if not all(np.isfinite(part**2).all() for part in doubled):
            break
        before, after = (np.linalg.norm(stage.C, axis=0) for stage in (total, doubled))
        total = doubled
        if np.all(after <= before * (1 + _SETTLED)):
            break
    for _ in range(sweeps):
        total = total._replace(C=period.then(total).C)
    return total.C
