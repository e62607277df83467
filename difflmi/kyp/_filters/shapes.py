"""Gains, weights and limits that vary along a band.

A place on a band is the fraction u of the way from lo to hi. Host code cannot call a function that
is written in JAX, so it interpolates a table of that function, which is far finer than the LMI.
"""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Bool, Complex, Float, Inexact

from ..._base.checks import as_inexact, as_real, as_size
from ..._base.closures import explicit
from ..._base.masking import constant
from .band import Band, allowance_of, has_shape, numbers

# Interpolation at more equally spaced points would magnify rounding over a thousand times.
_MOST_VALUES = 17
# The degree that is set aside for a shape that is given as a function.
_FUNCTION_DEGREE = 16
_PROBES = np.linspace(0, 1, 257)  # where a polynomial is checked for faults

_NOT_FINITE = "the gain of a band must be finite"
_NOT_POSITIVE = "the {} of a band must be positive and finite all along it"


class Profile(eqx.Module):
    """A polynomial by its `values` at equally spaced places, or a `function` and its table."""

    values: Inexact[Array, " values"]
    function: Callable[[Array], Any] | None = None

    @property
    def degree(self) -> int:
        """What it adds to the degree of the error."""
        return self.values.shape[-1] - 1 if self.function is None else _FUNCTION_DEGREE

    def at(self, xp: Any, u: Any, edges: Any) -> Any:
        """The values at places (..., k) of the band with these edges (..., 2)."""
        if self.function is None:
            # Lagrange's form keeps its relative accuracy beside a value that is zero.
            nodes, same = np.linspace(0, 1, self.degree + 1), np.eye(self.degree + 1)
            factors = (u[..., None, None] - nodes) * (1 - same) / (nodes[:, None] - nodes + same)
            return ((factors + same).prod(axis=-1) @ self.values[..., None])[..., 0]
        if xp is not np:
            return jax.vmap(self.function)((1 - u) * edges[0] + u * edges[1]) * 1.0
        return _interpolated(self.values, u)

    def probed(self) -> Inexact[np.ndarray, " probes"]:
        """Values all along the band, from lo to hi."""
        return self.at(np, _PROBES, None) if self.function is None else np.asarray(self.values)


class Shape(eqx.Module):
    """The factors on the gain and on the limit or weight of one band. A plain band has 1."""

    gain: Profile
    allowance: Profile
    limited: bool = eqx.field(static=True)
    relative: bool = eqx.field(static=True)
    varies: bool = eqx.field(static=True)

    @property
    def divisors(self) -> list[Profile]:
        """The polynomials by which the error is divided."""
        profiles = [self.allowance] * self.limited + [self.gain] * self.relative
        return [profile for profile in profiles if profile.function is None and profile.degree]

    def pins_zero(self) -> Bool[Any, "..."]:
        """Whether the weight is infinite at frequency 0, where the response must then vanish."""
        infinite = self.allowance.values[..., 0] == (0 if self.limited else np.inf)
        return infinite | (self.relative & (self.gain.values[..., 0] == 0))

    def roots(self, count: int) -> Complex[np.ndarray, "batch count"]:
        """The roots u of the divisors as u / (u - 1), filled up with 1 for roots at infinity."""
        spare = count - sum(divisor.degree for divisor in self.divisors)
        roots = [np.ones((len(self.gain.values), spare), complex)]
        for divisor in self.divisors:
            # In s = 1 / (u - ½) the leading coefficient is the value at the middle, never zero.
            places, n = np.linspace(-0.5, 0.5, divisor.degree + 1), divisor.degree
            p = divisor.values @ np.linalg.inv(np.vander(places, increasing=True)).T
            companion = np.eye(n, k=-1) - np.eye(n, 1) * (p[:, None, 1:] / p[:, None, :1])
            s = np.linalg.eigvals(np.nan_to_num(companion))
            roots.append((2 + s) / (2 - s))
        return np.hstack(roots)


def shape_of(band: Band, edges: Float[Any, " 2"], degree: int) -> Shape:
    """Read the shapes of a band, for an LMI of this degree."""
    limited = band.limit is not None
    name, places = "limit" if limited else "weight", _table_places(4 * degree + 129)

    def profile(part: Any, name: str, if_nan: str, convert: Callable) -> Profile:
        label = f"the {name} of a band"
        if callable(part):
            function = _as_function(part, name, convert)
            table = jax.vmap(constant(function))(constant(edges) @ np.stack([1 - places, places]))
            return Profile(numbers(table, label, if_nan, convert), function)
        values = numbers(part if has_shape(part) else [1.0], label, if_nan, convert)
        if values.ndim > 1:
            raise ValueError(
                f"{label} must be a number, a list of them or a function, got shape {values.shape}"
            )
        as_size(values.size, f"the number of values in a band's {name}", least=1, most=_MOST_VALUES)
        return Profile(values)

    return Shape(
        profile(band.gain, "gain", _NOT_FINITE, as_inexact),
        profile(allowance_of(band), name, _NOT_POSITIVE.format(name), as_real),
        limited,
        bool(band.relative),
        band.relative or has_shape(band.gain) or has_shape(allowance_of(band)),
    )


def shape_faults() -> dict[str, Callable[[Any], Any]]:
    """`Layer.faults` for a layer that has a `spec` and `shapes`."""

    def on_any_band(test: Callable[[Shape, np.ndarray, bool], Any]) -> Callable[[Any], Any]:
        def found(layer: Any) -> bool:
            for shape, gain, (lo, _) in zip(
                layer.shapes, layer.spec.gain, layer.spec.edges, strict=True
            ):
                gains = gain * shape.gain.probed()
                # At frequency 0 a zero gain can be met exactly, so an infinite weight makes sense.
                if shape.varies and np.any(test(shape, gains, lo == 0 and gains[0] == 0)):
                    return True
            return False

        return found

    def is_not_positive(shape: Shape, _: np.ndarray, free: bool) -> bool:
        first, *inner, last = shape.allowance.probed().tolist()
        if shape.limited:
            ends = (0 < first < np.inf or (free and first >= 0)) and 0 < last < np.inf
        else:
            ends = first >= 0 and (free or first < np.inf) and 0 <= last < np.inf
        return not (ends and all(0 < value < np.inf for value in inner))

    def passes_zero(shape: Shape, gains: np.ndarray, free: bool) -> Any:
        return shape.relative and ((gains[1:] * gains[:-1].conj()).real <= 0)[int(free) :]

    return {
        "a band with a shape must lie between 0 and the Nyquist frequency": lambda layer: (
            layer.spec.is_aliased() & [shape.varies for shape in layer.shapes]
        ),
        _NOT_FINITE: on_any_band(lambda shape, gains, free: ~np.isfinite(gains)),
        _NOT_POSITIVE.format("limit"): on_any_band(
            lambda s, *a: s.limited and is_not_positive(s, *a)
        ),
        _NOT_POSITIVE.format("weight"): on_any_band(is_not_positive),
        "relative=True needs a gain that is not zero on the band, except at frequency 0": (
            on_any_band(passes_zero)
        ),
    }


def _as_function(function: Callable, name: str, convert: Callable) -> Callable:
    try:
        function, result = explicit(function, ())
        shape = jax.eval_shape(lambda value: convert(value, f"the {name}"), result).shape
    except TypeError as error:
        raise TypeError(
            f"a function that gives the {name} of a band must take one frequency, be written "
            f"in jax.numpy and return a {'' if name == 'gain' else 'real '}number"
        ) from error
    if shape:
        raise ValueError(f"the {name} of a band must be one number per frequency, got {shape}")
    return function


def _table_places(count: int) -> Float[np.ndarray, " count"]:
    """Chebyshev points, with both edges and the middle."""
    return np.sin(np.linspace(0, np.pi / 2, count)) ** 2


def _interpolated(table: Inexact[Any, "... count"], u: Float[np.ndarray, "... k"]) -> np.ndarray:
    """The barycentric formula. A table that starts at infinity is the ratio of two bounded ones."""
    count = table.shape[-1]
    distance = u[..., None] - _table_places(count)
    signs = (-1.0) ** np.arange(count) * np.r_[0.5, np.ones(count - 2), 0.5]
    terms = np.where((distance == 0).any(-1, keepdims=True), distance == 0, signs / distance)
    below = np.where(np.isinf(table[..., :1]), 1 / (table + table[..., count // 2, None]), 1.0)
    above = np.where(np.isinf(table), 1.0, table * below)
    return (terms @ above[..., None] / (terms @ below[..., None]))[..., 0]
