"""The extreme of a response by the KYP lemma, with its certificate."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from .._base.guarded import positive_or_one, root
from .._base.result import Status
from ..lmi import Scalar, Solver, minimize
from ..lmi._settings import is_smoothed
from ._axis import as_axis
from ._deflation import Deflated
from ._lemma import Layout, assemble
from ._level_sets import Worst
from ._measures import Measure
from ._theorem import Multipliers

# How closely the LMI must agree with the level sets, for OPTIMAL and for INACCURATE.
_AGREEMENT, _ROUGH_AGREEMENT = 1e-4, 1e-2
# What the solver resolves of a level of zero, in the unit of the largest response.
_RESOLUTION = 1e-10


class SumOfSquares(eqx.Module):
    """The certificate of the sampled form: -H* Θ H = Σⱼ Vⱼ grams[b, j] Vⱼᵀ on each band b.

    It holds at `frequencies[b]`, with Vⱼ = I ⊗ `bases[b, j, k]` at node k, and so on all of the
    band. With several inputs the left side is in its real form [[Re, -Im], [Im, Re]].
    """

    frequencies: Float[Array, "bands K"]
    bases: Float[Array, "bands 2 K d"]
    grams: Float[Array, "bands 2 size size"]


def by_lmi(
    measure: Measure,
    rest: Deflated,
    layout: Layout,
    real: bool,
    exact: Float[Array, ""],
    noise: Float[Array, ""],
    worst: Worst,
    solver: Solver | None,
) -> tuple[Array, Array, SumOfSquares | tuple[Multipliers, ...]]:
    """The value by the lemma. That of the level sets only sets the unit and checks the answer."""
    system, size = rest.restored(), jnp.where(rest.singular, jnp.abs(exact), worst.size)
    (p, m), n = system.D.shape, system.n_states
    axis = as_axis("discrete" if system.is_discrete else "continuous")
    F = jnp.zeros((m, n))
    if measure is Measure.LEAST:
        # The input u = Fx + v moves poles off the bands, and leaves the pairs (y, u) as they are.
        B, speed = jax.lax.stop_gradient(rest.system.B), jnp.abs(worst.poles).mean()
        speed = positive_or_one(speed)
        F = -speed * B.conj().T / positive_or_one(jnp.sum(jnp.abs(B) ** 2)) / rest.scaling
        F = jnp.where(rest.singular, F, 0.0)
    parts, _ = assemble(system.A + system.B @ F, system.B, layout, axis, real)
    unit = jnp.maximum(jnp.abs(exact), 1e-3 * size + 1e-100)
    output = jnp.block([[(system.C + system.D @ F) / unit, system.D / unit], [F, jnp.eye(m)]])

    def problem(x: dict[str, Any]) -> tuple[Array, list]:
        theta = measure.theta(x["level"], p, m)
        return measure.sign * x["level"], parts.constraints(theta, output, x["kyp"])

    variables = {"level": Scalar(), "kyp": parts.variables}
    solution = minimize(problem, variables, solver=solver, throw=False)
    level = measure.sign * solution.value
    solved, factor = jnp.isfinite(level), unit
    if measure is not Measure.PASSIVITY:
        level, factor = root(jnp.where(solved, level, 0.0)), unit**2
    value = jnp.where(solved, unit * level, jnp.nan)
    # No relative accuracy can be asked of a zero. A gain is the square root of its level.
    resolution = _RESOLUTION ** (1 if measure is Measure.PASSIVITY else 0.5)
    floor = noise + jnp.where(jnp.abs(exact) <= 1e-12 * size, resolution * size + 1e-100, 0.0)
    miss = jnp.where(is_smoothed(solver), 0.0, jnp.abs(value - exact) - floor)
    claims = solution.ok | (solution.status == Status.INACCURATE)
    # Some level is always feasible and not every one is, so a certificate proves nothing here.
    refuted = (solution.status == Status.INFEASIBLE) | (solution.status == Status.UNBOUNDED)
    status = jnp.select(
        [
            refuted,
            claims & ~(miss <= _ROUGH_AGREEMENT * jnp.abs(exact)),
            claims & ~(miss <= _AGREEMENT * jnp.abs(exact)),
        ],
        [Status.STALLED, Status.UNVERIFIED, Status.INACCURATE],
        solution.status,
    )
    value = jnp.where(status == Status.UNVERIFIED, jnp.nan, value)
    if parts.grid is None:
        pairs = zip(parts.theorems, solution.variables["kyp"], strict=True)
        return value, status, tuple(part.certificate(x, factor) for part, x in pairs)
    x, y = jnp.moveaxis(jax.lax.stop_gradient(parts.grid.points), -1, 0)
    nodes = 2 * jnp.arctan2(x, y) if axis.circular else x / y
    return value, status, SumOfSquares(nodes, parts.grid.bases, factor * jnp.array(solution.grams))
