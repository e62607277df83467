"""The minimum of a polynomial on a union of intervals (Corollary 2 of the paper)."""

from typing import Any

import jax.numpy as jnp
import numpy as np

from ..._base.checks import as_real, as_size, is_traced
from ...lmi import Solver
from ...lmi._settings import is_smoothed
from .band import as_pairs
from .polynomial_layer import PolynomialLayer, PolynomialMinimum

_MOST_DEGREE, _MOST_INTERVALS = 1000, 100


def polynomial_minimum(
    coefficients: Any,
    intervals: Any,
    *,
    solver: Solver | None = None,
    throw: bool = True,
    warm_start: PolynomialMinimum | None = None,
) -> PolynomialMinimum:
    r"""The minimum of a polynomial $\theta$ on a union of intervals, with a proof.

    $$\max \gamma \quad \text{subject to} \quad r\,(\theta - \gamma) + q\,\psi = z$$

    The polynomials $q$ and $z$ are sums of squares, $r$ is positive, and $\psi$ is negative exactly
    on the intervals. There the identity shows that $\theta \ge \gamma$.

    Args:
        coefficients: those of the polynomial, highest power first. The degree is at most 1,000.
        intervals: up to 100 of `(lo, hi)`. They may overlap, be points or have infinite edges.
        solver: `InteriorPoint()`, the default, or `CvxpyLayers()`.
        throw: raise if there is no accurate minimum. With False, read `.status`.
        warm_start: the result of the same call with nearby numbers.

    Returns:
        A `PolynomialMinimum`, with the minimum in `.value` and its place in `.minimizer`.

    Statuses:
        - `OPTIMAL`: the proof confirms the value at the minimizer.
        - `UNBOUNDED`: the polynomial falls without limit.
        - `INACCURATE`, `UNVERIFIED`: the rounding of its terms hides the minimum, partly or wholly.
        - `STALLED`, `MAX_STEPS`, `INVALID_INPUT`: as for `dl.minimize`.

    Examples:
        >>> round(float(dl.kyp.polynomial_minimum([1, 0, 0], [(-3, -2), (1, 4)]).value), 6)
        1.0
    """
    theta = as_real(coefficients, "coefficients")
    if theta.ndim != 1 or not len(theta):
        raise ValueError(f"coefficients must be a non-empty vector, got shape {theta.shape}")
    if not as_size(len(theta) - 1, "the degree of the polynomial", most=_MOST_DEGREE):
        theta = (jnp if is_traced(theta) else np).append(0.0, theta)
    edges = as_pairs(intervals)
    as_size(len(edges), "the number of intervals", most=_MOST_INTERVALS)
    layer = PolynomialLayer(theta, edges, is_smoothed(solver))
    return layer.solve(solver=solver, throw=throw, warm_start=warm_start)
