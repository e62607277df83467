"""Stacks of small symmetric matrices.

A scalar inequality is a 1 x 1 block. Each routine reduces to elementwise arithmetic at that size,
so linear inequalities share the code of matrix inequalities and none of their cost.
"""

import functools
import math

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._base.lapack import in_place


def _substitute(factors: Array, r: Array, *, symmetric: bool) -> Array:
    """Solve with L Lᵀ, or with the L and U of an LU factorisation."""
    solve = functools.partial(jax.lax.linalg.triangular_solve, factors, left_side=True)
    half = solve(r, lower=True, unit_diagonal=not symmetric)
    return solve(half, lower=symmetric, transpose_a=symmetric)


lu = in_place(lambda M: jax.lax.linalg.lu(M)[0], lambda _, n: n**3)
_cholesky_solve = in_place(functools.partial(_substitute, symmetric=True), lambda n, _: n**2)
_lu_solve = in_place(functools.partial(_substitute, symmetric=False), lambda n, _: n**2)
_factor = functools.partial(jax.lax.linalg.cholesky, symmetrize_input=False)
_cholesky = in_place(_factor, lambda n, _: n**3 / 3 + 1)
_qr = in_place(lambda M: jnp.linalg.qr(M, mode="raw")[0], lambda m, n: 2 * m * n**2)
_eigh = in_place(
    functools.partial(jax.lax.linalg.eigh, symmetrize_input=False, sort_eigenvalues=False),
    lambda n, _: 10 * n**3,
)


def packed_size(n: int) -> int:
    """The number of entries in the upper triangle of an n x n matrix."""
    return n * (n + 1) // 2


def triangle(n: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Rows, columns and weights of the packed entries. The weights keep inner products."""
    rows, columns = np.triu_indices(n)
    return rows, columns, np.where(rows == columns, 1.0, math.sqrt(2.0))


def take(values: Float[Array, "*batch k"], index: np.ndarray) -> Float[Array, "*batch m"]:
    """`values[..., index]` without the bounds handling that jnp adds to every compiled kernel."""
    axis = values.ndim - 1
    return jax.lax.gather(
        values,
        index.astype(np.int32)[:, None],
        jax.lax.GatherDimensionNumbers(tuple(range(axis)), (axis,), (axis,)),
        (*values.shape[:-1], 1),
        mode="promise_in_bounds",
    )


def pack(M: Float[Array, "*batch n n"]) -> Float[Array, "*batch t"]:
    """The weighted upper triangle of symmetric matrices."""
    n = M.shape[-1]
    entries = M.reshape(*M.shape[:-2], n * n)
    if n == 1:
        return entries
    rows, columns, weights = triangle(n)
    return take(entries, rows * n + columns) * weights


def unpack(packed: Float[Array, "*batch t"], n: int) -> Float[Array, "*batch n n"]:
    """The inverse of `pack`."""
    if n == 1:
        return packed[..., None]
    rows, columns, weights = triangle(n)
    index = np.empty((n, n), int)
    index[rows, columns] = index[columns, rows] = np.arange(len(rows))
    return take(packed * (1 / weights), index.ravel()).reshape(*packed.shape[:-1], n, n)


def symmetrise(M: Float[Array, "*batch n n"]) -> Float[Array, "*batch n n"]:
    """The symmetric part."""
    return (M + M.mT) / 2


def diagonal(M: Float[Array, "*batch n n"]) -> Float[Array, "*batch n"]:
    """The diagonal of each matrix."""
    n = M.shape[-1]
    return M.reshape(*M.shape[:-2], n * n)[..., :: n + 1]


def as_diagonal(d: Float[Array, "*batch n"]) -> Float[Array, "*batch n n"]:
    """The matrices diag(d)."""
    return d[..., None] * np.eye(d.shape[-1])


def outer(d: Float[Array, "*batch n"]) -> Float[Array, "*batch n n"]:
    """The matrix d dᵀ, so that M * outer(d) is diag(d) M diag(d)."""
    return d[..., :, None] * d[..., None, :]


def matmul(A: Float[Array, "b r n"], B: Float[Array, "b n c"]) -> Float[Array, "b r c"]:
    """A B."""
    return A * B if A.shape[-1] == 1 else A @ B


def congruence(T: Float[Array, "b n n"], M: Float[Array, "b n n"]) -> Float[Array, "b n n"]:
    """T M Tᵀ."""
    return matmul(matmul(T, M), T.mT)


def cholesky(M: Float[Array, "*batch n n"]) -> Float[Array, "*batch n n"]:
    """The lower Cholesky factor, or NaN."""
    if M.shape[-1] == 1:
        return jnp.sqrt(M)
    return _cholesky(M)


def gram_factor(
    rows: Float[Array, "m k"], shift: Float[Array, " m"] | float
) -> Float[Array, "m m"]:
    """In its lower triangle, L with L Lᵀ = rows rowsᵀ + diag(shift²), by QR."""
    stacked = jnp.concatenate([rows, shift * jnp.eye(len(rows))], axis=1)
    return _qr(stacked.T)[:, : len(rows)]


def cholesky_solve(L: Float[Array, "m m"], r: Float[Array, " m"]) -> Float[Array, " m"]:
    """(L Lᵀ)⁻¹ r, from the lower triangle of L."""
    return _cholesky_solve(L, r[:, None])[:, 0]


def lu_solve(factors: Float[Array, "m m"], r: Float[Array, " m"]) -> Float[Array, " m"]:
    """(L U)⁻¹ r, from both factors in one matrix."""
    return _lu_solve(factors, r[:, None])[:, 0]


def eigh(
    M: Float[Array, "*batch n n"],
) -> tuple[Float[Array, "*batch n"], Float[Array, "*batch n n"]]:
    """Ascending eigenvalues, and eigenvectors as columns."""
    if M.shape[-1] == 1:
        return M[..., 0], jnp.ones_like(M)
    vectors, values = _eigh(M)
    return values, vectors
