"""Split a pytree of the user's making into what can be differentiated and the rest."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import PyTree


def _is_number(leaf: Any) -> bool:
    """Whether a leaf is of floating point, as a Python number or an array."""
    return isinstance(leaf, float | complex) or eqx.is_inexact_array(leaf)


def split(params: PyTree, chosen: PyTree = _is_number) -> tuple[PyTree, PyTree]:
    """The chosen leaves as arrays, and the rest. `eqx.combine` joins the two."""

    def strong(leaf: Any) -> Any:
        # A weak type would turn strong after one update, and the function would compile again.
        return jnp.asarray(leaf, jnp.result_type(leaf))

    free, fixed = eqx.partition(params, chosen)
    if not jax.tree.leaves(free):
        raise ValueError("params holds no floating-point numbers: write 1.0 in place of 1")
    return jax.tree.map(strong, free), fixed


def tunable(params: PyTree, frozen: Any) -> PyTree:
    """For each leaf, whether `design` tunes it."""

    def mark(node: Any) -> Any:
        return jax.tree.map(eqx.is_inexact_array if _is_model(node) else _is_number, node)

    chosen = jax.tree.map(mark, params, is_leaf=_is_model)
    if frozen is None:
        return chosen
    try:
        if jax.tree.leaves(frozen) == [frozen] and callable(frozen):
            chosen = eqx.tree_at(frozen, chosen, replace_fn=lambda part: _unless(True, part))
        else:
            chosen = jax.tree.map(_unless, frozen, chosen)
    except (TypeError, ValueError, LookupError, AttributeError) as error:
        raise ValueError(
            "frozen must be a function that picks parts of params, as in lambda p: p['mass'], or "
            f"booleans in the structure of params. {type(error).__name__}: {error}"
        ) from error
    if not any(jax.tree.leaves(chosen)):
        raise ValueError("frozen leaves no floating-point number in params to tune")
    return chosen


def _unless(frozen: Any, chosen: PyTree) -> PyTree:
    if not isinstance(frozen, bool | np.bool_):
        raise TypeError(f"expected one True or False for a whole leaf, got {frozen!r}")
    return jax.tree.map(lambda flag: flag and not frozen, chosen)


def _is_model(node: Any) -> bool:
    """Whether this is a module whose Python floats are settings, such as a dropout rate.

    A module of Python floats alone is a record of parameters, and so are ours, such as `Band`.
    """
    if not isinstance(node, eqx.Module) or type(node).__module__.startswith("difflmi."):
        return False
    is_layer = any(base.__module__.startswith("equinox.nn") for base in type(node).__mro__)
    return is_layer or any(map(eqx.is_inexact_array, jax.tree.leaves(node)))


def scalar(output: Any, name: str) -> Any:
    """The number that a function returned, or the `.value` of its result."""
    value = getattr(output, "value", output)
    if not (eqx.is_array(value) or isinstance(value, int | float | complex)):
        raise TypeError(f"{name} must return a real number, got {type(value).__name__}")
    if jnp.shape(value) != () or jnp.iscomplexobj(value):
        found = f"{jnp.result_type(value)} of shape {jnp.shape(value)}"
        raise TypeError(f"{name} must return a real number, got {found}")
    return value * 1.0
