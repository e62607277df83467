"""Give a failed member of a batch zero derivatives, whatever its data holds."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array

F = TypeVar("F", bound=Callable[..., Any])
T = TypeVar("T")


def layer(function: F) -> F:
    """Compile a function that returns a `Result`, and cut its derivatives where it fails.

    The cut is made at both ends, as zero times NaN is NaN in either mode of differentiation.
    """

    @eqx.filter_jit
    @functools.wraps(function)
    def compiled(*arguments: Any) -> Any:
        data = jax.tree.leaves(eqx.filter(arguments, eqx.is_inexact_array))
        finite = jnp.all(jnp.isfinite(jnp.concatenate([leaf.ravel() for leaf in data])))
        result = function(*constant_unless(finite, arguments))
        return constant_unless(jnp.isfinite(result.value), result)

    return cast(F, compiled)


def constant_unless(condition: Array, tree: T) -> T:
    """The same values, with no derivative where the condition fails."""

    def cut(leaf: Any) -> Any:
        if not eqx.is_inexact_array(leaf):
            return leaf
        return jnp.where(condition, leaf, jax.lax.stop_gradient(leaf))

    return jax.tree.map(cut, tree)
