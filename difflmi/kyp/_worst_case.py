"""The measure at the worst frequency, with its derivatives and a check of its accuracy."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Complex, Float

from .._base.guarded import length
from .._base.linalg import invert
from ._axis import Axis, nearest_on_bands
from ._compensated import compensated_response
from ._deflation import Deflated
from ._level_sets import Worst
from ._measures import Measure
from ._resolvent import refined_solve

_ACCURACY = 1e-6
_BOUND = 1e-5  # for a bound that has every rounding error at its worst
# The search only places the peak, and an error there changes the value to second order.
_SEARCH_ACCURACY = 1e-4
# Past this condition number of λI - A, noise is too large to vouch that a value is zero.
_CONDITION = 1e8
_EPS = 2.0**-52


class Evaluation(NamedTuple):
    """`noise` bounds what rounding adds to `value`, as far as a small value can be trusted."""

    value: Float[Array, ""]
    frequency: Float[Array, ""]
    noise: Float[Array, ""]
    accurate: Bool[Array, ""]


def evaluate(
    measure: Measure, rest: Deflated, edges: Float[Array, "bands 2"], axis: Axis, worst: Worst
) -> Evaluation:
    """The value and the frequency at the worst point, with their derivatives.

    At an edge the frequency is that edge. Inside a band it is one Newton step from the point that
    was found, which gives its derivative and so the second derivative of the value.
    """
    system = rest.system
    frequency = jnp.where(worst.edge >= 0, edges.ravel()[worst.edge], worst.frequency)
    finite = jnp.isfinite(frequency) & jnp.isfinite(worst.value)
    point = jnp.where(
        finite, axis(jnp.where(finite, frequency, 0.0)), 1 + 2 * abs(worst.poles).max()
    )
    M = point * jnp.eye(system.n_states) - system.A
    inverse, X, taylor = invert(M), system.B, []
    for _ in range(3):
        X = refined_solve(M, inverse, X)
        taylor.append(jnp.where(finite, system.C @ X, 0.0))
    centre = taylor[0] + system.D
    precise = compensated_response((system.A, system.B, system.C, system.D), point, inverse)
    centre += jax.lax.stop_gradient(jnp.where(finite, precise - centre, 0.0))

    def response(step: Array) -> Complex[Array, "p m"]:
        move = (point - axis.origin) * (1j * step - step**2 / 2) if axis.circular else 1j * step
        return centre - move * taylor[1] + move**2 * taylor[2]

    def smooth(step: Array) -> Array:
        G = response(step)
        return measure.sign * measure.quadratic(G, measure.direction(G, centre))

    def slope(step: Array) -> Array:
        return jax.jvp(smooth, (step,), (jnp.ones(()),))[1]

    zero = jnp.zeros(())
    bend = jax.lax.stop_gradient(jax.jvp(slope, (zero,), (jnp.ones(()),))[1])
    reach = jnp.abs(point - worst.poles).min()
    curved = (worst.edge < 0) & (-bend * reach**2 > 1e-7 * jnp.abs(smooth(zero)))
    step = -slope(zero) / jnp.where(curved, bend, 1.0)
    inside = nearest_on_bands((frequency + step)[None], edges, axis.circular)[1][0]
    step = jnp.where(curved & inside & (jnp.abs(step) < 1e-3 * reach), step, 0.0)
    G = response(step)
    v = measure.direction(G, centre)
    value = measure.quadratic(G, v) if measure is Measure.PASSIVITY else length(G @ v)

    # The search solved with the Schur form and this with an LU factorisation, so their rounding
    # errors are independent. Where they differ, a bound on this one's error may still vouch for it.
    M, B, C, D, bare = jax.lax.stop_gradient((M, system.B, system.C, system.D, value))
    X, Y = jnp.abs(inverse @ B) * finite, jnp.abs(C @ inverse) * finite
    B, C, D = (jnp.abs(own) + lost for own, lost in zip((B, C, D), rest.terms, strict=True))
    flows = (jnp.abs(M) + jnp.abs(point) * jnp.eye(len(M))) @ X
    error = _EPS * jnp.max(C @ X + Y @ (flows + B) + D + _EPS * C @ jnp.abs(inverse) @ B * finite)
    conditioned = jnp.max(jnp.abs(inverse) @ flows) <= _CONDITION * X.max()
    difference, size = jnp.abs(bare - worst.value), jnp.abs(bare)
    # Beside a pole on a band the noise grows without bound, so there it excuses only a zero.
    noise = jnp.where(conditioned & ~(rest.singular & (size > 100 * error)), 100 * error, 0.0)
    bounded = (error <= _BOUND * size) & (difference <= _SEARCH_ACCURACY * size)
    accurate = (difference <= _ACCURACY * size + noise) | bounded
    return Evaluation(value, frequency + step, noise, accurate & ~rest.spoilt)
