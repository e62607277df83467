"""Recover the loop L = N / D from the polynomials of L / (1 + L).

Multiplied out, that quotient is ND / (D² + ND). With fast sampling all roots crowd round z = 1, and
the product of twice the order has lost them. But its denominator less its numerator is D², and the
root of a square is well conditioned however its own roots lie.
"""

import numpy as np

# How well the loop must reproduce each coefficient, relative to the terms that make it up.
_FIT = 2e-15


def open_loop(num: np.ndarray, den: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """N and a monic D, or None if num / den is no such quotient. Both have the same length."""
    if not len(den) % 2 or den[0] == num[0] or not num.any():
        return None
    n, lead = len(den) // 2, den[0] - num[0]
    product, square = num / lead, (den - num) / lead
    N, D = np.zeros(n + 1), np.eye(1, n + 1)[0]
    with np.errstate(all="ignore"):
        for k in range(1, n + 1):
            D[k] = (square[k] - np.convolve(D, D)[k]) / 2
        root = _polished(D, None, square, np.abs(product))
        if root is None:
            return None
        for k in range(n + 1):
            N[k] = product[k] - np.convolve(N, root)[k]
        quotient = _polished(N, root, product, np.zeros(len(den)))
    return None if quotient is None else (quotient, root)


def _polished(
    x: np.ndarray, factor: np.ndarray | None, target: np.ndarray, others: np.ndarray
) -> np.ndarray | None:
    """Gauss-Newton steps on x * factor = target, or x * x = target. None if a misfit stays."""
    from scipy.linalg import convolution_matrix

    for _ in range(3):
        M = convolution_matrix(x if factor is None else factor, len(x))
        terms = np.abs(M) @ np.abs(x) + others
        if not np.isfinite(terms).all():
            return None
        terms += 0.1 * terms.max()
        step = np.linalg.lstsq(M / terms[:, None], (target - M @ x) / terms)[0]
        x = x + (step / 2 if factor is None else step)
    misfit = target - np.convolve(x, x if factor is None else factor)
    return x if np.all(np.abs(misfit) <= _FIT * terms) else None
