"""The unknowns of a problem."""

import abc
import dataclasses
import functools
import operator
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

from .._base.checks import is_traced
from .._conic import blocks

_LARGE_HERMITIAN = 8  # rows, below which products with it gain nothing from being recognised


def _dimension(n: int) -> int:
    try:
        n = operator.index(n)
    except TypeError:
        raise TypeError(f"a variable's dimension must be an integer, got {n!r}") from None
    if n < 0:
        raise ValueError(f"a variable's dimension cannot be negative, got {n}")
    return n


@dataclasses.dataclass(frozen=True)
class _Pattern:
    """A mask that can be hashed. NumPy reads it as an array."""

    shape: tuple[int, ...]
    flags: bytes = dataclasses.field(repr=False)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(np.frombuffer(self.flags, bool).reshape(self.shape), dtype)


def _as_pattern(given: Any, shape: tuple[int, ...]) -> _Pattern | None:
    """The pattern, or None if every entry is free."""
    if given is None:
        return None
    if is_traced(given):
        raise TypeError(
            "a pattern fixes the number of unknowns, so it cannot be traced: make it with NumPy, "
            "and close over it"
        )
    numbers = np.asarray(given.toarray() if hasattr(given, "toarray") else given)
    if numbers.dtype.kind not in "biuf" or not np.isfinite(numbers).all():
        raise TypeError("a pattern must hold booleans or finite real numbers")
    if numbers.shape != shape:
        raise ValueError(f"the pattern must have the variable's shape {shape}, got {numbers.shape}")
    return None if numbers.all() else _Pattern(shape, (numbers != 0).tobytes())


class Variable(eqx.Module):
    """Base class of unknowns: a linear map from real coordinates to any pytree.

    A subclass states its `size` and how to `unpack` that many coordinates.

    Examples:
        >>> class Circulant(dl.lmi.Variable):
        ...     size = 3
        ...
        ...     def unpack(self, coordinates):
        ...         return coordinates[np.arange(3) - np.arange(3)[:, None]]
        >>> Circulant().unpack(np.array([1, 2, 3])).tolist()
        [[1, 2, 3], [3, 1, 2], [2, 3, 1]]
    """

    @property
    @abc.abstractmethod
    def size(self) -> int:
        """The number of real coordinates."""

    @abc.abstractmethod
    def unpack(self, coordinates: Float[Array, " size"]) -> Any:
        """What the problem's function receives, and what `Solution.variables` holds."""


class Scalar(Variable):
    """A real number.

    Examples:
        >>> dl.Scalar().size
        1
    """

    @property
    def size(self) -> int:
        return 1

    def unpack(self, coordinates: Float[Array, " 1"]) -> Float[Array, ""]:
        return coordinates.reshape(())


class Vector(Variable):
    """A real vector.

    Attributes:
        n: its length.

    Examples:
        >>> dl.Vector(3).size
        3
    """

    n: int = eqx.field(static=True, converter=_dimension)

    @property
    def size(self) -> int:
        return self.n

    def unpack(self, coordinates: Float[Array, " n"]) -> Float[Array, " n"]:
        return coordinates


class Matrix(Variable):
    """A real matrix.

    Attributes:
        r: the number of rows.
        c: the number of columns.
        pattern: a concrete r × c array that is nonzero where an entry is free. All other entries
            are zero, and are no unknowns. By default every entry is free.

    Examples:
        >>> dl.Matrix(2, 3, pattern=[[1, 1, 0], [0, 0, 1]]).size
        3
    """

    r: int = eqx.field(static=True, converter=_dimension)
    c: int = eqx.field(static=True, converter=_dimension)
    pattern: Any = eqx.field(static=True, default=None, kw_only=True)

    def __post_init__(self) -> None:
        self.pattern = _as_pattern(self.pattern, (_dimension(self.r), _dimension(self.c)))

    @property
    def size(self) -> int:
        return self.r * self.c if self.pattern is None else int(np.sum(self.pattern))

    def unpack(self, coordinates: Float[Array, " size"]) -> Float[Array, "r c"]:
        if self.pattern is None:
            return coordinates.reshape(self.r, self.c)
        return _patterned(coordinates, self.pattern, False)


class Symmetric(Variable):
    """A real symmetric matrix.

    Attributes:
        n: the number of rows and of columns.
        pattern: a concrete symmetric n × n array that is nonzero where an entry is free, such as
            `np.eye(n)` for a diagonal matrix. All other entries are zero, and are no unknowns. By
            default every entry is free.

    Examples:
        >>> dl.Symmetric(3).size, dl.Symmetric(3, pattern=np.eye(3)).size
        (6, 3)
    """

    n: int = eqx.field(static=True, converter=_dimension)
    pattern: Any = eqx.field(static=True, default=None, kw_only=True)

    def __post_init__(self) -> None:
        self.pattern = _as_pattern(self.pattern, (_dimension(self.n),) * 2)
        if self.pattern is not None:
            free = np.asarray(self.pattern)
            for i, j in np.argwhere(free > free.T)[:1]:
                raise ValueError(
                    f"the pattern of Symmetric must be symmetric, but entry ({i}, {j}) is free and "
                    f"entry ({j}, {i}) is not"
                )

    @property
    def size(self) -> int:
        if self.pattern is None:
            return blocks.packed_size(self.n)
        return int(np.triu(self.pattern).sum())

    def unpack(self, coordinates: Float[Array, " size"]) -> Float[Array, "n n"]:
        if self.pattern is not None:
            return _patterned(coordinates, self.pattern, True)
        return _symmetric(coordinates, self.n) if self.n else jnp.zeros((0, 0))


class Hermitian(Variable):
    """A complex Hermitian matrix, which has n² real unknowns.

    Attributes:
        n: the number of rows and of columns.

    Examples:
        >>> dl.Hermitian(3).size
        9
    """

    n: int = eqx.field(static=True, converter=_dimension)

    @property
    def size(self) -> int:
        return self.n**2

    def unpack(self, coordinates: Float[Array, " size"]) -> Complex[Array, "n n"]:
        return _hermitian(coordinates.reshape(self.n, self.n))


# Compiled whole, so that a call outside jit compiles one kernel and not one per operation.
_symmetric = jax.jit(blocks.unpack, static_argnums=1)


@jax.jit
def _hermitian(M: Float[Array, "n n"]) -> Complex[Array, "n n"]:
    if len(M) >= _LARGE_HERMITIAN:
        # With M's symmetric and skew parts as the real and imaginary ones, L H R is a sum of L M R.
        return jax.lax.complex((M + M.T) / 2, (M - M.T) / 2)
    # A coordinate per real or imaginary entry is sparser, and outside solvers are more exact on it.
    imaginary = jnp.tril(M, -1)
    return jax.lax.complex(jnp.triu(M) + jnp.triu(M, 1).T, imaginary - imaginary.T)


@functools.partial(jax.jit, static_argnums=(1, 2))
def _patterned(x: Float[Array, " size"], pattern: _Pattern, symmetric: bool) -> Float[Array, "r c"]:
    index, (i, j) = (
        np.full(pattern.shape, len(x)),
        np.nonzero(np.triu(pattern) if symmetric else pattern),
    )
    index[i, j] = np.arange(len(x))
    if symmetric:
        index[j, i] = index[i, j]
        x = x * np.where(i == j, 1.0, np.sqrt(0.5))  # as in a full matrix
    return blocks.take(jnp.pad(x, (0, 1)), index.ravel()).reshape(pattern.shape)
