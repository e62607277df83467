"""Refinement by generalised conjugate residuals.

Near an optimum, rounding swamps the smallest eigenvalues of a Schur complement, and plain iterative
refinement stops gaining. A Krylov method with the factorisation as preconditioner goes on.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

_DEPTH = 30
_REDUCTION = 1e-6


class _State(NamedTuple):
    solution: Float[Array, " n"]
    residual: Float[Array, " m"]
    directions: Float[Array, "depth n"]
    images: Float[Array, "depth m"]
    count: Int[Array, ""]
    goal: Float[Array, ""]


def refine(
    residual_of: Callable[[Float[Array, " n"]], Float[Array, " m"]],
    correction: Callable[[Float[Array, " m"]], Float[Array, " n"]],
    start: Float[Array, " n"],
    tolerance: Float[Array, ""] | None,
) -> Float[Array, " n"]:
    """Bring the norm of an affine residual below `tolerance`, given an approximate correction.

    With no tolerance, reduce what the first correction leaves by a fixed factor.
    """

    def body(state: _State) -> _State:
        direction = correction(state.residual)
        remaining = residual_of(state.solution + direction)
        image = state.residual - remaining
        overlap = state.images @ image
        image, combined = image - overlap @ state.images, direction - overlap @ state.directions
        norm = jnp.linalg.norm(image)
        # The first correction is far larger than the rest: taken whole, its rounding is refined too.
        first = state.count == 0
        scale = jnp.where(first | (norm == 0), 0.0, 1 / norm)
        length = scale**2 * jnp.sum(image * state.residual)
        return _State(
            state.solution + jnp.where(first, direction, length * combined),
            jnp.where(first, remaining, state.residual - length * image),
            jax.lax.dynamic_update_index_in_dim(state.directions, scale * combined, state.count, 0),
            jax.lax.dynamic_update_index_in_dim(state.images, scale * image, state.count, 0),
            state.count + 1,
            jnp.where(first, _REDUCTION * jnp.linalg.norm(remaining), state.goal),
        )

    def unfinished(state: _State) -> Array:
        large = jnp.linalg.norm(state.residual) > (state.goal if tolerance is None else tolerance)
        return (state.count == 0) | (large & (state.count < _DEPTH))

    residual = residual_of(start)
    history = jnp.zeros((_DEPTH, len(start))), jnp.zeros((_DEPTH, len(residual)))
    state = _State(start, residual, *history, jnp.zeros((), int), jnp.zeros(()))
    return jax.lax.while_loop(unfinished, body, state).solution
