"""The unknowns of a problem."""

import abc
import operator
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

from .._conic import blocks


def _dimension(n: int) -> int:
    try:
        n = operator.index(n)
    except TypeError:
        raise TypeError(f"a variable's dimension must be an integer, got {n!r}") from None
    if n < 0:
        raise ValueError(f"a variable's dimension cannot be negative, got {n}")
    return n


class Variable(eqx.Module):
    """Base class of unknowns: a linear map from real coordinates to any pytree."""

    @property
    @abc.abstractmethod
    def size(self) -> int:
        """The number of real coordinates."""

    @abc.abstractmethod
    def unpack(self, coordinates: Float[Array, " size"]) -> Any:
        """What the problem's function receives, and what `Solution.variables` holds."""


class Scalar(Variable):
    """A real number."""

    @property
    def size(self) -> int:
        return 1

    def unpack(self, coordinates: Float[Array, " 1"]) -> Float[Array, ""]:
        return coordinates.reshape(())


class Vector(Variable):
    """A real vector of length n."""

    n: int = eqx.field(static=True, converter=_dimension)

    @property
    def size(self) -> int:
        return self.n

    def unpack(self, coordinates: Float[Array, " n"]) -> Float[Array, " n"]:
        return coordinates


class Matrix(Variable):
    """A real matrix with r rows and c columns."""

    r: int = eqx.field(static=True, converter=_dimension)
    c: int = eqx.field(static=True, converter=_dimension)

    @property
    def size(self) -> int:
        return self.r * self.c

    def unpack(self, coordinates: Float[Array, " size"]) -> Float[Array, "r c"]:
        return coordinates.reshape(self.r, self.c)


class Symmetric(Variable):
    """A real symmetric n x n matrix."""

    n: int = eqx.field(static=True, converter=_dimension)

    @property
    def size(self) -> int:
        return blocks.packed_size(self.n)

    def unpack(self, coordinates: Float[Array, " size"]) -> Float[Array, "n n"]:
        return _symmetric(coordinates, self.n) if self.n else jnp.zeros((0, 0))


class Hermitian(Variable):
    """A complex Hermitian n x n matrix."""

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
    """The upper triangle holds the real part and the strict lower one the imaginary part."""
    real, imaginary = jnp.triu(M, 1), jnp.tril(M, -1)
    return M * np.eye(len(M)) + real + real.T + 1j * (imaginary - imaginary.T)
