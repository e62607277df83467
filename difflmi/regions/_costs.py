"""What a design minimises, apart from closed-loop norms."""

import abc
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._base.guarded import positive_or_one, root
from .._base.linalg import eigh, singular_values
from ..lmi import Scalar, lyapunov_sum, nonneg, psd
from ._frame import Frame, View
from ._pencil import Block, Pencil, hermitian
from ._plant import Plant

# Large enough for the solver to see, and too small to show in t.
_GAIN_CHARGE = 1e-6


class Cost(eqx.Module):
    """An objective with its own unknowns and constraints, posed in a view."""

    @abc.abstractmethod
    def unknowns(self) -> Any:
        """The variables that the cost adds, found as x["cost"]."""

    @abc.abstractmethod
    def pose(self, x: dict[str, Any], view: View, strictness: Array) -> tuple[Array, Any]:
        """The objective and its constraints. They include X ≻ 0."""

    @abc.abstractmethod
    def bound(self, frame: Frame) -> Float[Array, ""]:
        """The cost that a normalised certificate proves, or inf if that takes a solve."""

    @property
    def has_limits(self) -> bool:
        """Whether the cost's own constraints can make the problem infeasible."""
        return False

    def value(self, objective: Float[Array, ""]) -> Float[Array, ""]:
        """The cost as the caller sees it."""
        return objective

    def tightened(self, constraints: Any) -> Any:
        """Those among the cost's own constraints, or their duals, that `strictness` tightens."""
        return []

    def tilt(self, x: dict[str, Any], view: View, blocks: tuple[Block, ...]) -> Float[Array, ""]:
        """A small addition to the objective that chooses among optima, and is not reported."""
        return jnp.zeros(())

    def first_frame(self, plant: Plant) -> Frame:
        """The caller's own coordinates."""
        return Frame.identity(plant)

    def normalized(self, frame: Frame, rate: Array) -> Frame:
        """The frame scaled so that X = T Tᵀ has about the size of the optimal X."""
        return frame.scaled(singular_values(frame.inverse)[0])


def open_side(blocks: tuple[Block, ...]) -> Float[Array, ""]:
    """1 if the region reaches infinitely far to the left only, -1 if to the right, and else 0."""
    M = Pencil.of(blocks).M
    spectra, noise = eigh(hermitian(M))[0], 1e-12 * jnp.max(jnp.abs(M), axis=(1, 2))[:, None]
    return jnp.any(spectra > noise).astype(float) - jnp.any(spectra < -noise)


def size_squared(matrix: Float[Array, "... r c"]) -> Float[Array, ""]:
    """The largest squared norm of a row: a cheap stand-in for the squared norm."""
    return jnp.max(jnp.sum(matrix**2, axis=-1))


def seen_through(T: Float[Array, "r n"], X: Array) -> Any:
    """T X Tᵀ in Kronecker form."""
    return lyapunov_sum([(T / 2, X, T.T)])


def _at_least_identity(X: Array, frame: Frame) -> Any:
    return psd(seen_through(jnp.eye(len(X)), X) - frame.inverse @ frame.inverse.T)


def output_bound(C: Array, D: Array, x: dict[str, Any], corner: Any, bound: Array | None) -> Any:
    """[[X, Vᵀ], [V, Z]] ⪰ 0 with V = C X - D Y, and Z the variable `corner` or `bound`·I."""
    p, n = C.shape
    states, outputs = np.split(np.eye(n + p), [n], axis=1)
    terms = [(states / 2 + outputs @ C, x["X"], states.T), (-outputs @ D, x["Y"], states.T)]
    if bound is None:
        return psd(lyapunov_sum([*terms, (outputs / 2, corner, outputs.T)]))
    return psd(lyapunov_sum(terms) + bound * (outputs @ outputs.T))


class Conditioning(Cost):
    """The least t with I ⪯ X ⪯ t I.

    If M is symmetric, as for a half-plane, a skew part of B Y enters no constraint. `pin_skew`
    holds it at zero, by bounds that cost nothing, so that rounding does not choose the gain.
    """

    pin_skew: bool = eqx.field(static=True, default=False)

    def unknowns(self) -> Any:
        return Scalar()

    def pose(self, x: dict[str, Any], view: View, strictness: Array) -> tuple[Array, Any]:
        T, t = view.frame.T, x["cost"]
        unit = size_squared(T)
        upper = psd(t * np.eye(len(T)) - seen_through(T / jnp.sqrt(unit), x["X"]))
        constraints = [_at_least_identity(x["X"], view.frame), upper]
        if self.pin_skew:
            assert view.plant.B is not None
            B = view.plant.B / jnp.max(view.rates)
            S = B[0].T @ B[0] @ x["Y"] @ B[0] * jnp.all(B[0] == B)
            constraints.append(nonneg(1 + (S - S.T)[~np.eye(len(S), dtype=bool)]))
        return unit * t, constraints

    def tilt(self, x: dict[str, Any], view: View, blocks: tuple[Block, ...]) -> Float[Array, ""]:
        """Where the region is open to one side, any gain above some level is optimal: charge it."""
        if view.plant.B is None:
            return jnp.zeros(())
        # Not `view.rates`: the charge decides the gain, so its derivative counts.
        rate = positive_or_one(jnp.max(jnp.abs(view.plant.A)))
        effort = jnp.trace(jnp.mean(view.plant.B, axis=0) @ x["Y"]) / rate
        return _GAIN_CHARGE * open_side(blocks) * size_squared(view.frame.T) * effort

    def bound(self, frame: Frame) -> Float[Array, ""]:
        return singular_values(frame.T)[0] ** 2


class GainNorm(Cost):
    """The least κ with K X Kᵀ ⪯ κ² I and X ⪰ I, which bounds the spectral norm of K."""

    def unknowns(self) -> Any:
        return Scalar()

    def pose(self, x: dict[str, Any], view: View, strictness: Array) -> tuple[Array, Any]:
        assert view.frame.gain is not None and view.U is not None
        C = view.frame.gain @ view.frame.T
        unit = root(jnp.where(jnp.any(C != 0), size_squared(C), size_squared(view.U)))
        limit = output_bound(C / unit, -view.U / unit, x, None, x["cost"])
        return unit**2 * x["cost"], [_at_least_identity(x["X"], view.frame), limit]

    def bound(self, frame: Frame) -> Float[Array, ""]:
        assert frame.gain is not None
        return singular_values(frame.gain @ frame.T)[0]

    def value(self, objective: Float[Array, ""]) -> Float[Array, ""]:
        return root(objective)
