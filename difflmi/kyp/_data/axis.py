"""The line or circle on which frequencies lie.

For the lemma a frequency is a point (x, y) of the projective line: (ω, 1) on a line, with (±1, 0)
at infinity, and (sin θ/2, cos θ/2) on a circle. A band is then the cone between its two ends,
whether it is finite, infinite or wraps round.
"""

from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Complex, Float

from ..._base.checks import as_inexact, as_real, is_traced, reject


class Axis(eqx.Module):
    """A line or circle in the complex plane, with a frequency on it. See `line` and `circle`.

    Attributes:
        origin: the line's point at frequency zero, or the circle's centre.
        direction: the line's step per unit of frequency, or the circle's radius.
        circular: whether it is a circle.
    """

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
    r"""A line as the frequency axis, for `Lemma` and `union`.

    $$\lambda = \text{point} + \omega \cdot \text{direction}$$

    Args:
        point: a complex number, where the frequency $\omega$ is zero.
        direction: a complex number that is not zero.

    Returns:
        An `Axis`.

    Examples:
        >>> complex(dl.kyp.line(-0.5, 1j)(2.0))  # for a decay rate of 0.5
        (-0.5+2j)
    """
    step = as_inexact(direction, "direction") + 0j
    step = reject(step, _concrete(direction) == 0, "the direction of a line must not be zero")
    return Axis(as_inexact(point, "point") + 0j, step, False)


def circle(center: ArrayLike, radius: ArrayLike) -> Axis:
    r"""A circle as the frequency axis, for `Lemma` and `union`.

    $$\lambda = \text{center} + \text{radius} \cdot e^{j\theta}$$

    Args:
        center: a complex number.
        radius: a positive number.

    Returns:
        An `Axis`, whose frequency is the angle $\theta$.

    Examples:
        >>> complex(dl.kyp.circle(0.0, 0.9)(0.0))
        (0.9+0j)
    """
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


def _concrete(value: Any) -> Any:
    return value if is_traced(value) else np.asarray(value)
