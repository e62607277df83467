"""How a solve runs under vmap.

Batching every operation pays only for tiny problems, whose time goes into launching kernels. Even
there a whole batch would leave the cache and wait for its slowest member, so it runs in groups.
"""

import math
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp

# XLA runs independent loops side by side, while one loop of tiny kernels keeps to one core.
_LANES = 2
_LANE_FROM = 64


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
    lanes = _LANES if size >= _LANE_FROM else 1
    rounds = math.ceil(size / (lanes * group))
    group = math.ceil(size / (lanes * rounds))
    # Repeating members fills the last group, so that one group size compiles.
    places = (jnp.arange(lanes * rounds * group) % size).reshape(lanes, rounds, group)
    lane = jax.jit(lambda groups: jax.lax.map(jax.vmap(member), groups))
    parts = [lane(jax.tree.map(lambda leaf, own=own: leaf[own], batch)) for own in places]
    return jax.tree.map(
        lambda *leaves: jnp.concatenate(leaves).reshape(-1, *leaves[0].shape[2:])[:size], *parts
    )
