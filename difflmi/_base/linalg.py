"""Factorisations that are safe in large batches. `divide` and `square_root` have derivatives."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.lax import stop_gradient
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Inexact

from .lapack import in_place


def _frozen(fn: Callable[..., Any], cost: float) -> Callable[..., Any]:
    chunked = in_place(fn, lambda rows, columns: cost * max(rows, columns) ** 3)
    return lambda *matrices: chunked(*stop_gradient(matrices))


def _invert_upper(R: Inexact[Array, "... n n"]) -> Inexact[Array, "... n n"]:
    return solve_triangular(R, jnp.broadcast_to(jnp.eye(R.shape[-1], dtype=R.dtype), R.shape))


cholesky = _frozen(jnp.linalg.cholesky, 1)
determinant = _frozen(jnp.linalg.det, 1)
eig = _frozen(jnp.linalg.eig, 30)
eigh = _frozen(jnp.linalg.eigh, 10)
eigvals = _frozen(jnp.linalg.eigvals, 30)
eigvalsh = _frozen(jnp.linalg.eigvalsh, 10)
invert = _frozen(jnp.linalg.inv, 4)
invert_upper = _frozen(_invert_upper, 1)
singular_values = _frozen(jnp.linalg.svdvals, 30)
solve = _frozen(jnp.linalg.solve, 2)
svd = _frozen(lambda A: jnp.linalg.svd(A, full_matrices=False), 30)
triangle = _frozen(lambda A: jnp.linalg.qr(A, mode="r"), 2)


def square_root(X: Inexact[Array, "... n n"]) -> tuple[Array, Array]:
    """C with C Cᴴ = X, and its inverse. Both are NaN unless X is positive definite.

    A series about the constant Cholesky factor gives the first two derivatives.
    """
    C = cholesky(X)
    inverse = invert_upper(C.mT).mT
    E = inverse @ (X - stop_gradient(X)) @ inverse.mT.conj()
    return C + C @ (E / 2 - E @ E / 8), inverse - (E / 2 - 3 / 8 * E @ E) @ inverse


def namespace(*arrays: Any) -> Any:
    """`jax.numpy` if any array is JAX's, and else `numpy`: for code that also runs on the host."""
    return jnp if any(isinstance(array, jax.Array) for array in arrays) else np


def table(values: np.ndarray, like: Any) -> Any:
    """A constant for use with `like` that XLA leaves alone. Folding its products takes minutes."""
    return values if namespace(like) is np else jax.lax.optimization_barrier(jnp.asarray(values))


def divide(M: Inexact[Any, "*batch n n"], B: Inexact[Any, "*batch n k"]) -> Any:
    """M⁻¹ B, differentiable in both. Two NumPy arrays stay on the host."""
    if namespace(M, B) is np:
        return np.linalg.solve(M, B)
    chunked = in_place(jnp.linalg.solve, lambda n, _: n**2 * max(n, B.shape[-1]))
    fixed = stop_gradient(jnp.asarray(M))
    return jax.lax.custom_linear_solve(
        lambda X: M @ X, B, lambda _, R: chunked(fixed, R), lambda _, R: chunked(fixed.mT, R)
    )
