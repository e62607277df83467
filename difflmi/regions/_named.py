"""Regions by name.

Half-planes, disks, sectors and strips are scaled so that the largest eigenvalue of f(z) is the
signed distance to their edge, which gives `margin` the unit of z.

A concrete parameter out of range raises ValueError. A traced one raises at run time, or with
`throw=False` gives a region of NaN, on which every layer reports INVALID_INPUT.
"""

import functools
import math
import operator
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike

from .._base.checks import as_scalar, as_size, is_traced, reject
from ._region import Region

_Rule = tuple[Callable[[Any], Any], str]
_POSITIVE: _Rule = (lambda x: x <= 0, "be positive")
# The slack lets π/2 pass after rounding to float32.
_ANGLE: _Rule = (lambda x: (x <= 0) | (x > math.pi / 2 + 1e-7), "lie in (0, π/2], in radians")
_RATIO: _Rule = (lambda x: (x < 0) | (x >= 1), "lie in [0, 1)")


def _number(value: Any, name: str, rule: _Rule | None = None, throw: bool = True) -> Any:
    """A checked scalar. It stays in NumPy if concrete, so that errors come at trace time."""
    number: Any = as_scalar(value, name)
    if not is_traced(value):
        number = np.float64(value)
        reject(number, ~np.isfinite(number), f"{name} must be finite, got {number}")
    if rule is None:
        return number
    return reject(number, rule[0](number), f"{name} must {rule[1]}", throw=throw)


def _wedge(a: Any, b: Any, c: Any) -> Region:
    """a x + b |y| < c."""
    return Region(-c * jnp.eye(2), jnp.array([[a, b], [-b, a]]) / 2)


def half_plane(x_max: ArrayLike = 0.0) -> Region:
    """Re z < x_max. The default is stability in continuous time."""
    return Region(-_number(x_max, "x_max"), 0.5)


def disk(center: ArrayLike = 0.0, radius: ArrayLike = 1.0, *, throw: bool = True) -> Region:
    """|z - center| < radius, for a real centre. The default is stability in discrete time."""
    c, r = _number(center, "center"), _number(radius, "radius", _POSITIVE, throw)
    return Region([[-r, -c], [-c, -r]], [[0, 1], [0, 0]])


def sector(half_angle: ArrayLike, *, throw: bool = True) -> Region:
    """Within `half_angle` of the negative real axis: a damping ratio above cos(half_angle)."""
    angle = _number(half_angle, "half_angle", _ANGLE, throw)
    return _wedge(jnp.sin(angle), jnp.cos(angle), 0.0)


def sliced_sector(x_max: ArrayLike, half_angle: ArrayLike, *, throw: bool = True) -> Region:
    """The part of `sector(half_angle)` with Re z < x_max."""
    return half_plane(x_max) & sector(half_angle, throw=throw)


def vertical_strip(x_min: ArrayLike, x_max: ArrayLike, *, throw: bool = True) -> Region:
    """x_min < Re z < x_max."""
    lo, hi = _number(x_min, "x_min"), _number(x_max, "x_max")
    lo, hi = reject((lo, hi), lo >= hi, "x_min must be less than x_max", throw=throw)
    return half_plane(hi) & half_plane(-lo).reflect()


def horizontal_strip(y_max: ArrayLike, *, throw: bool = True) -> Region:
    """|Im z| < y_max: a bound on the damped frequency."""
    return _wedge(0.0, 1.0, _number(y_max, "y_max", _POSITIVE, throw))


def damped(
    decay: ArrayLike, radius: ArrayLike, half_angle: ArrayLike, *, throw: bool = True
) -> Region:
    """Re z < -decay, |z| < radius, and within `half_angle` of the negative real axis.

    This is S(α, r, θ) of Chilali and Gahinet. It is empty if decay ≥ radius.

    >>> damped(0.3, 8.0, jnp.pi / 3).contains(jnp.array([-1 + 1j, -1 + 2j])).tolist()
    [True, False]
    """
    slow = half_plane(-_number(decay, "decay"))
    return slow & disk(0.0, radius, throw=throw) & sector(half_angle, throw=throw)


def parabola(eps: ArrayLike, *, throw: bool = True) -> Region:
    """y² < -eps² x: the stability parabola of aeroelasticity."""
    e = _number(eps, "eps", _POSITIVE, throw)
    return Region([[-(e**2), 0], [0, 0]], [[0, -0.5], [0.5, 0.5]])


def ellipse(
    center: ArrayLike, x_radius: ArrayLike, y_radius: ArrayLike, *, throw: bool = True
) -> Region:
    """((x - center) / x_radius)² + (y / y_radius)² < 1."""
    c, a = _number(center, "center"), _number(x_radius, "x_radius", _POSITIVE, throw)
    ratio = a / _number(y_radius, "y_radius", _POSITIVE, throw)
    return Region([[-a - c, 0], [0, c - a]], [[0.5, ratio / 2], [-ratio / 2, -0.5]])


def hyperbola(a: ArrayLike, b: ArrayLike, *, throw: bool = True) -> Region:
    """(x / a)² - (y / b)² > 1 with x < 0: left of the branch through -a."""
    vertex = _number(a, "a", _POSITIVE, throw)
    ratio = vertex / _number(b, "b", _POSITIVE, throw)
    return Region([[vertex, 0], [0, -vertex]], [[0.5, ratio / 2], [-ratio / 2, 0.5]])


def transient(
    settling_time: ArrayLike | None = None,
    damping_ratio: ArrayLike | None = None,
    max_frequency: ArrayLike | None = None,
    *,
    band: ArrayLike = 0.02,
    throw: bool = True,
) -> Region:
    """Stable continuous-time poles that meet whichever specifications are given.

    Each mode's envelope falls to `band` within `settling_time`, so Re z < ln(band) / settling_time.
    Its damping ratio exceeds `damping_ratio`, and |z| stays below `max_frequency` in rad/s.
    """
    level = _number(band, "band", (lambda x: (x <= 0) | (x >= 1), "lie in (0, 1)"), throw)
    region = half_plane()
    if settling_time is not None:
        time = _number(settling_time, "settling_time", _POSITIVE, throw)
        region = half_plane(jnp.log(level) / time)
    if max_frequency is not None:
        region &= disk(0.0, _number(max_frequency, "max_frequency", _POSITIVE, throw), throw=throw)
    if damping_ratio is not None:
        zeta = _number(damping_ratio, "damping_ratio", _RATIO, throw)
        region &= _wedge(jnp.sqrt(1 - zeta**2), zeta, 0.0)
    return region


def discrete_damping(damping_ratio: ArrayLike, *, sides: int = 6, throw: bool = True) -> Region:
    """A convex INNER APPROXIMATION of the discrete-time poles with at least this damping ratio.

    The true set lies within the spiral |z| = exp(-k |arg z|), k = ζ / √(1 - ζ²), and has a notch
    on the negative axis, so it is no LMI region. This is a polygon of `sides` chords of the
    spiral and their mirror images, cut off at the notch. Each chord costs one block of order two,
    and there are at most 200.
    """
    if not isinstance(sides, int) or sides < 2:
        raise ValueError(f"sides must be an integer of at least 2, got {sides!r}")
    as_size(sides, "sides", most=200)
    zeta = _number(damping_ratio, "damping_ratio", _RATIO, throw)
    k = zeta / jnp.sqrt(1 - zeta**2)
    # The chords end at the spiral's leftmost point. Each is the first one, turned and shrunk.
    step = (jnp.pi - jnp.arctan(k)) / sides
    chord = jnp.exp((1j - k) * step) - 1
    first = -1j * chord / jnp.abs(chord)
    angles = step * jnp.arange(sides)
    normals, offsets = first * jnp.exp(1j * angles), first.real * jnp.exp(-k * angles)
    chords = (_wedge(n.real, n.imag, c) for n, c in zip(normals, offsets, strict=True))
    return functools.reduce(operator.and_, chords) & half_plane(jnp.exp(-k * jnp.pi)).reflect()
