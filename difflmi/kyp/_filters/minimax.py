"""The best fit, in the worst case over bands, of a response that is linear in its coefficients."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Inexact, Int

from ..._base.result import Status
from ...lmi import Scalar, Solver, Vector, minimize, nonneg
from ...lmi._settings import is_smoothed
from .band import Specification
from .least_squares import centre
from .sampling import Grid, realify

# Limits are tightened by this much, so that the solver's residual does not carry us past them.
_BACK_OFF = 1e-7
# How closely the measured errors must agree with the LMI, for OPTIMAL and for INACCURATE.
_AGREEMENT, _ROUGH_AGREEMENT = 1e-5, 1e-2

MESSAGES = {
    Status.INFEASIBLE: "The limits are infeasible at this order. Raise the order, relax a limit or "
    "widen a transition.",
    Status.UNVERIFIED: "The errors of the design differ from the bound of its LMI. If a delay is "
    "long or negative, raise degree=.",
}


def fit(
    response: Inexact[Array, "bands K p m v"],
    target: Inexact[Array, "bands K p m"],
    grid: Grid,
    log_denominator: Float[Array, "bands K"],
    spec: Specification,
    solver: Solver | None,
    *,
    rank: Int[Array, ""] | None = None,
) -> tuple[Float[Array, " v"], Float[Array, ""], Int[Array, ""]]:
    """The coefficients c, value and status of the least worst ‖response · c - target‖.

    Give `rank` if the response's entries are naturally of size one. It is how many combinations of
    coefficients the bands are known to see. Small coefficients are then preferred, and the status
    is SUBOPTIMAL if the optimum may need larger ones than float64 can use.
    """
    start, basis, level, proved = centre(*jax.lax.stop_gradient((response, target, spec)), rank)
    scale = jax.lax.stop_gradient(spec.bound(level))[:, None, None, None]
    slope, offset = response @ basis / scale[..., None], (response @ start - target) / scale
    limited = np.array(spec.limited)

    def problem(x: dict[str, Array]) -> tuple[Array, list]:
        bound = spec.bound(level * x["t"]) * (1 - _BACK_OFF * limited)
        constraints = [
            grid.nonnegative(matrices, log_denominator)
            for matrices in _norm_at_most(
                slope @ x["y"] + offset, bound[:, None, None, None] / scale
            )
        ]
        return level * x["t"], [*constraints, nonneg(x["t"])] if limited.all() else constraints

    variables = {"t": Scalar(), "y": Vector(basis.shape[1])}
    solution = minimize(problem, variables, solver=solver, throw=False)
    value, solved = solution.value, jnp.isfinite(solution.value)
    # Rounding can leave an exact fit just below zero, and with nothing to minimise it is zero.
    value = jnp.where(solved & ((value < 0) | limited.all()), 0.0, value)
    status = jnp.where(solution.ok & (value > proved), int(Status.SUBOPTIMAL), solution.status)
    return start + basis @ solution.variables["y"], value, status


def _norm_at_most(E: Inexact[Array, "... p m"], bound: Float[Array, "..."]) -> list[Array]:
    """Real symmetric matrices that are semidefinite exactly if ‖E‖ ≤ bound."""
    if not jnp.iscomplexobj(E):
        return [bound - E, bound + E]
    if E.shape[-2:] == (1, 1):
        return [jnp.block([[bound + E.real, E.imag], [E.imag, bound - E.real]])]
    tall = E if E.shape[-2] >= E.shape[-1] else E.mT
    real = realify(tall)[..., :1] if tall.shape[-1] == 1 else realify(tall)
    rows, columns = real.shape[-2:]
    top, bottom = (
        jnp.broadcast_to(bound * np.eye(size), (*E.shape[:-2], size, size))
        for size in (rows, columns)
    )
    return [jnp.block([[top, real], [real.mT, bottom]])]


def band_maxima(
    error: Callable[[Float[Array, "bands k 2"]], Float[Array, "bands k"]],
    ends: Float[Array, "bands 2 2"],
    angles: Float[Array, "bands k"],
) -> Float[Array, " bands"]:
    """The maximum of `error` on each band, refined from the points cos² a e₀ + sin² a e₁.

    In the angle a the edges are ordinary stationary points, so parabolas find every maximum.
    """

    def at(angle: Float[Array, "bands k"]) -> Float[Array, "bands k"]:
        share = jnp.sin(angle)[..., None] ** 2
        return error((1 - share) * ends[:, :1] + share * ends[:, 1:])

    def climb(_: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        angle, step = state
        trial = at(jnp.hstack([angle - step, angle, angle + step]))
        left, middle, right = jnp.split(jax.lax.stop_gradient(trial) ** 2, 3, axis=1)
        bend = 2 * middle - left - right
        move = jnp.where(bend > 0, (right - left) / (2 * bend), jnp.sign(right - left))
        return angle + step * jnp.clip(move, -1, 1), step / 3

    angles, _ = jax.lax.fori_loop(0, 5, climb, (angles, jnp.gradient(angles, axis=1)))
    best = jnp.argmax(jax.lax.stop_gradient(at(angles)), axis=1, keepdims=True)
    return at(jax.lax.stop_gradient(jnp.take_along_axis(angles, best, axis=1)))[:, 0]


def verify(
    status: Int[Array, ""],
    value: Float[Array, ""],
    errors: Float[Array, " bands"],
    spec: Specification,
    magnitude: Float[Array, ""],
    solver: Solver | None,
) -> Int[Array, ""]:
    """Hold the LMI to the errors that were measured, up to rounding in data of this magnitude."""
    bound, minimised = spec.bound(value), ~np.array(spec.limited)
    magnitude = jnp.where(magnitude > 0, magnitude, 1.0)  # a target of zero has no size of its own
    agreement = jnp.where(status == Status.INACCURATE, _ROUGH_AGREEMENT, _AGREEMENT)
    met = jnp.all(errors <= bound * (1 + agreement) + 1e-14 * magnitude)
    if minimised.any() and not is_smoothed(solver):
        met &= jnp.any(minimised & (errors >= bound * (1 - agreement) - 1e-9 * magnitude))
    claims = jnp.isin(status, np.array([Status.OPTIMAL, Status.INACCURATE, Status.SUBOPTIMAL]))
    return jnp.where(claims & ~met, Status.UNVERIFIED, status)
