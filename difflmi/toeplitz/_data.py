"""The caller's a, b, upper and T, checked and brought into one form."""

import dataclasses
import math
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._base.checks import as_real, as_size, is_traced
from .._base.closures import explicit
from ._sets import ParameterSet, intervals

MOST_LENGTH = 10_000  # A is formed, and has N² entries
_MOST_ENTRIES = 50_000_000


@dataclasses.dataclass(frozen=True)
class Sizes:
    """There are `length` rows for each of the `signs`, in x of this `size` and any `margin`.

    A continuous T has `pieces` with `grid` points in each dimension of a t of this `shape`.
    """

    signs: tuple[int, ...]
    length: int
    size: int
    margin: bool
    pieces: int
    grid: int
    shape: tuple[int, ...]

    @property
    def continuous(self) -> bool:
        return self.grid > 1

    @property
    def dimension(self) -> int:
        """That of a piece of T. A finite T has one piece without extent for each sample."""
        return math.prod(self.shape) * self.continuous

    @property
    def samples(self) -> int:
        return self.pieces * self.grid**self.dimension

    @property
    def rows(self) -> int:
        return len(self.signs) * self.length

    @property
    def unknowns(self) -> int:
        return self.size + self.margin


class Data(eqx.Module):
    """The rows ±(a * x) ≥ h, where h stacks b and -upper.

    For a finite T the fields are arrays with a row per sample, and otherwise functions of t.
    """

    a: Any
    limits: tuple[Any, ...]
    over: ParameterSet | None
    sizes: Sizes = eqx.field(static=True)

    def at(self, t: Float[Array, " d"]) -> tuple[Float[Array, " length"], Float[Array, " rows"]]:
        """a and h at a point of a continuous T."""
        t = t.reshape(self.sizes.shape)
        a, *limits = (_evaluate(part, t, "a and b") for part in (self.a, *self.limits))
        return a, self._stack(jnp, limits, ())

    def samples(self) -> tuple[Float[Any, "samples length"], Float[Any, "samples rows"]]:
        """a and h on a finite T, in NumPy if they are concrete."""
        xp, lead = jnp if is_traced(self.a, self.limits) else np, (self.sizes.samples,)
        a = xp.broadcast_to(self.a, (*lead, self.sizes.length))
        return a, self._stack(xp, self.limits, lead)

    def ends(self) -> Float[Array, "pieces 2 d"]:
        """The two corners of each piece of a continuous T."""
        assert self.over is not None
        return jnp.stack([self.over.lo, self.over.hi], axis=1).reshape(self.sizes.pieces, 2, -1)

    def _stack(self, xp: Any, limits: Any, lead: tuple[int, ...]) -> Any:
        parts = [xp.broadcast_to(limit, (*lead, self.sizes.length)) for limit in limits]
        pairs = zip(self.sizes.signs, parts, strict=True)
        return xp.concatenate([sign * part for sign, part in pairs], axis=-1)


def as_data(
    a: Any, b: Any, over: Any, upper: Any = None, size: int | None = None, *, margin: bool = False
) -> Data:
    """Check shapes, and evaluate functions on a finite T."""
    if b is None and upper is None:
        raise ValueError("give b, upper or both")
    if not (over is None or isinstance(over, ParameterSet)):
        over = intervals(over)
    given = {"a": a, "b": b, "upper": upper}
    parts, shapes = {}, {}
    for name, part in given.items():
        if part is not None or name == "a":
            parts[name], shapes[name] = _convert(part, name, over)
    length = _common_length(shapes, over)
    samples = max(_samples(over), *(shape[0] for shape in shapes.values() if len(shape) == 2), 1)
    _limit(length, samples)
    size = length if size is None else as_size(size, "size", most=MOST_LENGTH)
    if not 1 <= size <= length:
        raise ValueError(f"x must have between 1 and N = {length} entries, got {size}")
    signs = tuple(sign for sign, name in ((1, "b"), (-1, "upper")) if name in parts)
    space = (samples, 1, ()) if over is None else (len(over.lo), over.grid, over.lo.shape[1:])
    sizes = Sizes(signs, length, size, margin, *space)
    return Data(parts.pop("a"), tuple(parts.values()), over, sizes)


def _samples(over: ParameterSet | None) -> int:
    return 1 if over is None else len(over.lo) * over.grid ** math.prod(over.lo.shape[1:])


def _limit(length: int, samples: int) -> None:
    as_size(length, "the length N of a", most=MOST_LENGTH)
    as_size(length * samples, "N times the number of samples or grid points", most=_MOST_ENTRIES)


def _evaluate(part: Any, t: Array, name: str) -> Array:
    return as_real(part(t), f"what {name} returns") if callable(part) else part


def _convert(part: Any, name: str, over: ParameterSet | None) -> tuple[Any, tuple[int, ...]]:
    """An array or a function, and the shape of its values."""
    if not callable(part):
        part = as_real(part, name)
        return part, part.shape
    if over is None:
        raise TypeError(f"{name} is a function, so T is needed: pass over=[(lo, hi), ...]")
    part, result = explicit(part, over.lo.shape[1:])
    shape = jax.eval_shape(lambda value: as_real(value, f"what {name} returns"), result).shape
    if over.grid > 1:
        return part, shape
    _limit(math.prod(shape), _samples(over))
    values = jax.vmap(lambda t: _evaluate(part, t, name))(over.lo)
    return _convert(values[:, None] if values.ndim == 1 else values, name, over)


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
