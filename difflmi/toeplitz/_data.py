"""The caller's a, b, upper and T, checked and brought into one form."""

import math
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from .._base.checks import as_real, as_size
from ._sets import ParameterSet, intervals

MOST_LENGTH = 10_000  # A is formed, and has N² entries
_MOST_ENTRIES = 50_000_000
TOO_LARGE = "Use a shorter x or fewer constraints in subject_to"


class Data(eqx.Module):
    """The rows ±(a * x) ≥ h, where h stacks b and -upper.

    For a finite T the fields are arrays with a row per sample, and otherwise functions of t.
    """

    a: Any
    limits: tuple[Any, ...]
    over: ParameterSet | None
    signs: tuple[int, ...] = eqx.field(static=True)
    length: int = eqx.field(static=True)
    size: int = eqx.field(static=True)

    @property
    def continuous(self) -> bool:
        return self.over is not None and self.over.grid > 1

    def at(self, t: Array) -> tuple[Float[Array, " length"], Float[Array, " rows"]]:
        """a and h at a point of a continuous T."""
        a, *limits = (_evaluate(part, t, "a and b") for part in (self.a, *self.limits))
        return a, self._stack(limits)

    def samples(self) -> tuple[Float[Array, "samples length"], Float[Array, "samples rows"]]:
        """a and h on a finite T."""
        a, *limits = jnp.broadcast_arrays(jnp.atleast_2d(self.a), *self.limits)
        return a, self._stack(limits)

    def row(self, a: Float[Array, " length"], row: Int[Array, ""]) -> Float[Array, " size"]:
        """The coefficients of x in one row."""
        side, index = jnp.divmod(row, self.length)
        lag = index - jnp.arange(self.size)
        return jnp.asarray(self.signs)[side] * jnp.where(lag >= 0, a[jnp.maximum(lag, 0)], 0.0)

    def _stack(self, limits: list[Array]) -> Array:
        parts = [
            sign * jnp.broadcast_to(limit, (*limit.shape[:-1], self.length))
            for sign, limit in zip(self.signs, limits, strict=True)
        ]
        return jnp.concatenate(parts, axis=-1)


def as_data(a: Any, b: Any, over: Any, upper: Any = None, size: int | None = None) -> Data:
    """Check shapes, and evaluate functions on a finite T."""
    if b is None and upper is None:
        raise ValueError("give b, upper or both")
    if not (over is None or isinstance(over, ParameterSet)):
        over = intervals(over)
    given = {"a": a, "b": b, "upper": upper}
    parts = {
        name: _convert(part, name, over)
        for name, part in given.items()
        if part is not None or name == "a"
    }
    shapes = {name: _shape(part, name, over) for name, part in parts.items()}
    length = _common_length(shapes, over)
    _limit(
        length, max(_samples(over), *(shape[0] for shape in shapes.values() if len(shape) == 2), 1)
    )
    size = length if size is None else as_size(size, "size", most=MOST_LENGTH)
    if not 1 <= size <= length:
        raise ValueError(f"x must have between 1 and N = {length} entries, got {size}")
    signs = tuple(sign for sign, name in ((1, "b"), (-1, "upper")) if name in parts)
    return Data(parts.pop("a"), tuple(parts.values()), over, signs, length, size)


def traced(function: Callable) -> Callable:
    """The function with its Python floats as arrays, so that new ones do not compile again."""
    return jax.tree.map(lambda x: jnp.asarray(x, float) if isinstance(x, float) else x, function)


def _samples(over: ParameterSet | None) -> int:
    return 1 if over is None else len(over.lo) * over.grid ** math.prod(over.lo.shape[1:])


def _limit(length: int, samples: int) -> None:
    as_size(length, "the length N of a", most=MOST_LENGTH)
    as_size(length * samples, "N times the number of samples or grid points", most=_MOST_ENTRIES)


def _evaluate(part: Any, t: Array, name: str) -> Array:
    return as_real(part(t), f"what {name} returns") if callable(part) else part


def _convert(part: Any, name: str, over: ParameterSet | None) -> Any:
    if not callable(part):
        return as_real(part, name)
    if over is None:
        raise TypeError(f"{name} is a function, so T is needed: pass over=[(lo, hi), ...]")
    if over.grid > 1:
        return traced(part)
    _limit(math.prod(_shape(part, name, over)), _samples(over))
    values = jax.vmap(lambda t: _evaluate(part, t, name))(over.lo)
    return values[:, None] if values.ndim == 1 else values


def _shape(part: Any, name: str, over: ParameterSet | None) -> tuple[int, ...]:
    if over is None or not callable(part):
        return part.shape
    return jax.eval_shape(lambda t: _evaluate(part, t, name), over.lo[0]).shape


def _common_length(shapes: dict[str, tuple[int, ...]], over: ParameterSet | None) -> int:
    continuous = over is not None and over.grid > 1
    expected = "(N,) at each t" if continuous else "(samples, N)"
    found = ", ".join(f"{name} {shape}" for name, shape in shapes.items())
    error = ValueError(f"{' and '.join(shapes)} must have shape {expected}, got {found}")
    try:
        common = jnp.broadcast_shapes(*shapes.values())
    except ValueError:
        raise error from None
    if not shapes["a"] or len(common) > 2 - continuous or 0 in common:
        raise error
    if shapes["a"][-1] != common[-1]:
        raise error
    if over is not None and len(common) == 2 and common[0] != len(over.lo):
        raise ValueError(f"T has {len(over.lo)} points, but the shapes are {found}")
    return common[-1]
