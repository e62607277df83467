"""Recover the physical units of a dense problem.

Ruiz scaling has many fixed points, and from data in mixed units it finds a poor one. A fit of the
logarithms by least squares does not depend on the units at all, but takes rounding noise and tiny
margins for real magnitudes. So the fit is used only where it explains every entry.
"""

import math

import jax
import jax.numpy as jnp
import jax.scipy.sparse.linalg
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Float

from .operators import DenseOperator
from .problem import ConicProblem, Spectra

_SPREAD = math.log(1e4)
_STEPS = 40
_OBJECTIVE_WEIGHT = 0.3


def fit_units(problem: ConicProblem) -> tuple[Float[Array, " m"], Spectra]:
    """Scales of the unknowns and of the blocks' rows, or ones if none fit."""
    x = len(problem.c)
    operators = [op for cone in problem.cones for op in cone.operators]
    data = [problem.q, problem.A]
    for cone, operator in zip(problem.cones, operators, strict=True):
        assert isinstance(operator, DenseOperator)
        data += [cone.constant, operator.coefficients]
    # The objective's weights are a choice and not a unit, so they only break ties.
    weights = [(entries != 0).astype(float) for entries in data]
    weights[0] *= jnp.where(problem.is_x, _OBJECTIVE_WEIGHT, 1.0)
    logs = [
        weight * jnp.log(jnp.abs(jnp.where(entries != 0, entries, 1.0)))
        for weight, entries in zip(weights, data, strict=True)
    ]

    def shifts(scales: tuple[Array, Spectra, Array, Array]) -> list[Array]:
        """What logarithmic scales add to the logarithm of each nonzero entry."""
        w, d, primal, dual = scales
        parts = [w + jnp.where(problem.is_x, dual, primal), w[:x] + w[x:, None]]
        for operator, rows in zip(operators, d, strict=True):
            both = rows[:, :, None] + rows[:, None, :]
            parts += [both + primal, both[:, None] + operator.columns.take(w)[:, None, None]]
        return [weight * part for weight, part in zip(weights, parts, strict=True)]

    rows = tuple(jnp.zeros((cone.count, cone.n)) for cone in problem.cones)
    origin = jnp.zeros(problem.size), rows, jnp.zeros(()), jnp.zeros(())
    flat, unflatten = ravel_pytree(origin)
    transpose = jax.linear_transpose(lambda v: shifts(unflatten(v)), flat)
    (counts,) = transpose(weights)
    fit, _ = jax.scipy.sparse.linalg.cg(
        jax.jit(lambda v: transpose(shifts(unflatten(v)))[0]),  # cg would trace it five times
        -transpose(logs)[0],
        M=lambda v: v / jnp.where(counts > 0, counts, 1.0),
        tol=0.0,
        atol=0.3,
        maxiter=_STEPS,
    )
    pairs = zip(logs, shifts(unflatten(fit)), strict=True)
    spread = jnp.max(jnp.stack([jnp.max(jnp.abs(a + b), initial=0.0) for a, b in pairs]))
    return unflatten(jnp.exp(jnp.where(spread < _SPREAD, fit, 0.0)))[:2]
