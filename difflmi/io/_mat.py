"""Read a plant from a MATLAB or Octave file."""

from typing import Any

import numpy as np
import scipy.sparse

from ..systems import StateSpace, as_state_space
from ..systems._polynomials import from_matrix_of_polynomials
from ..systems._state_space import MAX_STATES
from ._mat_file import read_variables
from ._mat_names import Plant, find_plant
from ._text import Source, name_of

# Past this condition number, E⁻¹A keeps fewer than six digits.
_WORST_DESCRIPTOR = 1e10


def load_mat(source: Source, name: str | None = None, *, dt: float | None = None) -> StateSpace:
    r"""Read a plant from a `.mat` file of MATLAB or Octave.

    $$\dot x = Ax + Bu, \qquad y = Cx + Du$$

    The matrices A, B, C and D may be variables or the fields of a struct, in either letter case,
    and sparse, integer or logical. Without D it is zero, and without C the output is the state.
    An invertible descriptor matrix E is divided out. A file without A and B may hold `num` and
    `den`, or `z`, `p` and `k`, or `sos`. The sample time is `Ts` or `dt`: 0 is continuous time and
    -1 is unspecified. A variable that may or may not belong to the plant is an error.

    A file is limited to 512 MiB unpacked, and a matrix to 10,000 rows and columns. Version 7.3 of
    the format needs h5py, which the extra `mat` installs.

    Args:
        source: a path or an open binary file.
        name: the struct to read, if the file holds several plants.
        dt: a sample time, in place of the file's.

    Returns:
        The plant as a `StateSpace`, with its sample time.

    Raises:
        ValueError: if the file holds no plant, or leaves open which one is meant.

    Examples:
        >>> import scipy.io
        >>> scipy.io.savemat("plant.mat", {"A": [[0.5]], "B": [[1.0]], "Ts": 0.1})
        >>> plant = dl.io.load_mat("plant.mat")
        >>> plant.n_states, plant.dt
        (1, 0.1)
    """
    try:
        return _system(find_plant(read_variables(source), name), dt)
    except ValueError as error:
        raise ValueError(f"{name_of(source)}: {error}") from None


def _system(plant: Plant, dt: float | None) -> StateSpace:
    for key, value in plant.fields.items():
        if key.lower() in ("inputdelay", "outputdelay", "iodelay") and np.any(_matrix(key, value)):
            raise ValueError(f"{key} is not zero. Approximate the delay first, with pade")
    if dt is None:
        dt = _sample_time(plant)
    if plant.kind == "ss":
        return _from_matrices(plant, dt)
    parts = [plant.fields[key] for key in plant.keys]
    if plant.kind == "tf" and any(isinstance(part, list) for part in parts):
        return _from_cells(plant.keys, parts, dt)
    first, *rest = map(_matrix, plant.keys, parts)
    if plant.kind == "sos":
        gain = np.prod(_matrix("g", plant.fields.get("g", np.ones((1, 1)))))
        system = as_state_space(first, dt=True if dt is None else dt)
        return StateSpace(system.A, system.B, gain * system.C, gain * system.D, system.dt)
    for key, part in zip(plant.keys, (first, *rest), strict=True):
        if min(part.shape) > 1 and not (plant.kind == "tf" and part is first):
            raise ValueError(f"{key} must be a vector, got shape {part.shape}")
    parts = [first if min(first.shape) > 1 else first.ravel(), *(part.ravel() for part in rest)]
    return as_state_space(parts, dt=dt or 0)


def _sample_time(plant: Plant) -> float | None:
    if (found := plant.sample_time()) is None or not (stored := _matrix(*found)).size:
        return None
    if stored.size != 1 or np.iscomplexobj(stored):
        raise ValueError(
            f"the sample time {found[0]} must be one real number, got {stored.dtype} "
            f"{stored.shape}. Pass dt= in its place, or dt=0 for continuous time"
        )
    # Octave gives a static gain the sample time -2.
    return {-1: True, -2: 0}.get(stored.item(), stored.item())


def _matrix(key: str, value: Any) -> np.ndarray:
    sparse = scipy.sparse.issparse(value)
    if not (sparse or isinstance(value, np.ndarray)):
        raise ValueError(f"{key} must be a numeric matrix, not a struct, a cell or an object")
    if value.dtype.kind not in "biufc" or value.ndim != 2:
        raise ValueError(f"{key} must be a numeric matrix, got {value.dtype} {value.shape}")
    if max(value.shape) > MAX_STATES:
        raise ValueError(
            f"{key} has shape {value.shape}, but is limited to {MAX_STATES:,} rows and columns"
        )
    if sparse:
        value = value.tocsc()
        # toarray would follow a damaged index anywhere.
        rows = value.indices
        if np.any(value.indptr[1:] < value.indptr[:-1]) or np.any(
            (rows < 0) | (rows >= value.shape[0])
        ):
            raise ValueError(f"the sparse matrix {key} is damaged")
        value = value.toarray()
    if not np.isfinite(value).all():
        raise ValueError(f"{key} holds NaN or inf")
    return value.astype(np.result_type(value, np.float64), copy=False)


def _from_cells(keys: tuple[str, ...], cells: list[Any], dt: float | None) -> StateSpace:
    """A transfer matrix as `tfdata` returns it, or as Octave's `tf` holds it."""
    shapes = {tuple(map(len, cell)) if isinstance(cell, list) else () for cell in cells}
    if len(shapes) > 1 or not any(*shapes):
        raise ValueError(f"{' and '.join(keys)} must be cell arrays of one size, or both numeric")

    def coefficients(key: str, entry: Any) -> np.ndarray:
        polynomial = _matrix(key, entry.get("poly") if isinstance(entry, dict) else entry)
        if min(polynomial.shape) != 1 or np.iscomplexobj(polynomial):
            raise ValueError(f"each cell of {key} must be a real vector")
        return polynomial.ravel()

    num, den = (
        [[coefficients(key, entry) for entry in row] for row in cell]
        for key, cell in zip(keys, cells, strict=True)
    )
    return from_matrix_of_polynomials(num, den, dt)


def _from_matrices(plant: Plant, dt: float | None) -> StateSpace:
    def optional(letter: str) -> np.ndarray | None:
        """[] counts as absent."""
        key = plant.letter(letter)
        matrix = None if key is None else _matrix(key, plant.fields[key])
        return matrix if matrix is not None and matrix.size else None

    A, B = (_matrix(key, plant.fields[key]) for key in plant.keys)
    C, D, E = map(optional, "CDE")
    if not A.size and D is not None:
        return StateSpace([], [], [], D, dt)
    if not A.size or not B.size:
        raise ValueError("A or B is empty")
    n = len(A)
    # MATLAB has no one-dimensional arrays, so a vector may lie either way.
    B = B.T if B.shape == (1, n) else B
    C = np.eye(n) if C is None else C.T if C.shape == (n, 1) else C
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
