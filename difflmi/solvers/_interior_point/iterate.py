"""A point of the homogeneous embedding, held through its Nesterov-Todd scaling.

The embedding adds two scalars, so that it always has a solution:

    s = τ h + F(w),    Fᵀ(z) + K w = τ q,    κ = -qᵀw - <h, z> - xᵀP x / τ,

with s, z, τ, κ ⪰ 0. An optimum is (w, z) / τ. If τ → 0 instead, (w, z) is a ray that proves there
is none.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from ..._base.masking import choose
from ..._conic import blocks
from ..._conic.equilibration import Units
from ..._conic.problem import Blocks, ConicProblem, Spectra

# A solution lies on the boundary, where steps jam. Mixing in the cold start moves it inside.
_COLD_SHARE = 1e-2


class Iterate(NamedTuple):
    """T s Tᵀ = T⁻ᵀ z T⁻¹ = diag(lam) in each block. `theta` is the initial residual's share left.

    Updating T, and not s and z, keeps the small eigenvalues accurate near the boundary.
    """

    w: Float[Array, " m"]
    T: Blocks
    lam: Spectra
    tau: Float[Array, ""]
    kappa: Float[Array, ""]
    theta: Float[Array, ""]

    @property
    def z(self) -> Blocks:
        """The multipliers."""
        pairs = zip(self.T, self.lam, strict=True)
        return tuple(blocks.matmul(T.mT, lam[..., None] * T) for T, lam in pairs)

    @property
    def diagonals(self) -> Blocks:
        """The matrices diag(lam)."""
        return tuple(blocks.as_diagonal(lam) for lam in self.lam)

    @property
    def complementarity(self) -> Float[Array, ""]:
        """<s, z>."""
        return jnp.sum(self.spectrum**2)

    @property
    def spectrum(self) -> Float[Array, " degree"]:
        """All of lam in one vector."""
        return jnp.concatenate([lam.ravel() for lam in self.lam])

    def off_centre(self, mu: Float[Array, ""]) -> Float[Array, ""]:
        """The relative distance from s z = μ I."""
        return jnp.max(jnp.abs(self.spectrum**2 / mu - 1))


class Direction(NamedTuple):
    """A Newton direction, with s and z scaled by T and stacked as (2, b, n, n) per cone."""

    w: Float[Array, " m"]
    sz: tuple[Float[Array, "2 b n n"], ...]
    tau: Float[Array, ""]
    kappa: Float[Array, ""]


def initial_iterate(problem: ConicProblem, units: Units) -> Iterate:
    """The cold start, or a point near the warm start if there is a usable one."""
    cold = _cold(problem, units)
    if problem.warm_start is None:
        return cold
    (w, z), slack, usable = problem.warm_start
    keep = 1 - _COLD_SHARE
    changes, residuals = [], [jnp.asarray(_COLD_SHARE)]
    parts = zip(cold.T, cold.diagonals, cold.lam, slack, z, problem.slack(keep * w), strict=True)
    for T, diagonal, lam, old_s, old_z, new_s in parts:
        scale = blocks.outer(blocks.diagonal(T))
        changes.append(jnp.stack([old_s * scale, old_z / scale]) - diagonal)
        residuals.append(jnp.max(jnp.abs(new_s - keep * old_s) * scale) / jnp.max(lam))
    zero = jnp.zeros(())
    warm = advance(cold, Direction(w, tuple(changes), zero, zero), jnp.asarray(keep), zero)
    mu = warm.complementarity / problem.degree
    warm = warm._replace(kappa=mu, theta=jnp.max(jnp.stack(residuals)))
    return choose((usable > 0) & jnp.isfinite(mu), warm, cold)


def _cold(problem: ConicProblem, units: Units) -> Iterate:
    """Multiples of the identity in equilibrated units, as large as the largest constants."""
    primal, dual = units.primal.largest, units.dual.largest
    ratio = (dual / primal) ** 0.25
    T = tuple(
        blocks.as_diagonal(d * jnp.where(cone.is_gram, 1 / ratio, ratio)[:, None])
        for cone, d in zip(problem.cones, units.d, strict=True)
    )
    lam = tuple(jnp.full_like(d, jnp.sqrt(primal * dual)) for d in units.d)
    return Iterate(jnp.zeros(problem.size), T, lam, jnp.ones(()), primal * dual, jnp.ones(()))


def advance(
    iterate: Iterate, direction: Direction, length: Float[Array, ""], reduction: Float[Array, ""]
) -> Iterate:
    """Step along a direction that would remove the share `reduction` of the residual."""
    scalings, spectra = [], []
    for T, diagonal, change in zip(iterate.T, iterate.diagonals, direction.sz, strict=True):
        s, z = diagonal + length * change
        L = blocks.cholesky(z)
        squares, V = blocks.eigh(blocks.congruence(L.mT, s))
        lam = jnp.sqrt(squares)
        scalings.append(blocks.matmul(blocks.matmul(L, V).mT, T) / jnp.sqrt(lam)[..., None])
        spectra.append(lam)
    return Iterate(
        iterate.w + length * direction.w,
        tuple(scalings),
        tuple(spectra),
        iterate.tau + length * direction.tau,
        iterate.kappa + length * direction.kappa,
        iterate.theta * (1 - length * reduction),
    )
