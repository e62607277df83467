"""The error of an FIR filter at the nodes of each band, in the variable that needs the fewest.

A plain band is a polynomial inequality in exp(jθ), or with symmetric taps in cos θ. A shape is a
polynomial in θ itself, and so there the response is taken as one too, of a degree at which the
two differ by less than rounding.

A function with an argument `xp` works in JAX, and in NumPy with a leading axis for the batch.
"""

import dataclasses
import functools
import math
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Complex, Float

from ._tolerances import MULTIPLE_ROOT
from .band import Specification
from .nodes import arc_nodes, place_nodes
from .pieces import Pieces
from .shapes import Shape

_TINY = 1e-100  # under a root, it keeps two derivatives finite on a band that is the point 0


class Nodes(NamedTuple):
    """Where the bands are sampled: `shares` r / (1 + r) of the way along each piece."""

    pieces: Pieces
    shares: Float[Any, "bands K"]
    antisymmetric: Bool[Any, ""]


@dataclasses.dataclass(frozen=True)
class Sampler:
    """The sizes of a design, and the way in which its error is sampled."""

    order: int
    degree: int
    linear_phase: bool

    def denominator_degree(self, shapes: tuple[Shape, ...]) -> int:
        """The n of `place_nodes`.

        The Chebyshev coefficients of exp(jzx) are the Bessel values 2 Jₙ(z), which are below 1e-15
        from n = z + 10 ∛z + 2 on. A band is at most π wide, and shapes add their own degrees.
        """
        if not shapes:
            return self.order // (2 if self.order % 2 else 4) if self.linear_phase else self.half
        z = self.degree / 2 * math.pi / 2
        factors = max(shape.gain.degree + shape.allowance.degree for shape in shapes)
        return (math.ceil(z + 10 * z ** (1 / 3) + 2) + factors) // 2 + _poles(shapes)

    @property
    def half(self) -> int:
        """The highest harmonic of the error, once it is advanced by half the order."""
        return (self.degree + 1) // 2

    def place(self, shapes: tuple[Shape, ...], pieces: Pieces, bands: int) -> tuple[Any, Any]:
        """The shares and the bases of the LMI. The poles of the weights are in its denominator."""
        n, poles = self.denominator_degree(shapes), _poles(shapes)
        if shapes:
            roots = np.stack([shape.roots(poles + 1) for shape in shapes], axis=1)
            pinned = np.stack([shape.pins_zero() for shape in shapes], axis=1)[..., None]
            roots = np.where(pinned & (abs(roots) < MULTIPLE_ROOT), 1.0, roots)
            r, bases = place_nodes(roots, [n - poles] + [1] * poles)
        elif self.linear_phase:
            r, bases = _polynomial_nodes(n)
        else:
            r, bases = place_nodes(np.exp(0.5j * np.diff(pieces.edges[:, :bands])), n)
        lead = len(pieces.edges), bands
        shares, bases = (np.broadcast_to(a, lead + a.shape[2:]) for a in (r / (1 + r), bases))
        return shares, bases

    def frequencies(self, xp: Any, spec: Specification, shapes: tuple, nodes: Nodes) -> tuple:
        """The frequencies of the nodes, and log |d|² there up to a constant."""
        u, edges = nodes.shares, nodes.pieces.edges[..., : len(spec.limited), :]
        lo, hi = edges[..., :1], edges[..., 1:]
        if shapes:
            logs = [_log_divisors(xp, shape, u[..., i, :]) for i, shape in enumerate(shapes)]
            return (1 - u) * lo + u * hi, xp.stack(logs, axis=-2)
        if not self.linear_phase:
            tangent = (2 * u - 1) * xp.tan((hi - lo) / 4)
            return (lo + hi) / 2 + 2 * xp.arctan(tangent), self.half * xp.log1p(tangent**2)
        # The amplitude is a polynomial in cos θ, or for an odd order in cos θ/2.
        step = 4 if self.order % 2 else 2
        sine, cosine = (
            xp.sqrt((1 - u) * wave(lo / step) ** 2 + u * wave(hi / step) ** 2 + _TINY)
            for wave in (xp.sin, xp.cos)
        )
        return step * xp.arctan2(sine, cosine), 0 * u

    def sample(self, xp: Any, spec: Specification, shapes: tuple, nodes: Nodes) -> tuple:
        """The weighted response to each tap and the weighted target at the nodes, and log |d|²."""
        frequency, log_denominator = self.frequencies(xp, spec, shapes, nodes)
        return *self.weighted(xp, spec, shapes, nodes, frequency), log_denominator

    def weighted(
        self, xp: Any, spec: Specification, shapes: tuple, nodes: Nodes, frequency: Any
    ) -> tuple:
        """The response and the target of `sample` at given frequencies."""
        gain, weight = demands(xp, spec, shapes, nodes.pieces, nodes.shares)
        weight = weight * nodes.pieces.present[..., : len(spec.limited), None]
        advance = self.order / 2 if shapes or self.linear_phase else self.order // 2
        phase = frequency[..., None] * (advance - np.arange(self.order + 1))
        if not self.linear_phase:
            target = gain * xp.exp(1j * (advance - spec.delay[..., None]) * frequency)
            return weight[..., None] * xp.exp(1j * phase), weight * target
        if not shapes:
            return weight[..., None] * xp.cos(phase), weight * gain.real + 0 * frequency
        # Antisymmetric taps give j times a real amplitude, unless the weight divides by the gain.
        absolute = np.array([not shape.relative for shape in shapes])
        weight = weight * xp.where(nodes.antisymmetric[..., None] & absolute, -1j, 1)[..., None]
        return (weight[..., None] * xp.exp(1j * phase)).real, (weight * gain).real

    def on_arcs(self, spec: Specification, nodes: Nodes) -> tuple:
        """`weighted` on the nodes that any taps would get, where both LMIs find the same fit."""
        general, edges = dataclasses.replace(self, linear_phase=False), nodes.pieces.edges
        r = arc_nodes(np.diff(edges[:, : len(spec.limited)]), self.half)
        nodes = nodes._replace(shares=r / (1 + r))
        return self.weighted(np, spec, (), nodes, general.frequencies(np, spec, (), nodes)[0])

    def free_taps(self, shapes: tuple[Shape, ...], odd: Bool[np.ndarray, " batch"]) -> tuple:
        """An orthonormal basis of the taps that may be chosen, with zero columns, and its rank."""
        basis = np.eye(self.order + 1) * np.ones((len(odd), 1, 1))
        if self.linear_phase:
            first = basis[..., : self.order // 2 + 1]
            is_centre = 2 * np.arange(self.order // 2 + 1) == self.order
            mirror = np.where(odd, -1.0, 1.0)[:, None, None] * first[:, ::-1]
            basis = (first + mirror) / np.where(is_centre, 2, math.sqrt(2))
        # Taps that must add up to zero give up their first column for it. Odd ones do so anyway.
        pinned = np.any([shape.pins_zero() for shape in shapes], axis=0) & ~odd
        sums = basis[pinned].sum(axis=1, keepdims=True)
        basis[pinned] -= basis[pinned, :, :1] * sums / sums[..., :1]
        return basis, basis.any(axis=1).sum(axis=1)


def demands(
    xp: Any, spec: Specification, shapes: tuple[Shape, ...], pieces: Pieces, u: Any
) -> tuple[Complex[Any, "... bands k"], Any]:
    """The gain and the weight of `Specification.weights` at places u. Plain bands have k = 1."""
    gain, weight = pieces.gains(xp, spec.gain)[..., None], spec.weights(xp)[..., None]
    if not shapes:
        return gain, weight
    gains, weights = [], []
    for i, shape in enumerate(shapes):
        place = xp, u[..., i, :], spec.edges[..., i, :]
        gains.append(gain[..., i, :] * shape.gain.at(*place))
        factor = shape.allowance.at(*place) ** (-1 if shape.limited else 1)
        weights.append(factor / gains[-1] if shape.relative else factor)
    return xp.stack(gains, axis=-2), weight * xp.stack(weights, axis=-2)


@functools.lru_cache(maxsize=8)
def _polynomial_nodes(n: int) -> tuple[np.ndarray, np.ndarray]:
    return place_nodes(np.ones((1, 1, 1)), n)


def _poles(shapes: tuple[Shape, ...]) -> int:
    return max((sum(divisor.degree for divisor in shape.divisors) for shape in shapes), default=0)


def _log_divisors(xp: Any, shape: Shape, u: Any) -> Any:
    """A pole that the response cancels is not in the denominator."""
    logs = sum((2 * xp.log(abs(divisor.at(xp, u, None))) for divisor in shape.divisors), 0 * u)
    return xp.where(shape.pins_zero()[..., None], 0.0, logs)
