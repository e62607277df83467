"""One-dimensional searches with a fixed amount of work."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float


def bisect(onward: Callable[[Array], Array], start: Array, stop: Array, steps: int = 56) -> Array:
    """The point between `start` and `stop` at which `onward` turns false, elementwise."""

    def halve(_: int, bracket: tuple[Array, Array]) -> tuple[Array, Array]:
        a, b = bracket
        middle = (a + b) / 2
        go = onward(middle)
        return jnp.where(go, middle, a), jnp.where(go, b, middle)

    a, b = jax.lax.fori_loop(0, steps, halve, (start, stop))
    return (a + b) / 2


def peaks(values: Float[Array, "... n"], count: int) -> Array:
    """Indices of the highest local maxima of periodic samples."""
    local = (values >= jnp.roll(values, 1, -1)) & (values >= jnp.roll(values, -1, -1))
    return jax.lax.top_k(jnp.where(local, values, -jnp.inf), count)[1]
