"""Coordinates in which a certificate is the identity.

The problem is the same in every frame, so its value keeps its meaning in the caller's coordinates.
Frames are constants that host code works out, for a whole batch at once.
"""

import contextlib
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float

from ..._base.host import blank
from ..._base.precomputed import precomputed
from .._plant import Plant
from .._tolerances import EPS, FAINT_ROW, REDUNDANT
from .outline import Blocks, largest, or_one


class Frame(NamedTuple):
    """The certificate X = T Tᵀ and its gain, which also serve as coordinates for the next solve.

    T holds a condition number whose square, that of X, is far beyond float64.
    """

    T: Float[Any, "... n n"]
    inverse: Float[Any, "... n n"]
    gain: Float[Any, "... m n"] | None = None

    @classmethod
    def identity(cls, plant: Plant) -> "Frame":
        *batch, _, n, _ = plant.A.shape
        I = np.zeros((*batch, n, n)) + np.eye(n)
        return cls(I, I, None if plant.B is None else np.zeros((*batch, plant.B.shape[-1], n)))

    def scaled(self, factor: Float[Any, "..."]) -> "Frame":
        factor = factor[..., None, None]
        return self._replace(T=self.T * factor, inverse=self.inverse / factor)

    def closed(self, plant: Plant) -> Float[Any, "... k n n"]:
        """T⁻¹ (A - B K) T at each vertex."""
        return self.inverse[..., None, :, :] @ plant.closed(self.gain) @ self.T[..., None, :, :]

    def inputs(self, B: Any, U: Float[Any, "... m m"]) -> Float[Any, "... k n m"]:
        """T⁻¹ B U at each vertex."""
        return self.inverse[..., None, :, :] @ (B @ U[..., None, :, :])


class View(NamedTuple):
    """A plant in a frame, with its loop closed by the frame's gain and with new inputs u = U v."""

    frame: Frame
    plant: Plant
    U: Float[Any, "... m m"]
    scales: tuple[Float[Any, "... mn"], ...]  # of the rows of each block's inequality
    identity: Float[Any, "... n n"]  # X = I of the caller's coordinates
    size: Float[Any, "..."] = 1.0  # about the norm of T Tᵀ
    rate: Float[Any, "..."] = 1.0  # how fast the quickest state moves

    @classmethod
    def of(cls, blocks: Blocks, plant: Plant, frame: Frame) -> "View":
        A, B, U = frame.closed(plant), None, None
        entries = abs(A).max(axis=-3)
        rates = np.maximum(entries, entries.mT).max(axis=-1)
        rate = or_one(rates.max(axis=-1))
        if plant.B is not None:
            U, acting = input_basis(plant.B, frame.inverse)
            U *= rate[..., None, None]
            # The solver would take the rounding left in a redundant input for a weak actuator.
            B = frame.inputs(plant.B, U) * acting[..., None, None, :]
        scales = row_scales(blocks, np.where(rates > 0, rates, rate[..., None]))
        identity = frame.inverse @ frame.inverse.mT
        return cls(frame, Plant(A, B), U, scales, identity, size_squared(frame.T), rate)

    @classmethod
    def blank(cls, blocks: Blocks, plant: Plant) -> "View":
        """The shapes, for `on_host`."""
        frame, n = Frame.identity(plant), plant.A.shape[-1]
        U = None if frame.gain is None else np.eye(len(frame.gain))
        return cls(frame, blank(plant), U, tuple(np.ones(len(L) * n) for L, _ in blocks), frame.T)

    def seen(self, plant: Plant) -> Plant:
        """`self.plant`, with its derivatives by the caller's plant."""

        def transformed(frame: Frame, U: Any, plant: Plant) -> Plant:
            return Plant(frame.closed(plant), None if U is None else frame.inputs(plant.B, U))

        return precomputed(self.plant, transformed, self.frame, self.U, plant)

    def following(self, C: Any, C_inverse: Any, Y: Any) -> Frame:
        """The frame of the solution X = C Cᵀ and Y that was found in this view."""
        inverse, gain = C_inverse @ self.frame.inverse, self.frame.gain
        if gain is not None:
            gain = gain + self.U @ (Y @ C_inverse.mT) @ inverse
        return Frame(self.frame.T @ C, inverse, gain)


def size_squared(matrix: Float[Any, "... r c"]) -> Float[Any, "..."]:
    """The largest squared norm of a row: a cheap stand-in for the squared norm."""
    return (matrix**2).sum(axis=-1).max(axis=-1)


def row_scales(blocks: Blocks, rates: Float[np.ndarray, "... n"]) -> tuple[np.ndarray, ...]:
    """What gives each inequality a diagonal near one, for X = I and states of these rates."""
    diagonals = ([abs(np.einsum("...ii->...i", P))[..., None] for P in block] for block in blocks)
    sizes = (L + M * rates[..., None, :] for L, M in diagonals)
    return tuple(or_one(size).reshape(*rates.shape[:-1], -1) ** -0.5 for size in sizes)


def input_basis(
    B: Float[np.ndarray, "... k n m"], inverse: Float[np.ndarray, "... n n"]
) -> tuple[Float[np.ndarray, "... m m"], Bool[np.ndarray, "... m"]]:
    """U that makes the columns of inverse·B·U orthonormal or zero, and which are not zero."""
    *batch, _, _, m = B.shape
    scale, I = or_one(abs(B).max(axis=(-3, -2))), np.eye(m)
    rows = B.reshape(*batch, -1, m) / scale[..., None, :]
    rows /= np.maximum(abs(rows).max(axis=-1, keepdims=True), FAINT_ROW)
    _, sizes, Vt = np.linalg.svd(np.concatenate([rows, np.zeros((*batch, m, m))], -2), False)
    acting = sizes > REDUNDANT
    # Where it can be, U is continuous in B, as a warm start needs.
    U = np.where(acting[..., None, :].all(axis=-1, keepdims=True), I, Vt.mT) / scale[..., None]

    columns = (inverse[..., None, :, :] @ (B @ U[..., None, :, :])).reshape(*batch, -1, m)
    columns *= acting[..., None, :]
    floor = I * (or_one(largest(columns))[..., None] * (EPS + ~acting))[..., None]
    R = np.linalg.qr(np.concatenate([columns, floor], axis=-2), mode="r")
    return U @ np.linalg.inv(R) * np.sign(np.einsum("...ii->...i", R))[..., None, :], acting


def cholesky(X: Float[np.ndarray, "*batch n n"]) -> tuple[np.ndarray, Bool[np.ndarray, "*batch"]]:
    """The factor of each matrix, or I if it has none, and whether it has one."""
    try:
        C = np.linalg.cholesky(X)
    except np.linalg.LinAlgError:
        C = np.full(X.shape, np.nan)
        for index in np.ndindex(X.shape[:-2]):
            with contextlib.suppress(np.linalg.LinAlgError):
                C[index] = np.linalg.cholesky(X[index])
    positive = np.asarray(np.isfinite(C).all(axis=(-2, -1)))
    return np.where(positive[..., None, None], C, np.eye(X.shape[-1])), positive


def factored(X: Float[np.ndarray, "*batch n n"]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """`cholesky` with the factor's inverse, which is taken from above so that nothing pivots."""
    C, positive = cholesky(X)
    return C, np.linalg.inv(C.mT).mT, positive


def pick(condition: Bool[np.ndarray, "*batch"], if_true: Any, if_false: Any) -> Any:
    """`np.where` over a pytree, member by member."""
    return jax.tree.map(
        lambda a, b: np.where(condition.T, np.transpose(a), np.transpose(b)).T, if_true, if_false
    )
