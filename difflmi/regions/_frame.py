"""Coordinates in which a certificate is the identity, and the check that it is one."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.lax import stop_gradient
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Bool, Float

from ._constraints import characteristic
from ._pencil import EPS, Block, Pencil, equilibrate, positive_or_one
from ._plant import Plant


class Frame(NamedTuple):
    """The certificate X = T Tᵀ and its gain, which also serve as coordinates for the next solve.

    T holds a condition number whose square, that of X, is far beyond float64.
    """

    T: Float[Array, "n n"]
    inverse: Float[Array, "n n"]
    gain: Float[Array, "m n"] | None

    @classmethod
    def identity(cls, plant: Plant) -> "Frame":
        I = jnp.eye(plant.A.shape[-1])
        return cls(I, I, None if plant.B is None else jnp.zeros(plant.B.mT.shape[1:]))

    def scaled(self, factor: Array) -> "Frame":
        return self._replace(T=self.T * factor, inverse=self.inverse / factor)

    def is_finite(self) -> Bool[Array, ""]:
        return jnp.all(jnp.stack([jnp.isfinite(leaf).all() for leaf in jax.tree.leaves(self)]))


class View(NamedTuple):
    """A plant in a frame: the loop is closed by the frame's gain, and new inputs are u = U v."""

    frame: Frame
    plant: Plant
    U: Float[Array, "m m"] | None
    rates: Float[Array, " n"]  # how fast each state moves

    @classmethod
    def of(cls, plant: Plant, frame: Frame) -> "View":
        A = frame.inverse @ plant.closed(frame.gain) @ frame.T
        size = jnp.max(jnp.abs(stop_gradient(A)), axis=0)
        rates = jnp.maximum(jnp.max(size, axis=0), jnp.max(size, axis=1))
        rates = jnp.where(rates > 0, rates, positive_or_one(jnp.max(rates)))
        if plant.B is None:
            return cls(frame, Plant(A), None, rates)
        B = frame.inverse @ plant.B
        U = jnp.max(rates) * input_whitening(stop_gradient(B))
        return cls(frame, Plant(A, B @ U), U, rates)

    def following(self, X: Array, Y: Array | None) -> tuple[Frame, Bool[Array, ""]]:
        """The frame of a solution found in this view, and whether its X is positive definite."""
        I = jnp.eye(len(X))
        positive = jnp.all(jnp.isfinite(jnp.linalg.cholesky(stop_gradient(X))))
        C = jnp.linalg.cholesky(jnp.where(positive, X, I))
        C_inverse = solve_triangular(C, I, lower=True)
        inverse, gain = C_inverse @ self.frame.inverse, self.frame.gain
        if gain is not None and self.U is not None:
            gain = gain + self.U @ (Y @ C_inverse.T) @ inverse
        return Frame(self.frame.T @ C, inverse, gain), positive


def input_whitening(B: Float[Array, "k n m"]) -> Float[Array, "m m"]:
    """U that makes the columns of B U near orthonormal, whatever the units of the inputs."""
    columns = B.reshape(-1, B.shape[-1])
    scale = positive_or_one(jnp.max(jnp.abs(columns), axis=0))
    I = jnp.eye(len(scale))
    # The small rows keep redundant inputs from being blown up.
    R = jnp.linalg.qr(jnp.concatenate([columns / scale, 1e-4 * I]), mode="r")
    return solve_triangular(R, I) / scale[:, None]


def choose(condition: Bool[Array, ""], if_true: Any, if_false: Any) -> Any:
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), if_true, if_false)


def poles_inside(blocks: tuple[Block, ...], A: Float[Array, "k n n"]) -> Bool[Array, ""]:
    poles = jnp.linalg.eigvals(stop_gradient(A)).ravel()
    return jnp.all(jax.vmap(Pencil.of(stop_gradient(blocks)).holds)(poles))


def is_certificate(blocks: tuple[Block, ...], plant: Plant, frame: Frame) -> Bool[Array, ""]:
    """Whether the strict inequality holds by more than rounding, and the eigenvalues agree."""
    blocks, plant, frame = stop_gradient((blocks, plant, frame))
    finite = frame.is_finite()
    T, inverse, gain = frame = choose(finite, frame, Frame.identity(plant))
    closed, I = plant.closed(gain), jnp.eye(len(T))
    A = inverse @ closed @ T

    entries = jnp.abs(plant.A) + (0.0 if gain is None else jnp.abs(plant.B) @ jnp.abs(gain))
    error = jnp.abs(inverse) @ (entries @ jnp.abs(T) + jnp.abs(T) @ jnp.abs(A))
    checks = [finite, poles_inside(blocks, closed)]
    for L, M in blocks:
        F = -characteristic((L, M), I, A)
        diagonal = jnp.diagonal(F, axis1=1, axis2=2)
        doubt = equilibrate(characteristic((jnp.abs(L), jnp.abs(M)), I, error), diagonal)
        room = EPS * (jnp.sum(doubt, axis=-1, keepdims=True) + F.shape[-1])
        factor = jnp.linalg.cholesky(equilibrate(F, diagonal) - room * jnp.eye(F.shape[-1]))
        checks.append(jnp.all(jnp.isfinite(factor)))
    return jnp.all(jnp.stack(checks))
