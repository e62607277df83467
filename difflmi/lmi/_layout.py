"""Where each constraint lies in the standard form, and the way between the two."""

import math

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Inexact

from .._conic import blocks
from .._conic.problem import Point
from .._conic.samples import pack_samples, unpack_samples
from .._conic.structure import Selection
from .._conic.verification import Observed
from ._constraints import Constraint
from ._model import Model


def as_blocks(constraint: Constraint, values: Inexact[Array, "k ..."]) -> Float[Array, "k b n n"]:
    """k values of an inequality as real symmetric matrices that are to be semidefinite."""
    M = values[..., None, None] if constraint._kind == "nonneg" else values
    if jnp.iscomplexobj(M) and M.shape[-1] > 1:
        M = jnp.block([[M.real, -M.imag], [M.imag, M.real]])
    M = blocks.symmetrise(M.real).reshape(len(M), -1, *M.shape[-2:])
    return -M if constraint._kind == "nsd" else M


def from_blocks(
    constraint: Constraint, M: Float[Array, "b d d"], like: Array
) -> Inexact[Array, "..."]:
    """The inverse of `as_blocks` for one value of a matrix inequality."""
    if (n := like.shape[-1]) < M.shape[-1]:
        M = M[:, :n, :n] + 1j * M[:, n:, :n]
    return (-M if constraint._kind == "nsd" else M).reshape(like.shape)


def as_equations(kind: str, value: Inexact[Array, "..."]) -> Float[Array, " k"]:
    """The real equations of an equality."""
    if kind == "sum_of_squares" and value.ndim == 3:
        return pack_samples(value)
    return jnp.stack([value.real, value.imag]).ravel() if jnp.iscomplexobj(value) else value.ravel()


class Layout(eqx.Module):
    """By a constraint's index, its range of w, and by (index, term) its cone and range of blocks.

    The constraints that its methods take hold plain values.
    """

    equations: tuple[tuple[int, tuple[int, int]], ...] = eqx.field(static=True)
    places: tuple[tuple[tuple[int, int], tuple[int, int, int]], ...] = eqx.field(static=True)
    forms: tuple[str, ...] = eqx.field(static=True)

    def densified(self) -> "Layout":
        """The same for a solver that stores every coefficient."""
        return Layout(self.equations, self.places, ("dense",) * len(self.forms))

    @property
    def is_gram(self) -> list[np.ndarray]:
        """Per cone and block, whether its multiplier is a Gram matrix."""
        cones: dict[int, list[bool]] = {}
        for (index, _), (cone, start, stop) in self.places:
            cones.setdefault(cone, []).extend([index in dict(self.equations)] * (stop - start))
        return [np.array(flags) for flags in cones.values()]

    def observe(self, values: Model, sense: int, point: Point) -> Observed:
        """The values of the caller's function at the point, in the standard form."""
        equations = dict(self.equations)
        stacks: list[list[Array]] = [[] for _ in point.z]
        for (index, term), (cone, _, _) in self.places:
            if index < 0:
                stacks[cone].append(jnp.ones((1, 1, 1)))
                continue
            constraint = values.constraints[index]
            if index in equations:
                y = point.w[slice(*equations[index])]
                stacks[cone].append(constraint._structures[term].apply(y)[None])
                continue
            value = constraint._value
            for structure in constraint._structures:
                own = constraint._operands
                operands = (u.push(point.w) if isinstance(u, Selection) else u for u in own)
                value += constraint._sign * structure.apply(*operands)
            stacks[cone].append(as_blocks(constraint, value[None])[0])
        equalities = (values.constraints[index] for index in equations)
        rows = [jnp.zeros(0), *(as_equations(each._kind, each._value) for each in equalities)]
        seen = tuple(map(jnp.concatenate, stacks))
        return Observed(sense * values.objective, jnp.concatenate(rows), seen)

    def blocks_of(self, stacks: tuple[Array, ...], index: int, term: int = 0) -> Array | None:
        """A constraint's part of one stack per cone, if it has blocks."""
        place = dict(self.places).get((index, term))
        return None if place is None else stacks[place[0]][place[1] : place[2]]

    def dual(self, point: Point, index: int, constraint: Constraint) -> Inexact[Array, "..."]:
        """A constraint's multiplier, in the constraint's own shape and type."""
        like = constraint._value
        if span := dict(self.equations).get(index):
            y = point.w[slice(*span)]
            if constraint._kind == "sum_of_squares" and like.ndim == 3:
                return unpack_samples(y, like.shape[-1])
            if like.dtype.kind == "c":
                y = y[: like.size] + 1j * y[like.size :]
            return y.reshape(like.shape)
        Z = self.blocks_of(point.z, index)
        if Z is None:
            return jnp.zeros(like.shape, like.dtype)
        if Z.size > math.prod(like.shape):
            n = like.shape[-1]
            Z = Z[:, :n, :n] + Z[:, n:, n:] + 1j * (Z[:, n:, :n] - Z[:, :n, n:])
        return Z.reshape(like.shape).astype(like.dtype)

    def grams(
        self, point: Point, index: int, constraint: Constraint
    ) -> tuple[Float[Array, "d d"], ...]:
        """The Gram matrices of a sum of squares, and nothing for other constraints."""
        if constraint._kind != "sum_of_squares":
            return ()
        found = (self.blocks_of(point.z, index, j) for j in range(len(constraint._structures)))
        return tuple(jnp.zeros((0, 0)) if G is None else G[0] for G in found)
