"""Terms L X R in an array with any number of axes."""

import itertools
import math
from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Int

from .factors import axes, collapsed, multiples, numbered, relabelled, taken, times
from .graph import Node, Unrecognised, constant, derived

# A term that falls into more pieces than this is better stored.
_MOST_PIECES = 64


class Term(NamedTuple):
    """The array whose entry s is weight[s] Σ left[s, a] X[a, b] right[s, b].

    The operand X is a `Selection`, which is a whole variable, or the `Entries` of a sparse matrix.
    In a matrix, `left` varies along one axis and `right` along the other.
    """

    operand: Any
    left: Node
    right: Node
    weight: Node

    @staticmethod
    def of(operand: Any, ndim: int, row_axis: int, column_axis: int) -> "Term":
        """The operand itself, laid along two axes. Beyond `ndim` they must have length 1."""
        sides = zip(operand.shape[-2:], (row_axis, column_axis), strict=True)
        order = [*range(ndim), -1]
        left, right = (constant(relabelled(np.eye(n), [axis, -1], order)) for n, axis in sides)
        return Term(operand, left, right, constant(np.ones((1,) * (ndim + 1))))

    @property
    def factors(self) -> tuple[Node, Node, Node]:
        """Left, right and weight."""
        return self.left, self.right, self.weight

    def with_factor(self, side: int, factor: Node) -> "Term":
        """The term with one of its `factors` replaced."""
        return self._replace(**{self._fields[side + 1]: factor})


def moved(terms: Sequence[Term], shape: tuple, source: Int[np.ndarray, "..."]) -> list[Term]:
    """The terms once the entries have moved. `source` has each one's old position, or -1."""
    if not terms:
        return []
    indices: dict[tuple, np.ndarray] = {}

    def index(factor: Node) -> np.ndarray:
        if (own := factor.shape[:-1]) not in indices:
            old = np.broadcast_to(numbered(own), shape).ravel()
            indices[own] = collapsed(np.where(source < 0, -1, old[source]))
        return indices[own]

    found = []
    for term in terms:
        left, right = index(term.left), index(term.right)
        # The weight removes what the two sides would put where the term is absent.
        absent = np.where((left < 0) | (right < 0), -1, 0)
        weight = collapsed(np.where(source < 0, absent, index(term.weight) + 1)) - 1
        places = left, right, np.maximum(weight, -1)
        found += _tidied(Term(term.operand, *map(taken, term.factors, places)))
    return found


def stacked(pieces: Sequence[Sequence[Term]], lengths: Sequence[int], axis: int) -> list[Term]:
    """The terms of stacks of matrices, end to end. Each term takes one from every piece."""
    groups: dict[Any, list[list[Term]]] = defaultdict(lambda: [[] for _ in pieces])
    for place, terms in enumerate(pieces):
        for term in terms:
            groups[term.operand, term.left.shape[-3:], term.right.shape[-3:]][place].append(term)

    def joined(factors: Sequence[Node | None]) -> Node:
        present = [factor for factor in factors if factor is not None]
        common = np.broadcast_shapes(*((*f.shape[:axis], 1, *f.shape[axis + 1 :]) for f in present))
        shapes = [(*common[:axis], length, *common[axis + 1 :]) for length in lengths]
        return derived(
            lambda xp, *parts: xp.concatenate(list(map(xp.broadcast_to, parts, shapes)), axis),
            *(factor or constant(0.0) for factor in factors),
        )

    return [
        Term(key[0], *(joined([term and term.factors[side] for term in row]) for side in range(3)))
        for key, lists in groups.items()
        for row in itertools.zip_longest(*lists)
    ]


def multiplied(term: Term, factor: Node) -> list[Term]:
    """The term times data, entry by entry."""
    along = axes(factor)
    side = next((side for side in (0, 1) if along and along <= axes(term.factors[side])), 2)
    return _tidied(term.with_factor(side, times(term.factors[side], factor)))


def contracted(term: Term, data: Node, labels: list[int], order: list[int]) -> list[Term]:
    """The `einsum` of a term, whose axes are 0, 1, ..., and of data with these labels."""
    own = list(range(len(term.weight.shape) - 1))
    summed, left, right = set(own) - set(order), axes(term.left), axes(term.right)
    if shared := summed & left & right:
        parts = _one_by_one(term, min(shared))
        return [each for part in parts for each in contracted(part, data, labels, order)]
    side = 0 if summed & left else 1 if summed & right else 2
    new = [label for label, n in zip(labels, data.shape, strict=True) if n > 1 and label not in own]
    # Either both sides are summed, or a vector multiplies a stack of coefficients.
    if (summed & left and summed & right) or (len(new) > 1 and not (left and right)):
        raise Unrecognised
    parts = [term]
    if side < 2 and summed & axes(term.weight):
        near = summed | axes(term.factors[side])
        parts = separated(term, side, near, set(own) - near)

    def product(factor: Node) -> Node:
        varying, last = sorted(axes(factor)), max([*own, *labels], default=0) + 1
        sizes = {axis: factor.shape[axis] for axis in varying}
        sizes |= dict(zip(labels, data.shape, strict=True))
        kept, shape = [a for a in order if a in sizes], [sizes.get(a, 1) for a in order]

        def run(xp: Any, F: Any, D: Any) -> Any:
            F = F.reshape([F.shape[axis] for axis in (*varying, -1)])
            result = xp.einsum(F, [*varying, last], D, labels, [*kept, last], optimize=True)
            return result.reshape(*shape, F.shape[-1])

        return derived(run, factor, data)

    def carried(factor: Node) -> Node:
        return taken(factor, relabelled(numbered(factor.shape[:-1]), own, order))

    found = []
    for part in parts:
        factors = ((product if i == side else carried)(f) for i, f in enumerate(part.factors))
        found += _tidied(Term(part.operand, *factors))
    return found


def separated(term: Term, side: int, near: set[int], far: set[int]) -> list[Term]:
    """The term as a sum whose weights do not vary along `near`: one side takes that part.

    That side does not come to vary along `far`.
    """
    if not near & axes(term.weight):
        return [term]
    sizes = [math.prod(term.weight.shape[axis] for axis in group) for group in (near, far)]
    most = min(max(2, max(sizes) // 2), _MOST_PIECES)
    options = [_products(term.weight, near, most)]
    options.append((pairs := _products(term.weight, far, most)) and [p[::-1] for p in pairs])
    if not any(option is not None for option in options):
        raise Unrecognised
    return [
        term.with_factor(side, times(term.factors[side], own))._replace(weight=rest)
        for own, rest in min((option for option in options if option is not None), key=len)
    ]


def _products(weight: Node, along: set[int], most: int) -> list[tuple[Node, Node]] | None:
    """The weight as a short sum of products: a static factor along these axes, and a slice."""
    first, shape = sorted(along), weight.shape[:-1]
    own = [size if axis in along else 1 for axis, size in enumerate(shape)]
    others = [1 if axis in along else size for axis, size in enumerate(shape)]
    index = np.moveaxis(numbered(shape), first, range(len(first))).reshape(math.prod(own), -1)
    slices = np.hstack([sample.ravel()[index] for sample in weight.samples])
    pending, found = slices.any(axis=1), list[Any]()
    while pending.any():
        if len(found) == most:
            return None
        pivot = np.argmax(pending)
        fits, ratios = multiples(slices, slices[pivot])
        fits[pivot], ratios[pivot] = True, 1
        share = constant(np.where(fits & pending, ratios, 0).reshape(*own, 1))
        found.append((share, taken(weight, index[pivot].reshape(others))))
        pending &= ~fits
    return found


def _one_by_one(term: Term, axis: int) -> list[Term]:
    """A term per member of a stack, each with sides that do not vary along it."""
    count, order = term.left.shape[axis], list(range(len(term.left.shape)))
    if count > _MOST_PIECES:
        raise Unrecognised
    return [
        Term(
            term.operand,
            taken(term.left, numbered(term.left.shape[:-1]).take([member], axis)),
            taken(term.right, numbered(term.right.shape[:-1]).take([member], axis)),
            times(term.weight, constant(relabelled(only, [axis], order))),
        )
        for member, only in enumerate(np.eye(count))
    ]


def _tidied(term: Term) -> list[Term]:
    """The term, unless it is zero, with a weight that does not tie its two sides together."""
    if not all(factor.sample.any() for factor in term.factors):
        return []
    left, right, weight = map(axes, term.factors)
    if left and left == right:
        raise Unrecognised
    if weight & (left - right) and weight & (right - left):
        return separated(term, 0, left - right, right - left)
    return [term]
