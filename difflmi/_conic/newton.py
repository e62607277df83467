"""The linear system behind an interior-point step, and behind the derivative of a solution.

With G(v) = T F(v) Tᵀ for the scaling T of each block, it reads

    G v + z = p,    Gᵀz + K v = r.

Eliminating z leaves the Schur complement H = GᵀG in (H - K) v = Gᵀp - r.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from . import blocks, krylov
from .equilibration import Units
from .problem import Blocks, ConicProblem

Vector = Float[Array, " m"]
Packed = Float[Array, " packed"]
Inverse = Callable[[Vector], Vector]

# Added to the unit diagonal, so that the factorisation survives rounding; refinement removes their
# effect. QR adds the square of its shift.
_CHOLESKY_SHIFT, _LU_SHIFT, _QR_SHIFT = 1e-15, 1e-14, 1e-14
# A redundant unknown or equality makes the system singular, so its shift is part of the system.
_REDUNDANT_SHIFT = 1e-11


class NewtonSystem:
    """The system at one scaling, factorised on construction."""

    def __init__(self, problem: ConicProblem, T: Blocks, units: Units) -> None:
        self._problem, self._T, self._units = problem, T, units
        self._rows = problem.scaled_rows(T) if problem.dense else None
        self._scaled = problem if problem.dense else problem.congruent(T)
        self._shift = _REDUNDANT_SHIFT * units.redundant
        if problem.by_qr:
            assert self._rows is not None
            self._scale = _unit_diagonal(problem, units, jnp.sum(self._rows**2, axis=1))
            self._inverse = _by_qr(self._scale[:, None] * self._rows, self._shift)
            return
        H = self._scaled.gram() if self._rows is None else self._rows @ self._rows.T
        if problem.P is not None:
            H += jnp.pad(problem.P, (0, len(problem.b)))
        self._scale = _unit_diagonal(problem, units, blocks.diagonal(H))
        if len(problem.b):
            y, x = problem.A.shape
            skew = jnp.block([[jnp.zeros((x, x)), problem.A.T], [-problem.A, jnp.zeros((y, y))]])
            self._inverse = _by_lu((H - skew) * blocks.outer(self._scale), self._shift)
        else:
            self._inverse = _by_cholesky(H * blocks.outer(self._scale), self._shift)

    def scale(self, s: Blocks) -> Packed:
        """T s Tᵀ, packed."""
        return self._problem.pack(
            [blocks.congruence(T, M) for T, M in zip(self._T, s, strict=True)]
        )

    def unscale(self, z: Packed) -> Blocks:
        """Tᵀ z T, the transpose of `scale`."""
        stacks = self._problem.unpack(z)
        return tuple(blocks.congruence(T.mT, M) for T, M in zip(self._T, stacks, strict=True))

    def forward(self, v: Vector) -> Packed:
        """G v."""
        scaled = self._scaled
        return scaled.pack(scaled.apply(v)) if self._rows is None else v @ self._rows

    def backward(self, z: Packed) -> Vector:
        """Gᵀz."""
        scaled = self._scaled
        return scaled.adjoint(scaled.unpack(z)) if self._rows is None else self._rows @ z

    def solve(
        self, p: Packed, r: Vector, tolerance: Float[Array, ""] | float = 0.0
    ) -> tuple[Vector, Packed]:
        """(v, z), refined against the unfactorised system.

        `tolerance` bounds the residual of the second equation, relative to the problem's constants.
        """
        primal, dual = self._units.typical
        weights = self._units.w / jnp.where(self._problem.is_x, dual, primal)

        def operator(v: Vector, z: Packed) -> Vector:
            held = self._shift / self._scale**2 * v
            return weights * (self.backward(z) + self._problem.coupled(v) - held)

        def inverse(residual: Vector) -> Vector:
            return self._scale * self._inverse(self._scale / weights * residual)

        def correct(_: int, state: tuple[Vector, Packed]) -> tuple[Vector, Packed]:
            change = inverse(operator(*state) - weights * r)
            return state[0] + change, state[1] - self.forward(change)

        if self._problem.by_qr:
            # After QR, one correction of the first solution reaches rounding level.
            return jax.lax.fori_loop(0, 2, correct, (jnp.zeros_like(r), p))
        return krylov.refine(operator, weights * r, inverse, self.forward, p, tolerance)


def _unit_diagonal(problem: ConicProblem, units: Units, diagonal: Vector) -> Vector:
    """A scaling of H - K under which each row's largest entry is about 1."""
    ratio = units.dual.typical / units.primal.typical
    resting = jnp.where(problem.is_x, ratio, 1 / ratio) / units.w**2
    if len(problem.b):
        # An equality is as stiff as its softest unknown, and an unknown as its stiffest equality.
        of_x, of_y = jnp.split(diagonal, [len(problem.c)])
        of_y += jnp.max(problem.A**2 / jnp.where(of_x > 0, of_x, jnp.inf), axis=1)
        of_y = jnp.where(of_y > 0, of_y, resting[len(of_x) :])
        of_x = jnp.maximum(of_x, jnp.max(problem.A**2 / of_y[:, None], axis=0))
        diagonal = jnp.concatenate([of_x, of_y])
    return jax.lax.rsqrt(jnp.where(diagonal > 0, diagonal, resting))


def _by_qr(rows: Float[Array, "m packed"], shift: Vector) -> Inverse:
    """Factorise H without forming it, which would square the condition number."""
    L = blocks.gram_factor(rows, jnp.sqrt(shift + _QR_SHIFT**2))
    return lambda r: blocks.cholesky_solve(L, r)


def _by_cholesky(H: Float[Array, "m m"], shift: Vector) -> Inverse:
    """Raise the shift until rounding errors no longer make H indefinite."""

    def attempt(state: tuple[Array, Array]) -> tuple[Array, Array]:
        extra, _ = state
        return 30 * extra, blocks.cholesky((H + (shift + extra) * jnp.eye(len(H))).T)

    _, L = jax.lax.while_loop(
        lambda state: jnp.isnan(state[1][-1, -1]) & (state[0] < 1e-6),
        attempt,
        (jnp.array(_CHOLESKY_SHIFT), jnp.full_like(H, np.nan)),
    )
    return lambda r: blocks.cholesky_solve(L, r)


def _by_lu(M: Float[Array, "m m"], shift: Vector) -> Inverse:
    """Pivot on the whole of H - K, since either diagonal block of H may be singular."""
    # JAX turns pivots into a permutation by a loop that costs more than the factorisation. A
    # column of row numbers, factorised along with M, gives it by one product.
    numbers = jnp.arange(len(M), dtype=M.dtype)[:, None]
    wide = blocks.lu(jnp.concatenate([M + (shift + _LU_SHIFT) * jnp.eye(len(M)), numbers], axis=1))
    factors, last = wide[:, :-1], wide[:, -1]
    order = jnp.round(last + jnp.sum(jnp.tril(factors, -1) * last, axis=1)).astype(jnp.int32)
    return lambda r: blocks.lu_solve(factors, r[order])
