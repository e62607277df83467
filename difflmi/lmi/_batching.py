"""How a solve runs under vmap.

Batching every operation pays only for tiny problems, whose time goes into launching kernels. Even
there a whole batch would leave the cache and wait for its slowest member, so it runs in groups.
The groups take turns on one core. Splitting them over two loops gains nothing, as XLA runs those
in turn too; only a second device brings in a second core.
"""

import math
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp


def in_groups(function: Callable[..., Any], group: int) -> Callable[..., Any]:
    """`function`, whose vmap takes at most `group` members at once. It has no derivative."""
    wrapped = jax.custom_batching.custom_vmap(function)

    def in_turn(own: Any, shared: Any) -> Any:
        return jax.lax.map(lambda own: function(*eqx.combine(own, shared)), own)

    @wrapped.def_vmap
    def _(size: int, mapped: list, *arguments: Any) -> tuple[Any, Any]:
        own, shared = eqx.partition(arguments, tuple(mapped))

        def member(own: Any) -> Any:
            return function(*eqx.combine(own, shared))

        if group < 2:
            # Wrapped again, so that an outer vmap takes its members in turn as well.
            results = in_groups(in_turn, 1)(own, shared)
        else:
            results = _grouped(member, own, size, group)
        return results, jax.tree.map(lambda _: True, results)

    return wrapped


def _grouped(member: Callable[[Any], Any], batch: Any, size: int, group: int) -> Any:
    if size <= group:
        return jax.vmap(member)(batch)
    rounds = math.ceil(size / group)
    group = math.ceil(size / rounds)
    # Repeating members fills the last group, so that one group size compiles.
    places = (jnp.arange(rounds * group) % size).reshape(rounds, group)
    results = jax.lax.map(jax.vmap(member), jax.tree.map(lambda leaf: leaf[places], batch))
    return jax.tree.map(lambda leaf: leaf.reshape(rounds * group, *leaf.shape[2:])[:size], results)
