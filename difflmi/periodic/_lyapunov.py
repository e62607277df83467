"""The periodic Lyapunov equation, solved by collocation and bounded from its residual."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from ..lmi import Symmetric
from ._fourier import phasor_norms, table, to_phasors
from ._linalg import smallest_eigenvalue, solve
from ._matrix import PeriodicMatrix, unchecked


def lie_derivative(P: PeriodicMatrix, A: PeriodicMatrix, speed: Array) -> PeriodicMatrix:
    """P' + AᵀP + PA, for matrices of a phase that advances at `speed`."""
    PA = P @ A
    return speed * P.derivative() + PA + PA.T


class Cost(NamedTuple):
    """The means of the solutions X, for a source Q, and W, for I, of a Lyapunov equation.

    If `stable`, then X + error W lies above the true solution for Q.
    """

    X: Float[Array, "n n"]
    W: Float[Array, "n n"]
    error: Float[Array, ""]
    stable: Bool[Array, ""]

    def bound(self, weights: Float[Array, " n"]) -> Float[Array, ""]:
        """An upper bound on Σ weights_i mean(X_ii), which is inf without proven stability."""
        return jnp.where(self.stable, jnp.diag(self.X + self.error * self.W) @ weights, jnp.inf)


def solve_lyapunov(A: PeriodicMatrix, Q: PeriodicMatrix, speed: Array, order: int) -> Cost:
    """Solve X' + AᵀX + XA + Q = 0 with harmonics up to `order`.

    Let X and W be approximate solutions for Q and for I, with residuals of norm at most e and
    f < 1. If W(0) ≻ 0, then W proves A stable, and X + e W / (1 - f) lies above the true solution.
    """
    identity = unchecked(jnp.eye(A.shape[0], dtype=complex)[None])
    X, W = _collocate(A, [Q, identity], speed, order)
    e, f = (
        jnp.sum(phasor_norms((lie_derivative(M, A, speed) + source).phasors))
        for M, source in ((X, Q), (W, identity))
    )
    stable = (f < 0.5) & (smallest_eigenvalue(W(0.0)) > 0)
    return Cost(X.mean(), W.mean(), e / jnp.where(stable, 1 - f, 1.0), stable)


def _collocate(
    A: PeriodicMatrix, sources: list[PeriodicMatrix], speed: Array, order: int
) -> list[PeriodicMatrix]:
    count, unknown = 2 * order + 1, Symmetric(A.shape[0])
    E = jax.vmap(unknown.unpack)(jnp.eye(unknown.size))
    E /= jnp.linalg.norm(E, axis=(1, 2), keepdims=True)
    # The shift keeps a marginal system solvable, and the residual accounts for it.
    local = 2 * jnp.einsum("aij,bil,klj->kab", E, E, A.samples(count)) - 1e-15 * np.eye(len(E))
    rates = 1j * np.fft.fftfreq(count, 1 / count)
    derivative = np.fft.ifft(rates[:, None] * np.fft.fft(np.eye(count), axis=0), axis=0).real
    operator = speed * jnp.kron(table(derivative), np.eye(len(E)))
    operator += (np.eye(count)[:, None, :, None] * local[:, :, None]).reshape(operator.shape)

    samples = jnp.stack([M.samples(count) for M in sources])
    right = jnp.einsum("aij,skij->kas", E, samples).reshape(len(operator), -1)
    solutions = solve(operator, -right).reshape(count, len(E), -1)
    return [unchecked(to_phasors(X, order)) for X in jnp.einsum("kas,aij->skij", solutions, E)]
