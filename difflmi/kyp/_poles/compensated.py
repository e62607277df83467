"""Matrix products with about seven more digits than float64, for residuals. Host code.

A dense model with fast and slow poles holds the slow ones in the last digits of its entries, so an
ordinary residual is all rounding. The splitting is that of Ozaki, Ogita, Oishi and Rump (2012).
"""

import numpy as np


def split_product(X: np.ndarray, Y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """XY as a leading part that has no rounding error, and a small rest."""
    bits = (52 - len(Y).bit_length()) // 2
    left, right = _leading(X, 1, bits), _leading(Y, 0, bits)
    return left @ right, left @ (Y - right) + (X - left) @ Y


def _leading(X: np.ndarray, axis: int, bits: int) -> np.ndarray:
    """X rounded to this many bits of the largest entry along the axis."""
    largest = np.maximum(np.abs(X).max(axis=axis, keepdims=True), 1e-280)
    unit = np.ldexp(1.0, np.frexp(largest)[1] - bits)
    return np.rint(X * (1 / unit)) * unit
