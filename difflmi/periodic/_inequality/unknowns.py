"""Periodic unknowns for `minimize` and `maximize`."""

from functools import partial
from typing import Any

import equinox as eqx
import jax
from jaxtyping import Array, ArrayLike, Float

from ... import lmi
from .._data.arguments import as_period, as_unknown_order
from .._data.fourier import from_real
from .._data.matrix import PeriodicMatrix, unchecked


class _Periodic(lmi.Variable):
    """One constant unknown for the mean, and one for each cosine and each sine."""

    coefficient: lmi.Variable
    order: int = eqx.field(static=True)
    period: Any

    def __init__(self, coefficient: lmi.Variable, order: int, period: ArrayLike | None) -> None:
        self.coefficient, self.order = coefficient, as_unknown_order(order, "order")
        self.period = None if period is None else as_period(period)

    @property
    def size(self) -> int:
        return (2 * self.order + 1) * self.coefficient.size

    def unpack(self, coordinates: Float[Array, " size"]) -> PeriodicMatrix:
        return unchecked(_phasors(self.coefficient, self.order, coordinates), self.period)


class Symmetric(_Periodic):
    """An unknown symmetric `PeriodicMatrix`, for `minimize` and `maximize`.

    Args:
        n: its size.
        order: its highest harmonic.
        period: that of the data.
    """

    def __init__(self, n: int, order: int, period: ArrayLike | None) -> None:
        super().__init__(lmi.Symmetric(n), order, period)


class Matrix(_Periodic):
    """An unknown `PeriodicMatrix`, for `minimize` and `maximize`.

    Args:
        r: its rows.
        c: its columns.
        order: its highest harmonic.
        period: that of the data.
    """

    def __init__(self, r: int, c: int, order: int, period: ArrayLike | None) -> None:
        super().__init__(lmi.Matrix(r, c), order, period)


@partial(jax.jit, static_argnums=1)
def _phasors(coefficient: lmi.Variable, order: int, coordinates: Array) -> Array:
    rows = coordinates.reshape(2 * order + 1, coefficient.size)
    return from_real(jax.vmap(coefficient.unpack)(rows))
