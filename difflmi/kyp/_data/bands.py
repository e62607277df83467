"""Bands of frequencies: reading them, and the shapes in which the methods take them."""

import math
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from ..._base.checks import as_real, as_size, is_traced, reject
from .._tolerances import EDGE_SLACK
from .axis import projective

TURN = 2 * math.pi
_MAX_BANDS = 1000
BAND_FAULTS = (
    "bands must have lo <= hi: a band is reversed or NaN. In discrete time, let hi pass π to wrap",
    "bands in discrete time are in rad/sample, within ±2π and at most 2π wide. "
    "Pass fs= for other units",
)


def nearest_on_bands(frequencies: np.ndarray, edges: np.ndarray, circular: bool) -> np.ndarray:
    """The nearest frequencies on the bands, each in its band's own turn. Host code."""
    lo, hi, wanted = edges[:, 0], edges[:, 1], frequencies[:, None]
    if circular:
        wanted = wanted + TURN * np.round(((lo + hi) / 2 - wanted) / TURN)
    clipped = np.clip(wanted, lo, hi)
    return clipped[np.arange(len(frequencies)), np.abs(clipped - wanted).argmin(axis=1)]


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


def merge(edges: Float[np.ndarray, "bands 2"]) -> list[list[float]]:
    """The bands in order, with those that overlap or touch as one."""
    merged: list[list[float]] = []
    for lo, hi in sorted(edges.tolist()):
        if merged and lo <= merged[-1][1]:
            merged[-1][1] = max(merged[-1][1], hi)
        else:
            merged.append([lo, hi])
    return merged


def disjoint(edges: Any, circular: bool, throw: bool = True) -> tuple[Any, Any]:
    """Sorted disjoint intervals as Lemma 1 needs them, and the isolated points.

    Concrete bands are merged. Traced ones can only be sorted, so an overlap is an error. On a
    line, a last interval with hi < lo passes through infinity.
    """
    if is_traced(edges):
        return _sorted(edges, circular, throw), np.zeros(0)
    if circular:
        edges = edges - TURN * np.floor(edges[:, :1] / TURN)
    merged = merge(edges)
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
