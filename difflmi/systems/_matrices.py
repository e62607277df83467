"""Arithmetic on the matrices of systems: in NumPy where they are known, in JAX where traced.

So connecting known systems compiles nothing, and a known zero block stays out of a trace.
"""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from .._base.checks import as_inexact, is_traced, require_x64
from .._base.linalg import divide


class Matrices(NamedTuple):
    """A system without its time, as NumPy arrays or tracers."""

    A: Any
    B: Any
    C: Any
    D: Any

    @classmethod
    def of(cls, system: Any) -> "Matrices":
        """Those of a `StateSpace`."""
        if system.D.ndim != 2:
            raise ValueError("this is a batch of systems: connect each one inside jax.vmap")
        own = system.A, system.B, system.C, system.D
        return cls(*(M if is_traced(M) else np.asarray(M) for M in own))

    @classmethod
    def static(cls, D: Any) -> "Matrices":
        """The gain D, with no states."""
        p, m = D.shape
        return cls(np.zeros((0, 0)), np.zeros((0, m)), np.zeros((p, 0)), D)

    def wired(self, outputs: Any, inputs: Any) -> "Matrices":
        """The system between two static gains."""
        A, B, C, D = self
        return Matrices(A, product(B, inputs), product(outputs, C), product(outputs, D, inputs))


def numbers(value: Any, name: str) -> Any:
    """`value` in float64 or complex128, as a NumPy array of its own unless it is traced."""
    if isinstance(value, np.ndarray | float | int) and np.result_type(value).kind in "fiu":
        require_x64()
        return np.array(value, float)
    array = as_inexact(value, name)
    return array if is_traced(value) else np.array(value, array.dtype)


def real_number(value: Any, name: str) -> Any:
    """Like `numbers`, for one that is real."""
    number = numbers(value, name)
    if number.ndim or number.dtype.kind == "c":
        raise ValueError(
            f"{name} must be a real number, got {number.dtype} of shape {number.shape}"
        )
    return number


def library(*arrays: Any) -> Any:
    """`jax.numpy` if any of the arrays is traced, and else `numpy`."""
    return jnp if is_traced(arrays) else np


def is_zero(M: Any) -> bool:
    """Whether M is known to be zero."""
    return not M.size or (not is_traced(M) and not M.any())


def product(*factors: Any) -> Any:
    """The matrix product, which is a known zero if a factor is."""
    if any(map(is_zero, factors)):
        return np.zeros((factors[0].shape[0], factors[-1].shape[1]))
    needed = [M for M in factors if is_traced(M) or not np.array_equal(M, np.eye(len(M)))]
    with np.errstate(all="ignore"):  # NaN and inf are reported by whatever takes the system
        return functools.reduce(lambda left, right: left @ right, needed or factors[:1])


def assemble(rows: Sequence[Sequence[Any]]) -> Any:
    """The block matrix."""
    return _join([_join(row, 1) for row in rows], 0)


def _join(parts: Sequence[Any], axis: int) -> Any:
    used = [part for part in parts if part.shape[axis]] or parts[:1]
    return used[0] if len(used) == 1 else library(used).concatenate(used, axis)


def side_by_side(parts: Sequence[Matrices]) -> Matrices:
    """The systems with nothing between them: each of the four matrices is block diagonal."""

    def diagonal(blocks: Sequence[Any]) -> Any:
        ends = np.cumsum([M.shape[1] for M in blocks])
        return assemble(
            [
                [np.zeros((len(M), end - M.shape[1])), M, np.zeros((len(M), ends[-1] - end))]
                for M, end in zip(blocks, ends, strict=True)
            ]
        )

    return Matrices(*map(diagonal, zip(*parts, strict=True)))


def inverted(M: Any) -> Any:
    """The inverse, which is not finite if there is none."""
    if is_traced(M):
        return 1 / M if len(M) == 1 else divide(M, np.eye(len(M), dtype=M.dtype))
    try:
        return np.linalg.inv(M)
    except np.linalg.LinAlgError:
        return np.full_like(M, np.nan)
