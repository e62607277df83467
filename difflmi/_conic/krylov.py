"""Refinement by generalised conjugate residuals.

Near an optimum, rounding swamps the smallest eigenvalues of a Schur complement, and plain iterative
refinement stops gaining. A Krylov method with the factorisation as preconditioner goes on.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

_DEPTH = 24
# The most that is asked of the residual, relative to what the first correction leaves.
_REDUCTION = 1e-6


class _State(NamedTuple):
    solution: Float[Array, " n"]
    residual: Float[Array, " m"]
    directions: Float[Array, "depth n"]
    images: Float[Array, "depth m"]
    count: Int[Array, ""]
    goal: Float[Array, ""]
    size: Float[Array, ""]


def refine(
    residual_of: Callable[[Float[Array, " n"]], Float[Array, " m"]],
    correction: Callable[[Float[Array, " m"]], Float[Array, " n"]],
    start: Float[Array, " n"],
    equations: int,
    tolerance: Float[Array, ""] | float,
) -> Float[Array, " n"]:
    """Bring the norm of an affine residual below `tolerance`, given an approximate correction.

    Pass 0 only finds the first residual, so that `residual_of` is compiled once. Pass 1 takes the
    first correction whole: it is far larger than the rest, and its rounding is refined too.
    """

    def body(state: _State) -> _State:
        direction = jax.lax.cond(
            state.count == 0, lambda _: jnp.zeros_like(start), correction, state.residual
        )
        remaining = residual_of(state.solution + direction)
        image = state.residual - remaining
        overlap = state.images @ image
        image, combined = image - overlap @ state.images, direction - overlap @ state.directions
        whole, square = state.count < 2, jnp.sum(image**2)
        scale = jnp.where(whole | (square == 0), 0.0, jax.lax.rsqrt(square))
        length = scale**2 * jnp.sum(image * state.residual)
        residual = jnp.where(whole, remaining, state.residual - length * image)
        size = jnp.linalg.norm(residual)
        return _State(
            state.solution + jnp.where(whole, direction, length * combined),
            residual,
            jax.lax.dynamic_update_index_in_dim(state.directions, scale * combined, state.count, 0),
            jax.lax.dynamic_update_index_in_dim(state.images, scale * image, state.count, 0),
            state.count + 1,
            jnp.where(whole, jnp.maximum(tolerance, _REDUCTION * size), state.goal),
            size,
        )

    def unfinished(state: _State) -> Array:
        return (state.count < 2) | ((state.size > state.goal) & (state.count < _DEPTH))

    history = jnp.zeros((_DEPTH, len(start))), jnp.zeros((_DEPTH, equations))
    zero = jnp.zeros(())
    state = _State(start, jnp.zeros(equations), *history, jnp.zeros((), int), zero, zero)
    return jax.lax.while_loop(unfinished, body, state).solution
