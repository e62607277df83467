"""Keeping a failed member of a batch from spoiling the derivatives of the rest."""

from typing import TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Inexact

T = TypeVar("T")


def all_finite(tree: object) -> Bool[Array, ""]:
    """Whether no leaf holds NaN or inf."""
    return jnp.all(jnp.array([jnp.isfinite(leaf).all() for leaf in jax.tree.leaves(tree)]))


def is_smoothed(solver: object) -> bool:
    """Whether the solver stops short of the optimum on purpose, so its value is only a bound."""
    return getattr(solver, "smoothing", None) is not None


def frozen_unless(good: Bool[Array, ""], tree: T) -> T:
    """The same numbers, with zero derivative where `good` fails, even if it would be NaN.

    Applied to the inputs it guards reverse mode, and applied to the outputs, forward mode.
    """
    return jax.tree.map(lambda leaf: jnp.where(good, leaf, jax.lax.stop_gradient(leaf)), tree)


def length(vector: Inexact[Array, "... k"]) -> Float[Array, "..."]:
    """The Euclidean norm, with derivative zero at the origin."""
    square = jnp.sum((vector * vector.conj()).real, axis=-1)
    return jnp.where(square == 0, 0.0, jnp.sqrt(jnp.where(square == 0, 1.0, square)))
