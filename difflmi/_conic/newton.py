"""The linear system behind an interior-point step, and behind the derivative of a solution.

With G(v) = T F(v) Tᵀ for the scaling T of each block, it reads

    G v + z = p,    Gᵀz + K v = r.

Eliminating z leaves the Schur complement H = GᵀG in (H - K) v = Gᵀp - r.
"""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._lapack import in_place
from . import blocks, krylov
from .equilibration import Units
from .problem import Blocks, ConicProblem

Vector = Float[Array, " m"]
Packed = Float[Array, " packed"]
Inverse = Callable[[Vector], Vector]

# Added to the unit diagonal, so that a singular system stays solvable; refinement removes their
# effect. A redundant unknown or equality gets more, or rounding errors would drive it to infinity.
# QR adds the square of its shift.
_SHIFT, _REDUNDANT_SHIFT = 1e-15, 1e-8
_LU_SHIFT, _QR_SHIFT = 1e-14, 1e-14


def _substitute(factors: Array, r: Array, *, symmetric: bool) -> Array:
    """Solve with L Lᵀ, or with the L and U of an LU factorisation."""
    solve = functools.partial(jax.lax.linalg.triangular_solve, factors, left_side=True)
    half = solve(r, lower=True, unit_diagonal=not symmetric)
    return solve(half, lower=symmetric, transpose_a=symmetric)


_lu = in_place(jax.lax.linalg.lu, lambda n, _: n**3)
_cholesky_solve = in_place(functools.partial(_substitute, symmetric=True), lambda n, _: n**2)
_lu_solve = in_place(functools.partial(_substitute, symmetric=False), lambda n, _: n**2)


class NewtonSystem:
    """The system at one scaling, factorised on construction."""

    def __init__(self, problem: ConicProblem, T: Blocks, units: Units) -> None:
        self._problem, self._T, self._units = problem, T, units
        self._rows = problem.scaled_rows(T) if problem.dense else None
        ratio = units.dual.typical / units.primal.typical
        resting = jnp.where(problem.is_x, ratio, 1 / ratio) / units.w**2
        if len(problem.b):
            shift = jnp.where(units.redundant, _REDUNDANT_SHIFT, _LU_SHIFT)
            self._inverse = _by_lu(self.schur(), problem.A, resting, shift)
        elif self._rows is not None:
            shift = jnp.where(units.redundant, _REDUNDANT_SHIFT, _QR_SHIFT)
            self._inverse = _by_qr(self._rows, resting, shift)
        else:
            self._inverse = _by_cholesky(self.schur(), resting)

    def schur(self) -> Float[Array, "m m"]:
        """H."""
        if self._rows is not None:
            return self._rows @ self._rows.T
        H = jnp.zeros((self._problem.size,) * 2)
        for cone, stack in zip(self._problem.cones, self._T, strict=True):
            for operator, T in cone.share(stack):
                H = operator.add_schur(H, T)
        return H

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
        return self.scale(self._problem.apply(v)) if self._rows is None else v @ self._rows

    def backward(self, z: Packed) -> Vector:
        """Gᵀz."""
        return self._problem.adjoint(self.unscale(z)) if self._rows is None else self._rows @ z

    def solve(
        self, p: Packed, r: Vector, tolerance: Float[Array, ""] | None = None
    ) -> tuple[Vector, Packed]:
        """(v, z), refined against the unfactorised system.

        `tolerance` bounds the residual of the second equation, relative to the problem's constants.
        Without one it is as small as rounding allows.
        """
        size, units = len(r), self._units
        constants = jnp.where(self._problem.is_x, units.dual.typical, units.primal.typical)
        weights = units.w / constants

        def residual(both: Array) -> Vector:
            return weights * (self.backward(both[size:]) + self._problem.skew(both[:size]) - r)

        def correction(residual: Vector) -> Array:
            change = self._inverse(residual / weights)
            return jnp.concatenate([change, -self.forward(change)])

        both = jnp.concatenate([jnp.zeros(size), p])
        if self._problem.by_qr:
            # After QR, one correction of the first solution reaches rounding level.
            both = jax.lax.fori_loop(0, 2, lambda _, b: b + correction(residual(b)), both)
        else:
            both = krylov.refine(residual, correction, both, tolerance)
        return both[:size], both[size:]


def _unit_diagonal(diagonal: Vector, resting: Vector) -> Vector:
    """The scaling to a unit diagonal, with the curvature `resting` for an unused unknown."""
    return jax.lax.rsqrt(jnp.where(diagonal > 0, diagonal, resting))


def _triangular_inverse(L: Float[Array, "m m"], scale: Vector) -> Inverse:
    return lambda r: scale * _cholesky_solve(L, (scale * r)[:, None])[:, 0]


def _by_qr(rows: Float[Array, "m packed"], resting: Vector, shift: Vector) -> Inverse:
    """Factorise H without forming it, which would square the condition number."""
    scale = _unit_diagonal(jnp.sum(rows**2, axis=1), resting)
    return _triangular_inverse(blocks.gram_factor(scale[:, None] * rows, shift), scale)


def _by_cholesky(H: Float[Array, "m m"], resting: Vector) -> Inverse:
    """Raise the shift until rounding errors no longer make H indefinite."""
    scale = _unit_diagonal(blocks.diagonal(H), resting)

    def attempt(state: tuple[Array, Array]) -> tuple[Array, Array]:
        shift, _ = state
        return 30 * shift, blocks.cholesky(H * blocks.outer(scale) + shift * jnp.eye(len(H)))

    _, L = jax.lax.while_loop(
        lambda state: jnp.isnan(state[1][-1, -1]) & (state[0] < 1e-6),
        attempt,
        (jnp.array(_SHIFT), jnp.full_like(H, np.nan)),
    )
    return _triangular_inverse(L, scale)


def _by_lu(
    H: Float[Array, "m m"], A: Float[Array, "y x"], resting: Vector, shift: Vector
) -> Inverse:
    """Pivot on the whole of H - K, since either diagonal block of H may be singular."""
    y, x = A.shape
    M = H + jnp.block([[jnp.zeros((x, x)), -A.T], [A, jnp.zeros((y, y))]])

    # Scale so that each row's largest entry is about 1, and the shift is small against all of it.
    (of_x, of_y), (rest_x, rest_y) = (jnp.split(v, [x]) for v in (blocks.diagonal(H), resting))
    through_x = jnp.max(A**2 / jnp.where(of_x > 0, of_x, jnp.inf), axis=1)
    y_scale = _unit_diagonal(of_y + through_x, rest_y)
    through_y = jnp.max((A * y_scale[:, None]) ** 2, axis=0)
    scale = jnp.concatenate([_unit_diagonal(jnp.maximum(of_x, through_y), rest_x), y_scale])

    factors, _, order = _lu(M * blocks.outer(scale) + shift * jnp.eye(x + y))
    return lambda r: scale * _lu_solve(factors, (scale * r)[order, None])[:, 0]
