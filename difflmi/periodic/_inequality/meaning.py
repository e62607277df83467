"""What it takes for a periodic matrix to count as semidefinite, in terms of its samples."""

import functools
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from ...lmi._sampled import Block
from .._data.fourier import analysis, real_basis, synthesis

# One step of the solver on a block of this size takes about a minute.
_MOST_ROWS = 4_000


class Meaning(NamedTuple):
    """The inequality `block` on the samples of a matrix that is cut off at the harmonic `band`."""

    band: int
    block: Block

    def resampling(self, count: int) -> Float[np.ndarray, "K count"]:
        """What takes `count` samples of the matrix to those of the block."""
        return synthesis(self.band, self.block.K) @ analysis(self.band, count)


def at_zero(n: int, band: int) -> Meaning:
    """M(0) ⪰ 0 for an n x n matrix that is cut off there. A band of 0 leaves its mean."""
    return Meaning(band, Block(n, 1, 1, False, lambda: np.ones((1, 1))))


def throughout(n: int, order: int, truncation: int | None = None) -> Meaning:
    """M(t) ⪰ 0 at every t, or with a truncation m only Π_m(M) ⪰ 0."""
    if order == 0 or truncation == 0:
        return at_zero(n, 0)
    if truncation is None:
        # A sum of squares, of waves with |v(t)| = 1.
        band, degree, count, square = order, order, 2 * order + 1, order + 1
    else:
        # In the real basis, Π_m(M) is the mean of M(t) ⊗ v(t) v(t)ᵀ. It sees no harmonic above 2m,
        # and the mean of this many samples is exact.
        band, degree = min(order, 2 * truncation), 2 * truncation
        count = square = band + degree + 1
    if (rows := n * (degree + 1)) > _MOST_ROWS:
        size = f"of order {order:,}" if truncation is None else f"at truncation {truncation:,}"
        raise ValueError(
            f"a periodic inequality of size {n} {size} has {rows:,} rows, and the limit is "
            f"{_MOST_ROWS:,}: lower the order or the truncation, or band the data"
        )
    waves = functools.cache(lambda: real_basis(degree, count) / np.sqrt(square))
    return Meaning(band, Block(n, count, degree + 1, truncation is None, waves))
