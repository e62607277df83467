"""Split a pytree of the user's making into what can be differentiated and the rest."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import PyTree


def split(params: PyTree) -> tuple[PyTree, PyTree]:
    """The floating-point leaves as arrays, and the rest. `eqx.combine` joins the two."""

    def strong(leaf: Any) -> Any:
        # A weak type would turn strong after one update, and the function would compile again.
        return jnp.asarray(leaf, jnp.result_type(leaf))

    free, fixed = eqx.partition(
        params, lambda leaf: isinstance(leaf, float | complex) or eqx.is_inexact_array(leaf)
    )
    if not jax.tree.leaves(free):
        raise ValueError("params holds no floating-point numbers: write 1.0 in place of 1")
    return jax.tree.map(strong, free), fixed


def scalar(output: Any, name: str) -> Any:
    """The number that a function returned, or the `.value` of its result."""
    value = getattr(output, "value", output)
    if not (eqx.is_array(value) or isinstance(value, int | float | complex)):
        raise TypeError(f"{name} must return a real number, got {type(value).__name__}")
    if jnp.shape(value) != () or jnp.iscomplexobj(value):
        found = f"{jnp.result_type(value)} of shape {jnp.shape(value)}"
        raise TypeError(f"{name} must return a real number, got {found}")
    return value * 1.0
