"""The best fit, in the worst case over bands, of a response that is linear in its coefficients."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Float, Inexact, Int

from .._result import Status
from ..lmi import Scalar, Solver, Vector, minimize, nonneg
from ..lmi._settings import is_smoothed
from ._band import Specification
from ._sampling import Grid, realify

# Combinations of coefficients that the bands see this faintly are left at zero: to use them, the
# coefficients would grow until their rounding errors spoilt the response.
_INVISIBLE = 1e-10
_ROUNDING = 1e-13
# Limits are tightened by this much, so that the solver's residual does not carry us past them.
_BACK_OFF = 1e-7
_AGREEMENT = 1e-5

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
) -> tuple[Float[Array, " v"], Float[Array, ""], Int[Array, ""]]:
    """The coefficients c, value and status of the least worst ‖response · c - target‖."""
    start, basis, level = _centre(*jax.lax.stop_gradient((response, target, spec)))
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
    return start + basis @ solution.variables["y"], value, solution.status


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


def _centre(
    response: Inexact[Array, "bands K p m v"], target: Inexact[Array, "..."], spec: Specification
) -> tuple[Float[Array, " v"], Float[Array, "v w"], Float[Array, ""]]:
    """A least-squares fit, a basis orthonormal on the bands, and the size of the error.

    Around that fit and in those units, the LMI has data of order one however small the error is.
    """
    bands, v = len(response), response.shape[-1]
    rows = jnp.concatenate([response, target[..., None]], axis=-1).reshape(bands, -1, v + 1)
    rows = jnp.concatenate([rows.real, rows.imag], axis=1) if jnp.iscomplexobj(rows) else rows
    rows = jnp.where(jnp.isfinite(rows), rows, 0.0)
    M, wanted = rows[..., :v].reshape(-1, v), rows[..., v]
    norms = jnp.linalg.norm(M, axis=0)
    norms = jnp.where(norms > 0, norms, 1.0)
    U, singular, Vt = jnp.linalg.svd(M / norms, full_matrices=False)
    seen = singular > _INVISIBLE * singular[0]
    whiten = Vt.T * jnp.where(seen, 1 / singular, 0.0) / norms[:, None]
    U, w = (U * seen).reshape(bands, -1, len(seen)), len(seen)

    minimised = ~np.array(spec.limited)
    peak = jnp.abs(wanted).max()
    size = jnp.where(peak > 0, peak, 1.0) * jnp.max(spec.allowance * minimised + ~minimised.any())

    def refit(_: Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        level = state[2]
        weighted = jnp.concatenate([U, wanted[..., None]], -1) / spec.bound(level)[:, None, None]
        padded = jnp.vstack([weighted.reshape(-1, w + 1), jnp.eye(w, w + 1) * ~seen[:, None]])
        R = jnp.linalg.qr(padded, mode="r")
        solved = solve_triangular(R[:w, :w], jnp.column_stack([jnp.eye(w), R[:w, w]]))
        inverse, y = solved[:, :w], solved[:, w]
        misfit = jnp.abs(U @ y - wanted)
        errors = misfit.max(axis=1) * spec.allowance * minimised
        # A pure delay fits a passband exactly, but breaks the limits: the level was too low.
        broken = (jnp.sqrt(jnp.mean(misfit**2, axis=1)) > spec.bound(level)) & ~minimised
        least = jnp.where(broken.any(), jnp.minimum(30 * level, size), _ROUNDING * size)
        return y, inverse, jnp.maximum(errors.max(), least)

    # The level weighs the minimised bands against the limited ones, so it is found by iteration.
    rounds = 4 if any(spec.limited) else 2
    y, inverse, level = jax.lax.fori_loop(0, rounds, refit, (jnp.zeros(w), jnp.eye(w), 1e-6 * size))
    return whiten @ y, whiten @ inverse, level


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
    """Hold the LMI to the errors that were measured, up to rounding in terms of this magnitude."""
    bound, minimised = spec.bound(value), ~np.array(spec.limited)
    magnitude = jnp.maximum(magnitude, 1e-10)  # a target of zero has no size of its own
    met = jnp.all(errors <= bound * (1 + _AGREEMENT) + 1e-14 * magnitude)
    if minimised.any() and not is_smoothed(solver):
        met &= jnp.any(minimised & (errors >= bound * (1 - _AGREEMENT) - 1e-9 * magnitude))
    return jnp.where((status == Status.OPTIMAL) & ~met, Status.UNVERIFIED, status)
