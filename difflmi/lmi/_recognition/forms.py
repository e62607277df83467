"""The recognised part of a matrix inequality, as the structures that a solver takes."""

import dataclasses
import itertools
import math
from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..._conic.kronecker import Kronecker
from ..._conic.sparse import Sparse
from ..._conic.structure import Selection
from .entries import Entries, covering
from .factors import axes, conjugate, multiples, numbered, scaled, taken, times
from .graph import Node, Unrecognised, constant, derived
from .rules import Linear
from .terms import Term, separated


class _Product(NamedTuple):
    """The Hermitian part of scale L X Mᵀ, where L and M have shapes (blocks or 1, d, any)."""

    operand: Any
    left: Node
    right: Node
    scale: Node


def structures(
    value: Linear, is_complex: bool
) -> tuple[Kronecker | None, Sparse | None, tuple[Selection, ...]]:
    """The two structures and the operands of both. Their leaves are nodes, stacked by block.

    They give the Hermitian part of the value, in its real form if it is complex.
    """
    ndim, (*batch, d, _) = len(value.shape), value.shape
    found, count = list(value.terms), math.prod(batch)
    if value.entries:
        stack = dataclasses.replace(value.entries, shape=(count, d, d))
        found += stack.along(ndim, ndim - 2, ndim - 1)
    groups: dict[Selection, list[_Product]] = defaultdict(list)
    scattered: list[_Product] = []
    for product in itertools.chain.from_iterable(_products(t, value.shape) for t in found):
        if isinstance(product.operand, Entries):
            scattered += _real(product, is_complex)
        else:
            scaled = times(product.left, product.scale)
            _merge(groups[product.operand], product._replace(left=scaled, scale=constant(1.0)))

    factors = {
        variable: real
        for variable in sorted(groups, key=lambda variable: variable.columns.ranges)
        if (real := [each for product in groups[variable] for each in _real(product, is_complex)])
    }
    left = tuple(_stack([p.left for p in each], count, 0.5) for each in factors.values())
    right = tuple(_stack([p.right for p in each], count, 1.0) for each in factors.values())
    sparse, operand = _sparse(scattered, count) if scattered else (None, ())
    return Kronecker(left, right) if factors else None, sparse, (*factors, *operand)  # type: ignore[arg-type]


def _products(term: Term, shape: tuple[int, ...]) -> Iterator[_Product]:
    rows, columns = len(shape) - 2, len(shape) - 1
    if columns in axes(term.left) or rows in axes(term.right):
        # The conjugate transpose has the same Hermitian part.
        flipped = (taken(conjugate(f), numbered(f.shape[:-1]).mT) for f in term.factors)
        term = Term(term.operand, *flipped)
    if columns in axes(term.left) or rows in axes(term.right):
        raise Unrecognised

    def per_block(factor: Node, axis: int) -> Node:
        index = numbered(factor.shape[:-1])
        batch = shape[:-2] if axes(factor) - {axis} else index.shape[:-2]
        index = index.reshape(*index.shape[:-2], -1)
        return taken(factor, np.broadcast_to(index, (*batch, shape[-1])).reshape(-1, shape[-1]))

    for part in separated(term, 0, {rows}, {columns}):
        if axes(part.weight):
            right, scale = times(part.right, part.weight), constant(1.0)
        else:
            right, scale = part.right, taken(part.weight, np.zeros((), int))
        if part.left.sample.any() and right.sample.any():
            yield _Product(
                term.operand, per_block(part.left, rows), per_block(right, columns), scale
            )


def _merge(products: list[_Product], new: _Product) -> None:
    """Add a product to a list. Two whose factors on one side are proportional become one."""
    forms = [(new.left, new.right)]
    if new.operand.symmetric:
        forms.append((conjugate(new.right), conjugate(new.left)))
    for (place, old), form, side in itertools.product(enumerate(products), forms, (1, 0)):
        own = [old.left, old.right]
        ours, theirs = np.broadcast_arrays(form[side].samples, own[side].samples)
        (fits,), (ratio,) = multiples(ours.reshape(1, -1), theirs.ravel())
        if fits:
            addend = scaled(form[1 - side], ratio)
            own[1 - side] = derived(lambda _, a, b: a + b, own[1 - side], addend)
            del products[place]
            if own[1 - side].sample.any():
                _merge(products, old._replace(left=own[0], right=own[1]))
            return
    products.append(new)


def _real(product: _Product, is_complex: bool) -> list[_Product]:
    """Real products that add up to Re M, or if complex to Re(J M Jᴴ) with J = [I; -i I]."""
    operand, left, right, scale = product
    if scale.is_complex:
        left, scale = times(left, scale), constant(1.0)
    if is_complex:
        left = derived(lambda xp, L: xp.concatenate([L, -1j * L], axis=1), left)
        right = derived(lambda xp, M: xp.concatenate([M, 1j * M], axis=1), right)
    if not (left.is_complex or right.is_complex):
        return [product]
    pairs = (
        (derived(lambda _, L: L.real, left), derived(lambda _, M: M.real, right)),
        (derived(lambda _, L: -L.imag, left), derived(lambda _, M: M.imag, right)),
    )
    return [_Product(operand, L, M, scale) for L, M in pairs if L.sample.any() and M.sample.any()]


def _stack(factors: list[Node], count: int, scale: float) -> Node:
    shape = count, *factors[0].shape[1:]
    parts = (scaled(factor, scale) for factor in factors)
    return derived(lambda xp, *F: xp.stack([xp.broadcast_to(f, shape) for f in F], axis=1), *parts)


def _sparse(products: list[_Product], count: int) -> tuple[Sparse | None, tuple[Selection, ...]]:
    """All products in sparse operands as one sparse matrix per block, in a common basis."""
    factors = [factor for product in products for factor in (product.left, product.right)]
    d, starts = factors[0].shape[1], np.cumsum([0, *(f.shape[0] * f.shape[2] for f in factors)])
    table = derived(lambda xp, *F: xp.concatenate([f.mT.reshape(-1, d) for f in F]), *factors)
    same, signs = _distinct(table.sample)

    lists, weights = [], []
    for place, (operand, left, right, scale) in enumerate(products):
        index = np.arange(len(operand.places))
        block, i, j = np.unravel_index(operand.places, operand.shape)
        if operand.shape[0] < count:
            block, index = np.divmod(np.arange(count * len(index)), len(index))
        first = starts[2 * place] + block % left.shape[0] * left.shape[2] + i[index]
        second = starts[2 * place + 1] + block % right.shape[0] * right.shape[2] + j[index]
        kept = np.flatnonzero(sign := signs[first] * signs[second])
        pair = np.sort([same[first], same[second]], axis=0)
        lists.append(np.stack([block, operand.unknowns[index], *pair])[:, kept])
        share = times(scale, constant(sign[kept, None] / 2))
        weights.append(times(taken(operand.weights, index[kept]), share))
    entries, repeats = np.unique(np.hstack(lists), axis=1, return_inverse=True)
    if not entries.size:
        return None, ()
    block, unknowns, pairs = entries[0], entries[1], entries[2:]

    basis, used = None, table.sample[np.unique(pairs)]
    if np.array_equal(abs(used), used != 0) and np.count_nonzero(used) == len(used):
        flips, pairs = np.ones(len(block)), np.argmax(abs(table.sample), axis=1)[pairs]
    else:
        vectors, local = np.unique(block * len(same) + pairs, return_inverse=True)
        slots, width = _slots(vectors // len(same))
        index = np.full(count * width, -1)
        index[slots] = vectors % len(same)
        basis = derived(lambda _, V: V.mT, taken(table, index.reshape(count, width)))
        flips, pairs = signs[pairs].prod(axis=0), (slots % width)[local.reshape(pairs.shape)]

    slots, width = _slots(block)
    columns, repeats = covering(unknowns), repeats.ravel()
    owners = np.searchsorted(np.concatenate([np.arange(*r) for r in columns.ranges]), unknowns)
    indices = np.zeros((3, count * width), np.int32)
    indices[:, slots] = [*pairs, owners]

    def summed(xp: Any, *parts: Any) -> Any:
        values = xp.concatenate(parts)[:, 0] * flips[repeats]
        if xp is np:
            return np.bincount(slots[repeats], values, count * width).reshape(count, width)
        return xp.zeros(count * width).at[slots[repeats]].add(values).reshape(count, width)

    leaves: Any = *map(constant, indices.reshape(3, count, width)), derived(summed, *weights), basis
    sparse = Sparse(*leaves, size=d, unknowns=len(columns))  # type: ignore[misc]
    return sparse, (Selection(columns, (len(columns),), False),)


def _distinct(vectors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Per vector, the first that equals it up to its sign, and the sign of its first entry."""
    signs = np.sign(vectors[np.arange(len(vectors)), np.argmax(vectors != 0, axis=1)])
    first: dict[bytes, int] = {}
    rows = enumerate(vectors * signs[:, None] + 0.0)  # which turns -0.0 into 0.0
    return np.array([first.setdefault(row.tobytes(), place) for place, row in rows]), signs


def _slots(blocks: np.ndarray) -> tuple[np.ndarray, int]:
    """Flat positions in a table with a row per block, for items sorted by block, and its width."""
    width = int(np.bincount(blocks).max())
    return blocks * width + np.arange(len(blocks)) - np.searchsorted(blocks, blocks), width
