"""The paper's own method: partition by sign and eliminate, one row of the system at a time."""

from typing import Any, NamedTuple

import equinox as eqx
import numpy as np
from jaxtyping import Float

from .._base.checks import as_size, is_traced
from ._data import as_data
from ._family.table import tabulate
from ._tolerances import CANCELLED, SAME_END

_MOST_LENGTH = 100  # there are about N³ / 6 eliminations
_MOST_NUMBERS = 100_000_000  # in one table of inequalities


class OuterBox(eqx.Module):
    """The result of `outer_box`: a box that holds every solution, if there is any.

    It has no `.ok`, since a box that is not empty proves nothing. Use `bounds` for that.

    Attributes:
        lower: every solution has x ≥ lower.
        upper: every solution has x ≤ upper.
        empty: whether conditions (24) and (25) fail, which proves that there is no solution.
        row_lower: entry (k, r) is the least x[r] that row k allows by itself (Theorem 3).
        row_upper: the largest.
    """

    lower: Float[np.ndarray, " N"]
    upper: Float[np.ndarray, " N"]
    empty: bool
    row_lower: Float[np.ndarray, "N N"]
    row_upper: Float[np.ndarray, "N N"]


class _Rows(NamedTuple):
    """Inequalities [coefficients, right side], and the size of the terms behind each number."""

    values: np.ndarray
    sizes: np.ndarray


def outer_box(a: Any, b: Any, over: Any = None, *, limit: int = 1_000_000) -> OuterBox:
    r"""The box of Mertzios's Theorem 4: an outer bound, never a proof that there is a solution.

    $$\operatorname{lower}_r = \max_k \min \{x_r : (A(t)\,x)_k \ge b_k(t)
    \text{ for every } t \in T\}$$

    Each row is projected onto each unknown by itself, and the intervals are intersected. Rows that
    conflict only together go unnoticed. This runs in NumPy, outside jit and without derivatives.

    Args:
        a: the first column of A, as for `bounds`. N is limited to 100.
        b: the lower limit, as for `bounds`.
        over: a finite T: left out, or made by `points`.
        limit: refuse an elimination that would make more inequalities than this. Each one can turn
            $s$ inequalities into $s^2/4$. They may hold $10^8$ numbers at most.

    Returns:
        An `OuterBox`, which has no status.

    Examples:
        >>> dl.toeplitz.outer_box([[1, 0], [-1, 1]], [[1, -1], [-2, -3]]).upper.tolist()
        [2.0, inf]
    """
    data = as_data(a, b, over)
    if data.sizes.continuous:
        raise ValueError("outer_box needs a finite T: pass over=toeplitz.points(t), or use bounds")
    if is_traced(data):
        raise TypeError("outer_box cannot be traced, as its size depends on the data: use bounds")
    N = as_size(data.sizes.length, "the length N of a in outer_box", most=_MOST_LENGTH)
    a, b = tabulate(data)[:2]
    if not (np.isfinite(a).all() and (b < np.inf).all()):
        raise ValueError("a must be finite, and b finite or -inf")
    lower, upper = np.full((N, N), -np.inf), np.full((N, N), np.inf)
    for k in reversed(range(N)):  # the longest row first, so that a refusal comes at once
        row = np.column_stack([a[:, k::-1], b[:, k]])[b[:, k] > -np.inf]
        lower[k, : k + 1], upper[k, : k + 1] = _project(_Rows(row, abs(row)), limit).T
    lo, hi = lower.max(axis=0), upper.min(axis=0)
    empty = bool(np.any((lo > hi) & ~np.isclose(lo, hi, rtol=SAME_END, atol=0)))
    return OuterBox(lo, hi, empty, lower, upper)


def _project(rows: _Rows, limit: int) -> Float[np.ndarray, "unknowns 2"]:
    """Theorems 2 and 3: each unknown's interval. Every order of elimination gives the same one."""
    count = rows.values.shape[1] - 1
    intervals = np.empty((count, 2))
    for kept in reversed(range(count)):
        alone = rows
        for column in reversed(range(kept)):
            alone = _eliminate(alone, column, limit)
        intervals[kept] = _interval(alone)
        if kept:
            rows = _eliminate(rows, kept, limit)
    return intervals


def _partition(coefficients: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Definition 1: where a coefficient is zero, positive and negative."""
    return coefficients == 0, coefficients > 0, coefficients < 0


def _eliminate(rows: _Rows, column: int, limit: int) -> _Rows:
    """Theorem 1: keep the rows without the unknown, and add up each pair of opposite sign."""
    pivot = rows.values[:, column]
    zero, positive, negative = _partition(pivot)
    count = int(zero.sum()) + int(positive.sum()) * int(negative.sum())
    limit = min(limit, _MOST_NUMBERS // rows.values.shape[1])
    if count > limit:
        raise ValueError(
            f"the paper's elimination would make {count:,} inequalities, and the limit is "
            f"{limit:,}. Use toeplitz.bounds, which is exact and has no such growth."
        )

    def combine(table: np.ndarray) -> np.ndarray:
        table = np.delete(table, column, axis=1)
        up, down = (table[side] / abs(pivot[side, None]) for side in (positive, negative))
        return np.concatenate([table[zero], (up[:, None] + down).reshape(-1, table.shape[1])])

    values, sizes = map(combine, rows)
    return _Rows(np.where(abs(values) <= CANCELLED * sizes, 0.0, values), sizes)


def _interval(rows: _Rows) -> tuple[float, float]:
    """Lemma 1: the x with a x ≥ b in every row. If 0 ≥ b fails somewhere, (inf, -inf)."""
    a, b = rows.values.T
    zero, positive, negative = _partition(a)
    if np.any(b[zero] > 0):
        return np.inf, -np.inf
    return (
        np.max(b[positive] / a[positive], initial=-np.inf),
        np.min(b[negative] / a[negative], initial=np.inf),
    )
