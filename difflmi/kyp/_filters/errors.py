"""The errors of an FIR filter, from its taps and the caller's own shapes, apart from the LMI."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from ..._base.result import Status
from ...lmi import Solver
from .band import Specification
from .minimax import band_maxima, verify
from .shapes import Shape, emphases_at, gains_at

NOISE = 1e-14
"""Relative to the largest gain, the rounding in one short sum or product."""
# The error that the check forgives on a band without a limit, relative to the largest gain.
_ROUNDING = 1e-11
# The weight may be infinite at lo, so the search keeps this fraction of the band away.
_INSET = 1e-14
_PLACES = np.linspace(0, 1, 33)


def largest_gain(spec: Specification, shapes: list[Shape] | None) -> Float[Array, ""]:
    """The size of the data, by which rounding is judged."""
    if shapes is None:
        return abs(spec.gain).max()
    return abs(
        spec.gain[:, None] * gains_at(spec, shapes, jnp.tile(_PLACES, (len(shapes), 1)))
    ).max()


def measure(
    taps: Float[Array, " taps"],
    edges: Float[Array, "pieces 2"],
    spec: Specification,
    shapes: list[Shape] | None,
    degree: int,
    size: Float[Array, ""],
) -> tuple[Float[Array, " pieces"], Float[Array, " bands"]]:
    """The largest error on each piece, and on each band what the check must hold to its bound.

    The pieces are the bands and then gaps, where the target is zero. The check's error is less by
    the rounding in a gain of this `size`, whatever the size of the taps, and has its emphasis.
    """
    bands = len(spec.limited)
    rounding = size * np.where(spec.limited, NOISE * (3 + len(taps) / 10), _ROUNDING)

    def error(points: Float[Array, "rows k 2"]) -> Float[Array, "rows k"]:
        u, ends = points[..., 0], edges[: len(points)]
        frequency = (1 - u) * ends[:, :1] + u * ends[:, 1:]
        wanted = spec.target(frequency[:bands])
        wanted = wanted if shapes is None else wanted * gains_at(spec, shapes, u[:bands])
        actual = jnp.polyval(taps[::-1], jnp.exp(-1j * frequency))
        return abs(actual - jnp.pad(wanted, ((0, len(u) - bands), (0, 0))))

    starts = jnp.tile(jnp.linspace(0, math.pi / 2, 4 * degree + 9), (len(edges), 1))
    whole = np.tile([[0.0, 1.0], [1.0, 1.0]], (len(edges), 1, 1))
    errors = band_maxima(error, jnp.asarray(whole), starts)
    if shapes is None:
        return errors, jnp.maximum(errors[:bands] - rounding, 0.0)

    def emphasised(points: Float[Array, "bands k 2"]) -> Float[Array, "bands k"]:
        excess = jnp.maximum(error(points) - rounding[:, None], 0.0)
        return excess * abs(emphases_at(spec, shapes, points[..., 0]))

    inside = jnp.asarray(whole[:bands]).at[:, 0, 0].set(_INSET)
    return errors, jax.lax.stop_gradient(band_maxima(emphasised, inside, starts[:bands]))


def judge(
    status: Int[Array, ""],
    value: Float[Array, ""],
    taps: Float[Array, " taps"],
    errors: Float[Array, " bands"],
    spec: Specification,
    size: Float[Array, ""],
    solver: Solver | None,
) -> tuple[Int[Array, ""], Float[Array, ""]]:
    """The status and the value that the measured errors bear out.

    Large taps may miss the LMI's value by their own rounding. If they meet every limit, they are
    still a design, but SUBOPTIMAL, and its value is the one that was measured.
    """
    weights = spec.allowance * ~np.array(spec.limited)
    reached = jnp.max(weights * errors)
    exact, usable = (verify(status, v, errors, spec, size, solver) for v in (value, reached))
    blurred = (exact != usable) & (abs(reached - value) < NOISE * abs(taps).sum() * weights.max())
    blurred &= exact == Status.UNVERIFIED
    value += jax.lax.stop_gradient(jnp.where(blurred, reached - value, 0.0))
    return jnp.where(blurred, Status.SUBOPTIMAL, exact), value
