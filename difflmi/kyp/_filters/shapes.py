"""Gains, weights and limits that vary along a band.

A place on a band is the fraction u of the way from lo to hi. A band with a shape is split into a
plain `Band`, which has the weight or limit at its middle, and a `Shape`, which has the rest.
"""

from collections.abc import Callable, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Complex, Float, Inexact

from ..._base.checks import as_inexact, as_real, as_size, is_traced, reject
from ..._base.masking import all_finite, frozen_unless
from .band import Band, Specification, varies

# Interpolation at more equally spaced points would magnify rounding over a thousand times.
_MOST_VALUES = 17
_PROBES = np.linspace(0, 1, 257)  # where a shape is checked
_MIDDLE = len(_PROBES) // 2
# Rounding splits a multiple root at u = 0 into roots up to about this far from it.
_AT_THE_EDGE = 1e-3

Profile = Inexact[Array, " values"] | Callable[[Array], Any]
"""A polynomial by its values at equally spaced places, or a function of frequency."""


class Shape(eqx.Module):
    """What varies along one band. `allowance` is the limit or the weight, as `limited` says."""

    ends: Float[Array, " 2"]  # in the caller's unit of frequency
    gain: Profile
    allowance: Profile
    limited: bool = eqx.field(static=True)
    relative: bool = eqx.field(static=True)

    def at(self, profile: Profile, u: Any) -> Any:
        """A profile's values, in NumPy if all is concrete."""
        if callable(profile):
            return jax.vmap(profile)((1 - u) * self.ends[0] + u * self.ends[1]) * 1.0
        # Lagrange's form keeps its relative accuracy beside a value that is zero.
        nodes, same = np.linspace(0, 1, len(profile)), np.eye(len(profile))
        factors = (u[:, None, None] - nodes) * (1 - same) / (nodes[:, None] - nodes + same) + same
        return factors.prod(axis=-1) @ profile

    def emphasis(self, u: Any) -> Inexact[Array, " k"]:
        """The factor on the error, in units of its value at the middle."""
        u = jnp.append(u, 0.5)
        factor = self.at(self.allowance, u) ** (-1 if self.limited else 1)
        factor = factor / self.at(self.gain, u) if self.relative else factor
        return factor[:-1] / jax.lax.stop_gradient(factor[-1])

    @property
    def divisors(self) -> list[Inexact[Array, " values"]]:
        """The polynomials by which the emphasis divides."""
        profiles = [self.allowance] * self.limited + [self.gain] * self.relative
        return [profile for profile in profiles if not callable(profile) and len(profile) > 1]

    @property
    def pins_zero(self) -> Bool[Array, ""]:
        """Whether the emphasis is infinite at frequency 0, where the response must then vanish."""
        return ~jnp.isfinite(self.emphasis(jnp.zeros(1))[0])

    def roots(self, count: int) -> Complex[Array, " count"]:
        """The poles u of the emphasis as u / (u - 1), filled up with 1 for poles at infinity."""
        roots = [jnp.ones(count - sum(len(divisor) - 1 for divisor in self.divisors), complex)]
        for divisor in jax.lax.stop_gradient(self.divisors):
            # In s = 1 / (u - ½) the leading coefficient is the value at the middle, never zero.
            places = np.linspace(-0.5, 0.5, len(divisor))
            p = jnp.nan_to_num(np.linalg.inv(np.vander(places, increasing=True)) @ divisor)
            s = -p[1:] / p[0] if len(p) == 2 else jnp.roots(p, strip_zeros=False)
            roots.append((2 + s) / (2 - s))
        found = jnp.concatenate(roots)
        return jnp.where(self.pins_zero & (abs(found) < _AT_THE_EDGE), 1.0, found)

    def log_denominator(self, u: Float[Array, " k"]) -> Float[Array, " k"]:
        """log |d|² for those poles. One that the response cancels is not in the basis."""
        logs = sum((2 * jnp.log(abs(self.at(divisor, u))) for divisor in self.divisors), 0 * u)
        return jnp.where(self.pins_zero, 0.0, logs)


def separate(band: Band, fs: Any, throw: bool) -> tuple[Band, Shape, Any]:
    """A checked band as a plain one and a shape, and its gain at the probes."""
    limited = band.limit is not None
    name = "limit" if limited else "weight"
    ends = _numbers([band.lo, band.hi], "the edges of a band", as_real)
    if ends.shape != (2,):
        raise ValueError(f"the edges of a band must be numbers, got shape {ends.shape[1:]}")
    shape = Shape(
        ends,
        _profile(band.gain, "gain", as_inexact),
        _profile(getattr(band, name), name, as_real),
        limited,
        bool(band.relative),
    )
    if varies(band):
        top = np.pi if fs is None else _numbers(fs, "fs", as_real) / 2
        message = "a band with a shape must lie between 0 and the Nyquist frequency"
        ends = reject(ends, (ends < 0) | (ends > top * (1 + 1e-6)), message, throw=throw)
    with np.errstate(invalid="ignore"):
        gains, allowances = shape.at(shape.gain, _PROBES), shape.at(shape.allowance, _PROBES)
    gain: Any = 1.0
    allowance = allowances[_MIDDLE]
    if not callable(shape.gain) and len(shape.gain) == 1:
        gain, shape = shape.gain[0], eqx.tree_at(lambda s: s.gain, shape, np.ones(1))

    # At frequency 0 a zero gain can be met exactly, so an infinite weight makes sense there.
    free = (_PROBES == 0) & (ends[0] == 0) & (gains == 0)
    on_edge = (_PROBES == 0) | (_PROBES == 1)
    positive = (allowances > 0) | (allowances == 0) & (free if limited else on_edge)
    faults = {
        "the gain of a band must be finite": ~(abs(gains) < np.inf),
        f"the {name} of a band must be positive and finite all along it": ~(
            positive & ((allowances < np.inf) | free)
        ),
    }
    if shape.relative:
        turns = (gains[1:] * gains[:-1].conj()).real <= 0
        faults["relative=True needs a gain that is not zero on the band, except at frequency 0"] = (
            turns & ~free[:-1]
        )
    for message, found in faults.items():
        allowance = reject(allowance, found, message, throw=throw)
    if shape.relative:
        allowance = allowance * abs(gains[_MIDDLE]) ** (1 if limited else -1)
    # That is only a unit: the shape carries the derivatives.
    allowance = jax.lax.stop_gradient(allowance) if is_traced(allowance) else allowance
    return Band(ends[0], ends[1], gain, band.delay, **{name: allowance}), shape, gains


def _numbers(value: Any, name: str, convert: Callable) -> Any:
    """An array from NumPy if the numbers are concrete, so that checks on it are too."""
    array = convert(value, name)
    return array if is_traced(value) else np.asarray(value, array.dtype)


def _profile(value: Any, name: str, convert: Callable) -> Profile:
    if callable(value):
        try:
            shape = jax.eval_shape(lambda f: convert(value(f), f"the {name}"), np.float64(1)).shape
        except TypeError as error:
            raise TypeError(
                f"a function that gives the {name} of a band must take one frequency, be written "
                f"in jax.numpy and return a {'' if name == 'gain' else 'real '}number"
            ) from error
        if shape:
            raise ValueError(f"the {name} of a band must be one number per frequency, got {shape}")
        return value
    values = _numbers(value, f"the {name} of a band", convert)
    if values.ndim > 1:
        raise ValueError(
            f"the {name} of a band must be a number, a list of them or a function, got shape "
            f"{values.shape}"
        )
    as_size(values.size, f"the number of values in a band's {name}", least=1, most=_MOST_VALUES)
    return values.reshape(-1)


def gains_at(
    spec: Specification, shapes: Sequence[Shape], u: Float[Array, "bands k"]
) -> Inexact[Array, "bands k"]:
    """The factor on the gain of each band. Invalid input sends no NaN into a function's closure."""
    gains = [shape.at(shape.gain, own) for shape, own in zip(shapes, u, strict=True)]
    return frozen_unless(all_finite(spec), jnp.stack(gains))


def emphases_at(
    spec: Specification, shapes: Sequence[Shape], u: Float[Array, "bands k"]
) -> Inexact[Array, "bands k"]:
    """The same for the factor on the error."""
    emphases = [shape.emphasis(own) for shape, own in zip(shapes, u, strict=True)]
    return frozen_unless(all_finite(spec), jnp.stack(emphases))
