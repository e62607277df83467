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
from ._tolerances import FLOAT32

_Rule = tuple[Callable[[Any], Any], str]
_POSITIVE: _Rule = (lambda x: x <= 0, "be positive")
_ANGLE: _Rule = (lambda x: (x <= 0) | (x > math.pi / 2 + FLOAT32), "lie in (0, π/2], in radians")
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
    r"""Poles left of a vertical line. The default is stability in continuous time.

    $$\operatorname{Re} z < x_\text{max}$$

    Args:
        x_max: the edge, which is minus the least decay rate.

    Returns:
        A `Region`.

    Examples:
        >>> dl.regions.half_plane(-1).contains([-2 + 5j, -0.5]).tolist()
        [True, False]
    """
    return Region(-_number(x_max, "x_max"), 0.5)


def disk(center: ArrayLike = 0.0, radius: ArrayLike = 1.0, *, throw: bool = True) -> Region:
    r"""Poles in a disk. The default is stability in discrete time.

    $$|z - \text{center}| < \text{radius}$$

    Args:
        center: a real number.
        radius: a positive number.
        throw: with False, a traced parameter out of range gives a region of NaN and no error.

    Returns:
        A `Region`.

    Examples:
        >>> dl.regions.disk().contains([0.5j, 1.0]).tolist()
        [True, False]
    """
    c, r = _number(center, "center"), _number(radius, "radius", _POSITIVE, throw)
    return Region([[-r, -c], [-c, -r]], [[0, 1], [0, 0]])


def sector(half_angle: ArrayLike, *, throw: bool = True) -> Region:
    r"""Poles near the negative real axis, whose damping ratio is above $\cos\theta$.

    $$|\arg(-z)| < \theta$$

    Args:
        half_angle: $\theta$ in $(0, \pi/2]$, in radians.
        throw: with False, a traced parameter out of range gives a region of NaN and no error.

    Returns:
        A `Region`.

    Examples:
        >>> dl.regions.sector(np.pi / 4).contains([-2 + 1j, -1 + 2j]).tolist()
        [True, False]
    """
    angle = _number(half_angle, "half_angle", _ANGLE, throw)
    return _wedge(jnp.sin(angle), jnp.cos(angle), 0.0)


def sliced_sector(x_max: ArrayLike, half_angle: ArrayLike, *, throw: bool = True) -> Region:
    r"""Poles that are both damped and fast: a sector with its tip cut off.

    $$|\arg(-z)| < \theta, \quad \operatorname{Re} z < x_\text{max}$$

    Args:
        x_max: where the tip is cut.
        half_angle: $\theta$ in $(0, \pi/2]$, in radians.
        throw: with False, a traced parameter out of range gives a region of NaN and no error.

    Returns:
        A `Region`.

    Examples:
        >>> dl.regions.sliced_sector(-1, np.pi / 4).contains([-2 + 1j, -0.5]).tolist()
        [True, False]
    """
    return half_plane(x_max) & sector(half_angle, throw=throw)


def vertical_strip(x_min: ArrayLike, x_max: ArrayLike, *, throw: bool = True) -> Region:
    r"""Poles between two vertical lines.

    $$x_\text{min} < \operatorname{Re} z < x_\text{max}$$

    Args:
        x_min: the left edge.
        x_max: the right edge.
        throw: with False, a traced parameter out of range gives a region of NaN and no error.

    Returns:
        A `Region`.

    Examples:
        >>> dl.regions.vertical_strip(-3, -1).contains([-2 + 5j, -4]).tolist()
        [True, False]
    """
    lo, hi = _number(x_min, "x_min"), _number(x_max, "x_max")
    lo, hi = reject((lo, hi), lo >= hi, "x_min must be less than x_max", throw=throw)
    return half_plane(hi) & half_plane(-lo).reflect()


def horizontal_strip(y_max: ArrayLike, *, throw: bool = True) -> Region:
    r"""Poles whose frequency of oscillation is bounded.

    $$|\operatorname{Im} z| < y_\text{max}$$

    Args:
        y_max: the bound, in rad/s.
        throw: with False, a traced parameter out of range gives a region of NaN and no error.

    Returns:
        A `Region`.

    Examples:
        >>> dl.regions.horizontal_strip(2).contains([5 + 1j, 3j]).tolist()
        [True, False]
    """
    return _wedge(0.0, 1.0, _number(y_max, "y_max", _POSITIVE, throw))


def damped(
    decay: ArrayLike, radius: ArrayLike, half_angle: ArrayLike, *, throw: bool = True
) -> Region:
    r"""Poles that are fast, damped and not too fast: $S(\alpha, r, \theta)$ of Chilali and Gahinet.

    $$\operatorname{Re} z < -\alpha, \quad |z| < r, \quad |\arg(-z)| < \theta$$

    Args:
        decay: $\alpha$. The region is empty unless it is below the radius.
        radius: $r$.
        half_angle: $\theta$ in $(0, \pi/2]$, in radians.
        throw: with False, a traced parameter out of range gives a region of NaN and no error.

    Returns:
        A `Region`.

    Examples:
        >>> dl.regions.damped(0.3, 8.0, np.pi / 3).contains([-1 + 1j, -1 + 2j]).tolist()
        [True, False]
    """
    slow = half_plane(-_number(decay, "decay"))
    return slow & disk(0.0, radius, throw=throw) & sector(half_angle, throw=throw)


def parabola(eps: ArrayLike, *, throw: bool = True) -> Region:
    r"""The stability parabola of aeroelasticity.

    $$y^2 < -\varepsilon^2 x, \quad z = x + iy$$

    Args:
        eps: $\varepsilon > 0$.
        throw: with False, a traced parameter out of range gives a region of NaN and no error.

    Returns:
        A `Region`.

    Examples:
        >>> dl.regions.parabola(1).contains([-4 + 1j, -4 + 3j]).tolist()
        [True, False]
    """
    e = _number(eps, "eps", _POSITIVE, throw)
    return Region([[-(e**2), 0], [0, 0]], [[0, -0.5], [0.5, 0.5]])


def ellipse(
    center: ArrayLike, x_radius: ArrayLike, y_radius: ArrayLike, *, throw: bool = True
) -> Region:
    r"""Poles in an ellipse.

    $$(x - c)^2 / a^2 + y^2 / b^2 < 1, \quad z = x + iy$$

    Args:
        center: $c$, a real number.
        x_radius: $a > 0$.
        y_radius: $b > 0$.
        throw: with False, a traced parameter out of range gives a region of NaN and no error.

    Returns:
        A `Region`.

    Examples:
        >>> dl.regions.ellipse(0, 3, 1).contains([2, 2j]).tolist()
        [True, False]
    """
    c, a = _number(center, "center"), _number(x_radius, "x_radius", _POSITIVE, throw)
    ratio = a / _number(y_radius, "y_radius", _POSITIVE, throw)
    return Region([[-a - c, 0], [0, c - a]], [[0.5, ratio / 2], [-ratio / 2, -0.5]])


def hyperbola(a: ArrayLike, b: ArrayLike, *, throw: bool = True) -> Region:
    r"""Poles left of the branch of a hyperbola through $-a$.

    $$x^2 / a^2 - y^2 / b^2 > 1, \quad x < 0, \quad z = x + iy$$

    Args:
        a: the distance from the origin to the vertex.
        b: such that the asymptotes have the slope $b / a$.
        throw: with False, a traced parameter out of range gives a region of NaN and no error.

    Returns:
        A `Region`.

    Examples:
        >>> dl.regions.hyperbola(1, 1).contains([-2 + 1j, -2 + 2j]).tolist()
        [True, False]
    """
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
    r"""Stable continuous-time poles that meet whichever specifications are given.

    $$\operatorname{Re} z < \ln(\text{band}) / t_s, \quad
    -\operatorname{Re} z > \zeta |z|, \quad |z| < \omega$$

    Args:
        settling_time: $t_s$, within which each mode's envelope falls to `band`.
        damping_ratio: $\zeta$ in $[0, 1)$.
        max_frequency: $\omega$, in rad/s.
        band: a share in $(0, 1)$.
        throw: with False, a traced parameter out of range gives a region of NaN and no error.

    Returns:
        A `Region`.

    Examples:
        >>> dl.regions.transient(4.0, 0.7).contains([-2 + 1j, -0.5]).tolist()
        [True, False]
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
    r"""A convex inner approximation of the discrete-time poles with at least this damping ratio.

    $$|z| < e^{-k |\arg z|}, \quad k = \zeta / \sqrt{1 - \zeta^2}$$

    That set has a notch on the negative axis, so it is no LMI region. This is a polygon of chords
    of its spiral and their mirror images, cut off at the notch.

    Args:
        damping_ratio: $\zeta$ in $[0, 1)$.
        sides: the number of chords, from 2 to 200. Each costs one block of order two.
        throw: with False, a traced parameter out of range gives a region of NaN and no error.

    Returns:
        A `Region`.

    Examples:
        >>> dl.regions.discrete_damping(0.5).contains([0.5, 0.9j]).tolist()
        [True, False]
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
