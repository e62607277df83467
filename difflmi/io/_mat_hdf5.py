"""Read the variables of a MAT-file of version 7.3, which is HDF5 with the axes reversed."""

import io
import math
from typing import Any

import numpy as np
import scipy.sparse

from ._mat_names import is_relevant
from ._mat_values import OBJECT, RESAVE, Budget

# A group costs h5py as much time as this many arrays cost SciPy.
_COST = 10


def read_hdf5(data: bytes) -> dict[str, Any]:
    """The variables by name. Arrays whose names are no part of a plant are not read."""
    try:
        import h5py
    except ImportError as error:
        raise ImportError(
            f"a MAT-file of version 7.3 needs h5py: pip install h5py. Or save it again: {RESAVE}"
        ) from error
    budget = Budget()

    def members(group: Any) -> dict[str, Any]:
        """Without links, which could lead to other files, and MATLAB's own #refs#."""
        budget.spend(arrays=_COST * len(group))
        keys = [key for key in group if isinstance(group.get(key, getlink=True), h5py.HardLink)]
        return {key: group[key] for key in keys if not key.startswith("#")}

    def targets(node: Any) -> list[list[Any]]:
        budget.spend(arrays=_COST * node.size)
        return [[file[link] for link in row] for row in _array(node, budget)]

    def read(key: str, node: Any, depth: int) -> Any:
        budget.spend(depth=depth)
        if "MATLAB_object_decode" in node.attrs:
            return OBJECT
        if isinstance(node, h5py.Group) and "MATLAB_sparse" not in node.attrs:
            return struct(members(node), depth + 1)
        if not is_relevant(key):
            return None
        if isinstance(node, h5py.Group):
            return _sparse(members(node), int(node.attrs["MATLAB_sparse"]), budget)
        if node.attrs.get("MATLAB_empty"):
            return np.zeros((0, 0))
        if h5py.check_ref_dtype(node.dtype):
            return [[read(key, cell, depth + 1) for cell in row] for row in targets(node)]
        text = node.attrs.get("MATLAB_class") in (b"char", "char")
        return np.array([""]) if text else _array(node, budget)

    def struct(nodes: dict[str, Any], depth: int) -> Any:
        """In an array of structs, each field is a list of references that has no class."""
        if not nodes or not all(
            isinstance(node, h5py.Dataset)
            and h5py.check_ref_dtype(node.dtype)
            and "MATLAB_class" not in node.attrs
            for node in nodes.values()
        ):
            return {key: read(key, node, depth) for key, node in nodes.items()}
        fields = [
            [
                read(key, item, depth)
                for column in zip(*targets(node), strict=True)
                for item in column
            ]
            for key, node in nodes.items()
        ]
        return tuple(dict(zip(nodes, values, strict=True)) for values in zip(*fields, strict=True))

    with h5py.File(io.BytesIO(data), "r") as file:
        nodes = members(file)
        marked = any("MATLAB_class" in node.attrs for node in nodes.values())
        if not (marked or data.startswith(b"MATLAB")):
            raise ValueError("it is HDF5, but not laid out as MATLAB does it")
        return {key: read(key, node, 0) for key, node in nodes.items()}


def _array(node: Any, budget: Budget) -> np.ndarray:
    if node.external or node.is_virtual:
        raise ValueError(f"{node.name} is stored in another file")
    budget.spend(size=max(node.size, math.prod(node.chunks or ())) * node.dtype.itemsize)
    array = np.atleast_2d(node[()]).T
    return array["real"] + 1j * array["imag"] if array.dtype.names else array


def _sparse(parts: dict[str, Any], rows: int, budget: Budget) -> Any:
    """Compressed columns. A matrix of zeros has only `jc`."""
    data, indices, starts = (
        _array(parts[key], budget).ravel() if key in parts else np.zeros(0)
        for key in ("data", "ir", "jc")
    )
    layout = data, indices.astype(np.int64), starts.astype(np.int64)
    return scipy.sparse.csc_array(layout, shape=(rows, len(starts) - 1))
