"""JAX's primitives by name, and their NumPy equivalents, which need no compiling."""

from collections.abc import Callable
from typing import Any

import numpy as np

MOVING: dict[str, slice] = {
    **dict.fromkeys(("broadcast_in_dim", "reshape", "squeeze", "transpose", "rev"), slice(1)),
    **dict.fromkeys(("slice", "split", "unstack", "tile", "gather", "dynamic_slice"), slice(1)),
    **dict.fromkeys(("concatenate", "stack", "pad"), slice(None)),
    "dynamic_update_slice": slice(2),
    "scatter": slice(0, 3, 2),
    "select_n": slice(1, None),
}
"""What only moves entries, and the operands that they come from. Any others say where to."""


def _broadcast(x: np.ndarray, *, shape: tuple, broadcast_dimensions: tuple, **_: Any) -> np.ndarray:
    sizes = dict(zip(broadcast_dimensions, x.shape, strict=True))
    return np.broadcast_to(x.reshape([sizes.get(axis, 1) for axis in range(len(shape))]), shape)


def _iota(*, shape: tuple, dimension: int, **_: Any) -> np.ndarray:
    return _broadcast(np.arange(shape[dimension]), shape=shape, broadcast_dimensions=(dimension,))


def _slice(x: np.ndarray, *, start_indices: tuple, limit_indices: tuple, strides: Any) -> Any:
    return x[tuple(map(slice, start_indices, limit_indices, strides or [1] * x.ndim))]


def _reshape(x: np.ndarray, *, new_sizes: tuple, dimensions: Any, **_: Any) -> np.ndarray:
    return x.transpose(dimensions or range(x.ndim)).reshape(new_sizes)


def _pad(x: np.ndarray, value: np.ndarray, *, padding_config: tuple) -> np.ndarray:
    for axis, (low, high, gap) in enumerate(padding_config):
        rows = np.moveaxis(x, axis, 0)
        places = low + np.arange(len(rows)) * (gap + 1)
        size = low + high + len(rows) + gap * max(len(rows) - 1, 0)
        padded, kept = np.full((size, *rows.shape[1:]), value), (places >= 0) & (places < size)
        padded[places[kept]] = rows[kept]
        x = np.moveaxis(padded, 0, axis)
    return x


def _entrywise(function: Callable) -> Callable:
    return lambda *arrays, **_: function(*arrays)


_ENTRYWISE: dict[str, Callable] = {
    "add": np.add,
    "sub": np.subtract,
    "mul": np.multiply,
    "neg": np.negative,
    "conj": np.conj,
    "eq": np.equal,
    "ne": np.not_equal,
    "lt": np.less,
    "le": np.less_equal,
    "gt": np.greater,
    "ge": np.greater_equal,
    "and": np.bitwise_and,
    "or": np.bitwise_or,
    "not": np.invert,
    "abs": np.abs,
    "convert_element_type": np.asarray,  # the caller converts every result
    "select_n": lambda which, *cases: np.choose(which.astype(int), cases),
}

IN_NUMPY: dict[str, Callable] = {
    **{name: _entrywise(function) for name, function in _ENTRYWISE.items()},
    "iota": _iota,
    "broadcast_in_dim": _broadcast,
    "reshape": _reshape,
    "slice": _slice,
    "pad": _pad,
    "squeeze": lambda x, *, dimensions: x.squeeze(tuple(dimensions)),
    "transpose": lambda x, *, permutation: x.transpose(permutation),
    "rev": lambda x, *, dimensions: np.flip(x, tuple(dimensions)),
    "tile": lambda x, *, reps: np.tile(x, reps),
    "concatenate": lambda *arrays, dimension: np.concatenate(arrays, dimension),
    "stack": lambda *arrays, axis: np.stack(arrays, axis),
}
