"""Matrix products with about seven more digits than float64, for residuals. No derivatives.

A dense model with fast and slow poles holds the slow ones in the last digits of its entries, so an
ordinary residual is all rounding. The splitting is that of Ozaki, Ogita, Oishi and Rump (2012).
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex


def split_product(X: Any, Y: Any) -> tuple[Any, Any]:
    """XY as a leading part that has no rounding error, and a small rest. Also for NumPy."""
    bits = (52 - len(Y).bit_length()) // 2
    left, right = _leading(X, 1, bits), _leading(Y, 0, bits)
    return left @ right, left @ (Y - right) + (X - left) @ Y


def compensated_response(
    matrices: tuple[Array, Array, Array, Array],
    point: Complex[Array, ""],
    inverse: Complex[Array, "n n"],
) -> Complex[Array, "p m"]:
    """C (λI - A)⁻¹ B + D by iterative refinement, from an approximate `inverse` of λI - A."""
    (A, B, C, D), point, inverse = jax.lax.stop_gradient((matrices, point, inverse))

    def refine(_: Array, parts: tuple[Array, Array]) -> tuple[Array, Array]:
        X = parts[0] + parts[1]
        head, tail = split_product(A, X)
        return X, inverse @ (B + head + tail - point * X)

    X, correction = jax.lax.fori_loop(0, 5, refine, (jnp.zeros(B.shape, complex),) * 2)
    head, tail = split_product(C, X)
    return D + head + (tail + C @ correction)


def _leading(X: Any, axis: int, bits: int) -> Any:
    """X rounded to this many bits of the largest entry along the axis."""
    xp: Any = np if isinstance(X, np.ndarray) else jnp
    largest = xp.maximum(xp.abs(X).max(axis=axis, keepdims=True), 1e-280)
    unit = largest / xp.frexp(largest)[0] * 2.0**-bits
    return xp.round(X * (1 / unit)) * unit
