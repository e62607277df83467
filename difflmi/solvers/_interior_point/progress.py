"""How far an iterate is from an optimum, and from each kind of certificate."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ..._conic.equilibration import Units
from ..._conic.problem import ConicProblem, Point
from ..._conic.verification import objective_scale, residual_effect
from .iterate import Iterate
from .step import Evaluation


class Distances(NamedTuple):
    """Relative errors of the iterate as an optimum and as each ray. They are never NaN."""

    optimal: Float[Array, ""]
    infeasible: Float[Array, ""]
    unbounded: Float[Array, ""]

    @property
    def ray(self) -> Float[Array, ""]:
        """The error as the nearer kind of ray."""
        return jnp.minimum(self.infeasible, self.unbounded)


def normalised(iterate: Iterate, at: Evaluation) -> Point:
    """The iterate as a point of the original problem."""
    return jax.tree.map(lambda leaf: leaf / iterate.tau, Point(iterate.w, at.z))


def measure(problem: ConicProblem, units: Units, iterate: Iterate, at: Evaluation) -> Distances:
    """Cheap bounds on what `verify` computes from eigenvalues."""
    tau, point = iterate.tau, normalised(iterate, at)
    objectives = primal, dual = problem.objectives(point)
    natural = units.natural(problem, point)
    # The blocks' residual shrinks by a known factor per step, from the size of the start.
    drift = iterate.theta / tau
    gram = any(cone.is_gram.any() for cone in problem.cones)

    def worst(residual: Array) -> tuple[Array, Array]:
        size = jnp.abs(residual) * units.w
        return (
            jnp.maximum(jnp.max(size * ~problem.is_x), drift * units.primal.largest),
            jnp.maximum(jnp.max(size * problem.is_x), drift * units.dual.largest * gram),
        )

    residuals = worst(at.residual / tau)
    pairing = sum(jnp.sum(s * z) for s, z in zip(at.slack, at.z, strict=True))
    gap = iterate.complementarity + jnp.abs(pairing - iterate.complementarity)
    gap += residual_effect(problem, iterate.w, at.residual)
    optimal = jnp.maximum(
        jnp.maximum(residuals[0] / natural[0], residuals[1] / natural[1]),
        gap / tau**2 / objective_scale(objectives, natural),
    )

    # A large optimum also looks like a ray, but there the two objectives agree.
    rays = worst(at.residual / tau + problem.q)
    infeasible = rays[1] * units.primal.largest / dual
    unbounded = (rays[0] + units.primal.largest) * units.dual.largest / -primal
    return Distances(
        jnp.where(optimal >= 0, optimal, jnp.inf),
        jnp.where((infeasible >= 0) & (dual > 0) & (primal < dual / 2), infeasible, jnp.inf),
        jnp.where((unbounded >= 0) & (primal < 0) & (dual > primal / 2), unbounded, jnp.inf),
    )
