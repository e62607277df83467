"""Factors: data with one axis per axis of an array, and a last axis of their own.

A factor has length 1 along the axes on which it does not depend.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import Bool, Inexact, Int

from .._tolerances import PROPORTIONAL
from .graph import Node, constant, derived


def axes(factor: Node) -> set[int]:
    """The axes of the array along which the factor varies."""
    return {axis for axis, size in enumerate(factor.shape[:-1]) if size > 1}


def numbered(shape: Sequence[int]) -> Int[np.ndarray, "..."]:
    """The flat position of each entry of an array."""
    return np.arange(math.prod(shape)).reshape(shape)


def taken(factor: Node, index: Int[np.ndarray, "..."]) -> Node:
    """The factor's vectors at some flat positions, and zeros where a position is -1."""
    if factor.name == "taken":
        index = np.where(index < 0, -1, factor.params.ravel()[index])
        factor = factor.inputs[0]
    width, count = factor.shape[-1], math.prod(factor.shape[:-1])
    whole = np.array_equal(index.ravel(), np.arange(count))

    def take(xp: Any, F: Any) -> Any:
        if whole:
            return F.reshape(*index.shape, width)
        rows = F.reshape(count, width)[np.maximum(index, 0)]
        return xp.where(index[..., None] < 0, 0, rows) if (index < 0).any() else rows

    node = derived(take, factor)
    if not node.static:
        node.name, node.params = "taken", index
    return node


def relabelled(array: np.ndarray, labels: Sequence[int], order: Sequence[int]) -> np.ndarray:
    """The array with its axes in a new order. Axes that come or go have length 1."""
    sizes = dict(zip(labels, array.shape, strict=True))
    places = [order.index(label) if label in order else -1 for label in labels]
    return array.transpose(np.argsort(places)).reshape([sizes.get(label, 1) for label in order])


def as_factor(data: Node, ndim: int) -> Node:
    """An array that multiplies each entry of another, as a factor with no needless axes."""
    shape = data.shape or (1,) * ndim
    factor, index = derived(lambda _, D: D.reshape(*shape, 1), data), numbered(shape)
    for axis in axes(factor):
        if (factor.sample == factor.sample.take([0], axis)).all():
            index = index.take([0], axis)
    return taken(factor, index)


def times(first: Node, second: Node) -> Node:
    """The entrywise product."""
    for one, other in ((first, second), (second, first)):
        is_unit = one.static and one.sample.size == 1 and one.sample.item() == 1
        if is_unit and len(one.shape) <= len(other.shape):
            return other
    return derived(lambda _, a, b: a * b, first, second)


def scaled(factor: Node, number: complex) -> Node:
    """The factor times a static number."""
    return times(factor, constant(number))


def conjugate(factor: Node) -> Node:
    """The complex conjugate."""
    return derived(lambda _, F: F.conj(), factor) if factor.is_complex else factor


def collapsed(index: Int[np.ndarray, "..."]) -> Int[np.ndarray, "..."]:
    """The index with length 1 along each axis on which it is constant. A -1 may become anything."""
    for axis in range(index.ndim):
        common = index.max(axis, keepdims=True)
        if ((index == common) | (index < 0)).all():
            index = common
    return index


def multiples(
    rows: Inexact[np.ndarray, "k n"], pivot: Inexact[np.ndarray, " n"]
) -> tuple[Bool[np.ndarray, " k"], Inexact[np.ndarray, " k"]]:
    """Which rows are multiples of a vector that is not zero, and by what ratios."""
    place = np.argmax(abs(pivot))
    with np.errstate(all="ignore"):
        ratios = rows[:, place] / pivot[place]
        fits = abs(rows - ratios[:, None] * pivot) <= PROPORTIONAL * abs(rows)
    return fits.all(axis=1), ratios
