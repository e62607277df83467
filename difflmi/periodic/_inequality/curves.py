"""Periodic matrices as samples on one grid, in which the layers write their inequalities.

Every operation is pointwise, so the same lines run in NumPy, where they pose and check a problem,
and in JAX, where they give its derivative. Time is the phase θ = ωt.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import Float

from ..._base.linalg import namespace
from .._data.fourier import Phasors, order_of, to_samples


class Curve:
    """A matrix with harmonics up to `order`, at equally spaced phases.

    `values` has the shape (..., samples, rows, columns), and a constant may have one sample. An
    unknown also holds the `slopes`. Plain arrays count as constant.
    """

    __array_ufunc__ = None  # NumPy then leaves `array * M` to this class

    def __init__(self, values: Float[Any, "... K r c"], order: int, slopes: Any = None) -> None:
        self.values, self.order, self.slopes = values, order, slopes

    @staticmethod
    def of(phasors: Phasors, count: int) -> "Curve":
        """Data at `count` phases."""
        order = order_of(phasors)
        return Curve(to_samples(phasors, count) if order else phasors.real, order)

    @staticmethod
    def with_slopes(phasors: Phasors, count: int) -> "Curve":
        """A solution at `count` phases."""
        order = order_of(phasors)
        rates = 1j * np.arange(-order, order + 1)[:, None, None]
        values, slopes = (Curve.of(M, count).values for M in (phasors, rates * phasors))
        return Curve(values, order, slopes)

    @property
    def T(self) -> "Curve":
        """The transpose."""
        return Curve(self.values.mT, self.order)

    def weighted_trace(self, weights: Float[Any, " n"]) -> "Curve":
        """Σ weights_i M_ii, as a 1 x 1 matrix."""
        terms = self.values * (weights * np.eye(len(weights)))
        return Curve(terms.sum(axis=(-2, -1), keepdims=True), self.order)

    def __neg__(self) -> "Curve":
        return Curve(-self.values, self.order)

    def __add__(self, other: Any) -> "Curve":
        other = _curve(other)
        return Curve(self.values + other.values, max(self.order, other.order))

    def __sub__(self, other: Any) -> "Curve":
        other = _curve(other)
        return Curve(self.values - other.values, max(self.order, other.order))

    def __mul__(self, factor: Any) -> "Curve":
        """Entry by entry, with a constant."""
        return Curve(self.values * factor, self.order)

    def __matmul__(self, other: "Curve") -> "Curve":
        return Curve(self.values @ other.values, self.order + other.order)


def _curve(value: Any) -> Curve:
    return value if isinstance(value, Curve) else Curve(value, 0)


def bordered(corner: Curve, side: Curve, other: Curve) -> Curve:
    """The symmetric matrix [[corner, side], [sideᵀ, other]]."""
    return beside([beside([corner, side]).T, beside([side.T, other]).T]).T


def beside(parts: Sequence[Curve]) -> Curve:
    """The matrices side by side."""
    xp = namespace(*(M.values for M in parts))
    stack = np.broadcast_shapes(*(M.values.shape[:-2] for M in parts))
    wide = [xp.broadcast_to(M.values, stack + M.values.shape[-2:]) for M in parts]
    return Curve(xp.concatenate(wide, axis=-1), max(M.order for M in parts))


def derivative(P: Curve, speed: Any) -> Curve:
    """P' of an unknown, if the phase advances at `speed`."""
    return Curve(speed * P.slopes, P.order)


def lie_derivative(P: Curve, A: Curve, speed: Any) -> Curve:
    """P' + AᵀP + PA."""
    PA = P @ A
    return derivative(P, speed) + PA + PA.T
