"""The three measures of a frequency response whose extremes the library finds."""

import enum
import math

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float, Inexact
from scipy.linalg import lapack

from ..._base.guarded import length
from ..._base.linalg import eigh, svd
from .._tolerances import REPEATED


class Measure(enum.Enum):
    """Of a response G with no more inputs than outputs."""

    PEAK = "the largest singular value"
    LEAST = "the smallest singular value"
    PASSIVITY = "the smallest eigenvalue of (G + G*) / 2"

    @property
    def sign(self) -> int:
        """The worst case is the maximum of the measure times this sign."""
        return 1 if self is Measure.PEAK else -1

    def of(self, G: Complex[np.ndarray, "k p m"]) -> Float[np.ndarray, " k"]:
        """The measure of each matrix. Host code."""
        _, p, m = G.shape
        if self is Measure.PASSIVITY:
            return G[:, 0, 0].real if m == 1 else np.linalg.eigvalsh(G + G.conj().mT)[:, 0] / 2
        if m == 1:
            return np.abs(G[:, 0, 0]) if p == 1 else np.hypot.reduce(np.abs(G[..., 0]), axis=1)
        if self is Measure.PEAK:
            return np.sqrt(np.linalg.eigvalsh(G.conj().mT @ G)[:, -1])
        return np.linalg.svd(G, compute_uv=False)[:, -1]

    def attained(self, G: Complex[np.ndarray, "p m"]) -> tuple[float, np.ndarray, np.ndarray]:
        """The measure, and unit vectors u and v for which it is Re u* G v. Host code."""
        if not np.isfinite(G).all():
            return math.nan, G[:, 0], G[0]
        if self is Measure.PASSIVITY:
            values, V, _ = lapack.zheev(G + G.conj().T)
            return values.item(0) / 2, V[:, 0], V[:, 0]
        U, values, Vh, _ = lapack.zgesvd(G, full_matrices=0)
        index = 0 if self is Measure.PEAK else -1
        return values.item(index), U[:, index], Vh[index].conj()

    def direction(self, G: Complex[Array, "p m"], near: Complex[Array, "p m"]) -> Array:
        """The unit input that attains the measure, to first order in G - near.

        The measure is stationary in the input, so it is then right to third order. Repeated
        eigenvalues, which would make the derivative of an eigenvector NaN, are left out.
        """
        near = jax.lax.stop_gradient(near)
        if G.shape[1] == 1:
            return jnp.ones(1)
        if self is Measure.PASSIVITY:
            values, V = eigh(near)
            change = (G - near + (G - near).conj().T) / 2
        else:
            _, singular, Vh = svd(near)
            values, V = singular[::-1] ** 2, Vh[::-1].conj().T
            change = G.conj().T @ G - near.conj().T @ near
        index = -1 if self is Measure.PEAK else 0
        gaps = values[index] - values
        weights = jnp.where(jnp.abs(gaps) > REPEATED * jnp.abs(values).max(), 1 / gaps, 0.0)
        v = V[:, index] + V @ (weights * (V.conj().T @ (change @ V[:, index])))
        return v / length(v)

    def quadratic(self, G: Complex[Array, "p m"], v: Inexact[Array, " m"]) -> Float[Array, ""]:
        """The measure along the input v, squared if it is a gain, so that it is smooth."""
        return jnp.sum((v if self is Measure.PASSIVITY else G @ v).conj() * (G @ v)).real

    def theta(self, level: Float[Array, ""], p: int, m: int) -> Float[Array, "pm pm"]:
        """Θ on (y, u) for which Θ ⪯ 0 says that `quadratic` is no worse than `level`."""
        if self is Measure.PASSIVITY:
            return jnp.kron(jnp.array([[0, -0.5], [-0.5, level]]), jnp.eye(m))
        return self.sign * jnp.diag(jnp.concatenate([jnp.ones(p), jnp.full(m, -level)]))
