"""Directions of w that no constraint sees.

They make the Newton system singular. If the cost or the equalities' constants change along one, it
is a certificate in itself, and one that the iteration would approach only slowly.
"""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from .._base.guarded import positive_or_one
from . import blocks
from .problem import ConicProblem, Spectra

_SHIFT, _PIVOT, _RAY = 1e-14, 1e-10, 1e-7


def find_redundancy(
    problem: ConicProblem,
    w: Float[Array, " m"],
    d: Spectra,
    unused: Bool[Array, " m"],
    ratio: Float[Array, ""],
) -> tuple[Bool[Array, " m"], Float[Array, " m"]]:
    """Which entries of w others can stand in for, and an unseen direction with qᵀw < 0, or zero.

    `w` and `d` are the units, and `ratio` is the typical primal constant over the dual one.
    Dependent unknowns are found only in a dense problem.
    """
    x, q = len(problem.c), problem.q * w
    A = problem.A * w[:x] * w[x:, None]
    redundant, ray = unused, jnp.zeros(problem.size)
    if problem.dense:
        rows = problem.scaled_rows([blocks.as_diagonal(scales) for scales in d])[:x] * w[:x, None]
        parts = [rows, A.T]
        if problem.P is not None:
            # These columns have the null space of P, and the size of its square root.
            roots = jnp.sqrt(ratio / positive_or_one(blocks.diagonal(problem.P)))
            parts.append(w[:x, None] * problem.P * roots)
        spanned, direction = _dependence(jnp.concatenate(parts, axis=1), q[:x], unused[:x])
        redundant, ray = redundant.at[:x].max(spanned), ray.at[:x].set(direction)
    else:
        ray = ray.at[:x].set(_unused_ray(q[:x], unused[:x]))
    if plain := problem.plain_equalities:
        places = np.concatenate([np.arange(*span) for span in plain.ranges])
        spanned, direction = _dependence(A[places - x], q[places], unused[places])
        redundant, ray = redundant.at[places].max(spanned), ray.at[places].set(direction)
    return redundant, ray * w


def _dependence(
    rows: Float[Array, "k n"], q: Float[Array, " k"], unused: Bool[Array, " k"]
) -> tuple[Bool[Array, " k"], Float[Array, " k"]]:
    """The rows that earlier ones span, and a vanishing combination v with qᵀv < 0, or zero."""
    L = blocks.gram_factor(rows, _SHIFT)
    spanned = jnp.abs(blocks.diagonal(L)) < _PIVOT
    # The tiny shift lets the part of q in the null space outweigh all the rest.
    v = -blocks.cholesky_solve(L, jnp.where(unused, 0.0, q))
    size = jnp.max(jnp.abs(q))
    error = jnp.max(jnp.abs(v @ rows), initial=0.0) + _SHIFT / 10 * jnp.max(jnp.abs(v))
    found = spanned.any() & (error * size < -_RAY * jnp.sum(q * v))
    return spanned, jnp.where(found, v, _unused_ray(q, unused))


def _unused_ray(q: Float[Array, " k"], unused: Bool[Array, " k"]) -> Float[Array, " k"]:
    # An unused entry has no unit of its own, so only rounding noise is let pass.
    return jnp.where(unused & (jnp.abs(q) > 1e-13 * jnp.max(jnp.abs(q))), -q, 0.0)
