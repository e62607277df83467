"""The margin of a polytope that has no certificate: a generalised eigenvalue problem."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.lax import stop_gradient
from jaxtyping import Array, Bool, Float

from .._base.guarded import positive_or_one
from .._base.linalg import eigvals, eigvalsh
from .._base.masking import choose
from ..lmi import Scalar, Solution, Solver, Symmetric, maximize, psd, zero
from ._constraints import characteristic, inequality, row_sizes
from ._costs import seen_through
from ._frame import Frame, View
from ._pencil import Block
from ._plant import Plant
from ._poles import worst_pole_margin
from ._starts import balance

_MAX_SOLVES = 40
# The least eigenvalue of X in the frame of the one before, where their mean is one.
_TRUST = 1e-3
# The search ends when a step can gain no more than this, relative to the size of the inequality.
_SETTLED = 1e-7
# No X attains the margin of a defective pole, and rounding ends the search within this of it.
_DEFECTIVE = 1e-1


def common_margin(
    blocks: tuple[Block, ...], plant: Plant, solver: Solver | None, needed: Bool[Array, ""]
) -> tuple[Float[Array, ""], Float[Array, "n n"], Bool[Array, ""]]:
    """The largest s with L ⊗ X + M ⊗ AX + Mᵀ ⊗ (AX)ᵀ ⪯ -s I ⊗ X at all vertices, for one X ≻ 0.

    It also returns that X, and whether the search settled. Each step takes the s of the last X
    and finds the X with the most room at that s (Dinkelbach's method). Nothing is solved unless
    `needed`.
    """
    fixed = stop_gradient((blocks, plant))
    by_poles = jnp.min(jax.vmap(lambda A: worst_pole_margin(blocks, A)[0])(plant.A))
    ceiling, rate = stop_gradient(by_poles), jnp.max(jnp.abs(eigvals(plant.A)))
    d = balance(fixed[1].A, positive_or_one(jnp.maximum(rate, jnp.abs(ceiling))))

    def step(state: tuple) -> tuple:
        count, frame, level, _, _ = state
        view = View.of(fixed[1], frame)
        solution = _room(fixed[0], view, level, solver)
        following, positive = view.following(solution.variables["X"], None)
        reached = _level(*fixed, following)
        better = positive & (reached > level)
        frame, level = choose(better, (following, reached), (frame, level))
        tolerance = _SETTLED * _size(view, level)
        settled = (solution.ok & (solution.value - 1 <= _SETTLED)) | (ceiling - level <= tolerance)
        return count + 1, frame, level, settled, better & ~settled & (count + 1 < _MAX_SOLVES)

    first = Frame(jnp.diag(d), jnp.diag(1 / d), None)
    start = 0, first, _level(*fixed, first), jnp.asarray(False), needed
    _, frame, level, settled, _ = jax.lax.while_loop(lambda state: state[-1], step, start)

    def divide(linear: Any, change: Array) -> Array:
        slope = linear(1.0)
        return change / jnp.where(slope < 0, slope, -1.0)

    # No room is left at the optimum, and that equation gives the derivatives.
    root = jax.lax.custom_root(
        lambda level: _room(blocks, View.of(plant, frame), level, solver).value - 1,
        level,
        lambda _, level: level,
        divide,
    )
    # Where one vertex's pole sets the margin, its derivative is finite even if it is defective.
    near = jnp.where(settled, _SETTLED, _DEFECTIVE) * _size(View.of(fixed[1], frame), level)
    value = jnp.where(ceiling - level <= near, level + (by_poles - ceiling), root)
    return value, frame.T @ frame.T.T, settled


def _level(blocks: tuple[Block, ...], plant: Plant, frame: Frame) -> Float[Array, ""]:
    """The largest s for the X of this frame."""
    A, I = frame.inverse @ plant.A @ frame.T, jnp.eye(len(frame.T))
    return -jnp.max(jnp.stack([eigvalsh(characteristic(block, I, A)).max() for block in blocks]))


def _size(view: View, level: Array) -> Float[Array, ""]:
    return stop_gradient(jnp.max(view.rates) + jnp.abs(level))


def _room(blocks: tuple[Block, ...], view: View, level: Array, solver: Solver | None) -> Solution:
    """One plus the most room that an X leaves at this level: zero has no relative accuracy."""
    I, size = jnp.eye(len(view.rates)), _size(view, level)
    shifted = [(L + level * np.eye(len(L)), M) for L, M in blocks]

    def problem(x: dict[str, Array]) -> tuple[Array, Any]:
        X, inside = x["X"], []
        for block in shifted:
            sizes = row_sizes(block, view.rates)
            offset = size * (x["room"] - 1) * np.eye(len(sizes))
            inside.append(inequality(block, view.plant, X, None, offset, sizes))
        return x["room"], [
            inside,
            psd(seen_through(I, X) - _TRUST * I),
            zero(jnp.trace(X) - len(I)),
        ]

    return maximize(problem, {"X": Symmetric(len(I)), "room": Scalar()}, solver=solver, throw=False)
