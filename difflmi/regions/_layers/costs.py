"""What a design minimises, apart from closed-loop norms."""

import abc
from typing import Any, ClassVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._base.guarded import root
from ...lmi import Scalar, nonneg, psd
from .._plant import Plant
from .._tolerances import GAIN_CHARGE
from .frames import Frame, View, size_squared


class Cost(eqx.Module):
    """An objective with its own unknowns and constraints."""

    squared: ClassVar[bool] = True
    """Whether the objective is the square of the value that the caller sees."""

    @abc.abstractmethod
    def unknowns(self) -> Any:
        """The variables that the cost adds, found as x["cost"]."""

    @abc.abstractmethod
    def pose(self, x: Any, view: View, plant: Plant, strictness: Array) -> tuple[Array, list, list]:
        """For the plant as the view sees it: the objective, and the constraints.

        Those that `strictness` tightens come first. Together they make X positive definite.
        """

    @property
    def has_limits(self) -> bool:
        """Whether the cost's own constraints can make the problem infeasible."""
        return False

    @property
    def charges_gain(self) -> bool:
        """Whether nothing but `charge` keeps the gain finite in a region that is open."""
        return False

    # The rest runs on the host.

    def bound(self, frame: Frame) -> float:
        """The objective that a normalised certificate proves, or inf if that takes a solve."""
        return np.inf

    def first_frame(self, plant: Plant) -> Frame:
        """The caller's own coordinates."""
        return Frame.identity(plant)

    def normalized(self, frame: Frame, rate: np.ndarray) -> Frame:
        """The frame scaled so that X = T Tᵀ has about the size of the optimal X."""
        return frame.scaled(np.linalg.norm(frame.inverse, 2))


class Conditioning(Cost):
    """The least t with I ⪯ X ⪯ t I.

    If M is symmetric, as for a half-plane, a skew part of B Y enters no constraint. `pin_skew`
    holds it at zero, by bounds that cost nothing, so that rounding does not choose the gain.
    """

    has_gain: bool = eqx.field(static=True, default=False)
    pin_skew: bool = eqx.field(static=True, default=False)

    squared: ClassVar[bool] = False

    @property
    def charges_gain(self) -> bool:
        return self.has_gain

    def unknowns(self) -> Any:
        return Scalar()

    def pose(self, x: Any, view: View, plant: Plant, strictness: Array) -> tuple[Array, list, list]:
        X, t = x["X"], x["cost"]
        upper = t * np.eye(len(X)) - view.frame.T / view.size @ X @ view.frame.T.T
        constraints = [psd(X - view.identity), psd(upper)]
        if self.pin_skew:
            B = plant.B / view.rate
            S = B[0].T @ B[0] @ x["Y"] @ B[0] * jnp.all(B[0] == B)
            constraints.append(nonneg(1 + (S - S.T)[~np.eye(len(S), dtype=bool)]))
        return view.size * t, [], constraints

    def bound(self, frame: Frame) -> float:
        return float(np.linalg.norm(frame.T, 2) ** 2)


class GainNorm(Cost):
    """The least κ² with K X Kᵀ ⪯ κ² I and X ⪰ I, which bounds the spectral norm of K."""

    def unknowns(self) -> Any:
        return Scalar()

    def pose(self, x: Any, view: View, plant: Plant, strictness: Array) -> tuple[Array, list, list]:
        assert view.U is not None
        C = view.frame.gain @ view.frame.T
        unit = root(jnp.where(jnp.any(C != 0), size_squared(C), size_squared(view.U)))
        limit = output_bound(C / unit, -view.U / unit, x, x["cost"] * np.eye(len(C)))
        return unit**2 * x["cost"], [], [psd(x["X"] - view.identity), limit]

    def bound(self, frame: Frame) -> float:
        return float(np.linalg.norm(frame.gain @ frame.T, 2) ** 2)


def gain_charge(plant: Plant, weight: Float[Any, "..."]) -> Float[Any, "... m n"]:
    """The slope in Y of a small price on tr(B Y), in JAX or in NumPy.

    Where the region is open to one side, every gain above some level has the least t.
    """
    assert plant.B is not None
    # Not the view's rate: the charge decides the gain, so its derivative counts.
    rate = abs(plant.A).max(axis=(-3, -2, -1))
    return (GAIN_CHARGE * weight / (rate + (rate == 0)))[..., None, None] * plant.B.mean(axis=-3).mT


def output_bound(C: Array, D: Array, x: Any, Z: Array) -> Any:
    """V X⁻¹ Vᵀ ⪯ Z with V = C X - D Y, at one vertex or at each of a stack."""
    V = C @ x["X"] - D @ x["Y"]
    return psd(symmetric_blocks(x["X"], V.mT, Z))


def symmetric_blocks(P: Array, Q: Array, R: Array) -> Array:
    """[[P, Q], [Qᵀ, R]] for one Q or for a stack."""
    P, R = (jnp.broadcast_to(M, Q.shape[:-2] + M.shape[-2:]) for M in (P, R))
    return jnp.block([[P, Q], [Q.mT, R]])
