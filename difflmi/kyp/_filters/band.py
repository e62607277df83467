"""The specification of a filter, band by band: how it is read, and what can be wrong with it."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import equinox as eqx
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Complex, Float

from ..._base.checks import as_inexact, as_real, as_size, is_traced, require_x64
from ._tolerances import DELAY_ERROR, EDGE_SLACK
from .pieces import TURN, centred

MOST_BANDS = 500

REVERSED = "bands must have lo <= hi: a band is reversed or NaN"
_NOT_FINITE = "the gain and the delay of a band must be finite"
_NOT_POSITIVE = "the limit and the weight of a band must be positive and finite"
_NO_RATE = "fs must be positive"


class Band(eqx.Module):
    r"""What a filter should do on the frequencies from `lo` to `hi`.

    $$H(\theta) \approx \text{gain} \cdot e^{-j\,\text{delay}\,\theta}$$

    Every number may be traced. For `design_fir`, the gain, the limit and the weight may also vary
    along the band. A list of up to 17 values, at equally spaced frequencies from `lo` to `hi`,
    stands for the polynomial through them. A smooth JAX function of frequency works too.

    Attributes:
        lo: the lower edge, in rad/sample or in the unit of `fs`. In continuous time, in rad/s.
        hi: the upper edge.
        gain: the wanted gain, which may be complex. The default of 0 makes a stopband.
        delay: the wanted delay in samples, which may be fractional.
        limit: the largest error that is allowed. Without one, the error is minimised.
        weight: the factor on an error that is minimised.
        relative: whether the error is divided by the modulus of the gain.

    Examples:
        >>> stopband = dl.kyp.Band(0.0, 0.3, limit=1e-3)
        >>> passband = dl.kyp.Band(0.9, 1.6, gain=1.0, delay=7.5)
        >>> differentiator = dl.kyp.Band(0.0, 2.5, gain=[0, 2.5j], relative=True)
    """

    lo: ArrayLike
    hi: ArrayLike
    gain: Any = 0.0
    delay: ArrayLike = 0.0
    limit: Any = None
    weight: Any = 1.0
    relative: bool = eqx.field(static=True, default=False, kw_only=True)


class Specification(eqx.Module):
    """Plain bands as arrays. `allowance` is the limit or the weight, as `limited` says.

    The methods work in JAX, and in NumPy with any leading axes.
    """

    edges: Float[Array, "bands 2"]  # in the caller's unit
    fs: Float[Array, ""] | None
    gain: Complex[Any, " bands"]
    delay: Float[Any, " bands"]
    allowance: Float[Any, " bands"]
    limited: tuple[bool, ...] = eqx.field(static=True)
    circular: bool = eqx.field(static=True)

    @property
    def radians(self) -> Any:
        """The edges in rad/sample or rad/s."""
        return self.edges if self.fs is None else self.edges * (TURN / self.fs)[..., None, None]

    def weights(self, xp: Any) -> Any:
        """The factor on each band's error that makes its bound 1 if it is limited, or else t."""
        return xp.where(np.array(self.limited), 1 / self.allowance, self.allowance)

    def faults(self) -> dict[str, Callable[[Any], Any]]:
        """`Layer.faults` for a layer that has this as its `spec`."""
        hint = ". To wrap round, let hi pass π" if self.circular else ""
        tests: dict[str, Callable[[Any], Any]] = {}
        if self.fs is not None:
            tests[_NO_RATE] = lambda s: not 0 < s.fs < np.inf
        tests[REVERSED + hint] = lambda s: s.edges[:, 0] > s.edges[:, 1]
        if self.fs is not None:
            message = "bands must lie between 0 and the Nyquist frequency fs / 2"
            tests[message] = Specification.is_aliased
        elif self.circular:
            tests[
                "bands in discrete time are in rad/sample, within ±2π and at most 2π wide. "
                "Pass fs= for other units"
            ] = lambda s: np.append(abs(s.edges), np.diff(s.edges)) > TURN + EDGE_SLACK
        tests[_NOT_POSITIVE] = lambda s: (s.allowance <= 0) | (s.allowance == np.inf)
        tests[_NOT_FINITE] = lambda s: np.isinf(s.gain) | np.isinf(s.delay)
        message = "a real system cannot have one complex gain on both sides of frequency 0 or π"
        tests[message] = lambda s: s.gain.imag.any() and (s.gain.imag != 0) & s.is_two_sided()

        def of_layer(test: Callable[[Any], Any]) -> Callable[[Any], Any]:
            return lambda layer: test(layer.spec)

        return {text: of_layer(test) for text, test in tests.items()}

    def is_aliased(self) -> Bool[np.ndarray, " bands"]:
        """Whether a band leaves the range from 0 to the Nyquist frequency."""
        return ((self.edges < 0) | (self.radians > np.pi * (1 + EDGE_SLACK))).any(axis=1)

    def is_two_sided(self) -> Bool[np.ndarray, " bands"]:
        """Whether a band holds both positive and negative frequencies."""
        lo, hi = centred(self.radians, self.circular).T
        beyond = self.circular & (np.maximum(-lo, hi) > np.pi * (1 + EDGE_SLACK))
        return beyond | ((lo < -EDGE_SLACK * hi) & (hi > -EDGE_SLACK * lo))


def as_bands(bands: Any) -> list[Band]:
    """Check that these are bands, and not too many."""
    if not isinstance(bands, Sequence) or not bands or not all(isinstance(b, Band) for b in bands):
        raise TypeError("bands must be a non-empty list of kyp.Band")
    as_size(len(bands), "the number of bands", most=MOST_BANDS)
    return list(bands)


def allowance_of(band: Band) -> Any:
    """The limit, or without one the weight."""
    return band.weight if band.limit is None else band.limit


def has_shape(part: Any) -> bool:
    """Whether a gain, a limit or a weight varies along its band."""
    return isinstance(part, Sequence) or getattr(part, "ndim", 0) > 0 or callable(part)


def varies(band: Band) -> bool:
    """Whether the band has a shape, or is relative."""
    return band.relative or has_shape(band.gain) or has_shape(allowance_of(band))


def numbers(value: Any, name: str, if_nan: str, convert: Callable = as_real) -> Any:
    """`convert(value)`, but in NumPy if it is concrete, which compiles nothing."""
    require_x64()
    if is_traced(value):
        return convert(value, name)
    try:
        array = np.asarray(value)
    except ValueError:
        array = np.asarray(None)
    array = array * np.ones(()) if array.dtype.kind in "biuf" else convert(value, name)
    if np.isnan(array := np.asarray(array)).any():
        raise ValueError(if_nan)
    return array


def as_pairs(bands: Any) -> Any:
    """`[(lo, hi), ...]` or one such pair, as an array."""
    edges = numbers(bands, "bands", REVERSED)
    edges = edges[None] if edges.shape == (2,) else edges
    if edges.ndim != 2 or edges.shape[1] != 2 or not len(edges):
        raise ValueError(f"bands must be a list of (lo, hi) pairs, got shape {edges.shape}")
    return edges


def as_rate(fs: Any, circular: bool) -> Any:
    """The sampling frequency, or None."""
    if fs is None:
        return None
    if not circular:
        raise ValueError(
            "fs is for discrete time: bands in continuous time are in rad/s. If a tuple is a "
            "digital filter, pass as_state_space(system, dt=True)"
        )
    rate = numbers(fs, "fs", _NO_RATE)
    if rate.ndim:
        raise ValueError(f"fs must be a number, got shape {rate.shape}")
    return rate


def specify(bands: Sequence[Band], circular: bool, fs: Any) -> Specification:
    """Gather the numbers of the bands. A part that has a shape counts as 1."""

    def column(parts: Any, name: str, if_nan: str, convert: Callable = as_real) -> Any:
        return numbers([1.0 if has_shape(part) else part for part in parts], name, if_nan, convert)

    delay = numbers([band.delay for band in bands], "delay", _NOT_FINITE)
    if delay.ndim != 1:
        raise ValueError(f"the delay of a band must be a number, got shape {delay.shape[1:]}")
    return Specification(
        as_pairs([(band.lo, band.hi) for band in bands]),
        as_rate(fs, circular),
        column((band.gain for band in bands), "gain", _NOT_FINITE, as_inexact) + 0j,
        delay,
        column(map(allowance_of, bands), "limit", _NOT_POSITIVE),
        tuple(band.limit is not None for band in bands),
        circular,
    )


def unmatched_delay(
    bands: Sequence[Band], spec: Specification, centre: float, usual: float, harmonics: int
) -> float:
    """The furthest from `centre` that a concrete delay lies which needs more harmonics, or 0.

    Those within `usual` of it never do. For the others, interpolating z^a by the harmonics -n, ...,
    n on an arc of width w leaves about 2 |binomial(a + n, 2n + 1)| sin(w / 4)^(2n + 1).
    """
    furthest, count = 0.0, 2 * harmonics + 1
    with np.errstate(all="ignore"):
        known = not is_traced(spec.edges, spec.fs)
        widths = np.diff(spec.radians)[:, 0] if known else np.full(len(bands), np.pi)
        for band, width in zip(bands, widths, strict=True):
            if is_traced(band.delay) or is_zero(band.gain):
                continue
            if usual < (reach := abs(float(band.delay) - centre)) < np.inf:  # type: ignore[arg-type]
                factors = abs(reach + harmonics - np.arange(count)) * np.sin(min(width, np.pi) / 4)
                if np.log(factors).sum() - math.lgamma(count + 1) > np.log(DELAY_ERROR / 2):
                    furthest = max(furthest, reach)
    return furthest


def is_zero(gain: Any) -> bool:
    """Whether a gain is known to be zero all along its band, so that the delay does not matter."""
    return not (callable(gain) or is_traced(gain) or np.any(np.asarray(gain)))
