"""The least-squares fit around which a minimax problem is posed. This is NumPy code.

Around that fit, in a basis orthonormal on the bands and in units of its error, the LMI has data of
order one however small the error is.
"""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Inexact, Int

from ..._base.riccati import triangle
from . import _tolerances as tolerances


class Fit(NamedTuple):
    """The coefficients are start + basis · y, and the least worst error is about `level`.

    An optimum within that basis is the true one if its value is at most `proved`.
    """

    start: Float[Any, " v"]
    basis: Float[Any, "v w"]
    level: Float[Any, ""]
    proved: Float[Any, ""]


def least_squares(
    response: Inexact[np.ndarray, "batch bands k v"],
    target: Inexact[np.ndarray, "batch bands k"],
    weights: Float[np.ndarray, "batch bands"],
    limited: Bool[np.ndarray, " bands"],
    rank: Int[np.ndarray, " batch"] | None = None,
) -> Fit:
    """The fit of response · c to the target, for weighted errors of at most 1 on limited bands.

    Give `rank` if the response's entries are naturally of size one. It is how many combinations of
    coefficients the bands are known to see. Small coefficients are then preferred.
    """
    batch, bands, k, v = response.shape
    rows = np.concatenate([response, target[..., None]], axis=-1)
    rows = np.concatenate([rows.real, rows.imag], axis=2) if np.iscomplexobj(rows) else rows
    rows = np.where(np.isfinite(rows), rows, 0.0)
    # Where the entries have a natural size, a small column may be only noise, and stays small.
    U, whiten, strength = _whitened(rows[..., :v], None if rank is None else (bands * k) ** 0.5)
    wanted, seen = rows[..., v:], strength > tolerances.INVISIBLE

    def misfits(z: Float[np.ndarray, "batch v fits"]) -> Float[np.ndarray, "batch bands k fits"]:
        """The weighted errors of several fits."""
        parts = (U @ z[:, None] - wanted).reshape(batch, bands, -1, k, z.shape[-1])
        return np.sqrt((parts**2).sum(axis=2)) * weights[..., None, None]

    size = abs(target).max(axis=(1, 2))
    size = np.where(size > 0, size, 1.0) * (1.0 if limited.all() else weights[:, ~limited].max(1))
    level, exact = tolerances.FIRST_LEVEL * size, tolerances.EXACT_FIT * size
    columns, unseen = np.concatenate([U, wanted], -1), np.eye(v, v + 1) * ~seen[..., None]
    # The level weighs the minimised bands against the limited ones, so it is found by iteration.
    for _ in range(4 if limited.any() else 2):
        weighted = columns * (weights / np.where(limited, 1.0, level[:, None]))[..., None, None]
        R = triangle(weighted.reshape(batch, -1, v + 1), unseen)[:, :v]
        R, z = np.split(R * np.sign(np.einsum("bii->bi", R[..., :v]))[..., None], [v], axis=-1)
        errors = misfits(np.linalg.solve(R, z))[..., 0]
        # A pure delay fits a passband exactly, but breaks the limits: the level was too low.
        broken = ((errors[:, limited] ** 2).mean(axis=2) > 1).any(axis=1)
        least = np.where(broken, np.minimum(tolerances.LEVEL_GROWTH * level, size), exact)
        level = np.maximum(errors[:, ~limited].max(axis=(1, 2), initial=0.0), least)

    used, met, proved = np.ones_like(seen), np.zeros(batch, bool), np.full(batch, np.inf)
    if rank is not None:
        if limited.any():
            # R is triangular, so the first entries of z give the fit by that many combinations.
            errors = misfits(np.linalg.solve(R, np.triu(z * np.ones(v)))).max(axis=2)
            # Half of what is allowed leaves room for the error between the samples.
            enough = (2 * errors <= np.where(limited, 1.0, exact[:, None])[..., None]).all(axis=1)
            met = enough.any(axis=1)
            count = np.where(met, enough.argmax(axis=1) + 1, v)
            used = (np.arange(v) < count[:, None]) | (strength > tolerances.FAINT)
        complete = seen.sum(1) >= np.maximum(rank, (strength > tolerances.EXACT_FIT).sum(1))
        proved = np.where(complete, np.inf, tolerances.NEGLIGIBLE_ERROR * size)
    both = np.linalg.solve(R, used[..., None] * np.concatenate([z, np.eye(v) + 0 * z], axis=-1))
    for member in np.flatnonzero(met & ~limited.all()):
        # Nothing is left to gain. With only the directions that the minimised bands fix, the LMI
        # confirms this fit, and does not wander to some other optimum.
        effect = (weighted[member, limited, :, :v] @ both[member, :, 1:]).reshape(-1, v)
        shares, directions = np.linalg.eigh(effect.T @ effect)
        both[member, :, 1:] = both[member, :, 1:] @ (directions * (shares < tolerances.PINNED))
    both = whiten @ both
    return Fit(both[..., 0], both[..., 1:], level, proved)


def _whitened(
    response: Float[np.ndarray, "batch bands k v"], norm: float | None
) -> tuple[np.ndarray, Float[np.ndarray, "batch v v"], Float[np.ndarray, "batch v"]]:
    """An orthonormal basis of the responses, its coefficients, and how strongly each is seen."""
    batch, v = len(response), response.shape[-1]
    M = response.reshape(batch, -1, v)
    norms = np.linalg.norm(M, axis=1) if norm is None else np.full((batch, v), norm)
    norms = np.where(norms > 0, norms, 1.0)
    padding = np.zeros((batch, max(v - M.shape[1], 0), v))
    U, singular, Vt = np.linalg.svd(np.hstack([M / norms[:, None], padding]), full_matrices=False)
    strength = singular / np.maximum(singular[:, :1], 1.0)
    # Signs that nearby data share, so that a warm start means the same in both.
    signs = np.copysign(strength > tolerances.INVISIBLE, Vt @ np.cos(np.arange(v) ** 2))[:, None]
    whiten = Vt.mT * np.where(signs != 0, signs / singular[:, None], 0.0) / norms[..., None]
    return (U[:, : M.shape[1]] * signs).reshape(response.shape), whiten, strength
