"""Build and run the `CvxpyLayer` of a problem. This is host code, called from a callback."""

import functools
import threading
import warnings
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpylayers.jax import CvxpyLayer

from ..._base.result import Status
from ..._conic import blocks
from .barrier import centre
from .diffcp_call import solve_cone_program

Layout = tuple[tuple[int, bool], ...]
"""Per block, by ascending size: its size, and whether its multiplier is a Gram matrix."""

Packed = tuple[Any, ...]
"""The standard form (c, P, A, b, F, h), with its blocks packed. P may be None."""

# cvxpy's canonicalisation is not thread-safe, and devices run callbacks side by side.
_LOCK = threading.Lock()


class _Layer:
    """Minimise cᵀv with M v + m in the cones. Only the entries of M in `pattern` are parameters."""

    def __init__(self, pattern: np.ndarray, equalities: int, sizes: tuple[int, ...]) -> None:
        self.pattern = pattern
        rows, columns = np.nonzero(pattern)
        v = cp.Variable(pattern.shape[1])
        c, entries, m = cp.Parameter(v.size), cp.Parameter(len(rows)), cp.Parameter(len(pattern))
        self._parameters = [c, entries, m]

        def affine(start: int, stop: int) -> cp.Expression:
            first, last = np.searchsorted(rows, [start, stop])
            if first == last:
                return m[start:stop] + 0 * v[0]
            count = last - first
            summing = sp.csc_array(
                (np.ones(count), (rows[first:last] - start, np.arange(count))),
                (stop - start, count),
            )
            return (
                summing @ cp.multiply(entries[first:last], v[columns[first:last]]) + m[start:stop]
            )

        start = equalities + sizes.count(1)
        constraints: list[Any] = [cp.Zero(affine(0, equalities))] if equalities else []
        if start > equalities:
            constraints.append(cp.NonNeg(affine(equalities, start)))
        for n in sizes[sizes.count(1) :]:
            stop = start + blocks.packed_size(n)
            constraints.append(cp.reshape(_unpacking(n) @ affine(start, stop), (n, n), "F") >> 0)
            start = stop
        problem = cp.Problem(cp.Minimize(c @ v), constraints)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Your problem has too many parameters")
            self._layer = CvxpyLayer(
                problem, self._parameters, [v], solver="DIFFCP", canon_backend="COO"
            )

    def cone_program(self, c: np.ndarray, M: np.ndarray, m: np.ndarray) -> tuple:
        """The layer's (A, b, c, cones) for diffcp.

        These are the steps of the layer's own call, in NumPy. The call itself runs JAX
        operations, which can deadlock inside a callback, and drops the solver's status.
        """
        context: Any = self._layer.ctx
        values = dict(zip(context.user_order_to_col_order, (c, M[self.pattern], m), strict=True))
        stacked = np.concatenate([*(values[i] for i in sorted(values)), [1.0]])[:, None]
        data = context.solver_ctx.jax_to_data(
            None, context.q @ stacked, context.reduced_A.reduced_mat @ stacked
        )
        return data.As[0], data.bs[0], data.cs[0], data.cone_dict


def _unpacking(n: int) -> sp.csc_array:
    """`blocks.unpack` as a matrix."""
    i, j, weights = blocks.triangle(n)
    places = np.concatenate([i * n + j, j * n + i]), np.tile(np.arange(len(i)), 2)
    return sp.csc_array((np.tile(weights / 2, 2), places), (n * n, len(i)))


@functools.lru_cache(maxsize=32)
def _slot(shape: tuple[int, ...], equalities: int, sizes: tuple[int, ...]) -> list[_Layer]:
    """Holds the layer of one structure, once there is one."""
    return []


def _layer_for(M: np.ndarray, equalities: int, sizes: tuple[int, ...]) -> _Layer:
    """The structure's layer. It is rebuilt only if an entry that was always zero no longer is."""
    slot, pattern = _slot(M.shape, equalities, sizes), M != 0
    pattern[0, 0] = True
    if slot:
        pattern |= slot[0].pattern
    if not slot or not np.array_equal(pattern, slot[0].pattern):
        slot[:] = [_Layer(pattern, equalities, sizes)]
    return slot[0]


def solve_packed(
    layout: Layout, method: str, options: dict[str, Any], data: Packed, weight: float | None
) -> tuple[np.ndarray, np.ndarray, Status, int]:
    """w, the packed z, the claim and the steps. A `weight` asks for the barrier's minimiser."""
    c, P, A, b, F, h = data
    sizes = tuple(n for n, _ in layout)
    is_gram = np.repeat([gram for _, gram in layout], [blocks.packed_size(n) for n in sizes])
    x, y, grams = len(c), len(b), is_gram.sum()

    # The Gram matrices join x as unknowns, and the constant of a block in y is their cost.
    selection = np.zeros((len(h), grams))
    selection[is_gram] = np.eye(grams)
    M = np.block([[A, -F[is_gram, x:].T], [F[:, :x], selection]])
    cost, m = np.concatenate([c, h[is_gram]]), np.concatenate([b, h * ~is_gram])
    P = None if P is None else np.pad(P, (0, grams))

    def solve(cost: np.ndarray, M: np.ndarray, m: np.ndarray, sizes: tuple[int, ...]) -> tuple:
        with _LOCK:
            program = _layer_for(M, y, sizes).cone_program(cost, M, m)
            return solve_cone_program(program, P, method, options)

    v, dual, claim, steps = solve(cost, M, m, sizes)
    if weight is not None and claim == Status.OPTIMAL:
        # The minimiser costs at most a weight per row more. Start from the most room within that.
        identity = np.concatenate([np.equal(*np.triu_indices(n)) for n in sizes])
        wide = np.column_stack([M, np.concatenate([np.zeros(y), -1.0 * identity])])
        wide = np.insert(wide, y, np.append(-cost, 0.0), axis=0)
        budget = np.insert(m, y, cost @ v + weight * sum(sizes))
        roomy, *_ = solve(-np.eye(len(v) + 1)[-1], wide, budget, (1, *sizes))
        if found := centre(cost / weight, M[:y], M[y:], m[y:], sizes, roomy[:-1]):
            v, z = found[0], weight * found[1]
            dual = np.concatenate([np.linalg.lstsq(M[:y].T, z @ M[y:] - cost)[0], z])

    z = dual[y:].copy()
    z[is_gram] = v[x:]
    # cvxpy negates the rows of an equality, and with them its multiplier.
    return np.concatenate([v[:x], -dual[:y]]), z, claim, steps
