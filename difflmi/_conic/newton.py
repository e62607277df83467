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

# Added to the unit diagonal, so that unused unknowns and redundant equalities stay solvable.
# Refinement removes its effect everywhere else.
_SHIFT = 1e-15
_QR_SHIFT = 1e-14


def _substitute(factors: Array, r: Array, *, symmetric: bool) -> Array:
    """Solve with L Lᵀ, or with the L and U of an LU factorisation."""
    solve = functools.partial(jax.lax.linalg.triangular_solve, factors, left_side=True)
    half = solve(r, lower=True, unit_diagonal=not symmetric)
    return solve(half, lower=symmetric, transpose_a=symmetric)


_qr = in_place(lambda M: jnp.linalg.qr(M, mode="raw")[0], lambda m, n: 2 * m * n**2)
_lu = in_place(jax.lax.linalg.lu, lambda n, _: n**3)
_cholesky_solve = in_place(functools.partial(_substitute, symmetric=True), lambda n, _: n**2)
_lu_solve = in_place(functools.partial(_substitute, symmetric=False), lambda n, _: n**2)


class NewtonSystem:
    """The system at one scaling, factorised on construction."""

    def __init__(self, problem: ConicProblem, T: Blocks, units: Units) -> None:
        self._problem, self._T, self._units, self._rows = problem, T, units, None
        if problem.dense:
            operators = [cone.operators[0] for cone in problem.cones]
            parts = [
                operator.columns.spread(operator.scaled(T), problem.size)  # type: ignore[union-attr]
                for operator, T in zip(operators, T, strict=True)
            ]
            self._rows = jnp.concatenate(parts, axis=1)
        if len(problem.b):
            self._inverse = _by_lu(self.schur(), problem.A, units.w)
        elif self._rows is not None:
            self._inverse = _by_qr(self._rows, units.w)
        else:
            self._inverse = _by_cholesky(self.schur(), units.w)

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
        if self._rows is not None and not len(self._problem.b):
            # After QR, one correction of the first solution reaches rounding level.
            both = jax.lax.fori_loop(0, 2, lambda _, b: b + correction(residual(b)), both)
        else:
            both = krylov.refine(residual, correction, both, tolerance)
        return both[:size], both[size:]


def _unit_diagonal(diagonal: Vector, units: Vector) -> Vector:
    """The scaling to a unit diagonal. An unused unknown counts as the least curved one."""
    curvature = diagonal * units**2
    least = jnp.min(jnp.where(curvature > 0, curvature, 1.0))
    return units * jax.lax.rsqrt(jnp.where(curvature > 0, curvature, least))


def _triangular_inverse(L: Float[Array, "m m"], scale: Vector) -> Inverse:
    return lambda r: scale * _cholesky_solve(L, (scale * r)[:, None])[:, 0]


def _by_qr(rows: Float[Array, "m packed"], units: Vector) -> Inverse:
    """Factorise H without forming it, which would square the condition number."""
    scale = _unit_diagonal(jnp.sum(rows**2, axis=1), units)
    stacked = jnp.concatenate([scale[:, None] * rows, _QR_SHIFT * jnp.eye(len(rows))], axis=1)
    return _triangular_inverse(_qr(stacked.T)[:, : len(rows)], scale)


def _by_cholesky(H: Float[Array, "m m"], units: Vector) -> Inverse:
    """Raise the shift until rounding errors no longer make H indefinite."""
    scale = _unit_diagonal(blocks.diagonal(H), units)

    def attempt(state: tuple[Array, Array]) -> tuple[Array, Array]:
        shift, _ = state
        return 30 * shift, blocks.cholesky(H * blocks.outer(scale) + shift * jnp.eye(len(H)))

    _, L = jax.lax.while_loop(
        lambda state: jnp.isnan(state[1][-1, -1]) & (state[0] < 1e-6),
        attempt,
        (jnp.array(_SHIFT), jnp.full_like(H, np.nan)),
    )
    return _triangular_inverse(L, scale)


def _by_lu(H: Float[Array, "m m"], A: Float[Array, "y x"], units: Vector) -> Inverse:
    """Pivot on the whole of H - K, since either diagonal block of H may be singular."""
    y, x = A.shape
    M = H + jnp.block([[jnp.zeros((x, x)), -A.T], [A, jnp.zeros((y, y))]])

    def sweep(_: int, scale: Vector) -> Vector:
        largest = jnp.max(jnp.abs(M) * scale, axis=1) * scale
        return scale * jax.lax.rsqrt(jnp.where(largest > 0, largest, 1.0))

    scale = jax.lax.fori_loop(0, 4, sweep, _unit_diagonal(blocks.diagonal(H), units))
    factors, _, order = _lu(M * blocks.outer(scale) + _SHIFT * jnp.eye(x + y))
    return lambda r: scale * _lu_solve(factors, (scale * r)[order, None])[:, 0]
