"""The line or circle on which frequencies lie, and bands on it.

Inside the package a frequency is a point (x, y) of the projective line: (ω, 1) on a line, with
(±1, 0) at infinity, and (sin θ/2, cos θ/2) on a circle. A band is then the cone between its two
ends, whether it is finite, infinite or wraps round.
"""

import math
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Complex, Float

from .._base.checks import as_inexact, as_real, as_size, is_traced, reject
from ._tolerances import EDGE_SLACK

TURN = 2 * math.pi
_MAX_BANDS = 1000
BAND_FAULTS = (
    "bands must have lo <= hi: a band is reversed or NaN. In discrete time, let hi pass π to wrap",
    "bands in discrete time are in rad/sample, within ±2π and at most 2π wide. "
    "Pass fs= for other units",
)


class Axis(eqx.Module):
    """A line or circle in the complex plane with a frequency on it. See `line` and `circle`."""

    origin: Complex[Array, ""]
    direction: Complex[Array, ""]
    circular: bool = eqx.field(static=True)

    def __call__(self, frequency: ArrayLike) -> Complex[Array, "..."]:
        """The point λ at a finite frequency."""
        frequency = jnp.asarray(frequency)
        if not self.circular:
            return self.origin + self.direction * frequency
        # Measured from the point at θ = 0, which is then accurate if that point is the origin.
        along = 1j * jnp.sin(frequency) - 2 * jnp.sin(frequency / 2) ** 2
        return (self.origin + self.direction) + self.direction * along


def line(point: ArrayLike, direction: ArrayLike) -> Axis:
    """The line λ = point + ω direction, with frequency ω."""
    step = as_inexact(direction, "direction") + 0j
    step = reject(step, _concrete(direction) == 0, "the direction of a line must not be zero")
    return Axis(as_inexact(point, "point") + 0j, step, False)


def circle(center: ArrayLike, radius: ArrayLike) -> Axis:
    """The circle λ = center + radius exp(jθ), with frequency θ."""
    size = reject(as_real(radius, "radius"), _concrete(radius) <= 0, "radius must be positive")
    return Axis(as_inexact(center, "center") + 0j, size + 0j, True)


def as_axis(axis: Axis | str) -> Axis:
    """Look up an axis by name."""
    if isinstance(axis, Axis):
        return axis
    directions = {"continuous": 1j, "discrete": 1 + 0j, "real": 1 + 0j}
    if axis not in directions:
        raise ValueError(
            f'axis must be "continuous", "discrete", "real", a line or a circle, got {axis!r}'
        )
    return Axis(jnp.asarray(0j), jnp.asarray(directions[axis]), axis == "discrete")


def chart(axis: Axis) -> Complex[Array, "2 2"]:
    """The matrix that takes (x, y) to the numerator and denominator of λ."""
    unit = np.array([[1j, 1], [-1j, 1]]) if axis.circular else np.eye(2)
    return jnp.array([[axis.direction, axis.origin], [0, 1]]) @ unit


def projective(frequency: Float[Array, "..."], circular: bool) -> Float[Array, "... 2"]:
    """Frequencies as points (x, y)."""
    if circular:
        return jnp.stack([jnp.sin(frequency / 2), jnp.cos(frequency / 2)], axis=-1)
    infinite = jnp.isinf(frequency)
    return jnp.stack([jnp.where(infinite, jnp.sign(frequency), frequency), 1.0 - infinite], axis=-1)


def nearest_on_bands(frequency: Any, edges: Any, circular: bool) -> tuple[Any, Any]:
    """The nearest frequencies on the bands, each in its band's own turn, and which are the same.

    NumPy arrays stay NumPy arrays, so that host code can call this.
    """
    xp: Any = np if isinstance(frequency, np.ndarray) and isinstance(edges, np.ndarray) else jnp
    lo, hi, wanted = edges[:, 0], edges[:, 1], frequency[:, None]
    if circular:
        wanted = wanted + TURN * xp.round(((lo + hi) / 2 - wanted) / TURN)
    clipped = xp.clip(wanted, lo, hi)
    distance = xp.abs(clipped - wanted)
    band = xp.argmin(distance, axis=1)
    return clipped[xp.arange(len(frequency)), band], distance.min(axis=1) == 0


def radians_per_unit(fs: ArrayLike | None, circular: bool, throw: bool = True) -> Any:
    """The factor that takes the caller's frequencies to ours."""
    if fs is None:
        return 1.0
    if not circular:
        raise ValueError(
            "fs is for discrete time: bands in continuous time are in rad/s. If a tuple is a "
            "digital filter, pass as_state_space(system, dt=True)"
        )
    rate = as_real(fs, "fs") if is_traced(fs) else np.asarray(fs, float)
    return TURN / reject(rate, ~(rate > 0), "fs must be positive", throw=throw)


def as_edges(bands: Any, circular: bool, *, unit: Any = 1.0, throw: bool = True) -> Any:
    """Check `[(lo, hi), ...]` and return it as an array, from NumPy if the edges are concrete."""
    edges = read_edges(bands, unit)
    faults = band_faults(edges[:, 0], edges[:, 1], circular)
    for bad, message in zip(faults, BAND_FAULTS, strict=True):
        edges = reject(edges, bad, message, throw=throw)
    return edges


def read_edges(bands: Any, unit: Any) -> Any:
    """`as_edges` with a check of the shape alone."""
    edges: Any = as_real(bands, "bands")
    edges = (edges if is_traced(bands) else np.asarray(bands, float)) * unit
    edges = edges[None] if edges.shape == (2,) else edges
    if edges.ndim != 2 or edges.shape[1] != 2 or not len(edges):
        raise ValueError(f"bands must be a list of (lo, hi) pairs, got shape {edges.shape}")
    as_size(len(edges), "the number of bands", most=_MAX_BANDS)
    return edges


def band_faults(lo: Any, hi: Any, circular: bool) -> tuple[Any, Any]:
    """Where each of `BAND_FAULTS` applies, for numbers or arrays."""
    far = TURN + EDGE_SLACK
    return (lo <= hi) ^ True, circular and (lo < -far) | (hi > far) | (hi > lo + far)


def whole_axis(circular: bool, real: bool) -> Any:
    """All frequencies. Those of a real system mirror at zero."""
    top = math.pi if circular else math.inf
    return np.array([[0.0 if real else -top, top]])


def fold(edges: Float[Array, "bands 2"], circular: bool) -> Float[Array, "bands 2"]:
    """Reflect bands onto [0, ∞] or [0, π], which holds all there is to know of a real system."""
    lo, hi = edges[:, 0], edges[:, 1]
    if circular:
        shift = jnp.where(lo > math.pi, -TURN, jnp.where(lo < -math.pi, TURN, 0.0))
        lo, hi = lo + shift, hi + shift
    a, b = jnp.where(lo < 0, -lo, lo), jnp.where(hi < 0, -hi, hi)
    through_zero = ((lo < 0) & (hi > 0)) | (circular & (hi > TURN))
    through_top = circular & (hi > math.pi)
    b = jnp.where(through_top, TURN - b, b)
    # `where` gives a tie the derivative of one edge, where `minimum` would mix the two.
    low, high = jnp.where(a <= b, a, b), jnp.where(a <= b, b, a)
    return jnp.stack([jnp.where(through_zero, 0.0, low), jnp.where(through_top, math.pi, high)], 1)


def halve(edges: Float[Array, "bands 2"], circular: bool) -> Float[Array, "pieces 2"]:
    """Cut each band in two, so that no piece is the whole axis, whose ends coincide."""
    lo, hi = edges[:, 0], edges[:, 1]
    middle = (lo + hi) / 2 if circular else jnp.where(lo >= 0, lo, jnp.where(hi <= 0, hi, 0.0))
    return jnp.stack([lo, middle, middle, hi], axis=1).reshape(-1, 2)


def disjoint(edges: Any, circular: bool, throw: bool = True) -> tuple[Any, Any]:
    """Sorted disjoint intervals as Lemma 1 needs them, and the isolated points.

    Concrete bands are merged. Traced ones can only be sorted, so an overlap is an error. On a
    line, a last interval with hi < lo passes through infinity.
    """
    if is_traced(edges):
        return _sorted(edges, circular, throw), np.zeros(0)
    if circular:
        edges = edges - TURN * np.floor(edges[:, :1] / TURN)
    merged: list[list[float]] = []
    for lo, hi in sorted(edges.tolist()):
        if merged and lo <= merged[-1][1]:
            merged[-1][1] = max(merged[-1][1], hi)
        else:
            merged.append([lo, hi])
    while circular and len(merged) > 1 and merged[0][0] + TURN <= merged[-1][1]:
        first = merged.pop(0)
        merged[-1][1] = max(merged[-1][1], first[1] + TURN)
    if circular:
        merged[-1][1] = min(merged[-1][1], merged[-1][0] + TURN)
    elif len(merged) > 1 and merged[0][0] == -math.inf and merged[-1][1] == math.inf:
        first = merged.pop(0)
        if merged[-1][0] == math.inf:
            merged = [first, *merged[:-1]]
        elif first[1] > -math.inf:
            merged[-1][1] = first[1]
    result = np.array(merged)
    point = result[:, 0] == result[:, 1]
    return result[~point], result[point, 0]


def ends_of(intervals: Float[Array, "bands 2"], circular: bool) -> Float[Array, "bands 2 2"]:
    """Both ends of each interval as points (x, y), such that the interval lies between them."""
    ends = projective(intervals, circular)
    through_infinity = intervals[:, 1] < intervals[:, 0]
    return ends.at[:, 1].multiply(jnp.where(through_infinity, -1.0, 1.0)[:, None])


def _sorted(edges: Float[Array, "bands 2"], circular: bool, throw: bool) -> Float[Array, "bands 2"]:
    if circular:
        edges = edges - TURN * jnp.floor(edges[:, :1] / TURN)
    edges = edges[jnp.argsort(edges[:, 0])]
    first, last = edges[0, 0], edges[-1, 1]
    closed = last >= first + TURN if circular else jnp.isinf(first) & jnp.isinf(last)
    bad = jnp.any(jnp.diff(edges.ravel()) <= 0) | (closed & (len(edges) > 1))
    message = (
        "traced bands of a union must not overlap, touch or be single points, since they cannot "
        "be merged. Give concrete edges, or choose another form"
    )
    return reject(edges, bad, message, throw=throw)


def _concrete(value: Any) -> Any:
    return value if is_traced(value) else np.asarray(value)
