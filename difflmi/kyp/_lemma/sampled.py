"""The lemma for one band with P eliminated: a sum of squares through samples of the response."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Complex, Float, Inexact

from ..._base.linalg import invert
from ...lmi import Constraint, Samples, sum_of_squares
from .._filters.nodes import for_matrices


class Nodes(eqx.Module):
    """What the sampled form is made of. The response is ((λI - A)⁻¹ B; I) at the nodes.

    The bases hold a constant copy of |det(λI - A)|². `change` is 1, and carries its derivative.
    """

    response: Complex[Array, "pieces K nm m"]
    change: Float[Array, "pieces K"]
    bases: Float[Array, "pieces 2 K d"]

    def nonnegative(self, values: Complex[Array, "pieces K m m"]) -> list[Constraint]:
        """Constrain the function with these Hermitian samples to be semidefinite on each piece."""
        real, imaginary = values.real, values.imag
        if values.shape[-1] > 1:
            real = jnp.block([[real, -imaginary], [imaginary, real]])
        samples, bases = (
            real * self.change[..., None, None],
            for_matrices(self.bases, real.shape[-1]),
        )
        return [
            sum_of_squares(
                samples[i], [Samples(bases[i, 0]), Samples(bases[i, 1])], name=f"band {i}"
            )
            for i in range(len(samples))
        ]


def state_response(
    A: Inexact[Array, "n n"], B: Inexact[Array, "n m"], points: Complex[Array, "... 2"]
) -> tuple[Complex[Array, "... n m"], Float[Array, "..."]]:
    """(λI - A)⁻¹ B at λ = x / y for points (x, y), and the change of log |det(xI - yA)|².

    One constant inverse serves both, and their first two derivatives.
    """
    if not len(A):
        return jnp.zeros(points.shape[:-1] + B.shape, complex), jnp.zeros(points.shape[:-1])
    x, y = points[..., :1, None], points[..., 1:, None]
    M, B = x * jnp.eye(len(A)) - y * A, y * B
    inverse = invert(M)
    X, E = inverse @ B, inverse @ (M - jax.lax.stop_gradient(M))
    for _ in range(2):  # each refinement makes one more derivative exact
        X += inverse @ (B - M @ X)
    return X, jnp.sum(E * (2 * jnp.eye(len(A)) - E.mT), axis=(-2, -1)).real
