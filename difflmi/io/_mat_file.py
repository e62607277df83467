"""Read the variables of a MAT-file. SciPy does the reading, after a look at the file's layout.

SciPy allocates whatever size a file declares, and a damaged tag can crash the interpreter. It also
warns of MATLAB's objects, and no warning can be silenced for one thread alone.
"""

import inspect
import io
import math
import struct
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.io

from ._mat_hdf5 import read_hdf5
from ._mat_values import OBJECT, RESAVE, Budget, OverLimit
from ._text import Source, read_all

_HEADER, _HDF5 = 128, b"\x89HDF\r\n"
# Codes of the version 5 format: types of data elements, and classes of arrays.
_PLAIN, _MATRIX, _COMPRESSED = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}, 14, 15
_CELL, _STRUCT, _INSTANCE, _CHAR, _SPARSE, _FUNCTION, _OPAQUE = 1, 2, 3, 4, 5, 16, 17
_COMPLEX = 0x800
# SciPy is changing its sparse type, and warns unless one is chosen.
_KNOWS_ARRAYS = "spmatrix" in inspect.signature(scipy.io.loadmat).parameters
_OPTIONS = {"spmatrix": False} if _KNOWS_ARRAYS else {}


def read_variables(source: Source) -> dict[str, Any]:
    """The variables by name, in the form that `_mat_values` describes."""
    data = read_all(source)
    if not isinstance(data, bytes):
        raise ValueError("a MAT-file must be opened in binary mode")
    if data.startswith((b"# Created by Octave", b"# name:", b"Octave-1-")):
        raise ValueError(f"Octave's own format cannot be read. Save it again: {RESAVE}")
    hdf5 = data.startswith((b"MATLAB 7.3", _HDF5)) or data.startswith(_HDF5, 512)
    try:
        if hdf5:
            return read_hdf5(data)
        return _load(data) if 0 in data[:4] else _version_5(data)
    except (OverLimit, ImportError):
        raise
    except Exception as error:  # neither library has a closed set of errors for damaged input
        kind = "MAT-file of version 7.3" if hdf5 else "MAT-file"
        raise ValueError(f"not a {kind}, or a damaged one ({error}). Try {RESAVE}") from None


def _load(data: bytes) -> dict[str, Any]:
    variables = scipy.io.loadmat(io.BytesIO(data), **_OPTIONS)
    return {key: _plain(value) for key, value in variables.items() if not key.startswith("__")}


def _plain(value: Any) -> Any:
    if isinstance(value, scipy.io.matlab.MatlabOpaque):
        return OBJECT
    if not isinstance(value, np.ndarray):
        return value
    if names := value.dtype.names:
        if "Data_" in names:  # the undocumented inside of MATLAB's older ss and tf
            return OBJECT
        structs = tuple({key: _plain(item[key]) for key in names} for item in value.ravel("F"))
        return structs[0] if len(structs) == 1 else structs
    if value.dtype.kind == "O" and value.ndim == 2 and value.size:
        return [[_plain(item) for item in row] for row in value]
    return value


def _version_5(data: bytes) -> dict[str, Any]:
    order = {b"IM": "<", b"MI": ">"}.get(data[_HEADER - 2 : _HEADER])
    if order is None:
        raise ValueError("it does not start with the header of one")
    budget, variables = Budget(), {}
    for index, (kind, body) in enumerate(_elements(memoryview(data)[_HEADER:], order)):
        if kind == _COMPRESSED:
            kind, size = struct.unpack(f"{order}II", zlib.decompressobj().decompress(body, 8))
            budget.spend(size=size)
            body = _inflate(body, size + 8)[8:]
        budget.spend(arrays=1)
        if kind != _MATRIX:
            raise ValueError(f"variable {index + 1} is not an array")
        if (form := _check(body, order, budget, 0)) == _OPAQUE:
            variables[f"object {index + 1}"] = OBJECT
        elif form != _FUNCTION:
            tag = struct.pack(f"{order}II", _MATRIX, len(body))
            variables |= _load(b"".join([data[:_HEADER], tag, body]))
    return variables


def _inflate(packed: memoryview, size: int) -> memoryview:
    """At most `size` bytes. One more is asked for, so that zlib reaches its checksum."""
    return memoryview(zlib.decompressobj().decompress(packed, size + 1))[:size]


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    """The type and the content of each data element."""
    position = 0
    while position + 8 <= len(data):
        kind, size = struct.unpack_from(f"{order}II", data, position)
        start, end = position + 8, position + 8 + size + (kind != _COMPRESSED) * (-size % 8)
        if kind >> 16:  # up to four bytes share their tag
            kind, size, start, end = kind & 0xFFFF, kind >> 16, position + 4, position + 8
        if start + size > min(end, len(data)):
            raise ValueError("it is cut off, or an element is longer than its array")
        yield kind, data[start : start + size]
        position = end
    if any(data[position:]):
        raise ValueError("it is cut off")


def _check(array: memoryview, order: str, budget: Budget, depth: int) -> int:
    """Raise unless an array holds what its class and shape declare. Return the class."""
    if not len(array):
        return 0
    plain: list[memoryview] = []
    members = 0
    for kind, body in _elements(array, order):
        if kind == _MATRIX:
            members += 1
            budget.spend(arrays=1, depth=depth)
            _check(body, order, budget, depth + 1)
        elif kind in _PLAIN and not members and len(plain) < 7:
            plain.append(body)
        else:
            raise ValueError(f"an array holds a stray element of type {kind}")
    flags, _ = struct.unpack(f"{order}II", plain[0])
    form, parts = flags & 0xFF, 2 if flags & _COMPLEX else 1
    shape = [] if form == _OPAQUE else np.frombuffer(plain[1], f"{order}u4")[:64].tolist()
    count = math.prod(shape)
    if form in (_STRUCT, _INSTANCE):
        budget.spend(arrays=count)
        (width,) = struct.unpack(f"{order}I", plain[-2])
        expected = (3 + form, count * (len(plain[-1]) // max(width, 1)))
    else:
        layouts = {_CELL: (3, count), _CHAR: (4, 0), _SPARSE: (5 + parts, 0)}
        expected = (layouts | {_FUNCTION: (3, 1), _OPAQUE: (4, 1)}).get(form, (3 + parts, 0))
    if form == _CHAR:
        budget.spend(size=4 * max([count, *shape]))
    if (len(plain), members) != expected or (form != _OPAQUE and len(shape) < 2):
        raise ValueError(f"an array of shape {tuple(shape)} does not hold what it declares")
    return form
