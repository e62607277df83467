"""Linear algebra on stacks of matrices that is safe at any batch size (see `_lapack`)."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from .._lapack import in_place

_eigvalsh = in_place(jnp.linalg.eigvalsh, lambda n, _: 10 * n**3)
_eigvals = in_place(jnp.linalg.eigvals, lambda n, _: 30 * n**3)
_determinant = in_place(jnp.linalg.det, lambda n, _: n**3)


def smallest_eigenvalue(M: Float[Array, "*batch n n"]) -> Float[Array, "*batch"]:
    """Of symmetric matrices, with no derivative."""
    return _eigvalsh(jax.lax.stop_gradient(M))[..., 0]


def spectral_radius(M: Float[Array, "n n"]) -> Float[Array, ""]:
    """With no derivative."""
    return jnp.max(jnp.abs(_eigvals(jax.lax.stop_gradient(M))))


def determinant(M: Float[Array, "*batch n n"]) -> Float[Array, "*batch"]:
    """With no derivative."""
    return _determinant(jax.lax.stop_gradient(M))


def solve(
    M: Float[Array, "*batch n n"], B: Float[Array, "*batch n k"]
) -> Float[Array, "*batch n k"]:
    """M⁻¹ B, differentiable in both."""
    divide = in_place(jnp.linalg.solve, lambda n, _: n**2 * max(n, B.shape[-1]))
    fixed = jax.lax.stop_gradient(M)
    return jax.lax.custom_linear_solve(
        lambda X: M @ X, B, lambda _, R: divide(fixed, R), lambda _, R: divide(fixed.mT, R)
    )
