"""(λI - A)⁻¹ B at many points, with derivatives."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Complex, Float, Inexact

from .._base.linalg import invert


def refined_solve(M: Inexact[Array, "... n n"], inverse: Array, B: Array) -> Array:
    """M⁻¹ B from `invert(M)`. Each refinement makes one more derivative exact.

    So derivatives up to the second call no LAPACK routine, which under vmap could deadlock.
    """
    X = inverse @ B
    for _ in range(2):
        X += inverse @ (B - M @ X)
    return X


def state_response(
    A: Inexact[Array, "n n"], B: Inexact[Array, "n m"], points: Complex[Array, "... 2"]
) -> tuple[Complex[Array, "... n m"], Float[Array, "..."]]:
    """(λI - A)⁻¹ B at λ = x / y for points (x, y), and the change of log |det(xI - yA)|²."""
    if not len(A):
        return jnp.zeros(points.shape[:-1] + B.shape, complex), jnp.zeros(points.shape[:-1])
    x, y = points[..., :1, None], points[..., 1:, None]
    M = x * jnp.eye(len(A)) - y * A
    inverse = invert(M)
    E = inverse @ (M - jax.lax.stop_gradient(M))
    change = jnp.sum(E * (2 * jnp.eye(len(A)) - E.mT), axis=(-2, -1)).real
    return refined_solve(M, inverse, y * B), change
