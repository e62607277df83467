"""Checks of the caller's input that work on concrete and on traced arrays alike."""

import operator
from collections.abc import Sequence
from typing import Any, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Inexact

T = TypeVar("T")


class Faults(eqx.Module):
    """Ways in which input can be bad, and which of them were `found`."""

    found: Bool[Array | np.ndarray, " k"]
    messages: tuple[str, ...] = eqx.field(static=True)

    def __add__(self, other: "Faults") -> "Faults":
        return Faults(jnp.concatenate([self.found, other.found]), self.messages + other.messages)

    def raise_if_known(self) -> None:
        """Raise ValueError for the first that was found, unless they are traced."""
        if not is_traced(self.found) and np.any(found := np.asarray(self.found)):
            raise ValueError(self.messages[int(np.argmax(found))])


def require_x64() -> None:
    """Refuse to compute in float32, which is too coarse for an interior-point method."""
    if jax.dtypes.canonicalize_dtype(np.float64) != np.float64:
        raise RuntimeError(
            "difflmi computes in float64. Add this line at the start of your program: "
            'jax.config.update("jax_enable_x64", True)'
        )


def is_traced(*trees: Any) -> bool:
    """Whether any leaf is a tracer."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(trees))


def as_inexact(value: Any, name: str) -> Inexact[Array, "..."]:
    """Convert numbers, nested lists and arrays of any dtype to float64 or complex128."""
    require_x64()
    try:
        array = jnp.asarray(value if is_traced(value) else np.asarray(value))
    except (TypeError, ValueError) as error:
        raise TypeError(f"{name} must be a numeric array, got {type(value).__name__}") from error
    return jnp.asarray(array, jnp.complex128 if jnp.iscomplexobj(array) else jnp.float64)


def as_real(value: Any, name: str) -> Inexact[Array, "..."]:
    """Like `as_inexact`, but refuse complex input."""
    array = as_inexact(value, name)
    if jnp.iscomplexobj(array):
        raise TypeError(f"{name} must be real, got complex entries")
    return array


def as_scalar(value: Any, name: str) -> Inexact[Array, ""]:
    """Like `as_real`, for a single number."""
    number = as_real(value, name)
    if number.ndim:
        raise ValueError(f"{name} must be a scalar, got shape {number.shape}: batch with jax.vmap")
    return number


def as_size(value: Any, name: str, *, least: int = 0, most: int) -> int:
    """A whole number that fixes the shape of an array, and so has a limit and cannot be traced."""
    try:
        size = operator.index(value)
    except TypeError as error:
        raise TypeError(f"{name} must be an integer that is not traced, got {value!r}") from error
    if size < least:
        raise ValueError(f"{name} must be at least {least}, got {size}")
    if size > most:
        raise ValueError(f"{name} is limited to {most:,}, got {size:,}")
    return size


def reject(tree: T, bad: ArrayLike, message: str, *, throw: bool = True) -> T:
    """Return `tree` unless any entry of `bad` holds. Use the result, or jit drops the check.

    Concrete bad input raises ValueError. Traced bad input raises at run time, or, with
    `throw=False`, turns the tree into NaN so that only this member of a batch fails.
    """
    if not is_traced(bad):
        if np.asarray(bad).any():
            raise ValueError(message)
        return tree
    bad = jnp.any(bad)
    tree = jax.tree.map(
        lambda leaf: jnp.where(bad, jnp.nan, leaf) if eqx.is_inexact_array(leaf) else leaf, tree
    )
    return raise_if(tree, bad, 0, [message]) if throw else tree


def raise_if(tree: T, failed: ArrayLike, index: ArrayLike, messages: Sequence[str]) -> T:
    """Return `tree`, raising `messages[index]` at run time if the traced `failed` holds.

    If `EQX_ON_ERROR` turns errors off, the tree comes back as it is, so it must show the failure.
    """
    checked = eqx.branched_error_if(jnp.asarray(failed), failed, index, messages)
    # Selecting ties the derivatives to the check as well, so that jit(grad(...)) keeps it. The
    # condition always holds, which the compiler cannot know.
    always = checked | ~jnp.asarray(failed)
    return jax.tree.map(
        lambda leaf: jnp.where(always, leaf, jnp.zeros_like(leaf)) if eqx.is_array(leaf) else leaf,
        tree,
    )
