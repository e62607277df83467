"""Judge a solver's answer on the caller's own data, whatever the solver claims."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from .._result import Status
from . import blocks
from .equilibration import Units
from .problem import ConicProblem, Point

NEAR = 1e-3
"""A point within this of optimal is inaccurate; beyond it, the solve has failed."""

_CERTIFICATE = 1e-6
# An objective whose terms all vanish has no size of its own, and is measured against this.
_ZERO = 1e-4


class Residuals(NamedTuple):
    """Relative primal and dual infeasibility, and the relative bound on the value's error."""

    primal: Float[Array, "..."]
    dual: Float[Array, "..."]
    gap: Float[Array, "..."]


def objective_scale(problem: ConicProblem, point: Point) -> Float[Array, ""]:
    """What the gap is relative to: the objective, or its terms where they cancel.

    It does not depend on the units, so badly chosen ones cannot pass a wrong value.
    """
    terms = jnp.sum(jnp.abs(problem.q * point.w))
    for cone, z in zip(problem.cones, point.z, strict=True):
        terms += jnp.sum(jnp.abs(cone.constant * z))
    primal, dual = problem.objectives(point)
    return jnp.maximum(jnp.maximum(jnp.abs(primal), jnp.abs(dual)), 1e-3 * terms)


def residual_effect(problem: ConicProblem, w: Array, residual: Array) -> Float[Array, ""]:
    """How far the residual of Fᵀ(z) + K w = q moves the two objectives."""
    effect = w * residual
    return jnp.abs(jnp.sum(effect * problem.is_x)) + jnp.abs(jnp.sum(effect * ~problem.is_x))


def verify(
    problem: ConicProblem,
    units: Units,
    point: Point,
    claim: Int[Array, ""],
    tolerance: Float[Array, ""] | float,
    barrier: Float[Array, ""] | float,
) -> tuple[Int[Array, ""], Residuals]:
    """The status that the point deserves. It is a ray if the claim is infeasible or unbounded."""
    infeasible, unbounded = claim == Status.INFEASIBLE, claim == Status.UNBOUNDED
    is_ray = infeasible | unbounded
    tau = jnp.where(is_ray, 0.0, 1.0)
    objectives = problem.objectives(point)
    natural = units.natural(problem, point)
    # A ray's residuals count against the progress that it makes.
    primal_unit = jnp.where(unbounded, -objectives[0] / units.dual.largest, natural[0])
    dual_unit = jnp.where(infeasible, objectives[1] / units.primal.largest, natural[1])

    image, coupling = problem.adjoint(point.z), problem.skew(point.w)
    residual = image + coupling - tau * problem.q
    terms = tau * jnp.maximum(jnp.abs(image), jnp.abs(coupling)) * units.w
    unit = jnp.where(problem.is_x, dual_unit, primal_unit)
    errors = [jnp.abs(residual) * units.w / jnp.maximum(unit, terms)]
    is_primal = [~problem.is_x]
    gap = residual_effect(problem, point.w, residual)

    slacks = problem.slack(point.w, tau)
    for cone, s, z, d in zip(problem.cones, slacks, point.z, units.d, strict=True):
        gap += jnp.sum(jnp.abs(jnp.sum(s * z, axis=(1, 2)) - cone.n * barrier))
        primal = np.concatenate([~cone.is_gram, cone.is_gram])
        both = jnp.concatenate([s * blocks.outer(d), z / blocks.outer(d)])
        constant = jnp.concatenate([tau * blocks.diagonal(cone.constant) * d**2, jnp.zeros_like(d)])
        # Each row is measured against its own size, so that a large one hides no small one.
        size = jnp.maximum(jnp.abs(blocks.diagonal(both)), jnp.abs(constant))
        size = jnp.maximum(size, jnp.where(primal, primal_unit, dual_unit)[:, None])
        errors.append(-blocks.eigh(both * blocks.outer(size**-0.5))[0][:, 0])
        is_primal.append(primal)

    error, mask = jnp.concatenate(errors), np.concatenate(is_primal)
    residuals = Residuals(
        jnp.max(error, where=mask, initial=0.0),
        jnp.max(error, where=~mask, initial=0.0),
        gap / jnp.maximum(objective_scale(problem, point), _ZERO * natural[0] * natural[1]),
    )
    worst = jnp.max(jnp.stack(residuals))
    sound = jnp.all(jnp.isfinite(error))
    status = jnp.select(
        [
            sound & infeasible & (dual_unit > 0) & (residuals.dual <= _CERTIFICATE),
            sound & unbounded & (primal_unit > 0) & (residuals.primal <= _CERTIFICATE),
            sound & ~is_ray & (worst <= tolerance) & (claim != Status.INACCURATE),
            sound & ~is_ray & (worst <= NEAR),
            claim == Status.MAX_STEPS,
        ],
        [
            int(Status.INFEASIBLE),
            int(Status.UNBOUNDED),
            int(Status.OPTIMAL),
            int(Status.INACCURATE),
            int(Status.MAX_STEPS),
        ],
        int(Status.STALLED),
    )
    return status, residuals
