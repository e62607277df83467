"""Refinement by generalised conjugate residuals.

Near an optimum, rounding swamps the smallest eigenvalues of a Schur complement, and plain iterative
refinement stops gaining. A Krylov method with the factorisation as preconditioner goes on.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

Vector = Float[Array, " m"]
Packed = Float[Array, " packed"]

_DEPTH = 32
# The most that is asked of the residual, relative to what the first correction leaves.
_REDUCTION = 1e-6
# The first correction meets a tolerance this loose, so its residual is not computed.
_UNCHECKED = 1e-7


class _State(NamedTuple):
    """`base` + `weights` @ `changes` is the best (v, z) so far, and leaves `residual`.

    Row i of `mixes` combines the changes into one whose image is row i of the orthonormal `images`.
    """

    base: Float[Array, " both"]
    changes: Float[Array, "depth both"]
    mixes: Float[Array, "depth depth"]
    images: Float[Array, "depth m"]
    weights: Float[Array, " depth"]
    residual: Vector
    passes: Int[Array, ""]
    goal: Float[Array, ""]
    size: Float[Array, ""]


def refine(
    operator: Callable[[Vector, Packed], Vector],
    right: Vector,
    inverse: Callable[[Vector], Vector],
    image: Callable[[Vector], Packed],
    start: Packed,
    tolerance: Float[Array, ""] | float,
) -> tuple[Vector, Packed]:
    """Solve operator(v, z) = right for z = start - image(v), to a residual below `tolerance`.

    `inverse` gives an approximate change of v for a residual. Everything happens in one loop, so
    that each function is compiled once: pass 0 finds the residual, pass 1 takes the first change
    whole, and later passes search around that point. Each change of z is kept as it was computed,
    since its rounding errors are far larger than the residual that is sought.
    """
    m = len(right)

    def correction(residual: Vector) -> Array:
        d = inverse(residual)
        return jnp.concatenate([d, -image(d)])

    def body(state: _State) -> _State:
        count, whole = state.passes, state.passes < 2
        change = jax.lax.cond(count == 0, lambda _: 0 * state.base, correction, state.residual)
        # A search pass applies the operator to the change alone, which keeps its relative accuracy.
        trial = whole * state.base + change
        remaining = jax.lax.cond(
            (count == 1) & (tolerance >= _UNCHECKED),
            lambda: jnp.zeros(m),
            lambda: operator(trial[:m], trial[m:]) - whole * right,
        )
        overlap = state.images @ remaining
        new = remaining - overlap @ state.images
        square = jnp.sum(new**2)
        scale = jnp.where(whole | (square == 0), 0.0, jax.lax.rsqrt(square))
        mix = scale * ((jnp.arange(_DEPTH) == count) - overlap @ state.mixes)
        length = -scale * jnp.sum(new * state.residual)
        residual = jnp.where(whole, remaining, state.residual + length * scale * new)
        size = jnp.linalg.norm(residual)
        put = functools.partial(jax.lax.dynamic_update_index_in_dim, index=count, axis=0)
        return _State(
            jnp.where(whole, trial, state.base),
            put(state.changes, change),
            put(state.mixes, mix),
            put(state.images, scale * new),
            state.weights + length * mix,
            residual,
            count + 1,
            jnp.where(whole, jnp.maximum(tolerance, _REDUCTION * size), state.goal),
            size,
        )

    def unfinished(state: _State) -> Array:
        return (state.passes < 2) | ((state.size > state.goal) & (state.passes < _DEPTH))

    base, zero = jnp.concatenate([jnp.zeros(m), start]), jnp.zeros(())
    state = _State(
        base,
        changes=jnp.zeros((_DEPTH, len(base))),
        mixes=jnp.zeros((_DEPTH, _DEPTH)),
        images=jnp.zeros((_DEPTH, m)),
        weights=jnp.zeros(_DEPTH),
        residual=jnp.zeros(m),
        passes=jnp.zeros((), int),
        goal=zero,
        size=zero,
    )
    state = jax.lax.while_loop(unfinished, body, state)
    both = jax.lax.cond(
        state.passes > 2, lambda: state.base + state.weights @ state.changes, lambda: state.base
    )
    return both[:m], both[m:]
