"""The fastest decay that can be proved."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .. import lmi
from .._base.result import Status, raise_on_failure
from ._data import in_phase, in_time, state_matrices
from ._failure import layer
from ._fourier import phasor_norms
from ._margin import Margin, failure_status
from ._matrix import PeriodicMatrix
from ._orders import ladder, settle
from ._scaling import balance, magnitude, natural_rate, similar, unit_rate
from ._stability import Certificate

# The margin at which the search stops, in balanced units: well above the solver's error.
_LEAST_MARGIN = 1e-7
# That margin may cost an optimal rate at most this share.
_PRICE = 1e-4
_MAX_SOLVES = 60


def decay_rate(
    A: Any,
    *,
    order: int | None = None,
    tolerance: float = 1e-3,
    max_order: int | None = None,
    solver: lmi.Solver | None = None,
    throw: bool = True,
) -> Certificate:
    """The largest α for which ‖x(t)‖ ≤ c exp(-αt) is proved, for a system or a polytope.

    `.value` is α, a lower bound on minus the real part of each Floquet exponent. It is negative
    for an unstable system, so a design loop can start from one. `.P` proves it as in `certify`.
    A proof needs a margin, and the status is SUBOPTIMAL where that may cost more than 1e-4 of α.

    With no `order`, that of P is doubled until α changes by less than `tolerance`, relative; under
    `jit` and `vmap` only the first is tried. Each order takes 10 to 20 solves.
    """
    matrices, period = in_phase(state_matrices(A), "the vertices of A", throw)

    def at(q: int) -> Certificate:
        return _decay_rate(matrices, period, q, solver)

    if order is None:
        noise = 100 * _LEAST_MARGIN * natural_rate(magnitude(*matrices))
        result = settle(at, ladder(matrices, None, max_order, 8), tolerance, noise=noise)
    else:
        result = at(*ladder(matrices, order, None, 0))
    return raise_on_failure(result, throw, allow=(Status.SUBOPTIMAL,))


@layer
def _decay_rate(
    matrices: list[PeriodicMatrix], period: Array, order: int, solver: Any
) -> Certificate:
    size = magnitude(*matrices)
    rate = unit_rate(size, period, 0.0)
    d = balance(size, rate)
    scaled, speed = [similar(A, d) / rate for A in matrices], 2 * np.pi / (period * rate)
    margin = Margin(scaled, speed, jnp.ones(len(d)), jnp.ones(len(d)), order, solver)
    # P = I works below minus the norm of A, and nothing works above minus its mean eigenvalue.
    fixed = jax.lax.stop_gradient(scaled)
    low = -0.01 - jnp.max(jnp.stack([jnp.sum(phasor_norms(A.phasors)) for A in fixed]))
    high = -jnp.max(jnp.stack([A.mean_trace() for A in fixed])) / len(d)

    def divide(linear: Any, change: Array) -> Array:
        slope = linear(1.0)
        return change / jnp.where(slope < 0, slope, -1.0)

    alpha, remaining = jax.lax.custom_root(
        lambda alpha: margin.solve(alpha).value - _LEAST_MARGIN,
        low,
        lambda excess, low: _descend(excess, low, high),
        divide,
        has_aux=True,
    )
    solution = margin.solve(alpha)
    proven = margin.proves(solution, alpha)
    # At a defective mode the margin falls to zero like a power, of degree up to 2n - 1.
    optimal = solution.ok & ((2 * len(d) - 1) * remaining <= _PRICE * jnp.abs(alpha))
    verdict = jnp.where(optimal, int(Status.OPTIMAL), int(Status.SUBOPTIMAL))
    status = jnp.where(proven, verdict, failure_status(solution, int(Status.UNVERIFIED)))
    P = solution.variables[0] * (proven / jnp.outer(d, d))
    return Certificate(jnp.where(proven, rate * alpha, jnp.nan), status, in_time(P, period))


def _descend(excess: Any, low: Array, high: Array) -> tuple[Float[Array, ""], Float[Array, ""]]:
    """The root of the margin's excess, by Newton's method within a bracket.

    The margin is flat at zero just past the root, so each step aims at a fraction of it only.
    The second result is how much further the tangent there takes to reach a margin of zero.
    """

    def step(state: tuple) -> tuple:
        count, alpha, low, high, _, remaining = state
        value, slope = jax.jvp(excess, (alpha,), (jnp.ones(()),))
        usable = value > -0.9 * _LEAST_MARGIN
        low, high = jnp.where(usable, alpha, low), jnp.where(value > 0, high, alpha)
        remaining = jnp.where(usable, (value + _LEAST_MARGIN) / jnp.abs(slope), remaining)
        aim = jnp.where(value > 50 * _LEAST_MARGIN, 0.02 * value, 0.0)
        newton = alpha + (aim - value) / slope
        following = jnp.where(usable & (newton < high), newton, (low + high) / 2)
        done = (jnp.abs(value) < 1e-3 * _LEAST_MARGIN) | ~(jnp.abs(following - alpha) > 1e-11)
        return count + 1, following, low, high, done, remaining

    start = 0, low, low, high, False, jnp.full((), jnp.inf)
    end = jax.lax.while_loop(lambda s: ~s[4] & (s[0] < _MAX_SOLVES), step, start)
    return end[2], end[5]
