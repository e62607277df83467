"""The part of the unknown vector that a constraint depends on."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float


@dataclass(frozen=True)
class Columns:
    """Sorted, disjoint ranges of indices. Variables are contiguous, so slices replace gathers."""

    ranges: tuple[tuple[int, int], ...] = ()

    @staticmethod
    def span(start: int, size: int) -> "Columns":
        """One range."""
        return Columns(((start, start + size),) if size else ())

    @staticmethod
    def union(parts: Iterable["Columns"]) -> "Columns":
        """Every index in any of the parts."""
        merged: list[tuple[int, int]] = []
        for start, stop in sorted(span for part in parts for span in part.ranges):
            if merged and start <= merged[-1][1]:
                merged[-1] = (merged[-1][0], max(merged[-1][1], stop))
            else:
                merged.append((start, stop))
        return Columns(tuple(merged))

    def __len__(self) -> int:
        return sum(stop - start for start, stop in self.ranges)

    def pieces(self) -> Iterator[tuple[slice, slice]]:
        """Each range as a slice of the whole vector and a slice of the selection."""
        offset = 0
        for start, stop in self.ranges:
            yield slice(start, stop), slice(offset, offset + stop - start)
            offset += stop - start

    def within(self, superset: "Columns") -> "Columns":
        """The positions of these indices among those of `superset`."""
        return Columns.union(
            Columns.span(local.start + start - whole.start, stop - start)
            for start, stop in self.ranges
            for whole, local in superset.pieces()
            if whole.start <= start < whole.stop
        )

    def take(self, values: Float[Array, "n ..."]) -> Float[Array, "k ..."]:
        """Select along the first axis."""
        return jnp.concatenate([values[whole] for whole, _ in self.pieces()] or [values[:0]])

    def spread(self, values: Float[Array, "k ..."], size: int) -> Float[Array, "n ..."]:
        """The transpose of `take`: zeros everywhere else."""
        rest = values.shape[1:]
        parts, done = [], 0
        for whole, local in self.pieces():
            parts += [jnp.zeros((whole.start - done, *rest), values.dtype), values[local]]
            done = whole.stop
        return jnp.concatenate([*parts, jnp.zeros((size - done, *rest), values.dtype)])


def add_block(
    H: Float[Array, "n n"], rows: Columns, columns: Columns, block: Float[Array, "r c"]
) -> Float[Array, "n n"]:
    """H with `block` added at the given rows and columns."""
    for whole_rows, local_rows in rows.pieces():
        for whole_columns, local_columns in columns.pieces():
            total = H[whole_rows, whole_columns] + block[local_rows, local_columns]
            H = jax.lax.dynamic_update_slice(H, total, (whole_rows.start, whole_columns.start))
    return H


def add_coupling(
    H: Float[Array, "n n"],
    rows: Columns,
    columns: Columns,
    block: Float[Array, "r c"],
    *,
    mirrored: bool,
) -> Float[Array, "n n"]:
    """`add_block`, and if `mirrored` the same for the transpose."""
    H = add_block(H, rows, columns, block)
    return add_block(H, columns, rows, block.T) if mirrored else H
