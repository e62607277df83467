"""Read a layer's arguments: matrices, systems in their place, and polytopes of either."""

from typing import Any

import numpy as np

from ...systems import as_state_space
from .arguments import as_array
from .matrix import PeriodicMatrix, as_periodic, unchecked


def is_system(value: Any) -> bool:
    """Whether this is a system object, of any library. A tuple may also be a matrix."""
    kinds = ("A", "B", "C", "D"), ("num", "den"), ("zeros", "poles", "gain")
    return any(all(hasattr(value, name) for name in names) for names in kinds)


def matrices_of(system: Any) -> tuple[Any, ...]:
    """A, B, C and D of a time-invariant system, or of a tuple that holds a periodic one."""
    if isinstance(system, tuple) and any(isinstance(M, PeriodicMatrix) for M in system):
        return (*system, None, None, None)[:4]
    system = as_state_space(system)
    if system.is_discrete:
        raise ValueError("the system must be in continuous time")
    return system.A, system.B, system.C, system.D


def state_matrix(A: Any) -> PeriodicMatrix:
    """A square matrix, or that of a system."""
    A = as_periodic(matrices_of(A)[0] if is_system(A) else A, "A")
    if A.shape[0] != A.shape[1] or A.shape[0] == 0:
        raise ValueError(f"A must be square and not empty, got shape {A.shape}")
    return A


def shaped(value: Any, name: str, rows: int | None, columns: int | None) -> PeriodicMatrix:
    """A matrix with the sizes that are given. A plain vector is a row if only a row fits."""
    M = as_periodic(value, name)

    def fits(shape: tuple[int, int]) -> bool:
        return rows in (None, shape[0]) and columns in (None, shape[1]) and 0 not in shape

    if fits(M.shape):
        return M
    if M.period is None and (array := as_array(value, name)).ndim == 1 and fits(M.shape[::-1]):
        return as_periodic(array[None], name)
    wanted = ", ".join("any" if size is None else str(size) for size in (rows, columns))
    raise ValueError(f"{name} must have shape ({wanted}) to fit the other matrices, got {M.shape}")


def weight(value: Any, name: str, size: int) -> PeriodicMatrix:
    """A square matrix, or a scalar, which stands for that multiple of the identity."""
    M = as_periodic(value, name)
    if M.shape != (1, 1):
        return shaped(M, name, size, size)
    return unchecked(as_array(M.phasors, name, real=False) * np.eye(size), M.period)


def weighted_plant(names: str, A: Any, *rest: Any) -> list[PeriodicMatrix]:
    """The arguments (A, B or C, weight, weight, N), where a system may stand for the first two.

    `names` holds the letters of the three in the middle. After a system, positional arguments
    arrive one place early.
    """
    if (missing := sum(M is None for M in rest[:3])) or is_system(A):
        given = [M for M in rest if M is not None]
        if not (is_system(A) or isinstance(A, tuple)) or len(given) > 3 or missing > 1:
            weights = f"{names[1]} and {names[2]}"
            raise TypeError(f"give the matrices A, {names[0]}, {weights}, or a system, {weights}")
        A, *others = matrices_of(A)
        rest = (others["BC".index(names[0])], *given, None)[:4]
    A, (coupling, Q, R, N) = state_matrix(A), rest
    n = A.shape[0]
    coupling = shaped(coupling, names[0], *((n, None) if names[0] == "B" else (None, n)))
    m = coupling.shape[names[0] == "B"]
    N = shaped(np.zeros((n, m)) if N is None else N, "N", n, m)
    return [A, coupling, weight(Q, names[1], n), weight(R, names[2], m), N]


def vertices(value: Any, name: str) -> list[Any]:
    """The vertices of a polytope, given as a list or a stack. One matrix or system is one."""

    def is_object(item: Any) -> bool:
        return isinstance(item, PeriodicMatrix) or is_system(item)

    if is_object(value):
        return [value]
    if isinstance(value, list | tuple) and any(map(is_object, value)):
        return list(value)
    array = as_array(value, name)
    return list(array) if array.ndim == 3 else [array]


def alike(matrices: list[PeriodicMatrix], name: str) -> list[PeriodicMatrix]:
    """The vertices, if they have one shape."""
    shapes = [M.shape for M in matrices]
    if len(set(shapes)) != 1:
        raise ValueError(f"the vertices of {name} must have one shape, got {shapes}")
    return matrices


def state_matrices(A: Any) -> list[PeriodicMatrix]:
    """The vertices of a polytope of state matrices."""
    return alike([state_matrix(M) for M in vertices(A, "A")], "A")
