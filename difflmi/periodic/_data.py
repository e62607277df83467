"""Turn a layer's arguments into checked matrices of the phase θ = ωt."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._base.checks import as_real, reject
from ._algebra import least_eigenvalue
from ._arguments import at_once, differ
from ._matrix import PeriodicMatrix, aligned, as_periodic, unchecked


def state_matrix(A: Any) -> PeriodicMatrix:
    """A square matrix with at least one row."""
    A = as_periodic(A, "A")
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
    if M.period is None and as_real(value, name).ndim == 1 and fits(M.T.shape):
        return M.T
    wanted = ", ".join("any" if size is None else str(size) for size in (rows, columns))
    raise ValueError(f"{name} must have shape ({wanted}) to fit the other matrices, got {M.shape}")


def weight(value: Any, name: str, size: int, throw: bool, definite: bool = False) -> PeriodicMatrix:
    """A symmetric matrix. A scalar, periodic or not, stands for that multiple of the identity."""
    with at_once(value):
        M = as_periodic(value, name)
        M = M if M.shape == (1, 1) else shaped(M, name, size, size)
        phasors, skew, indefinite = _symmetric(M.phasors, size, definite)
        if M.shape != (1, 1):
            phasors = reject(phasors, skew, f"{name} must be symmetric", throw=throw)
        if definite:
            message = f"{name}(t) must be positive definite at every t"
            phasors = reject(phasors, indefinite, message, throw=throw)
    return unchecked(phasors, M.period)


def vertices(value: Any, name: str) -> list[Any]:
    """The vertices of a polytope, given as a list of matrices or a stack. One matrix is one."""
    if isinstance(value, PeriodicMatrix):
        return [value]
    if isinstance(value, list | tuple) and any(isinstance(M, PeriodicMatrix) for M in value):
        return list(value)
    array = as_real(value, name)
    return list(array) if array.ndim == 3 else [array]


def state_matrices(A: Any) -> list[PeriodicMatrix]:
    """The vertices of a polytope of state matrices."""
    matrices = [state_matrix(M) for M in vertices(A, "A")]
    if len({M.shape for M in matrices}) != 1:
        shapes = [M.shape for M in matrices]
        raise ValueError(f"the vertices of A must have one shape, got {shapes}")
    return matrices


def in_phase(
    matrices: list[PeriodicMatrix], names: str, throw: bool
) -> tuple[list[PeriodicMatrix], Float[Array, ""]]:
    """The matrices as functions of the phase, and their common period (1 if all are constant)."""
    matrices = aligned(matrices, names, throw)
    period = 1.0 if matrices[0].period is None else matrices[0].period
    return [unchecked(M.phasors) for M in matrices], as_real(period, "period")


def in_time(M: PeriodicMatrix, period: Float[Array, ""]) -> PeriodicMatrix:
    """Give a function of the phase its period back."""
    return unchecked(M.phasors, period)


@partial(jax.jit, static_argnums=(1, 2))
def _symmetric(phasors: Array, size: int, definite: bool) -> tuple[Array, Array, Array]:
    """The symmetric part at full size, whether there is a skew one, and if it is indefinite."""
    if phasors.shape[-1] == 1:
        phasors = phasors * np.eye(size)
    fixed = jax.lax.stop_gradient(phasors)
    M = unchecked(fixed)
    diagonal = jnp.diag(M.mean())
    indefinite = jnp.any(diagonal <= 0)
    if definite:
        indefinite |= least_eigenvalue(M / jnp.sqrt(jnp.outer(diagonal, diagonal))) <= 1e-14
    return (phasors + phasors.mT) / 2, differ(fixed, fixed.mT), indefinite
