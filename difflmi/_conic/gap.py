"""The scales against which the JAX engine and the derivative rule measure the duality gap."""

import jax.numpy as jnp
from jaxtyping import Array, Float

from .problem import ConicProblem, Point
from .tolerances import CANCELLED


def objective_terms(problem: ConicProblem, point: Point) -> Float[Array, ""]:
    """The sum of the magnitudes of all terms of both objectives."""
    pairs = zip(problem.cones, point.z, strict=True)
    products = [problem.q * point.w, *(cone.constant * z for cone, z in pairs)]
    linear = jnp.sum(jnp.abs(jnp.concatenate([each.ravel() for each in products])))
    return linear + 2 * problem.quadratic(point.w)


def objective_size(problem: ConicProblem, point: Point) -> Float[Array, ""]:
    """The objective, or its terms where they cancel. The stop for centring is relative to it."""
    size = jnp.max(jnp.abs(jnp.stack(problem.objectives(point))))
    return jnp.maximum(size, CANCELLED * objective_terms(problem, point))


def value_scale(problem: ConicProblem, point: Point, data: Array) -> Float[Array, ""]:
    """What the gap is relative to: the value that the caller gets, unless that may be a zero.

    The terms then stand in, but only as far as they are within the size of the `data` and below 1.
    So the scale does not grow with the point, and a large offset does not raise it either.
    """
    both = jnp.stack(problem.objectives(point))
    value = jnp.minimum(jnp.max(jnp.abs(both)), jnp.max(jnp.abs(both + problem.offset)))
    terms = jnp.minimum(objective_terms(problem, point), problem.degree * data)
    return jnp.maximum(value, jnp.minimum(CANCELLED * terms, 1.0))


def residual_effect(problem: ConicProblem, w: Array, residual: Array) -> Float[Array, ""]:
    """How far the residual of Fᵀ(z) + K w = q moves the two objectives."""
    effect = w * residual
    return jnp.abs(jnp.sum(effect * problem.is_x)) + jnp.abs(jnp.sum(effect * ~problem.is_x))
