"""The specification of a filter, band by band."""

from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Complex, Float

from ..._base.checks import as_inexact, as_real, as_size, is_traced, reject
from .._axis import TURN, as_edges, radians_per_unit

MOST_BANDS = 500
_SLACK = 1e-6  # an edge that passes 0 or π by this fraction was meant to be there


class Band(eqx.Module):
    """On lo ≤ θ ≤ hi the response should be `gain` · exp(-j `delay` θ).

    With a `limit`, the error there must not exceed it. Without one, `weight` times the error is
    minimised. The delay is in samples and may be fractional; the gain may be complex. Every
    number may be traced.

    For `design_fir`, the gain, the limit and the weight may vary along the band. A list of up to 17
    values, at equally spaced frequencies from lo to hi, stands for the polynomial through them. A
    smooth JAX function of frequency works too. `relative=True` divides the error by |gain|.

    >>> stop, passing = Band(0.0, 0.3, limit=1e-3), Band(0.9, 1.6, gain=1.0, delay=7.5)
    >>> differentiator = Band(0.0, 2.5, gain=[0, 2.5j], relative=True)
    """

    lo: ArrayLike
    hi: ArrayLike
    gain: Any = 0.0
    delay: ArrayLike = 0.0
    limit: Any = None
    weight: Any = 1.0
    relative: bool = eqx.field(static=True, default=False, kw_only=True)


class Specification(eqx.Module):
    """Checked bands as arrays. `allowance` is the limit or the weight, as `limited` says."""

    edges: Float[Array, "bands 2"]
    gain: Complex[Array, " bands"]
    delay: Float[Array, " bands"]
    allowance: Float[Array, " bands"]
    limited: tuple[bool, ...] = eqx.field(static=True)

    def target(self, frequency: Float[Array, "bands k"]) -> Complex[Array, "bands k"]:
        """The wanted response."""
        return self.gain[:, None] * jnp.exp(-1j * self.delay[:, None] * frequency)

    def bound(self, value: Float[Array, ""]) -> Float[Array, " bands"]:
        """The error that each band may have when the worst weighted error is `value`."""
        return jnp.where(np.array(self.limited), self.allowance, value / self.allowance)


def as_bands(bands: Any) -> list[Band]:
    """Check that these are bands, and not too many."""
    if not isinstance(bands, Sequence) or not bands or not all(isinstance(b, Band) for b in bands):
        raise TypeError("bands must be a non-empty list of kyp.Band")
    as_size(len(bands), "the number of bands", most=MOST_BANDS)
    return list(bands)


def varies(band: Band) -> bool:
    """Whether the band has a shape, or is relative."""
    parts = band.gain, band.weight if band.limit is None else band.limit
    listed = any(isinstance(part, Sequence) or getattr(part, "ndim", 0) for part in parts)
    return listed or band.relative or any(map(callable, parts))


def specify(bands: Sequence[Band], circular: bool, fs: Any, throw: bool) -> Specification:
    """Check plain bands and gather their numbers, in NumPy arrays where they are concrete."""
    if any(map(varies, as_bands(bands))):
        raise ValueError(
            "only design_fir takes relative=True, or a gain, limit or weight that varies along a "
            "band. Give each band plain numbers, and put the shape into the target and the other "
            "systems"
        )
    unit = radians_per_unit(fs, circular, throw)
    edges = as_edges([(band.lo, band.hi) for band in bands], circular, unit=unit, throw=throw)
    if fs is not None:
        aliased = (edges < 0) | (edges > np.pi * (1 + 1e-6))
        message = "bands must lie between 0 and the Nyquist frequency fs / 2"
        edges = reject(edges, aliased, message, throw=throw)
    gain = _column([band.gain for band in bands], "gain", complex)
    delay = _column([band.delay for band in bands], "delay", float)
    allowance = _column(
        [band.weight if band.limit is None else band.limit for band in bands], "limit", float
    )
    message = "the limit and the weight of a band must be positive and finite"
    allowance = reject(allowance, ~((allowance > 0) & (allowance < np.inf)), message, throw=throw)
    message = "the gain and the delay of a band must be finite"
    gain = reject(gain, ~((abs(gain) < np.inf) & (abs(delay) < np.inf)), message, throw=throw)
    if any(jnp.iscomplexobj(band.gain) for band in bands):
        gain = _folded(gain, edges, circular, throw)
    limited = tuple(band.limit is not None for band in bands)
    return Specification(edges, gain, delay, allowance, limited)


def _folded(gain: Any, edges: Any, circular: bool, throw: bool) -> Any:
    """The gains at positive frequencies. At negative ones a real system has their conjugates."""
    lo, hi = edges[:, 0], edges[:, 1]
    if circular:
        turns = ((lo + hi) / 2 + np.pi * (1 - _SLACK)) // TURN
        lo, hi = lo - TURN * turns, hi - TURN * turns
    beyond = circular & ((lo < -np.pi * (1 + _SLACK)) | (hi > np.pi * (1 + _SLACK)))
    both_sides = beyond | ((lo < -_SLACK * hi) & (hi > -_SLACK * lo))
    message = "a real system cannot have one complex gain on both sides of frequency 0 or π"
    gain = reject(gain, both_sides & (gain.imag != 0), message, throw=throw)
    return gain - 2j * gain.imag * (hi <= -lo) * (lo < 0)


def known_delays(bands: Sequence[Band]) -> list[float]:
    """The delays that are concrete, and so can decide the size of the LMI."""
    delays = [float(np.asarray(band.delay)) for band in bands if not is_traced(band.delay)]
    return [delay for delay in delays if np.isfinite(delay)]


def _column(numbers: list[Any], name: str, dtype: type) -> Any:
    array = (as_real if dtype is float else as_inexact)(numbers, name)
    if array.ndim != 1:
        raise ValueError(f"the {name} of a band must be a number, got shape {array.shape[1:]}")
    return jnp.asarray(array, dtype) if is_traced(numbers) else np.asarray(numbers, dtype)
