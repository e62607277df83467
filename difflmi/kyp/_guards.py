"""Small guards that the layers share."""

import jax.numpy as jnp
from jaxtyping import Array, Float, Inexact


def is_smoothed(solver: object) -> bool:
    """Whether the solver stops short of the optimum on purpose, so its value is only a bound."""
    return getattr(solver, "smoothing", None) is not None


def length(vector: Inexact[Array, "... k"]) -> Float[Array, "..."]:
    """The Euclidean norm, with derivative zero at the origin."""
    square = jnp.sum((vector * vector.conj()).real, axis=-1)
    return jnp.where(square == 0, 0.0, jnp.sqrt(jnp.where(square == 0, 1.0, square)))
