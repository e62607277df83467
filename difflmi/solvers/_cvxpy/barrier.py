"""Newton's method on a logarithmic barrier, from a point that the bridge found. Host code."""

import numpy as np
import scipy.linalg
from jaxtyping import Float

from ..._conic import blocks

Vector = Float[np.ndarray, " k"]

_STEPS = 200
# A Newton decrement below the first allows whole steps, and below the second it is rounding.
_QUADRATIC, _SETTLED = 0.25, 1e-9


def centre(
    cost: Vector,
    equalities: Float[np.ndarray, "y v"],
    M: Float[np.ndarray, "packed v"],
    m: Vector,
    sizes: tuple[int, ...],
    v: Vector,
) -> tuple[Vector, Vector] | None:
    """From v, minimise costᵀv - Σ log det(M v + m) along the null space of the equalities.

    It returns the minimiser and the packed inverses of the blocks, or None if v is not inside.
    """
    free = scipy.linalg.null_space(equalities) if len(equalities) else np.eye(len(v))
    directions, edges = M @ free, np.cumsum([blocks.packed_size(n) for n in sizes])[:-1]
    for _ in range(_STEPS):
        rows, inverses = [], []
        for n, s, F in zip(
            sizes, np.split(M @ v + m, edges), np.split(directions, edges), strict=True
        ):
            try:
                T = np.linalg.inv(np.linalg.cholesky(_unpacked(s, n)))
            except np.linalg.LinAlgError:
                return None
            rows.append(_packed(T @ _unpacked(F.T, n) @ T.T))
            inverses.append(_packed(T.T @ T))
        z, root = np.concatenate(inverses), np.linalg.pinv(np.hstack(rows))
        scaled = root @ (z @ directions - cost @ free)
        decrement = np.linalg.norm(scaled)
        if decrement < _SETTLED:
            break
        v = v + free @ (scaled @ root) / (1 + decrement * (decrement > _QUADRATIC))
    return v, z


def _packed(S: Float[np.ndarray, "... n n"]) -> Float[np.ndarray, "... t"]:
    i, j, weights = blocks.triangle(S.shape[-1])
    return S[..., i, j] * weights


def _unpacked(packed: Float[np.ndarray, "... t"], n: int) -> Float[np.ndarray, "... n n"]:
    i, j, weights = blocks.triangle(n)
    S = np.empty((*packed.shape[:-1], n, n))
    S[..., i, j] = S[..., j, i] = packed / weights
    return S
