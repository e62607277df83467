"""Inequality (24) of the paper for one curve, in coordinates that a solver can work in."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Inexact

from .._base.linalg import svd
from ..lmi import Constraint, Hermitian, Symmetric, Variable, nsd, psd
from ._curve import Curve, lifting, monomials

_FAINT = 1e-6


class Multipliers(eqx.Module):
    """P and Q ⪰ 0 with F* (Φ ⊗ P + Ψ ⊗ Q) F + G* (R ⊗ Θ) G ⪯ 0, in the caller's coordinates.

    F and G are `lifting(A, B, curve.degree)`.
    """

    curve: Curve
    P: Inexact[Array, "n n"]
    Q: Inexact[Array, "n n"]


class Theorem(eqx.Module):
    """F_ℓ and G_ℓ block row by block row, after a congruence and a change of state basis."""

    curve: Curve
    F: Inexact[Array, "l1 n size"]
    G: Inexact[Array, "l nm size"]
    to_basis: Inexact[Array, "n n"]
    real: bool = eqx.field(static=True)

    @property
    def variables(self) -> dict[str, Variable]:
        kind = Symmetric if self.real else Hermitian
        return {"P": kind(len(self.to_basis)), "Q": kind(len(self.to_basis))}

    def constraints(
        self, theta: Inexact[Array, "k k"], output: Inexact[Array, "k nm"], x: dict[str, Array]
    ) -> list[Constraint]:
        P, Q = self._in_units(x)
        Phi, Psi, R = self.curve.Phi, self.curve.Psi, self.curve.R
        terms = [(Phi, P, self.F), (Psi, Q, self.F), (R, theta, output @ self.G)]
        M = sum(
            jnp.einsum("iap,iaq->pq", rows.conj(), X @ jnp.tensordot(weights, rows, 1))
            for weights, X, rows in terms
        )
        return [nsd((M + jnp.conj(M).T) / 2, name="KYP"), psd(x["Q"], name="KYP multiplier")]

    def certificate(self, x: dict[str, Array], factor: Array) -> Multipliers:
        """The multipliers for `factor` times the Θ that was solved for."""
        P, Q = (factor * self.to_basis.conj().T @ X @ self.to_basis for X in self._in_units(x))
        return Multipliers(self.curve, P, Q)

    def _in_units(self, x: dict[str, Array]) -> list[Array]:
        """P and Q from unknowns that are of order one whatever the unit of frequency."""
        sizes = jnp.linalg.norm(self.F, axis=(1, 2)) / np.sqrt(len(self.to_basis))
        units = jax.lax.stop_gradient(
            jnp.abs(jnp.stack([self.curve.Phi, self.curve.Psi])) @ sizes @ sizes
        )
        return [
            x[name] / jnp.where(unit > 0, unit, 1.0) for name, unit in zip("PQ", units, strict=True)
        ]


def theorem(
    A: Inexact[Array, "n n"],
    B: Inexact[Array, "n m"],
    curve: Curve,
    real: bool,
    samples: tuple[Complex[Array, "K 2"], Complex[Array, "K n m"]] | None,
) -> Theorem:
    """Assemble the inequality, in bases orthonormal on `samples` of λ and (λI - A)⁻¹ B.

    That balances the system and scales the frequency axis in one step.
    """
    (n, m), degree = B.shape, curve.degree
    F, G = lifting(A, B, degree)
    F, G = F.reshape(degree + 1, n, -1), G.reshape(degree, n + m, -1)
    if samples is None:
        return Theorem(curve, F, G, jnp.eye(n), real)
    points, X = samples
    powers = monomials(points, degree - 1)
    weight = jnp.abs(jnp.einsum("ki,ij,kj->k", powers.conj(), curve.R, powers)) ** -0.5
    inputs = (powers[:, ::-1, None, None] * np.eye(m)).reshape(len(X), -1, m)
    lifted = jnp.concatenate([powers[:, -1:, None] * X, inputs], axis=1) * weight[:, None, None]
    _, congruence = _orthonormal(lifted, False)
    to_basis, _ = _orthonormal(X, real)
    return Theorem(curve, to_basis @ F @ congruence, G @ congruence, to_basis, real)


def _orthonormal(samples: Complex[Array, "K n m"], real: bool) -> tuple[Array, Array]:
    """T⁻¹ and T such that the rows of T⁻¹ samples are orthonormal, as far as they are seen."""
    rows = jax.lax.stop_gradient(samples).swapaxes(0, 1).reshape(samples.shape[1], -1)
    rows = rows / np.sqrt(len(samples))
    rows = jnp.where(jnp.isfinite(rows), rows, 0.0)
    rows = jnp.hstack([rows.real, rows.imag]) if real else rows
    norms = jnp.linalg.norm(rows, axis=1)
    norms = jnp.where(norms > 0, norms, jnp.where(norms.max() > 0, _FAINT * norms.max(), 1.0))
    U, singular, _ = svd(rows / norms[:, None])
    singular = jnp.maximum(singular, _FAINT)
    return (U / singular).conj().T / norms, norms[:, None] * U * singular
