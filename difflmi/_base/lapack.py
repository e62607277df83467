"""Keep batched LAPACK calls off XLA's thread pool.

jaxlib 0.10 splits a large batch over the pool and blocks one of the pool's threads until it is
done. Once as many such calls run side by side as there are threads, the process deadlocks; on two
cores it takes two. A single matrix, or a batch below jaxlib's threshold, runs in place.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, TypeVar, cast

import jax
import jax.numpy as jnp
from jaxtyping import Array

F = TypeVar("F", bound=Callable[..., Any])

# jaxlib's threshold, in its own estimate of floating-point operations.
_THRESHOLD = 200_000


def in_place(function: F, flops: Callable[[int, int], float]) -> F:
    """Wrap a function of matrices so that any batch, from vmap too, runs in small chunks.

    Every argument has the same batch axes before two matrix axes. `flops(rows, columns)` bounds
    the work for one matrix of the first argument. The result cannot be differentiated in reverse.
    """

    @jax.custom_batching.custom_vmap
    def chunked(*stacks: Array) -> Any:
        count = len(stacks[0])
        limit = max(1, int((_THRESHOLD - 1) / max(flops(*stacks[0].shape[1:]), 1)))
        if count == 1:
            # Without the batch axis, XLA keeps a factor in LAPACK's layout from call to call.
            return jax.tree.map(
                lambda r: r[None], function(*(s.reshape(s.shape[1:]) for s in stacks))
            )
        if count <= limit:
            return function(*stacks)
        if count == 2:
            # Two separate calls can run side by side, and need none of a loop's copies.
            pair = (function(*(stack[i] for stack in stacks)) for i in range(2))
            return jax.tree.map(lambda *results: jnp.stack(results), *pair)
        chunks = math.ceil(count / limit)
        size = math.ceil(count / chunks)

        def cut(stack: Array) -> Array:
            padded = jnp.concatenate([stack, stack[: chunks * size - count]])
            return padded.reshape(chunks, size, *stack.shape[1:])

        results = jax.lax.map(lambda parts: function(*parts), [cut(stack) for stack in stacks])
        return jax.tree.map(lambda r: r.reshape(chunks * size, *r.shape[2:])[:count], results)

    @functools.wraps(function)
    def flattened(*arrays: Array) -> Any:
        batch = arrays[0].shape[:-2]
        results = chunked(*(a.reshape(math.prod(batch), *a.shape[-2:]) for a in arrays))
        return jax.tree.map(lambda r: r.reshape(*batch, *r.shape[1:]), results)

    @chunked.def_vmap
    def _(size: int, mapped: list[bool], *stacks: Array) -> tuple[Any, Any]:
        pairs = zip(stacks, mapped, strict=True)
        results = flattened(*(a if m else jnp.broadcast_to(a, (size, *a.shape)) for a, m in pairs))
        return results, jax.tree.map(lambda _: True, results)

    return cast(F, flattened)
