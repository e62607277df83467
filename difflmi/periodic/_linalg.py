"""Linear algebra on stacks of matrices that is safe at any batch size (see `_lapack`)."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from .._base.lapack import in_place
from .._base.linalg import eigvals, eigvalsh


def smallest_eigenvalue(M: Float[Array, "*batch n n"]) -> Float[Array, "*batch"]:
    """Of symmetric matrices, with no derivative."""
    return eigvalsh(M)[..., 0]


def spectral_radius(M: Float[Array, "n n"]) -> Float[Array, ""]:
    """With no derivative."""
    return jnp.max(jnp.abs(eigvals(M)))


def solve(
    M: Float[Array, "*batch n n"], B: Float[Array, "*batch n k"]
) -> Float[Array, "*batch n k"]:
    """M⁻¹ B, differentiable in both."""
    divide = in_place(jnp.linalg.solve, lambda n, _: n**2 * max(n, B.shape[-1]))
    fixed = jax.lax.stop_gradient(M)
    return jax.lax.custom_linear_solve(
        lambda X: M @ X, B, lambda _, R: divide(fixed, R), lambda _, R: divide(fixed.mT, R)
    )
