"""The quadratic program behind a step, in coordinates where the curvature is the identity."""

import numpy as np
from jaxtyping import Float

from ._tolerances import FAR, LEVEL

Vector = Float[np.ndarray, " n"]
Rows = Float[np.ndarray, "k n"]


def shortest(rows: Rows, room: Vector) -> tuple[Vector, Vector] | None:
    """The shortest z with rows @ z ≤ room, and the multipliers. None if there is no such z.

    This is least distance programming, by nonnegative least squares (Lawson and Hanson).
    """
    if np.all(room >= 0):
        return np.zeros(rows.shape[1]), np.zeros(len(rows))
    from scipy.optimize import nnls

    norms = np.linalg.norm(rows, axis=1)
    with np.errstate(all="ignore"):
        distances = np.where(norms > 0, room / norms, np.where(room < 0, -np.inf, np.inf))
    unit = -distances.min()
    if not 0 < unit < np.inf:
        return None
    near = distances < FAR * unit
    system = -np.vstack([rows[near].T / norms[near], distances[near] / unit])
    target = np.eye(1, len(system), len(system) - 1)[0]
    try:
        weights, _ = nnls(system, target)
    except RuntimeError:  # it ran out of iterations
        return None
    residual = system @ weights - target
    if -residual[-1] < FAR**-2:
        return None
    multipliers = np.zeros(len(rows))
    multipliers[near] = -unit / residual[-1] * weights / norms[near]
    return -unit / residual[-1] * residual[:-1], multipliers


def descent(losses: Vector, slopes: Rows, rows: Rows, room: Vector) -> tuple[Vector, Vector]:
    """The z that minimises max(losses + slopes @ z) + |z|² / 2 with rows @ z ≤ room, for room ≥ 0.

    It comes with the multipliers of the losses, which sum to one, and then of the rows.
    """
    top = np.argmax(losses)
    z, gaps = -slopes[top], losses[top] - losses
    alone = np.zeros(len(losses) + len(rows))
    alone[top] = 1
    size = np.linalg.norm(z)
    if not size or (np.all((slopes - slopes[top]) @ z <= gaps) and np.all(rows @ z <= room)):
        return z, alone
    # With the change in the level as a (v - a), its cost joins the step's in |(z, v)|² / 2.
    a = LEVEL * size
    column = np.append(np.full(len(losses), -a), np.zeros(len(rows)))
    both = np.column_stack([np.vstack([slopes, rows]), column])
    found = shortest(both, np.append(gaps - a * a, room))
    if found is None:
        return np.zeros_like(z), alone
    return found[0][:-1], found[1] / found[1][: len(losses)].sum()
