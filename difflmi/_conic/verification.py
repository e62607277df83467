"""Judge a solver's answer by the caller's own function, whatever the solver claims."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from .._base.result import Residuals, Status
from . import blocks
from .equilibration import Units
from .problem import Blocks, ConicProblem, Point

NEAR = 1e-3
"""A point within this of optimal is inaccurate; beyond it, the solve has failed."""

CANCELLED = 1e-3
"""A value below this share of its terms may be a zero, which has no relative accuracy."""

ZERO = 1e-4
"""An objective whose terms all vanish is measured against this share of the data's size."""

_CERTIFICATE = 1e-6
# Errors are measured against the data. What the point adds counts only at this share, which at the
# usual tolerance leaves room for the rounding of its entries and no more.
_OWN_SHARE = 1e-6
_ROUNDING = float(np.finfo(float).eps)
_EXHAUSTED = 1e-13


class Observed(NamedTuple):
    """A point, with cᵀx + offset, A x + b and the slacks as the caller's function gives them."""

    point: Point
    objective: Float[Array, ""]
    equalities: Float[Array, " y"]
    slacks: Blocks


def objective_terms(problem: ConicProblem, point: Point) -> Float[Array, ""]:
    """The sum of the magnitudes of all terms of both objectives."""
    pairs = zip(problem.cones, point.z, strict=True)
    products = [problem.q * point.w, *(cone.constant * z for cone, z in pairs)]
    return jnp.sum(jnp.abs(jnp.concatenate([each.ravel() for each in products])))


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


class _Errors:
    """A point's residuals and blocks, in units in which the tolerance applies to them.

    Each row has a unit of its own, so that a large one hides no small one. `unit` is the least
    primal and dual unit, and τ is zero for a ray.
    """

    def __init__(
        self, problem: ConicProblem, units: Units, seen: Observed, tau: Array | float, unit: Array
    ) -> None:
        x, y = len(problem.c), seen.point.w[len(problem.c) :]
        image = problem.adjoint(seen.point.z)
        coupling = jnp.concatenate([y @ problem.A, problem.b - seen.equalities])
        self.residual = image + coupling - tau * problem.q
        own = _OWN_SHARE * jnp.maximum(jnp.abs(image), jnp.abs(coupling))
        size = tau * jnp.maximum(own, jnp.abs(problem.q)) * units.w
        size = jnp.maximum(size, jnp.where(np.arange(problem.size) < x, unit[1], unit[0]))
        self.linear = jnp.abs(self.residual) * units.w / size

        self.s, self.z, self.s_scale = [], [], []
        parts = zip(problem.cones, seen.slacks, seen.point.z, units.d, strict=True)
        for cone, s, z, d in parts:
            s -= (1 - tau) * cone.constant
            least = jnp.where(cone.is_gram[:, None, None], unit[::-1], unit)
            constant = tau * jnp.abs(blocks.diagonal(cone.constant))
            rows = jnp.maximum(_OWN_SHARE * jnp.abs(blocks.diagonal(s)), constant)
            self.s_scale.append(blocks.outer(jnp.maximum(rows, least[..., 0] / d**2) ** -0.5))
            self.s.append(s * self.s_scale[-1])
            rows = jnp.maximum(jnp.abs(blocks.diagonal(z)), least[..., 1] * d**2)
            self.z.append(z * blocks.outer(rows**-0.5))


def _above(M: Float[Array, "b n n"], *levels: float) -> Bool[Array, "levels b"]:
    """Whether the eigenvalues exceed minus each level. Cholesky tells that far sooner than they."""
    shifts = np.multiply.outer(levels, np.eye(M.shape[-1]))[:, None]
    return blocks.cholesky(M + shifts)[..., -1, -1] > 0


def is_feasible(
    problem: ConicProblem, units: Units, seen: Observed, tolerance: float
) -> Bool[Array, ""]:
    """Whether the primal and the dual residual are within the tolerance."""
    errors = _Errors(problem, units, seen, 1.0, units.natural(problem, seen.point))
    pairs = zip(errors.s, errors.z, strict=True)
    inside = [_above(jnp.concatenate(pair), tolerance)[0] for pair in pairs]
    return jnp.all(jnp.concatenate([errors.linear <= tolerance, *inside]))


def verify(
    problem: ConicProblem,
    units: Units,
    seen: Observed,
    claim: Int[Array, ""],
    tolerance: float,
    barrier: Float[Array, ""] | float,
) -> tuple[Int[Array, ""], Residuals]:
    """The status that the point deserves. It is a ray if the claim is infeasible or unbounded."""
    point = seen.point
    infeasible, unbounded = claim == Status.INFEASIBLE, claim == Status.UNBOUNDED
    is_ray = infeasible | unbounded
    objectives, natural = problem.objectives(point), units.natural(problem, point)
    # A ray's residuals count against the progress that it makes.
    primal_unit = jnp.where(unbounded, -objectives[0] / units.dual.largest, natural[0])
    dual_unit = jnp.where(infeasible, objectives[1] / units.primal.largest, natural[1])
    tau = jnp.where(is_ray, 0.0, 1.0)
    errors = _Errors(problem, units, seen, tau, jnp.stack([primal_unit, dual_unit]))

    gap = residual_effect(problem, point.w, errors.residual)
    gap += jnp.abs(seen.objective - problem.offset - objectives[0])
    violations, is_primal = [errors.linear], [~problem.is_x]
    for cone, s, scale, z in zip(problem.cones, errors.s, errors.s_scale, point.z, strict=True):
        values, vectors = blocks.eigh(s)
        products = values * jnp.sum(vectors * blocks.matmul(z / scale, vectors), axis=1)
        # What a violation gains the objective must not cancel what the other directions cost it.
        gap += jnp.sum(jnp.abs(jnp.sum(jnp.abs(products), axis=1) - cone.n * barrier))
        violations.append(-values[:, 0])
        is_primal.append(~cone.is_gram)

    for cone, z in zip(problem.cones, errors.z, strict=True):
        # Solvers keep the multipliers in their cones, or nearly, so a rough grade will do.
        inside, near = _above(z, min(tolerance, _CERTIFICATE), NEAR)
        violations.append(jnp.where(inside, 0.0, jnp.where(near, NEAR, 1.0)))
        is_primal.append(cone.is_gram)

    terms, data = objective_terms(problem, point), natural[0] * natural[1]
    gap += _ROUNDING * terms
    # In any units, zero is a fair answer if nothing cancels, or if rounding allows no better one.
    exhausted = (jnp.abs(seen.objective) <= gap) & (gap <= _EXHAUSTED * terms)
    vanishes = (terms <= 10 * gap) | (exhausted & (problem.offset == 0)) | jnp.all(problem.c == 0)
    least = jnp.where(vanishes, ZERO * data, jnp.minimum(ZERO * data, 1.0))
    error, mask = jnp.concatenate(violations), np.concatenate(is_primal)
    residuals = Residuals(
        jnp.max(error, where=mask, initial=0.0),
        jnp.max(error, where=~mask, initial=0.0),
        gap / jnp.maximum(value_scale(problem, point, data), least),
    )
    worst = jnp.max(jnp.stack(residuals))
    sound = jnp.all(jnp.isfinite(error))
    cases = {
        Status.INFEASIBLE: sound & infeasible & (dual_unit > 0) & (residuals.dual <= _CERTIFICATE),
        Status.UNBOUNDED: sound
        & (unbounded & (primal_unit > 0))
        & (residuals.primal <= _CERTIFICATE),
        Status.OPTIMAL: sound & ~is_ray & (worst <= tolerance) & (claim != Status.INACCURATE),
        Status.INACCURATE: sound & ~is_ray & (worst <= NEAR),
        Status.MAX_STEPS: claim == Status.MAX_STEPS,
    }
    status = jnp.asarray(int(Status.STALLED))
    for case, holds in reversed(cases.items()):
        status = jnp.where(holds, int(case), status)
    return status, residuals
