"""A semidefinite program in SDPA's standard form."""

import dataclasses
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from .._base.advice import TooLarge, if_too_large
from .._base.checks import is_traced, require_x64
from .._base.compiling import quick_jit
from .._base.result import raise_on_failure
from .._conic.sparse import Sparse
from ..lmi import Solution, Solver, Vector, minimize, nonneg, psd, structured
from ..solvers import InteriorPoint

_MAX_DENSE = 2**28  # entries, which take 2 GiB
_BYTES_PER_ENTRY = 64  # a solver holds at least eight matrices of the size of each block
# With more entries than this per position of a block, its coefficients are as good as full.
_MOST_OVERLAP = 4
_LARGE_BLOCK = 40  # from this size on, a block is worth a constraint of its own
_REMEDY = "Use a solver for large sparse problems"


class SDPAProblem(eqx.Module):
    r"""A semidefinite program whose matrices $F_k$ are sparse and block-diagonal.

    $$\min_x c^\top x \quad \text{subject to} \quad x_1 F_1 + \dots + x_m F_m - F_0 \succeq 0$$

    It is a pytree, and `solve` is differentiable in `c` and `entries`.

    Attributes:
        c: the cost.
        block_sizes: as in the file, where -n is a diagonal block of size n.
        indices: (matrix, block, row, column) of each entry. All count from 0, and row ≤ column.
        entries: their values.
    """

    c: Float[np.ndarray | Array, " m"]
    block_sizes: tuple[int, ...] = eqx.field(static=True)
    indices: Int[np.ndarray | Array, "entries 4"]
    entries: Float[np.ndarray | Array, " entries"]

    def block(self, index: int) -> Float[Array, "matrices ..."]:
        r"""One block of $F_0, \dots, F_m$ as a dense array.

        Args:
            index: the block's number, from 0.

        Returns:
            An array of shape (m + 1, n, n), or (m + 1, n) for a diagonal block.
        """
        require_x64()
        index = range(len(self.block_sizes))[index]
        n = self.block_sizes[index]
        if (entries := (len(self.c) + 1) * (n * n if n > 0 else -n)) > _MAX_DENSE:
            raise MemoryError(
                f"block {index} has {entries:,} entries as a dense array, and the limit is "
                f"{_MAX_DENSE:,}. Use indices and entries"
            )
        return self._stack([index])[:, 0]

    def solve(
        self,
        *,
        solver: Solver | None = None,
        throw: bool = True,
        warm_start: Solution | None = None,
    ) -> Solution:
        """Solve it, with sparse coefficients wherever that is quicker.

        Args:
            solver: `InteriorPoint()`, the default, or `CvxpyLayers()`.
            throw: raise unless the result is `.ok`. With False, read `.status`.
            warm_start: the solution of a problem with the same `indices` and nearby numbers.

        Returns:
            A `Solution` with any status of `minimize`. `.variables` is x, and `.duals` lists the
            dual matrix Y block by block.
        """
        require_x64()
        # Tracing many blocks takes long, so the clear cases are refused before it.
        need = _BYTES_PER_ENTRY * sum(n * n if n > 0 else -n for n in self.block_sizes)
        with if_too_large(_REMEDY):
            if need > (limit := (solver or InteriorPoint()).max_memory):
                raise TooLarge(
                    f"The blocks of this problem need at least {need / 1e9:,.3g} GB of memory, and "
                    f"the limit is {limit / 1e9:,.3g} GB.",
                    _REMEDY,
                )
            pattern = None if is_traced(self.indices) else np.asarray(self.indices, int).tobytes()
            return raise_on_failure(_solve(self, pattern, solver, warm_start), throw)

    def _stack(self, members: list[int]) -> Float[Array, "matrices members ..."]:
        """Blocks of one size, side by side."""
        n = self.block_sizes[members[0]]
        places = np.full(len(self.block_sizes), len(members))  # out of range, so dropped
        places[members] = np.arange(len(members))
        k, block, i, j = self.indices.T
        place, shape = jnp.asarray(places)[block], (len(self.c) + 1, len(members))
        if n < 0:
            return jnp.zeros((*shape, -n)).at[k, place, i].add(self.entries, mode="drop")
        upper = jnp.zeros((*shape, n, n)).at[k, place, i, j].add(self.entries, mode="drop")
        return upper + jnp.triu(upper, 1).mT

    def _slack(self, x: Float[Array, " m"], members: list[int]) -> list[Any]:
        """Blocks of one size at x: as one stack, or one by one if each is a structure."""
        n, (k, block, i, j) = self.block_sizes[members[0]], self.indices.T
        traced = is_traced(self.indices)
        own = np.arange(len(k)) if traced else np.flatnonzero(np.isin(block, members))
        few = n > 0 and 0 < len(own) <= _MOST_OVERLAP * len(members) * n * n
        if not few or (traced and n < _LARGE_BLOCK):
            F = self._stack(members)
            return [jnp.tensordot(x, F[1:], 1) - F[0]]
        halves = self.entries * (1 - (i == j) / 2)
        if not traced:
            values = halves[own] * jnp.pad(x, (1, 0), constant_values=-1.0)[k[own]]
            places = np.searchsorted(members, block[own]), i[own], j[own]
            half = jnp.zeros((len(members), n, n)).at[places].add(values)
            return [half + half.mT]

        # No pattern can be recognised in traced indices, so the structure is stated.
        def alone(member: int) -> Any:
            inside = block == member
            parts = i * inside, j * inside, jnp.maximum(k - 1, 0), halves * inside * (k > 0)
            constant = jnp.zeros((n, n)).at[parts[:2]].add(halves * inside * (k == 0))
            return structured(Sparse(*parts, None, n, len(x)), x) - (constant + constant.T)

        return [alone(member) for member in members]


@quick_jit
def _solve(
    problem: SDPAProblem, pattern: bytes | None, solver: Solver | None, start: Solution | None
) -> Solution:
    if pattern is not None:
        problem = dataclasses.replace(problem, indices=np.frombuffer(pattern, int).reshape(-1, 4))
    # One constraint per size, as a file may hold hundreds of small blocks.
    groups: dict[int, list[int]] = {}
    for index, size in enumerate(problem.block_sizes):
        groups.setdefault(size, []).append(index)

    def program(x: Array) -> tuple[Array, dict[int, Any]]:
        constraints = {}
        for size, members in groups.items():
            cone, kind = (nonneg, "diagonal blocks") if size < 0 else (psd, "blocks")
            name = f"{kind} of size {abs(size)}"
            constraints[size] = [cone(slack, name=name) for slack in problem._slack(x, members)]
        return problem.c @ x, constraints

    variables = Vector(len(problem.c))
    solution = minimize(program, variables, solver=solver, throw=False, warm_start=start)
    duals: dict[int, Any] = {}
    for size, members in groups.items():
        first, *_ = own = solution.duals[size]
        duals |= dict(zip(members, own if first.ndim == 2 and size > 0 else first, strict=True))
    return dataclasses.replace(solution, duals=[duals[index] for index in sorted(duals)])
