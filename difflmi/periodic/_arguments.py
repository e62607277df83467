"""Checks of orders, periods and symmetry."""

from contextlib import AbstractContextManager, nullcontext
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Inexact

from .._base.checks import as_scalar, as_size, is_traced, reject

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


def as_period(value: Any) -> Float[Array, ""]:
    """A positive and finite scalar."""
    with at_once(value):
        period = as_scalar(value, "period")
        bad = (period <= 0) | (period == jnp.inf)
        return reject(period, bad, "period must be positive and finite")


def at_once(*values: Any) -> AbstractContextManager:
    """Compute on concrete values now, also under jit, so their faults are errors at trace time."""
    return nullcontext() if is_traced(values) else jax.ensure_compile_time_eval()


@jax.jit
def differ(left: Inexact[Array, "k r c"], right: Inexact[Array, "k r c"]) -> Bool[Array, ""]:
    """Whether two series differ by more than float32 rounding. Each entry has its own units."""
    size = jnp.max(jnp.abs(left), axis=0)
    return jnp.any(jnp.abs(left - right) > 1e-6 * size + 1e-12 * jnp.max(size, initial=0.0))


def known(flag: Any) -> bool | None:
    """The truth of `flag`, or None under jit and vmap. Under a plain `grad` it is known."""
    try:
        return bool(flag)
    except jax.errors.ConcretizationTypeError:
        return None
