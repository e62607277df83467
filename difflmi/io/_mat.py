"""Read a plant from a MATLAB or Octave file."""

import io
import warnings
import zlib
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse

from ..systems import StateSpace
from ._text import Source, name_of, read_all

_RESAVE = "save('plant.mat', 'A', 'B', 'C', 'D', '-v7')"
_OBJECT = (
    "holds an object such as ss or tf, which only MATLAB can unpack. There, run "
    f"[A, B, C, D] = ssdata(sys); {_RESAVE}"
)
# Past this condition number, E⁻¹A keeps fewer than six digits.
_WORST_DESCRIPTOR = 1e10


def load_mat(source: Source, name: str | None = None, *, dt: float | None = None) -> StateSpace:
    """Read a `StateSpace` from a `.mat` file of version 7 or older.

    The matrices A, B, C and D may be variables or the fields of a struct, in either letter case,
    and sparse, integer or logical. Without D it is zero, and without C the output is the state.
    An invertible descriptor matrix E is divided out. The sample time is `Ts` or `dt`: 0 is
    continuous time and -1 is unspecified.

    Args:
        source: a path or an open binary file.
        name: the struct to read, if the file holds several plants.
        dt: a sample time, in place of the file's.
    """
    try:
        return _state_space(_plant(_variables(source), name), dt)
    except ValueError as error:
        raise ValueError(f"{name_of(source)}: {error}") from None


def _variables(source: Source) -> dict[str, Any]:
    data = read_all(source)
    if data.startswith((b"MATLAB 7.3", b"\x89HDF")):
        raise ValueError(f"version 7.3 (HDF5) cannot be read. Save it again: {_RESAVE}")
    if data.startswith((b"# Created by Octave", b"# name:", b"Octave-1-")):
        raise ValueError(f"Octave's own format cannot be read. Save it again: {_RESAVE}")
    try:
        with warnings.catch_warnings():
            # Several objects share the name None, and SciPy is changing its sparse type.
            warnings.simplefilter("ignore")
            variables = scipy.io.loadmat(io.BytesIO(data))
    except (
        scipy.io.matlab.MatReadError,
        ValueError,
        TypeError,
        IndexError,
        OSError,
        zlib.error,
    ) as error:
        raise ValueError(f"not a MAT-file, or a damaged one ({error}). Try {_RESAVE}") from None
    return {key: value for key, value in variables.items() if not key.startswith("__")}


def _is_object(value: Any) -> bool:
    return isinstance(value, scipy.io.matlab.MatlabOpaque | scipy.io.matlab.MatlabObject)


def _plants(fields: dict[str, Any], path: str = "") -> dict[str, dict[str, Any]]:
    """Every group of fields with an A and a B, by the name that MATLAB would give it."""
    found = {path: fields} if {"a", "b"} <= {key.lower() for key in fields} else {}
    for key, value in fields.items():
        names = getattr(getattr(value, "dtype", None), "names", None)
        if names and not isinstance(value, scipy.io.matlab.MatlabOpaque):
            for index, struct in enumerate(value.ravel(order="F"), 1):
                label = f"{key}({index})" if value.size > 1 else key
                inner = {field: struct[field] for field in names}
                found |= _plants(inner, f"{path}.{label}" if path else label)
    return found


def _plant(variables: dict[str, Any], name: str | None) -> dict[str, Any]:
    plants = _plants(variables)
    if name in plants:
        return plants[name]
    if name is None and ("" in plants or len(plants) == 1):
        return next(iter(plants.values()))
    if not plants and any(map(_is_object, variables.values())):
        raise ValueError(f"the file {_OBJECT}")
    if not plants:
        raise ValueError(f"found no matrices A and B among the variables {list(variables)}")
    fault = "there are several plants" if name is None else f"there is no plant named {name!r}"
    raise ValueError(f"{fault}. Pass one of {[key or None for key in plants]} as name")


def _field(fields: dict[str, Any], *spellings: str) -> np.ndarray | None:
    """The first spelling that is there, or else any other letter case. [] counts as absent."""
    lower = [spelling.lower() for spelling in spellings]
    keys = [key for key in spellings if key in fields]
    keys += [key for key in fields if key.lower() in lower]
    if not keys:
        return None
    value = fields[keys[0]]
    array = value.toarray() if scipy.sparse.issparse(value) else np.asarray(value)
    if array.dtype.kind not in "biufc" or array.ndim != 2:
        raise ValueError(f"{keys[0]} must be a numeric matrix, got {array.dtype} {array.shape}")
    if not np.isfinite(array).all():
        raise ValueError(f"{keys[0]} holds NaN or inf")
    return array.astype(np.result_type(array, np.float64)) if array.size else None


def _state_space(fields: dict[str, Any], dt: float | None) -> StateSpace:
    if "A" in fields:  # beside a capital A, a scalar e is some other variable
        fields = {key: value for key, value in fields.items() if key != "e" or value.size > 1}
    A, B, C, D, E = (_field(fields, letter) for letter in "ABCDE")
    if A is None or B is None:
        raise ValueError("A or B is empty")
    n = len(A)
    # MATLAB has no one-dimensional arrays, so a vector may lie either way.
    B = B.T if B.shape == (1, n) else B
    C = np.eye(n) if C is None else C.T if C.shape == (n, 1) else C
    for key, value in fields.items():
        if key.lower() in ("inputdelay", "outputdelay", "iodelay") and np.any(value):
            raise ValueError(f"{key} is not zero. Approximate the delay first, with pade")
    if dt is None and (stored := _field(fields, "Ts", "dt", "tsam")) is not None:
        if stored.size != 1:
            raise ValueError(f"the sample time must be one number, got shape {stored.shape}")
        dt = True if stored.item() == -1 else stored.item()
    system = StateSpace(A, B, C, D, dt)
    if E is None:
        return system
    A, B = _divide(E, A, B)
    return StateSpace(A, B, C, D, dt)


def _divide(E: np.ndarray, A: np.ndarray, B: np.ndarray) -> list[np.ndarray]:
    """E⁻¹A and E⁻¹B."""
    if E.shape != A.shape:
        raise ValueError(f"the descriptor matrix E has shape {E.shape}, but A has {A.shape}")

    def largest(M: np.ndarray, axis: int) -> np.ndarray:
        size = np.abs(M).max(axis=axis, keepdims=True)
        return np.where(size > 0, size, 1.0)

    # Mixed units alone do not make E singular.
    rows = largest(E, 1)
    columns = largest(E / rows, 0)
    scaled = E / rows / columns
    singular = np.linalg.svd(scaled, compute_uv=False)
    if singular[-1] * _WORST_DESCRIPTOR <= singular[0]:
        raise ValueError(
            "the descriptor matrix E is singular or nearly so, which a StateSpace cannot express. "
            "Remove the algebraic states first: in MATLAB, ssdata(ss(sys, 'explicit'))"
        )
    return [np.linalg.solve(scaled, M / rows) / columns.T for M in (A, B)]
