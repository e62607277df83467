"""What the layers need to know of a region's shape. Host code, apart from `Region`'s geometry."""

import numpy as np
from jaxtyping import Bool, Complex, Float, Inexact

from .._geometry.pencil import Block
from .._tolerances import EPS, NEGLIGIBLE

Blocks = tuple[Block, ...]

RAYS = np.exp(2j * np.pi * np.arange(32) / 32)


def or_one(x: Float[np.ndarray, "*shape"] | np.floating) -> Float[np.ndarray, "*shape"]:
    """A safe divisor."""
    return np.where(x > 0, x, 1.0)


def largest(M: Inexact[np.ndarray, "*batch r c"]) -> Float[np.ndarray, "*batch"]:
    return abs(M).max(axis=(-2, -1))


def top(H: Inexact[np.ndarray, "*batch m m"]) -> Float[np.ndarray, "*batch"]:
    """The largest eigenvalue. The named regions have blocks that are too small for LAPACK."""
    if H.shape[-1] > 2:
        return np.linalg.eigvalsh(H)[..., -1]
    a, d, b = H[..., 0, 0].real, H[..., -1, -1].real, abs(H[..., 0, -1]) * (H.shape[-1] - 1)
    half = abs(a - d) / 2
    return np.maximum(a, d) + b * (b / or_one(half + np.hypot(half, b)))


def at(block: Block, z: Inexact[np.ndarray, "*batch p"]) -> Inexact[np.ndarray, "*batch p m m"]:
    """f(z) = L + M z + Mᵀ z̄."""
    L, M = (part[..., None, :, :] for part in block)
    Mz = M * z[..., None, None]
    return L + Mz + Mz.mT.conj()


def contains(blocks: Blocks, z: Inexact[np.ndarray, "*batch p"]) -> Bool[np.ndarray, "*batch p"]:
    """Whether f(z) is negative definite by more than rounding."""
    inside = np.ones(z.shape, bool)
    for block in blocks:
        F = at(block, z)
        d = or_one(-np.einsum("...ii->...i", F).real) ** -0.5
        inside &= top(d[..., None] * F * d[..., None, :]) < -2 * max(2, F.shape[-1]) * EPS
    return inside


def pole_margins(blocks: Blocks, z: Inexact[np.ndarray, "*batch p"]) -> Float[np.ndarray, "..."]:
    """Minus the largest eigenvalue of f at each pole."""
    return -np.max([top(at(block, z)) for block in blocks], axis=0)


def open_side(blocks: Blocks) -> Float[np.ndarray, "*batch"]:
    """1 if the region reaches infinitely far to the left only, -1 if to the right, and else 0."""
    right, left = (
        np.any([top(sign * (M + M.mT)) > NEGLIGIBLE * largest(M) for _, M in blocks], axis=0)
        for sign in (1, -1)
    )
    return 1.0 * right - left


def length(blocks: Blocks) -> Float[np.ndarray, "*batch"]:
    """The least length |L| / |M| at which a block differs from a cone at the origin, or 0."""
    ratios = np.array(
        [
            largest(L * (abs(M) + abs(M.mT)).any(axis=-1, keepdims=True)) / or_one(largest(M))
            for L, M in blocks
        ]
    )
    return np.nan_to_num(np.where(ratios > 0, ratios, np.inf).min(axis=0), posinf=0.0)


def real_interval(blocks: Blocks) -> tuple[float, float] | None:
    """The ends of the real points inside, which are roots of det f, or None if it is empty."""
    from scipy.linalg import eigvals

    roots = [0.0]
    for L, M in blocks:
        a, b = (float(or_one(largest(part))) for part in (L, M))
        found = eigvals(L / a, -(M + M.T) / b)
        roots.extend(a / b * found[abs(found) < 1 / NEGLIGIBLE].real)
    ends = np.unique(roots)
    far = 2 * or_one(abs(ends).max())
    inside = np.flatnonzero(contains(blocks, np.r_[-far, (ends[1:] + ends[:-1]) / 2, far]))
    ends = np.r_[-np.inf, ends, np.inf]
    return (ends[inside[0]], ends[inside[-1] + 1]) if len(inside) else None


def nearest_exit(
    blocks: Blocks, z: Inexact[np.ndarray, " p"], rays: Complex[np.ndarray, " r"] = RAYS
) -> Complex[np.ndarray, " p"]:
    """From each point inside, the shortest step along one of the rays to the boundary."""
    rates = np.zeros((len(z), len(rays)))
    for L, M in blocks:
        G = np.linalg.inv(np.linalg.cholesky(-at((L, M), z)))
        rates = np.maximum(rates, top(at((np.zeros_like(L), G @ M @ G.mT.conj()), rays)))
    return rays[rates.argmax(axis=1)] / or_one(rates.max(axis=1))
