"""Checks of orders, periods and symmetry."""

import contextlib
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from ..._base.checks import as_inexact, as_real, as_scalar, as_size, is_traced, reject, require_x64
from ..._base.masking import constant
from .._tolerances import ASYMMETRY, SHARED_ROUNDING
from .fourier import Phasors

# The limits on sizes, far above real use. The manual lists them.
MOST_HARMONICS, MOST_UNKNOWN_HARMONICS, MOST_SAMPLES = 100_000, 1_000, 30_000_000
_MOST_NUMBERS = 250_000_000  # in one array: 2 GB


def as_order(value: Any, name: str) -> int:
    """The highest harmonic of data."""
    return as_size(value, name, most=MOST_HARMONICS)


def as_unknown_order(value: Any, name: str) -> int:
    """The highest harmonic of something that is solved for."""
    return as_size(value, name, most=MOST_UNKNOWN_HARMONICS)


def require_fit(numbers: int, request: str) -> None:
    """Refuse a request whose sizes, each within its limit, multiply to too large an array."""
    if numbers > _MOST_NUMBERS:
        raise ValueError(
            f"{request} needs an array of {numbers:,} numbers, and the limit is {_MOST_NUMBERS:,}"
        )


def as_array(value: Any, name: str, *, real: bool = True) -> Any:
    """Numbers in double precision. Concrete ones stay in NumPy, where working on them is free."""
    require_x64()
    if not is_traced(value):
        with contextlib.suppress(TypeError, ValueError):
            array = np.asarray(value)
            if array.dtype.kind in ("biuf" if real else "biufc"):
                return array.astype(np.result_type(array, float))
    return (as_real if real else as_inexact)(value, name)


def as_number(value: Any, name: str) -> Any:
    """Like `as_array`, for a single one."""
    number = as_array(value, name)
    return as_scalar(number, name) if number.ndim else number


def to_jax(array: Any) -> Array:
    """A JAX array. A concrete one stays concrete under jit."""
    with contextlib.nullcontext() if is_traced(array) else jax.ensure_compile_time_eval():
        return jnp.asarray(array)


def as_period(value: Any) -> Float[Array, ""]:
    """A positive and finite scalar."""
    period = as_number(value, "period")
    bad = (period <= 0) | (period == np.inf)
    return to_jax(reject(period, bad, "period must be positive and finite"))


def differ(left: Phasors, right: Phasors) -> Bool[Any, ""]:
    """Whether two series differ by more than float32 rounding. Each entry has its own units."""
    left, right = constant((left, right))
    size = abs(left).max(axis=0)
    return (abs(left - right) > ASYMMETRY * size + SHARED_ROUNDING * size.max(initial=0.0)).any()


def known(flag: Any) -> bool | None:
    """The truth of `flag`, or None under jit and vmap. Under a plain `grad` it is known."""
    try:
        return bool(flag)
    except jax.errors.ConcretizationTypeError:
        return None
