"""How far an iterate is from an optimum, and from each kind of certificate."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from ..._conic.equilibration import Units
from ..._conic.gap import objective_size, residual_effect, value_scale
from ..._conic.problem import ConicProblem, Point
from ..._conic.tolerances import ZERO
from .iterate import Iterate
from .step import Evaluation

EXACT_RAY, ROUGH_RAY = 1e-12, 1e-8
"""An exact ray counts unless an optimum is found, and a rough one unless any point comes near."""

_VANISHING = 1e-3
# A point this many times larger than the data is on its way to an optimum that is not attained.
_RUNAWAY = 1e8


class Distances(NamedTuple):
    """Relative errors of the iterate as an optimum and as each ray. They are never NaN."""

    optimal: Float[Array, ""]
    infeasible: Float[Array, ""]
    unbounded: Float[Array, ""]

    @property
    def ray(self) -> Float[Array, ""]:
        """The error as the nearer kind of ray."""
        return jnp.minimum(self.infeasible, self.unbounded)


class Progress(NamedTuple):
    """The distances, <s, z> as a relative error, and whether the objectives are far apart.

    `error` is what verification would find, which asks less of a value near zero than `optimal`.
    `figures` are those of the log: both objectives, both residuals and the gap.
    """

    distances: Distances
    gap: Float[Array, ""]
    apart: Bool[Array, ""]
    residual: Float[Array, ""]
    error: Float[Array, ""]
    runs_away: Bool[Array, ""]
    figures: tuple[Float[Array, ""], ...]


def normalised(iterate: Iterate, at: Evaluation) -> Point:
    """The iterate as a point of the original problem."""
    return jax.tree.map(lambda leaf: leaf / iterate.tau, Point(iterate.w, at.z))


def measure(problem: ConicProblem, units: Units, iterate: Iterate, at: Evaluation) -> Progress:
    """Cheap bounds on what `verify` computes from eigenvalues."""
    tau, point = iterate.tau, normalised(iterate, at)
    primal, dual = problem.objectives(point)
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
    gaps = jnp.stack([gap, iterate.complementarity]) / tau**2
    # A value that looks like zero may only be small in these units, so the square root drives the
    # gap much further than verification asks. With no objective there is no value to refine.
    data = natural[0] * natural[1]
    absolute = gaps / (_VANISHING * data)
    absolute = jnp.where(problem.has_objective, jnp.sqrt(absolute), absolute)
    scales = jnp.stack([value_scale(problem, point, data), objective_size(problem, point)])
    total, complementarity = jnp.minimum(gaps / scales, absolute)
    errors = residuals[0] / natural[0], residuals[1] / natural[1], total
    optimal = jnp.max(jnp.stack(errors))

    # A ray makes its progress by the linear terms, and one that is unbounded meets no curvature.
    curved, quadratic = problem.curved(point.w), problem.quadratic(point.w)
    rays = worst(at.residual / tau + problem.q + curved)
    infeasible = rays[1] * units.primal.largest / (dual + quadratic)
    bend = jnp.max(jnp.abs(curved) * units.w) * units.primal.largest
    unbounded = ((rays[0] + units.primal.largest) * units.dual.largest + bend) / (
        quadratic - primal
    )
    # A large optimum also looks like a ray, but there the two objectives come to agree.
    apart = dual - primal > 0.1 * jnp.maximum(jnp.abs(primal), jnp.abs(dual))
    distances = Distances(
        jnp.where(optimal >= 0, optimal, jnp.inf),
        *(
            jnp.where((ray > 0) & (apart | (ray <= EXACT_RAY)), ray, jnp.inf)
            for ray in (infeasible, unbounded)
        ),
    )
    figures = primal + problem.offset, dual + problem.offset, *errors
    least = jnp.maximum(scales[0], jnp.minimum(ZERO * data, 1.0))
    residual = jnp.maximum(*errors[:2])
    error = jnp.maximum(residual, gaps[0] / least)
    runs_away = jnp.any(units.sizes(problem, point) > _RUNAWAY * natural)
    return Progress(distances, complementarity, apart, residual, error, runs_away, figures)
