"""A rough Riccati solution, from which to take coordinates. Host code.

SciPy's solvers take constant data only, refuse a plant that is barely stabilisable, and form P
itself. Here P is held as a triangular factor, so its condition number may pass 1e16.
"""

import functools
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

Matrix = Float[np.ndarray, "*stack rows columns"]

# Each doubles the horizon. 2⁴⁰ periods outlast any mode that rounding can tell from a marginal one.
_DOUBLINGS = 40
_SETTLED = 1e-8


class Stage(NamedTuple):
    """x⁺ = A x + B u at the cost |C x|² + |u|². It maps the cost matrix after it to that before."""

    A: Matrix
    B: Matrix
    C: Matrix

    def then(self, later: "Stage") -> "Stage":
        """Both stages as one. Stacks of stages are joined pair by pair."""
        A, steered, C = _minimised(self.A, self.B, later.C @ self.B, later.C @ self.A)
        return Stage(
            later.A @ A, triangle(later.B.mT, (later.A @ steered).mT).mT, triangle(self.C, C)
        )


def _minimised(A: Matrix, B: Matrix, D: Matrix, C: Matrix) -> Stage:
    """x⁺ = A x + B u at the cost |C x + D u|² + |u|², in an input that leaves no cross term."""
    n, m = B.shape[-2:]
    R = triangle(np.concatenate([D, C], axis=-1), np.eye(m, m + n))
    steered = np.linalg.solve(R[..., :m, :m].mT, B.mT).mT
    return Stage(A - steered @ R[..., :m, m:], steered, R[..., m:, m:])


def triangle(*rows: Matrix) -> Matrix:
    """The square upper triangular R with RᵀR = Σ rowsᵀ rows. The first may be a stack."""
    *stack, _, n = rows[0].shape
    edges = np.cumsum([0, *(part.shape[-2] for part in rows)])
    whole = np.zeros((*stack, max(edges[-1], n), n), np.result_type(*rows, float))
    for part, start, stop in zip(rows, edges, edges[1:], strict=False):
        whole[..., start:stop, :] = part
    return np.asarray(np.linalg.qr(whole, mode="r"))


def midpoint(A: Matrix, B: Matrix, C: Matrix, step: float) -> Stage:
    """One step of x' = A x + B u at the cost ∫ |C x|² + |u|², by the implicit midpoint rule.

    The matrices are stacks of samples, and the result is all their steps in turn. Repeating the
    step of constant data gives the continuous Riccati solution, whatever its length.
    """
    identity = np.eye(A.shape[-1])
    mean = np.linalg.inv(identity - step / 2 * A)
    B, C = np.sqrt(step) * mean @ B, np.sqrt(step) * C
    stages = _minimised(2 * mean - identity, B, C @ B / 2, C @ mean)
    rest: list[Stage] = []
    while (count := len(stages.A)) > 1:
        if count % 2:
            rest.append(Stage(*(M[-1] for M in stages)))
        first, second = (Stage(*(M[i : count - count % 2 : 2] for M in stages)) for i in (0, 1))
        stages = first.then(second)
    return functools.reduce(Stage.then, reversed(rest), Stage(*(M[0] for M in stages)))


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
