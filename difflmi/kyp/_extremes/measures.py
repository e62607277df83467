"""The three measures of a frequency response whose extremes the library finds."""

import enum
import math

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float
from scipy.linalg import lapack

from ..._base.linalg import eigh, svd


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
        if self is Measure.LEAST:
            return np.linalg.svd(G, compute_uv=False)[:, -1]
        gram = G.conj().mT @ G
        if m > 2:
            return np.sqrt(np.linalg.eigvalsh(gram)[:, -1])
        a, c, _, b = np.abs(gram).reshape(-1, 4).T
        return np.sqrt((a + b) * 0.5 + np.hypot((a - b) * 0.5, c))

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

    def directions(self, G: Complex[Array, "p m"]) -> Complex[Array, "m m"]:
        """Constant singular vectors or eigenvectors. The first is the input that attains it."""
        if G.shape[1] == 1:
            return jnp.ones((1, 1), complex)
        if self is Measure.PASSIVITY:
            return eigh(G)[1]
        V = svd(G)[2].conj().T
        return V if self is Measure.PEAK else V[:, ::-1]

    def theta(self, level: Float[Array, ""], p: int, m: int) -> Float[Array, "pm pm"]:
        """Θ on (y, u) for which Θ ⪯ 0 says that the index, or the squared gain, meets `level`."""
        if self is Measure.PASSIVITY:
            return jnp.kron(jnp.array([[0, -0.5], [-0.5, level]]), jnp.eye(m))
        return self.sign * jnp.diag(jnp.concatenate([jnp.ones(p), jnp.full(m, -level)]))
