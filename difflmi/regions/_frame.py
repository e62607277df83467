"""Coordinates in which a certificate is the identity, and the check that it is one."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.lax import stop_gradient
from jaxtyping import Array, Bool, Float

from .._base.guarded import positive_or_one
from .._base.linalg import cholesky, eigvals, invert_upper, square_root, svd, triangle
from .._base.masking import all_finite, choose
from ._constraints import characteristic, row_sizes
from ._pencil import EPS, Block, Pencil, equilibrate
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


class View(NamedTuple):
    """A plant in a frame: the loop is closed by the frame's gain, and new inputs are u = U v."""

    frame: Frame
    plant: Plant
    U: Float[Array, "m m"] | None
    rates: Float[Array, " n"]  # how fast each state moves

    @classmethod
    def of(cls, plant: Plant, frame: Frame) -> "View":
        A = frame.inverse @ plant.closed(frame.gain) @ frame.T
        rates = _rates(stop_gradient(A))
        if plant.B is None:
            return cls(frame, Plant(A), None, rates)
        U, acting = input_basis(stop_gradient(plant.B), frame.inverse)
        U = jnp.max(rates) * U
        B = frame.inverse @ (plant.B @ U)
        # The solver would take the rounding left in a redundant input for a weak actuator.
        return cls(frame, Plant(A, B - stop_gradient(B * ~acting)), U, rates)

    def following(self, X: Array, Y: Array | None) -> tuple[Frame, Bool[Array, ""]]:
        """The frame of a solution found in this view, and whether its X is positive definite."""
        I = jnp.eye(len(X))
        positive = jnp.all(jnp.isfinite(cholesky(X)))
        C, C_inverse = square_root(jnp.where(positive, X, I))
        inverse, gain = C_inverse @ self.frame.inverse, self.frame.gain
        if gain is not None and self.U is not None and Y is not None:
            gain = gain + self.U @ (Y @ C_inverse.T) @ inverse
        return Frame(self.frame.T @ C, inverse, gain), positive


def _rates(A: Float[Array, "k n n"]) -> Float[Array, " n"]:
    size = jnp.max(jnp.abs(A), axis=0)
    rates = jnp.maximum(jnp.max(size, axis=0), jnp.max(size, axis=1))
    return jnp.where(rates > 0, rates, positive_or_one(jnp.max(rates)))


def input_basis(
    B: Float[Array, "k n m"], inverse: Float[Array, "n n"]
) -> tuple[Float[Array, "m m"], Bool[Array, " m"]]:
    """U that makes the columns of inverse·B·U orthonormal or zero, and which are not zero."""
    m = B.shape[-1]
    scale = positive_or_one(jnp.max(jnp.abs(B), axis=(0, 1)))
    rows = (B / scale).reshape(-1, m)
    rows /= jnp.maximum(jnp.max(jnp.abs(rows), axis=1, keepdims=True), 1e-6)
    _, sizes, Vt = svd(jnp.pad(rows, ((0, m), (0, 0))))
    acting, U = sizes > 1e-9, Vt.T / scale[:, None]

    columns = (inverse @ (B @ U)).reshape(-1, m) * acting
    size = positive_or_one(jnp.max(jnp.abs(columns)))
    R = triangle(jnp.concatenate([columns, size * jnp.diag(EPS + ~acting)]))
    return U @ invert_upper(R), acting


def poles_inside(blocks: tuple[Block, ...], A: Float[Array, "k n n"]) -> Bool[Array, ""]:
    poles = eigvals(A).ravel()
    return jnp.all(jax.vmap(Pencil.of(stop_gradient(blocks)).holds)(poles))


def check(
    blocks: tuple[Block, ...], plant: Plant, frame: Frame
) -> tuple[Bool[Array, ""], Float[Array, ""]]:
    """Whether the strict inequality holds by more than rounding, and the eigenvalues agree.

    The second result bounds that rounding, relative to the size of the inequality.
    """
    blocks, plant, frame = stop_gradient((blocks, plant, frame))
    finite = all_finite(frame)
    T, inverse, gain = frame = choose(finite, frame, Frame.identity(plant))
    closed, I = plant.closed(gain), jnp.eye(len(T))
    A = inverse @ closed @ T

    entries = jax.tree.map(jnp.abs, plant).closed(None if gain is None else -jnp.abs(gain))
    error = jnp.abs(inverse) @ (entries @ jnp.abs(T) + jnp.abs(T) @ jnp.abs(A))
    checks, doubts = [finite, poles_inside(blocks, closed)], []
    for L, M in blocks:
        F = -characteristic((L, M), I, A)
        diagonal = jnp.diagonal(F, axis1=1, axis2=2)
        doubt = EPS * characteristic((jnp.abs(L), jnp.abs(M)), I, error)
        room = jnp.sum(equilibrate(doubt, diagonal), axis=-1, keepdims=True) + EPS * F.shape[-1]
        doubts.append(jnp.sum(equilibrate(doubt, row_sizes((L, M), _rates(A))), axis=-1).max())
        factor = cholesky(equilibrate(F, diagonal) - room * jnp.eye(F.shape[-1]))
        checks.append(jnp.all(jnp.isfinite(factor)))
    return jnp.all(jnp.stack(checks)), jnp.max(jnp.stack(doubts))
