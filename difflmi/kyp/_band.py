"""The specification of a filter, band by band."""

from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Complex, Float

from .._checks import as_inexact, as_real, is_traced, reject
from ._axis import as_edges, radians_per_unit


class Band(eqx.Module):
    """On lo ≤ θ ≤ hi the response should be `gain` · exp(-j `delay` θ).

    With a `limit`, the error there must not exceed it. Without one, `weight` times the error is
    minimised. The delay is in samples and may be fractional; the gain may be complex. Every
    number may be traced.

    >>> stop, passing = Band(0.0, 0.3, limit=1e-3), Band(0.9, 1.6, gain=1.0, delay=7.5)
    """

    lo: ArrayLike
    hi: ArrayLike
    gain: ArrayLike = 0.0
    delay: ArrayLike = 0.0
    limit: ArrayLike | None = None
    weight: ArrayLike = 1.0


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


def specify(bands: Sequence[Band], circular: bool, fs: Any, throw: bool) -> Specification:
    """Check the bands and gather their numbers, in NumPy arrays where they are concrete."""
    if not len(bands) or not all(isinstance(band, Band) for band in bands):
        raise TypeError("bands must be a non-empty list of kyp.Band")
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
    limited = tuple(band.limit is not None for band in bands)
    return Specification(edges, gain, delay, allowance, limited)


def known_delays(bands: Sequence[Band]) -> list[float]:
    """The delays that are concrete, and so can decide the size of the LMI."""
    delays = [float(np.asarray(band.delay)) for band in bands if not is_traced(band.delay)]
    return [delay for delay in delays if np.isfinite(delay)]


def _column(numbers: list[Any], name: str, dtype: type) -> Any:
    array = (as_real if dtype is float else as_inexact)(numbers, name)
    if array.ndim != 1:
        raise ValueError(f"the {name} of a band must be a number, got shape {array.shape[1:]}")
    return jnp.asarray(array, dtype) if is_traced(numbers) else np.asarray(numbers, dtype)
