"""The least-squares fit around which a minimax problem is posed.

Around that fit, in a basis orthonormal on the bands and in units of its error, the LMI has data of
order one however small the error is.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Bool, Float, Inexact, Int

from ..._base.guarded import positive_or_one
from .band import Specification

# Combinations of coefficients that the bands see this faintly are left at zero: to use them, the
# coefficients would grow until their rounding errors spoilt the response.
_INVISIBLE = 1e-10
# Those seen this faintly make the coefficients large, and are used only where they are needed.
_FAINT = 0.1
_ROUNDING = 1e-13
# An error of this much of the target is as good as none.
_NEGLIGIBLE = 1e-9


class Centre(NamedTuple):
    """The coefficients are start + basis · y, and the least worst error is about `level`.

    An optimum within that basis is the true one if its value is at most `proved`.
    """

    start: Float[Array, " v"]
    basis: Float[Array, "v w"]
    level: Float[Array, ""]
    proved: Float[Array, ""]


def centre(
    response: Inexact[Array, "bands K p m v"],
    target: Inexact[Array, "bands K p m"],
    spec: Specification,
    rank: Int[Array, ""] | None,
) -> Centre:
    """The fit. The arguments are those of `fit`."""
    bands, v = len(response), response.shape[-1]
    rows = jnp.concatenate([response, target[..., None]], axis=-1).reshape(bands, -1, v + 1)
    rows = jnp.concatenate([rows.real, rows.imag], axis=1) if jnp.iscomplexobj(rows) else rows
    rows = jnp.where(jnp.isfinite(rows), rows, 0.0)
    M, wanted = rows[..., :v].reshape(-1, v), rows[..., v]
    # Where the entries have a natural size, a small column may be only noise, and stays small.
    natural = rank is not None
    norms = jnp.full(v, len(M) ** 0.5) if natural else positive_or_one(jnp.linalg.norm(M, axis=0))
    U, singular, Vt = jnp.linalg.svd(M / norms, full_matrices=False)
    strength = singular / jnp.maximum(singular[0], 1.0)
    seen = strength > _INVISIBLE
    whiten = Vt.T * jnp.where(seen, 1 / singular, 0.0) / norms[:, None]
    U, w = (U * seen).reshape(bands, -1, len(seen)), len(seen)

    minimised = ~np.array(spec.limited)
    weight = jnp.max(spec.allowance * minimised + ~minimised.any())
    size = positive_or_one(jnp.abs(wanted).max()) * weight

    def refit(_: Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        level = state[2]
        weighted = jnp.concatenate([U, wanted[..., None]], -1) / spec.bound(level)[:, None, None]
        padded = jnp.vstack([weighted.reshape(-1, w + 1), jnp.eye(w, w + 1) * ~seen[:, None]])
        R = jnp.linalg.qr(padded, mode="r")
        misfit = jnp.abs(U @ solve_triangular(R[:w, :w], R[:w, w]) - wanted)
        errors = misfit.max(axis=1) * spec.allowance * minimised
        # A pure delay fits a passband exactly, but breaks the limits: the level was too low.
        broken = (jnp.sqrt(jnp.mean(misfit**2, axis=1)) > spec.bound(level)) & ~minimised
        least = jnp.where(broken.any(), jnp.minimum(30 * level, size), _ROUNDING * size)
        return R[:w, :w], R[:w, w], jnp.maximum(errors.max(), least)

    # The level weighs the minimised bands against the limited ones, so it is found by iteration.
    rounds = 4 if any(spec.limited) else 2
    R, z, level = jax.lax.fori_loop(0, rounds, refit, (jnp.eye(w), jnp.zeros(w), 1e-6 * size))
    used, proved = jnp.ones(w, bool), jnp.array(jnp.inf)
    if rank is not None:
        if any(spec.limited):
            # R is triangular, so the first entries of z give the fit by that many combinations.
            fits = solve_triangular(R, jnp.triu(jnp.outer(z, jnp.ones(w))))
            misfits = U @ fits - wanted[..., None]
            used = _needed(misfits, spec.bound(_ROUNDING * size)) | (strength > _FAINT)
        complete = seen.sum() >= jnp.maximum(rank, jnp.sum(strength > _ROUNDING))
        proved = jnp.where(complete, jnp.inf, _NEGLIGIBLE * size)
    solved = whiten @ solve_triangular(R, used[:, None] * jnp.column_stack([z, jnp.eye(w)]))
    return Centre(solved[:, 0], solved[:, 1:], level, proved)


def _needed(
    misfits: Float[Array, "bands k w"], allowed: Float[Array, " bands"]
) -> Bool[Array, " w"]:
    """The fewest leading combinations whose own fit leaves nothing to gain, or else all.

    Half of what is allowed leaves room for the error between the samples.
    """
    enough = jnp.all(abs(misfits) <= allowed[:, None, None] / 2, axis=(0, 1))
    return jnp.arange(len(enough)) <= jnp.argmax(enough.at[-1].set(True))
