"""How far the poles are inside a region, or outside it."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.lax import stop_gradient
from jaxtyping import Array, Float

from .._guarded import positive_or_one, root
from .._linalg import eigh, eigvals
from .._masking import choose
from .._result import Result, Status, raise_on_failure
from ..lmi import Scalar, Solver, Symmetric, maximize, nonneg, psd
from ._attempts import Outcome
from ._certify import find_certificate
from ._constraints import inequality, row_sizes
from ._costs import seen_through
from ._frame import Frame, View
from ._pencil import Block, hermitian
from ._plant import Plant, sanitized, state_matrices
from ._region import Region, require_region

# Outside the region X may grow at this price, relative to the size of the data.
_GROWTH_PRICE = 1e-6


class Margin(Result):
    """The result of `margin`.

    Attributes:
        value: the signed margin.
        X: the matrix that attains it.
    """

    X: Float[Array, "... n n"]


def margin(A: Any, region: Region, *, solver: Solver | None = None, throw: bool = True) -> Margin:
    """How far the poles are inside the region: positive exactly if `certify` passes.

    It is the largest s with L ⊗ X + M ⊗ AX + Mᵀ ⊗ (AX)ᵀ ⪯ -s I. Inside, X is normalised by
    0 ⪯ X ⪯ I. That would leave s = 0 at X = 0 for every unstable matrix, so outside it is
    normalised by X ⪰ I, and s keeps a gradient. For a normal matrix and half-planes, disks,
    sectors and strips, s is the least signed distance from a pole to the line or circle of an edge.

    >>> round(float(margin(jnp.diag(jnp.array([0.5, -3.0])), regions.half_plane()).value), 6)
    -0.5

    The arguments are those of `certify`, and `throw` raises on a failed solve.
    """
    plant, blocks = Plant(state_matrices(A)), require_region(region).blocks
    outcome, _ = find_certificate(*stop_gradient((plant, blocks, solver)))
    return raise_on_failure(_margin(plant, blocks, outcome, solver), throw)


@eqx.filter_jit
def _margin(
    plant: Plant, blocks: tuple[Block, ...], certified: Outcome, solver: Solver | None
) -> Margin:
    (plant, blocks), valid = sanitized((plant, blocks))
    inside = jnp.isfinite(certified.value)
    outside = jnp.where(inside, 0.0, 1.0)
    frame = certified.frame.scaled(jax.lax.rsqrt(jnp.where(inside, certified.value, 1.0)))
    frame = choose(inside, frame, Frame.identity(plant))
    view, I = View.of(plant, frame), jnp.eye(len(frame.T))

    squares = (jnp.sum(L**2) + jnp.sum(M**2) * jnp.sum(plant.A**2) for L, M in blocks)
    size = positive_or_one(root(sum(squares, jnp.zeros(()))))
    W = frame.inverse @ frame.inverse.T
    unit = stop_gradient(jnp.where(inside, _pole_margin(blocks, plant) / jnp.trace(W), size))

    def problem(x: dict[str, Array]) -> tuple[Array, Any]:
        X, s, growth = x["X"], unit * x["s"], x["growth"]
        price = jnp.where(inside, unit, _GROWTH_PRICE * size)
        offsets = [s * jnp.kron(np.eye(len(L)), W) for L, _ in blocks]
        return s - price * growth, [
            [
                inequality(block, view.plant, X, None, offset, row_sizes(block, view.rates))
                for block, offset in zip(blocks, offsets, strict=True)
            ],
            psd(seen_through(I, X) - outside * I),
            psd((1 + outside * growth) * I - seen_through(frame.T, X)),
            nonneg(jnp.stack([growth, 1 - outside * x["s"] * 1e3])),
        ]

    unknowns = {"X": Symmetric(len(I)), "s": Scalar(), "growth": Scalar()}
    solution = maximize(problem, unknowns, solver=solver, throw=False)
    # Within the solver's tolerance of zero, the checked certificate decides the sign.
    value = stop_gradient(solution.value)
    signed = jnp.where(inside, jnp.maximum(value, 1e-12 * unit), jnp.minimum(value, 0.0))
    finite = jnp.isfinite(value)
    value = jnp.where(finite, signed + (jnp.where(finite, solution.value, 0.0) - value), value)
    X = hermitian(frame.T @ solution.variables["X"] @ frame.T.T) / 2
    status = jnp.where(valid, solution.status, int(Status.INVALID_INPUT))
    return Margin(jnp.where(valid, value, jnp.nan), status, X)


def _pole_margin(blocks: tuple[Block, ...], plant: Plant) -> Float[Array, ""]:
    """The margin that the poles would have if the matrix were normal: an upper bound."""
    blocks, plant = stop_gradient((blocks, plant))
    poles = eigvals(plant.A).reshape(-1, 1, 1)
    tops = [jnp.max(eigh(L + hermitian(M * poles))[0]) for L, M in blocks]
    return positive_or_one(-jnp.max(jnp.stack(tops)))
