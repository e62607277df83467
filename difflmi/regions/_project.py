"""Projection of a matrix onto a set that is certified stable in a region."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.lax import stop_gradient
from jaxtyping import Array, ArrayLike, Float

from .._base.advice import if_too_large
from .._base.checks import as_real, as_scalar, reject
from .._base.guarded import positive_or_one, root
from .._base.linalg import cholesky
from .._base.result import Result, Status, raise_on_failure
from ..lmi import Matrix, Solver, Symmetric, lyapunov_sum, minimize, nsd, psd
from ._constraints import characteristic, row_sizes
from ._extent import shortest_length
from ._frame import Frame, View, check
from ._pencil import Block, Pencil, equilibrate, hermitian
from ._plant import FEWER_STATES, Plant, sanitized, state_matrices
from ._region import Region, require_region

# Enough room for the result to be rounded to float32, relative to the size of the data.
_MARGIN = 1e-6


class Projection(Result):
    """The result of `project`.

    Attributes:
        value: the squared Frobenius distance that the matrix moved, or not finite on failure.
        matrix: the projected matrix, or zeros on failure.
    """

    matrix: Float[Array, "... n n"]


def project(
    A: Any,
    region: Region,
    *,
    X: Any = None,
    margin: ArrayLike | None = None,
    solver: Solver | None = None,
    throw: bool = True,
) -> Projection:
    """The matrix nearest to A, in the Frobenius norm, that X certifies stable in the region.

    The set {P : L ⊗ X + M ⊗ PX + Mᵀ ⊗ (PX)ᵀ ⪯ -margin·I ⊗ X} is convex, unlike that of all stable
    matrices, so the projection is unique and moves two matrices no further apart. A stable matrix
    that X does not certify is moved too. The result has been checked by eigenvalues.

    >>> project(2 * jnp.eye(2), regions.disk()).matrix.round(4).tolist()
    [[1.0, 0.0], [0.0, 1.0]]

    Args:
        A: a square matrix, or a system whose A is meant.
        region: where the poles should be.
        X: a positive definite certificate, by default I. It may be learned along with A.
        margin: how far to stay inside. The default is 1e-6 of the size of A and the region.
        solver: `InteriorPoint()`, the default, or `CvxpyLayers()`. With `smoothing` the layer is
            smooth, and passes a gradient also in the directions that it clips.
        throw: raise on failure, as for an empty region. With False, read `.ok`.
    """
    stack = state_matrices(A)
    if len(stack) > 1:
        raise ValueError(f"A must be one matrix, got shape {stack.shape}: batch with jax.vmap")
    shape = stack.shape[1:]
    if X is not None:
        X = jnp.atleast_2d(as_real(X, "X"))
        if X.shape != shape:
            raise ValueError(f"X must have the shape {shape} of A, got {X.shape}")
        fixed = stop_gradient(X)
        skewed = jnp.abs(fixed - fixed.T) > 1e-4 * jnp.max(jnp.abs(fixed))
        bad = jnp.any(skewed) | jnp.any(jnp.isnan(cholesky(fixed)))
        X = reject(X, bad, "X must be symmetric positive definite", throw=throw)
    if margin is not None:
        margin = as_scalar(margin, "margin")
        margin = reject(margin, margin <= 0, "margin must be positive", throw=throw)
    result = _project(Plant(stack), require_region(region).blocks, X, margin, solver)
    empty = "No matrix fits: the region is empty, or narrower than the margin."
    return raise_on_failure(result, throw, messages={Status.INFEASIBLE: empty})


@eqx.filter_jit
@if_too_large(FEWER_STATES)
def _project(
    plant: Plant,
    blocks: tuple[Block, ...],
    X: Array | None,
    margin: Array | None,
    solver: Solver | None,
) -> Projection:
    (plant, blocks, X, margin), valid = sanitized((plant, blocks, X, margin))
    n = plant.A.shape[-1]
    I, frame = jnp.eye(n), Frame.identity(plant)
    if X is not None:
        frame, _ = View.of(plant, frame).following(hermitian(X) / 2, None)
    A = frame.inverse @ plant.A @ frame.T
    unit = positive_or_one(root(jnp.sum(plant.A**2) + shortest_length(Pencil.of(blocks)) ** 2))
    back = unit * frame.inverse
    upper, lower = np.split(np.eye(2 * n), 2, axis=1)

    def problem(x: dict[str, Array]) -> tuple[Array, Any]:
        step, square = x["step"], x["square"]
        inside = []
        for L, M in blocks:
            room = _MARGIN * unit * root(jnp.sum(M**2)) if margin is None else margin
            sizes = row_sizes((L, M), jnp.full(n, stop_gradient(unit)))
            d = jax.lax.rsqrt(sizes)
            terms = [
                (d[:, None] * jnp.kron(M[:, j, None], back), step, jnp.kron(row, frame.T) * d)
                for j, row in enumerate(np.eye(len(L))[:, None])
            ]
            at_rest = characteristic((L + room * np.eye(len(L)), M), I, A)[0]
            inside.append(nsd(lyapunov_sum(terms) + equilibrate(at_rest, sizes)))
        bound = lyapunov_sum([(upper / 2, square, upper.T), (upper, step, lower.T)])
        return unit**2 * jnp.trace(square), [inside, psd(bound + lower @ lower.T)]

    unknowns = {"step": Matrix(n, n), "square": Symmetric(n)}
    solution = minimize(problem, unknowns, solver=solver, throw=False)
    step = unit * solution.variables["step"]
    matrix, solved = plant.A[0] + step, jnp.isfinite(solution.value)
    verified, _ = check(blocks, Plant(matrix[None]), frame)
    status = jnp.where(solved & ~verified, int(Status.UNVERIFIED), solution.status)
    found = valid & solved & verified
    value = jnp.where(
        found, solution.value, jnp.where(status == Status.INFEASIBLE, jnp.inf, jnp.nan)
    )
    status = jnp.where(valid, status, int(Status.INVALID_INPUT))
    return Projection(value, status, jnp.where(found, matrix, 0.0))
