"""Where a row touches its limit inside T, a model in which the point of contact can move.

Cuts at fixed t give the right derivative of the value, but not of x. Near a contact the slack is
g + g'δ + ½ δᵀg''δ, and that is nonnegative for all δ if and only if [[2g, g'ᵀ], [g', g'']] ⪰ 0:
a small matrix inequality, affine in x, whose derivatives are those of the true problem. We take g'
and g'' from the same row at neighbouring points, so the caller's functions are compiled only once.
"""

import functools
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._data import Sizes
from .._family.cuts import Cuts, Rows
from .._family.grid import difference_step, is_inside, stencil
from .._tolerances import AIM, FLAT, TOUCHING
from .rounds import Slacks


class Contacts(NamedTuple):
    """One slot for each unknown. Its `weights` turn the rows on its stencil into its block.

    Where those are zero, the block is the identity. `posed` holds the cuts that no contact
    replaces, and then the stencils.
    """

    posed: Cuts
    weights: Float[Any, "n k k moves"]

    def blocks(self, rows: Rows) -> Float[Array, "n k k terms"]:
        """F of the inequalities F · (y, -1) ⪰ 0, from the rows of `posed`."""
        n, k, _, moves = self.weights.shape
        M, scale = (part[-n * moves :].reshape(n, 1, 1, moves, -1) for part in rows)
        scale = jnp.where(scale == np.inf, 1.0, scale)
        F = (self.weights[..., None] * (scale / scale[..., :1, :] * M)).sum(axis=3)
        unused = np.eye(k)[..., None] * (self.weights[..., :1] == 0)
        return F - unused * np.eye(M.shape[-1])[-1]


def no_contacts(xp: Any, sizes: Sizes, cuts: Cuts) -> Contacts:
    """Every slot is unused."""
    n, k, moves = sizes.unknowns, sizes.dimension + 1, len(stencil(sizes.dimension))
    spare = np.zeros(n * moves, int), np.zeros((n * moves, k - 1)), np.full(n * moves, -1)
    weights = np.zeros((n, k, k, moves))
    return Contacts(Cuts(*map(xp.concatenate, zip(cuts, spare, strict=True))), weights)


@functools.lru_cache(maxsize=8)
def _differences(sizes: Sizes) -> Float[np.ndarray, "k k moves"]:
    """The weights that turn the values of g on the stencil into its block."""
    moves, d = stencil(sizes.dimension), sizes.dimension
    z = np.column_stack([np.ones(len(moves)), moves])
    fit = np.linalg.pinv((z[:, :, None] * z[:, None]).reshape(len(z), -1) / 2)
    steps = np.append(1.0, np.full(d, difference_step(sizes)))
    fit = fit.reshape(d + 1, d + 1, -1) / np.outer(steps, steps)[..., None]
    return (fit + fit.swapaxes(0, 1)) / 2


def find_contacts(
    sizes: Sizes, tolerance: float, ends: np.ndarray, cuts: Cuts, slacks: Slacks, around: np.ndarray
) -> Contacts:
    """On the host, the smooth contacts among the minima, given the slacks `around` them."""
    minima, step, differences = slacks.others, difference_step(sizes), _differences(sizes)
    free = (ends[:, 1] > ends[:, 0])[minima.piece] & is_inside(sizes, minima.u)
    finite, flat = np.isfinite(around).all(axis=1), FLAT / step**2
    M = np.einsum("ijm,cm->cij", differences, np.where(finite[:, None], around, 0.0))
    curvature = M[:, 1:, 1:] + 2 * flat * ~free[:, None] * np.eye(sizes.dimension)
    moduli, axes = np.linalg.eigh(curvature)
    least = (M[:, 0, 0] - ((M[:, :1, 1:] @ axes)[:, 0] ** 2 / moduli).sum(axis=1)) / 2
    # At a corner or a jump, the model's minimum is not the one that the search found.
    smooth = finite & (moduli[:, 0] > flat) & (abs(least - around[:, 0]) < AIM * tolerance)
    touches = smooth & free.any(axis=1) & (2 * least < TOUCHING * tolerance)

    (posed, weights), moves = no_contacts(np, sizes, cuts), stencil(sizes.dimension)
    for slot, index in enumerate(np.flatnonzero(touches)[: sizes.unknowns]):
        piece, u, row = minima.take(index)
        at = len(cuts.row) + slot * len(moves) + np.arange(len(moves))
        posed.piece[at], posed.u[at], posed.row[at] = piece, u + step * moves * free[index], row
        moving = np.append(True, free[index])
        weights[slot] = np.outer(moving, moving)[..., None] * differences
        # A cut that the model predicts adds only a nearly active limit, which blurs derivatives.
        delta = cuts.u - u
        predicted = (delta @ curvature[index] * delta).sum(axis=1) / 2
        close = (abs(delta) < 0.5 / (sizes.grid - 1)).all(axis=1)
        close |= abs(predicted - slacks.held) < slacks.held / 2
        posed.row[np.flatnonzero(close & (cuts.piece == piece) & (cuts.row == row))] = -1
    return Contacts(posed, weights)
