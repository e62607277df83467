"""Where a row touches its limit inside T, a model in which the point of contact can move.

Cuts at fixed t give the right derivative of the value, but not of x. Near a contact the slack is
g + g'δ + ½ δᵀg''δ, and that is nonnegative for all δ if and only if [[2g, g'ᵀ], [g', g'']] ⪰ 0:
a small matrix inequality, affine in x, whose derivatives are those of the true problem.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax.lax import stop_gradient
from jaxtyping import Array, Float

from ._family import Cuts, Family

_FLAT = 1e-6  # the least curvature over a piece, relative to the size of the row's terms
_STATIONARY = 1e-4  # the longest Newton step, in pieces, at a minimum that is not a kink


def tangents(
    family: Family, cuts: Cuts, minima: Cuts, y: Float[Array, " n"], tolerance: float
) -> tuple[Cuts, tuple[Array, Array]]:
    """The cuts away from smooth contacts, and (F, H) of the blocks F y - H ⪰ 0 at those."""
    space = family.space
    assert space is not None
    d, point = space.dimension, jnp.append(y, -1.0)

    def model(piece: Array, u: Array, row: Array) -> Float[Array, "k k terms"]:
        """The block's coefficients of y and of -1, with δ in the free coordinates of u."""
        t = space.locate(piece, u)
        reach = (space.width[piece] * space.is_inside(piece, u)).reshape(t.shape)

        def terms(delta: Array) -> Array:
            G, h = family.pick(*family.data.at(t + reach * delta.reshape(t.shape)), row)
            return jnp.append(G, h)

        def with_slope(delta: Array) -> tuple[Array, tuple[Array, Array]]:
            slope, value = jax.jacfwd(lambda delta: (terms(delta),) * 2, has_aux=True)(delta)
            return slope, (value, slope)

        curvature, (value, slope) = jax.jacfwd(with_slope, has_aux=True)(jnp.zeros(d))
        top = jnp.concatenate([2 * value[:, None], slope], axis=1)
        block = jnp.concatenate([top[:, None], jnp.dstack([slope, curvature])], axis=1)
        size = stop_gradient(abs(value) @ (abs(point) + 1))
        block = jnp.moveaxis((block + block.mT) / 2, 0, -1) / jnp.where(size > 0, size, 1.0)
        return block + _constant(jnp.append(False, reach.ravel() == 0), len(point))

    def is_contact(piece: Array, u: Array, row: Array) -> Array:
        M = stop_gradient(model(piece, u, row)) @ point
        finite = jnp.all(jnp.isfinite(M))
        M = jnp.where(finite, M, 0.0)
        factor = jnp.linalg.cholesky(M[1:, 1:] - _FLAT * np.eye(d))  # NaN unless definite
        step = jax.scipy.linalg.cho_solve((factor, True), M[0, 1:])
        touches = finite & (M[0, 0] < 10 * tolerance) & jnp.all(abs(step) < _STATIONARY)
        return touches & (row >= 0) & space.is_inside(piece, u).any()

    contact = jax.vmap(is_contact)(*minima)
    order = jnp.argsort(~contact, stable=True)[: len(y)]
    minima, contact = minima.take(order), contact[order]
    # An unused block is evaluated where a and b are surely smooth, and then made constant.
    u = jnp.where(contact[:, None], minima.u, space.generic)
    blocks = jax.vmap(model)(minima.piece, u, minima.row)
    blocks = jnp.where(contact[:, None, None, None], blocks, _constant(np.ones(d + 1), len(point)))

    same = (cuts.piece[:, None] == minima.piece) & (cuts.row[:, None] == minima.row)
    delta = cuts.u[:, None] - minima.u
    close = jnp.all(abs(delta) < space.cell / 2, axis=-1)
    # A cut that the model predicts adds nothing but a nearly active limit, which blurs derivatives.
    G, h = stop_gradient(jax.vmap(family.inequality)(*cuts))
    slack = ((G @ y - h) / (abs(G) @ (abs(y) + 1) + 2 * abs(h)))[:, None]
    predicted = jnp.einsum("kci,cij,kcj->kc", delta, (blocks @ point)[:, 1:, 1:], delta) / 2
    replaced = jnp.any(same & contact & (close | (abs(predicted - slack) < slack / 2)), axis=1)
    return cuts.where(~replaced), (blocks[..., :-1], blocks[..., -1])


def _constant(diagonal: Array | np.ndarray, terms: int) -> Float[Array, "k k terms"]:
    """The coefficients of a block that equals diag(diagonal) whatever y is."""
    return -jnp.diag(diagonal * 1.0)[..., None] * np.eye(terms)[-1]
