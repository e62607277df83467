"""Checks of orders, periods and symmetry."""

import operator
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Inexact

from .._checks import as_scalar, is_traced, reject


def as_order(value: Any, name: str, least: int = 0) -> int:
    """A static whole number, as it fixes the shape of an array."""
    try:
        order = operator.index(value)
    except TypeError as error:
        raise TypeError(f"{name} must be an integer that is not traced, got {value!r}") from error
    if order < least:
        raise ValueError(f"{name} must be at least {least}, got {order}")
    return order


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
