"""Treat the members of a batch apart, so that a failed one does not spoil the rest."""

from collections.abc import Callable
from typing import Any, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.custom_batching import custom_vmap
from jaxtyping import Array, Bool

from .checks import is_traced

T = TypeVar("T")


def all_finite(tree: Any) -> Bool[Array, ""]:
    """Whether no array in the tree holds NaN or inf."""
    leaves = jax.tree.leaves(eqx.filter(tree, eqx.is_array_like))
    return jnp.all(jnp.array([jnp.isfinite(leaf).all() for leaf in leaves]))


def choose(condition: Bool[Array, ""], if_true: T, if_false: T) -> T:
    """`jnp.where` over a pytree."""
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), if_true, if_false)


def frozen_unless(good: Bool[Array, ""], tree: T) -> T:
    """The same numbers, with zero derivative where `good` fails, even if it would be NaN.

    Applied to the inputs it guards reverse mode, and applied to the outputs, forward mode.
    """

    def cut(leaf: Any) -> Any:
        if not (eqx.is_inexact_array(leaf) and is_traced(leaf)):
            return leaf
        return jax.lax.select(good, leaf, jax.lax.stop_gradient(leaf))

    return jax.tree.map(cut, tree)


def constant(tree: T) -> T:
    """`stop_gradient` that leaves concrete arrays and other leaves as they are."""
    return jax.tree.map(lambda leaf: jax.lax.stop_gradient(leaf) if is_traced(leaf) else leaf, tree)


@custom_vmap
def anywhere(flag: Bool[Array, "..."]) -> Bool[Array, ""]:
    """Whether the flag holds for any member of any batch."""
    return jnp.any(flag)


anywhere.def_vmap(lambda size, batched, flag: (anywhere(flag), False))


def only_if(needed: Bool[Array, ""], work: Callable[[], Any], otherwise: Any) -> Any:
    """`lax.cond` that still skips the work under vmap, when no member of the batch needs it."""
    done = jax.lax.cond(anywhere(needed), work, lambda: otherwise)
    return choose(needed, done, otherwise)
