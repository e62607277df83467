"""Python's operators on systems."""

from types import ModuleType
from typing import TYPE_CHECKING, Any

import equinox as eqx

if TYPE_CHECKING:
    from ._state_space import StateSpace


def _connect() -> ModuleType:
    from . import _connect  # here, as it needs the class that these operators are part of

    return _connect


class Operators(eqx.Module):
    """The base of `StateSpace`."""

    # A NumPy array on the left hands the operation over, and does not broadcast it.
    __array_ufunc__ = None
    # Indexing picks channels, and does not make a system a sequence.
    __iter__ = None

    def __mul__(self, other: Any) -> "StateSpace":
        return _connect().series(other, self)

    def __rmul__(self, other: Any) -> "StateSpace":
        return _connect().series(self, other)

    __matmul__, __rmatmul__ = __mul__, __rmul__

    def __add__(self, other: Any) -> "StateSpace":
        return _connect().parallel(self, other)

    def __radd__(self, other: Any) -> "StateSpace":
        return _connect().parallel(other, self)

    def __neg__(self) -> "StateSpace":
        return -1 * self

    def __sub__(self, other: Any) -> "StateSpace":
        return self + -_connect().as_system(other)

    def __rsub__(self, other: Any) -> "StateSpace":
        return _connect().parallel(other, -self)

    def __truediv__(self, other: Any) -> "StateSpace":
        return self * _connect().reciprocal(other)

    def __rtruediv__(self, other: Any) -> "StateSpace":
        return _connect().series(self**-1, other)

    def __pow__(self, exponent: int) -> "StateSpace":
        return _connect().power(self, exponent)

    def __getitem__(self, key: Any) -> "StateSpace":
        return _connect().channels(self, key)
