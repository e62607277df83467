"""How far the poles are inside a region, or outside it."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.lax import stop_gradient
from jaxtyping import Array, Bool, Float

from .._base.advice import if_too_large
from .._base.guarded import positive_or_one
from .._base.linalg import eigvals, eigvalsh
from .._base.masking import choose, only_if
from .._base.result import Result, Status, raise_on_failure
from ..lmi import Scalar, Solver, Symmetric, maximize, psd
from ._attempts import Outcome
from ._certify import find_certificate
from ._common import common_margin
from ._constraints import inequality, row_sizes
from ._costs import seen_through
from ._frame import Frame, View
from ._pencil import Block, hermitian
from ._plant import FEWER_STATES, Plant, sanitized, state_matrices
from ._poles import pole_margins, worst_pole_margin
from ._region import Region, require_region

# A margin below this share of the poles' size is too small for the solver to certify.
_EDGE = 1e-8


class Margin(Result):
    """The result of `margin`.

    Attributes:
        value: the signed margin; only a lower bound if the status is SUBOPTIMAL.
        X: the matrix that attains it, with 0 ⪯ X ⪯ I. Outside the region it has no derivative.
    """

    X: Float[Array, "... n n"]


def margin(A: Any, region: Region, *, solver: Solver | None = None, throw: bool = True) -> Margin:
    """How far the poles are inside the region: positive exactly if `certify` passes.

    Let F = L ⊗ X + M ⊗ AX + Mᵀ ⊗ (AX)ᵀ. Inside, the margin is the largest s with F ⪯ -s I and
    0 ⪯ X ⪯ I. That would leave s = 0 at X = 0 for every unstable matrix, so outside it is the
    largest s with F ⪯ -s I ⊗ X and X ≻ 0. This meets the inner margin at zero, and does not depend
    on the state coordinates, so gradient ascent leads to the region in any units.

    For half-planes, disks, sectors and strips, s is then the least signed distance from a pole to
    the line or circle of an edge: outside for any one matrix, and inside for a normal one.

    >>> round(float(margin(jnp.diag(jnp.array([0.5, -3.0])), regions.half_plane()).value), 6)
    -0.5

    The arguments are those of `certify`, and `throw` raises on a failed solve.
    """
    plant, blocks = Plant(state_matrices(A)), require_region(region).blocks
    outcome, _ = find_certificate(*stop_gradient((plant, blocks, solver)))
    result = _margin(plant, blocks, outcome, solver)
    return raise_on_failure(result, throw, allow=(Status.SUBOPTIMAL,))


@eqx.filter_jit
@if_too_large(FEWER_STATES)
def _margin(
    plant: Plant, blocks: tuple[Block, ...], certified: Outcome, solver: Solver | None
) -> Margin:
    (plant, blocks), valid = sanitized((plant, blocks))
    inside = jnp.isfinite(certified.value)
    frame = certified.frame.scaled(jax.lax.rsqrt(jnp.where(inside, certified.value, 1.0)))
    frame = choose(inside, frame, Frame.identity(plant))
    outside = valid & ~inside
    result = Margin(jnp.zeros(()), jnp.zeros((), int), jnp.zeros_like(frame.T))
    result = only_if(outside, lambda: _outside(plant, blocks, solver, outside), result)
    result = only_if(inside, lambda: _inside(plant, blocks, frame, solver), result)
    status = jnp.where(valid, result.status, int(Status.INVALID_INPUT))
    return Margin(jnp.where(valid, result.value, jnp.nan), status, result.X)


def _inside(plant: Plant, blocks: tuple[Block, ...], frame: Frame, solver: Solver | None) -> Margin:
    """Solved in the frame of a certificate with X ⪯ I."""
    view, I = View.of(plant, frame), jnp.eye(len(frame.T))
    W = frame.inverse @ frame.inverse.T
    unit = positive_or_one(jnp.min(pole_margins(blocks, eigvals(plant.A)))) / jnp.trace(W)

    def problem(x: dict[str, Array]) -> tuple[Array, Any]:
        X, s = x["X"], unit * x["s"]
        offsets = [s * jnp.kron(np.eye(len(L)), W) for L, _ in blocks]
        return s, [
            [
                inequality(block, view.plant, X, None, offset, row_sizes(block, view.rates))
                for block, offset in zip(blocks, offsets, strict=True)
            ],
            psd(seen_through(I, X)),
            psd(I - seen_through(frame.T, X)),
        ]

    solution = maximize(
        problem, {"X": Symmetric(len(I)), "s": Scalar()}, solver=solver, throw=False
    )
    # Within the solver's tolerance of zero, the checked certificate decides the sign.
    value = _moved(solution.value, jnp.maximum(solution.value, 1e-12 * unit))
    X = hermitian(frame.T @ solution.variables["X"] @ frame.T.T) / 2
    return Margin(value, solution.status, X)


def _outside(
    plant: Plant, blocks: tuple[Block, ...], solver: Solver | None, needed: Bool[Array, ""]
) -> Margin:
    if len(plant.A) == 1:
        (value, X), settled = worst_pole_margin(blocks, plant.A[0]), jnp.asarray(True)
    else:
        value, X, settled = common_margin(blocks, plant, solver, needed)
    # If the poles are clearly inside and no certificate was found, zero is only a bound.
    optimal = settled & (value <= _EDGE * jnp.max(jnp.abs(eigvals(plant.A))))
    status = jnp.where(optimal, int(Status.OPTIMAL), int(Status.SUBOPTIMAL))
    return Margin(_moved(value, jnp.minimum(value, 0.0)), status, X / eigvalsh(X)[-1])


def _moved(value: Float[Array, ""], target: Float[Array, ""]) -> Float[Array, ""]:
    """The target, with the derivative of a finite value."""
    finite = jnp.where(jnp.isfinite(value), value, 0.0)
    return stop_gradient(target) + (finite - stop_gradient(finite))
