"""The response of an FIR filter at the nodes of each band, in the variable that needs the fewest.

A plain band is a polynomial inequality in exp(jθ), or with symmetric taps in cos θ. A shape is a
polynomial in θ itself, and so there the response is taken as one too, of a degree at which the
two differ by less than rounding.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Inexact, Int

from .._axis import as_axis, chart, projective
from .band import Specification
from .sampling import Grid, grid_from_roots, make_grid
from .shapes import Shape, emphases_at, gains_at

# The degree that is set aside for a shape that is given as a function.
_FUNCTION_DEGREE = 16


class Sampled(NamedTuple):
    """The error at the nodes is response · c - target, for the taps expand · c.

    An interval of frequencies sees `rank` combinations of c.
    """

    response: Inexact[Array, "bands K v"]
    target: Inexact[Array, "bands K"]
    grid: Grid
    log_denominator: Float[Array, "bands K"]
    expand: Float[Array, "taps v"]
    rank: Int[ArrayLike, ""]


def sample_response(spec: Specification, order: int, degree: int) -> Sampled:
    """Any taps on plain bands, advanced so that the harmonics lie within ± degree / 2."""
    ends, half = projective(spec.edges, True), (degree + 1) // 2
    grid = make_grid(ends, chart(as_axis("discrete")), jnp.zeros(1), half)
    frequency, advance = 2 * jnp.arctan2(grid.points[..., 0], grid.points[..., 1]), order // 2
    response = jnp.exp(1j * frequency[..., None] * (advance - np.arange(order + 1)))
    target = spec.target(frequency) * jnp.exp(1j * advance * frequency)
    log_denominator = half * jnp.log(jnp.sum(grid.points**2, axis=-1))
    return Sampled(response, target, grid, log_denominator, jnp.eye(order + 1), order + 1)


def sample_amplitude(spec: Specification, order: int) -> Sampled:
    """Symmetric taps on plain bands: the real amplitude, a polynomial in cos θ or in cos θ/2."""
    step = 1 if order % 2 else 2
    degree = order // step
    ends = projective(jnp.cos(spec.edges * step / 2), False)
    grid = grid_from_roots(ends, jnp.ones((len(ends), 1), complex), degree // 2)
    x = grid.points[..., 0]

    def chebyshev(pair: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], Array]:
        return (pair[1], 2 * x * pair[1] - pair[0]), pair[0]

    _, table = jax.lax.scan(chebyshev, (jnp.ones_like(x), x), length=degree + 1)
    harmonic = np.arange(order, -1, -2) // step
    response = jnp.moveaxis(table[harmonic], 0, -1) * np.where(harmonic > 0, math.sqrt(2), 1)
    target = jnp.broadcast_to(spec.gain.real[:, None], x.shape)
    return Sampled(response, target, grid, jnp.zeros_like(x), _mirrored(order, 1), len(harmonic))


def sample_shapes(
    spec: Specification, shapes: Sequence[Shape], order: int, degree: int, linear_phase: bool
) -> Sampled:
    """The error times its emphasis. Its poles, however near, are in the basis of the grid."""
    poles = max(sum(len(divisor) - 1 for divisor in shape.divisors) for shape in shapes)
    roots = jnp.stack([shape.roots(poles + 1) for shape in shapes])
    counts = np.append(_degree_in_frequency(shapes, degree) // 2, np.ones(poles, int))
    ends = jnp.tile(projective(jnp.array([0.0, 1.0]), False), (len(shapes), 1, 1))
    grid = grid_from_roots(ends, roots, counts)
    u = grid.points[..., 0] / grid.points[..., 1]
    frequency = (1 - u) * spec.edges[:, :1] + u * spec.edges[:, 1:]
    gain, emphasis = gains_at(spec, shapes, u) * spec.gain[:, None], emphases_at(spec, shapes, u)
    phase = frequency[..., None] * (order / 2 - np.arange(order + 1))

    odd = linear_phase & (abs(gain.imag).max() > abs(gain.real).max())
    expand = _mirrored(order, 1 - 2 * odd) if linear_phase else jnp.eye(order + 1)
    # Taps that must add up to zero give up their first column for it. Odd ones do so by themselves.
    pinned = jnp.stack([shape.pins_zero for shape in shapes]).any() & ~odd
    sums = expand.sum(axis=0)
    expand -= pinned * expand[:, :1] * sums / jnp.where(pinned, sums[0], 1.0)
    if linear_phase:
        response = jnp.where(odd, jnp.sin(phase), jnp.cos(phase))
        target, emphasis = jnp.where(odd, gain.imag, gain.real), emphasis.real
    else:
        response = jnp.exp(1j * phase)
        target = gain * jnp.exp(1j * (order / 2 - spec.delay[:, None]) * frequency)
    log_denominator = jnp.stack([s.log_denominator(own) for s, own in zip(shapes, u, strict=True)])
    rank = expand.shape[1] - pinned - (odd & (order % 2 == 0))
    response = emphasis[..., None] * (response @ expand)
    return Sampled(response, emphasis * target, grid, log_denominator, expand, rank)


def _degree_in_frequency(shapes: Sequence[Shape], degree: int) -> int:
    """The degree in θ of the emphasised error, on a band as wide as π.

    The Chebyshev coefficients of exp(jzx) are the Bessel values 2 Jₙ(z), which are below 1e-15 from
    n = z + 10 ∛z + 2 on. Polynomial factors add their own degrees.
    """
    z = degree / 2 * math.pi / 2
    factors = (
        sum(_FUNCTION_DEGREE if callable(part) else len(part) - 1 for part in (s.gain, s.allowance))
        for s in shapes
    )
    return math.ceil(z + 10 * z ** (1 / 3) + 2) + max(factors)


def _mirrored(order: int, sign: ArrayLike) -> Float[Array, "taps v"]:
    """An orthonormal basis of taps that equal `sign` times their reverse, or a zero column."""
    first = jnp.eye(order + 1, order // 2 + 1)
    is_centre = 2 * np.arange(order // 2 + 1) == order
    return (first + sign * first[::-1]) / np.where(is_centre, 2, math.sqrt(2))
