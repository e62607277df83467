"""Arrays that hold single unknowns at known places, such as a diagonal or patterned matrix."""

import dataclasses
import math
from collections.abc import Sequence

import numpy as np
from jaxtyping import Int

from ..._conic import blocks
from ..._conic.columns import Columns
from ..._conic.structure import Selection
from .factors import axes, numbered, relabelled, scaled, taken, times
from .graph import Node, Unrecognised, constant, derived
from .terms import Term

# Every range of columns adds operations to the program, so many are joined into one.
_MOST_RANGES = 4
# A longer list than this, and than the array itself, comes from repeating sums of unknowns.
_MOST_ENTRIES = 2**22


@dataclasses.dataclass(frozen=True, eq=False)
class Entries:
    """The array that has `weights[e]` times unknown `unknowns[e]` at flat position `places[e]`.

    Entries at one place add up.
    """

    shape: tuple[int, ...]
    places: Int[np.ndarray, " e"]
    unknowns: Int[np.ndarray, " e"]
    weights: Node  # a factor of shape (e, 1)

    @staticmethod
    def of(columns: Columns) -> "Entries":
        """The coordinates of a variable."""
        unknowns = np.arange(*columns.ranges[0])
        size = len(unknowns)
        return Entries((size,), np.arange(size), unknowns, constant(np.ones((size, 1))))

    @property
    def columns(self) -> Columns:
        """A few ranges that cover the unknowns."""
        return covering(self.unknowns)

    def equals(self, variable: Selection) -> bool:
        """Whether this is that variable, and all of it."""
        index = numbered(variable.shape)
        if self.shape != variable.shape or len(self.places) != index.size:
            return False
        weights = np.ones(variable.shape)
        if variable.symmetric:
            i, j, norms = blocks.triangle(len(index))
            index[i, j] = index[j, i] = np.arange(len(i))
            weights[i, j] = weights[j, i] = 1 / norms
        return (
            np.array_equal(np.sort(self.places), np.arange(index.size))
            and np.array_equal(
                self.unknowns - variable.columns.ranges[0][0], index.flat[self.places]
            )
            and np.array_equal(self.weights.sample[:, 0], weights.flat[self.places])
        )

    def chosen(self, index: Int[np.ndarray, " k"], places: np.ndarray, shape: tuple) -> "Entries":
        """Some of the entries, at new places."""
        return Entries(shape, places, self.unknowns[index], taken(self.weights, index))

    def moved(self, source: Int[np.ndarray, "..."]) -> "Entries":
        """The array once its entries have moved. `source` has each one's old position, or -1."""
        order, targets = np.argsort(self.places, kind="stable"), np.flatnonzero(source >= 0)
        counts = np.bincount(self.places, minlength=source.max(initial=0) + 1)
        old = source.ravel()[targets]
        stops, counts = np.cumsum(counts)[old], counts[old]
        if counts.sum() > max(_MOST_ENTRIES, source.size, len(order)):
            raise Unrecognised
        index = np.repeat(stops - np.cumsum(counts), counts) + np.arange(counts.sum())
        return self.chosen(order[index], np.repeat(targets, counts), source.shape)

    def multiplied(self, factor: Node) -> "Entries":
        """The array times data, entry by entry."""
        index = np.broadcast_to(numbered(factor.shape[:-1]), self.shape).flat[self.places]
        weights = times(self.weights, taken(factor, index if axes(factor) else np.zeros(1, int)))
        kept = np.flatnonzero(weights.sample)
        return dataclasses.replace(self, weights=weights).chosen(
            kept, self.places[kept], self.shape
        )

    def as_terms(self) -> list[Term]:
        """The same array as terms, if it has no more than two axes of any length."""
        ndim = len(self.shape)
        along = [axis for axis, size in enumerate(self.shape) if size > 1]
        if len(along) > 2:
            raise Unrecognised
        rows, columns = [*along, ndim, ndim][:2]
        shape = 1, *((*self.shape, 1)[axis] for axis in (rows, columns))
        return dataclasses.replace(self, shape=shape).along(ndim, rows, columns)

    def along(self, ndim: int, rows: int, columns: int) -> list[Term]:
        """A stack of matrices as terms with real operands. See `Term.of`."""
        parts: list[tuple[complex, Node]] = [(1, self.weights)]
        if self.weights.is_complex:
            parts = [(1, derived(lambda _, w: w.real, self.weights))]
            parts.append((1j, derived(lambda _, w: w.imag, self.weights)))
        found = []
        for unit, weights in parts:
            if weights.sample.any():
                term = Term.of(dataclasses.replace(self, weights=weights), ndim, rows, columns)
                found.append(term._replace(weight=scaled(term.weight, unit)))
        return found

    def as_diagonal(self, factor: Node) -> list[Term]:
        """diag(x) D, where this is a vector x, and the factor D has one more axis."""
        ndim, axis = len(self.shape), int(np.argmax(self.shape))
        size, order = self.shape[axis], list(range(ndim))
        diagonal = dataclasses.replace(self, shape=(1, size, size), places=self.places * (size + 1))
        labels = [-1 if label == axis else label for label in order]
        index = relabelled(numbered(factor.shape[:-1]), labels, [*order, -1])
        right = derived(lambda _, D: D[..., 0], taken(factor, index))
        return [term._replace(right=right) for term in diagonal.along(ndim, axis, axis)]


def joined(parts: Sequence[Entries]) -> Entries | None:
    """The sum of arrays of one shape, unless it has no entries."""
    parts = [part for part in parts if len(part.places)]
    if len(parts) < 2:
        return parts[0] if parts else None
    if sum(len(part.places) for part in parts) > max(_MOST_ENTRIES, 4 * math.prod(parts[0].shape)):
        raise Unrecognised
    return Entries(
        parts[0].shape,
        np.concatenate([part.places for part in parts]),
        np.concatenate([part.unknowns for part in parts]),
        derived(lambda xp, *weights: xp.concatenate(weights), *(part.weights for part in parts)),
    )


def covering(unknowns: Int[np.ndarray, " e"]) -> Columns:
    """A few ranges that cover some unknowns."""
    used = np.unique(unknowns)
    gaps = np.diff(used)
    cuts = np.sort(np.argsort(-gaps, kind="stable")[: _MOST_RANGES - 1]) + 1
    runs = (run for run in np.split(used, cuts) if len(run))
    return Columns.union(Columns.span(int(run[0]), int(run[-1] - run[0] + 1)) for run in runs)
