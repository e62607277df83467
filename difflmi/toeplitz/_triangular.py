"""What signs decide without any solve.

Solutions and rays can grow exponentially along x, beyond what a solver resolves. But by Theorem 1
of the paper, if the last unknown has one sign in all its rows, it can satisfy them all: it is
unbounded, and those rows restrict no other unknown. Then the same goes for the unknown before it.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.lax import stop_gradient
from jaxtyping import Array, Bool, Float, Int

from ._continuum import Continuum
from ._exchange import Settings
from ._family import Family, Probe

_CLEAR = 1e-9  # relative to its largest, a₁ on a continuum counts as nonzero above this


class Signs(NamedTuple):
    """The pattern of the rows that end in each unknown.

    Attributes:
        held: the number of unknowns before the free tail.
        up: whether the unknown is in that tail and can grow without bound.
        down: whether it is and can fall without bound.
        enclosed: whether it and all before it are held on both sides, and so are bounded.
        pivot: the least modulus of its coefficient.
    """

    held: Int[Array, ""]
    up: Bool[Array, " size"]
    down: Bool[Array, " size"]
    enclosed: Bool[Array, " size"]
    pivot: Float[Array, " size"]


def signs_of(family: Family, settings: Settings) -> Signs:
    """Read the pattern off the samples. On a continuum, a free tail needs a₁ clear of zero."""
    data, index = family.data, jnp.arange(family.data.size)
    last, coefficient = family.last_terms()
    coefficient = jnp.where(jnp.isfinite(family.h), coefficient, 0.0)

    def least(values: Array) -> Array:
        """Per unknown, the least positive value among the rows that end in it."""
        values = jnp.where(values > 0, values, jnp.inf)
        return jnp.full(data.size, jnp.inf).at[last].min(values)

    below, above = least(coefficient), least(-coefficient)
    both, pivot = (below < jnp.inf) & (above < jnp.inf), jnp.minimum(below, above)
    held = jnp.max(jnp.where(both, index + 1, 0))
    if settings.subject_to is not None:
        held = jnp.array(data.size)
    elif family.space is not None:
        diagonal = _least_diagonal(family, family.space)
        clear = diagonal > _CLEAR * stop_gradient(abs(family.a[:, 0]).max())
        simple = clear & (data.size == data.length) & jnp.isfinite(family.h).all()
        held, pivot = jnp.where(simple, held, data.size), jnp.full(data.size, diagonal)
    free = index >= held
    enclosed = jnp.cumsum(~both) == 0
    return Signs(held, free & (above == jnp.inf), free & (below == jnp.inf), enclosed, pivot)


def complete(family: Family, signs: Signs, x: Float[Array, " size"], needed: Array) -> Array:
    """Extend a solution of the held unknowns through the free tail, by forward substitution."""
    size, none = family.data.size, family.on_grid(jnp.zeros(1), -jnp.ones(1))
    x, step = stop_gradient(x), jnp.where(signs.up, 2.0, -2.0) / signs.pivot

    def mend(k: Array, x: Array) -> Array:
        probe = Probe(x / family.unit, jnp.array(False), k + 1)
        return x.at[k].add(step[k] * stop_gradient(family.worst(probe, none, family.rows)[2]))

    return stop_gradient(jax.lax.fori_loop(jnp.where(needed, signs.held, size), size, mend, x))


def _least_diagonal(family: Family, space: Continuum) -> Float[Array, ""]:
    """The least of a₁(t) times its sign at the first point."""
    sign = jnp.sign(stop_gradient(family.a[0, 0]))
    diagonal = sign * stop_gradient(family.a[:, :1])
    order = jnp.argsort(space.dips(diagonal).ravel())[:16]
    cuts = family.on_grid(order, order)

    def refine(piece: Array, u: Array) -> Array:
        return space.descend(lambda u: sign * stop_gradient(space.at(piece, u)[0][0]), u)[1]

    return jnp.minimum(diagonal.min(), jax.vmap(refine)(cuts.piece, cuts.u).min())
