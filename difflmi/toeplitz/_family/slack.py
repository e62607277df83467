"""By how much a point satisfies inequalities, absolutely and relative to their terms. In NumPy."""

from typing import Any, NamedTuple

import numpy as np
import scipy.linalg
from jaxtyping import Bool, Float, Int

from .._data import Sizes
from .._tolerances import LEAST_SCALE, MOST_SIZE
from .cuts import Rows
from .grid import dips, largest_nearby
from .survey import Family, Signs

ABSENT = 2.0
"""The relative slack of an inequality that is not there. A true one lies in [-1, 1]."""

_LONG = 500  # from this length on, a convolution is not worth a matrix


class Probe(NamedTuple):
    """The point y, or the ray along y, to test on the rows that hold only x[:limit]."""

    y: Float[Any, "... n"]
    is_ray: Bool[Any, "..."]
    limit: Int[Any, "..."]

    @property
    def magnitude(self) -> Float[np.ndarray, "... n"]:
        """|y| with a floor, since the solver's error in an entry does not vanish with the entry.

        It has a ceiling too, or a large enough point would pass whatever it violates.
        """
        size = abs(self.y)
        of_ray = size + size.max(axis=-1, keepdims=True)
        return np.where(self.is_ray[..., None], of_ray, np.minimum(size, MOST_SIZE) + 1.0)


def slack_of(rows: Rows, probe: Probe, least: Any = 0.0) -> tuple[np.ndarray, np.ndarray]:
    """Each row's slack relative to its terms, which count as at `least` that, and absolute."""
    G, h, scale, absent = rows.M[..., :-1], rows.M[..., -1], rows.scale, np.isinf(rows.scale)
    product, size = (G @ probe.y[..., None])[..., 0], (abs(G) @ probe.magnitude[..., None])[..., 0]
    relative, absolute = _slack(product, size + least / scale, h, absent, probe.is_ray[..., None])
    return relative, absolute * scale


def grid_slack(sizes: Sizes, family: Family, probe: Probe) -> tuple[np.ndarray, np.ndarray, Any]:
    """The same for every row at every sample, and the least size that a slack is compared with."""
    a, h, n = family.table.a, family.table.h, sizes.size
    y, magnitude = probe.y * family.unit, probe.magnitude * family.unit
    once = _convolve(a, y[:n])
    product = np.hstack([sign * once for sign in sizes.signs]) - y[n:].sum()
    size = np.tile(_convolve(abs(a), magnitude[:n]), len(sizes.signs)) + magnitude[n:].sum()
    least = LEAST_SCALE * largest_nearby(sizes, size) if sizes.continuous else 0.0
    absent = (h == -np.inf) | (family.last >= probe.limit)
    return *_slack(product, size + least, h, absent, probe.is_ray), least


def bounded(ratio: np.ndarray) -> np.ndarray:
    """A slack over its terms, within [-1, 1] and in its order despite the ceiling. NaN fails."""
    return np.where(ratio == np.inf, ABSENT, np.fmax(ratio / np.fmax(1, 0.5 + abs(ratio)), -ABSENT))


def complete(sizes: Sizes, family: Family, signs: Signs, x: np.ndarray) -> np.ndarray:
    """Extend a solution of the held unknowns through the free tail, by forward substitution."""
    x = x.copy()
    for k in range(signs.held, sizes.size):
        slack = grid_slack(sizes, family, Probe(x / family.unit, np.False_, np.int_(k + 1)))[1]
        lowest = dips(sizes, slack).min()
        x[k] += (2 if signs.up[k] else -2) * max(-lowest, 0.0) / signs.pivot[k]
    return x


def _slack(product: Any, size: Any, h: Any, absent: Any, is_ray: Any) -> tuple[Any, Any]:
    h = np.where(absent | is_ray, 0.0, h)
    slack, size = np.where(absent, np.inf, product - h), size + abs(h)
    return bounded(slack / np.where(size == 0, 1.0, size)), slack


def _convolve(a: Float[np.ndarray, "samples N"], x: Float[np.ndarray, " n"]) -> np.ndarray:
    N = a.shape[1]
    if N >= _LONG:
        return np.array([np.convolve(column, x)[:N] for column in a])
    return a @ scipy.linalg.toeplitz(x[0] * np.eye(1, N)[0], np.append(x, np.zeros(N - len(x))))
