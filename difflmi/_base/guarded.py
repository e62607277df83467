"""Arithmetic whose derivative stays finite at zero."""

import jax.numpy as jnp
from jaxtyping import Array, Float, Inexact


def positive_or_one(x: Float[Array, "..."]) -> Float[Array, "..."]:
    """A divisor that is safe also in the derivative."""
    return jnp.where(x > 0, x, 1.0)


def root(square: Float[Array, "..."]) -> Float[Array, "..."]:
    """A square root that is zero, with derivative zero, where `square` is not positive."""
    # XLA may compute `square` once for each comparison, and round it differently. So the stand-in
    # has to be harmless as a result too.
    return jnp.where(square > 0, jnp.sqrt(jnp.where(square > 0, square, 1e-60)), 0.0)


def length(vector: Inexact[Array, "... k"]) -> Float[Array, "..."]:
    """The Euclidean norm, with derivative zero at the origin. Unlike `root`, it keeps a NaN."""
    square = jnp.sum((vector * vector.conj()).real, axis=-1)
    return jnp.where(jnp.isnan(square), square, root(square))
