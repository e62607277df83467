"""A semidefinite program in SDPA's standard form."""

import dataclasses
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from .._base.advice import TooLarge, if_too_large
from .._base.checks import require_x64
from .._base.result import raise_on_failure
from ..lmi import Solution, Solver, Vector, minimize, nonneg, psd
from ..solvers import InteriorPoint

_MAX_DENSE = 2**28  # entries, which take 2 GiB
_BYTES_PER_ENTRY = 64  # a solver holds at least eight matrices of the size of each block
_REMEDY = "Use a solver for large sparse problems"


class SDPAProblem(eqx.Module):
    """Minimise cᵀx subject to x₁F₁ + ... + xₘFₘ - F₀ ⪰ 0, with block-diagonal Fₖ.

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
        """That block of F₀, ..., Fₘ, dense: of shape (m + 1, n, n), or (m + 1, n) if diagonal."""
        require_x64()
        index = range(len(self.block_sizes))[index]
        n = self.block_sizes[index]
        if (entries := (len(self.c) + 1) * (n * n if n > 0 else -n)) > _MAX_DENSE:
            raise MemoryError(
                f"block {index} has {entries:,} entries as a dense array, and the limit is "
                f"{_MAX_DENSE:,}. Use indices and entries"
            )
        return self._stack([index])[:, 0]

    def solve(self, *, solver: Solver | None = None, throw: bool = True) -> Solution:
        """Solve it with `minimize`. `.variables` is x, and `.duals` lists Y block by block."""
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
            return raise_on_failure(_solve(self, solver), throw)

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


@eqx.filter_jit
def _solve(problem: SDPAProblem, solver: Solver | None) -> Solution:
    # One constraint per size, as a file may hold hundreds of small blocks.
    groups: dict[int, list[int]] = {}
    for index, size in enumerate(problem.block_sizes):
        groups.setdefault(size, []).append(index)

    def program(x: Array) -> tuple[Array, dict[int, Any]]:
        constraints = {}
        for size, members in groups.items():
            F = problem._stack(members)
            cone, kind = (nonneg, "diagonal blocks") if size < 0 else (psd, "blocks")
            slack = jnp.tensordot(x, F[1:], 1) - F[0]
            constraints[size] = cone(slack, name=f"{kind} of size {abs(size)}")
        return problem.c @ x, constraints

    solution = minimize(program, Vector(len(problem.c)), solver=solver, throw=False)
    places = {index: place for members in groups.values() for place, index in enumerate(members)}
    duals = [solution.duals[size][places[index]] for index, size in enumerate(problem.block_sizes)]
    return dataclasses.replace(solution, duals=duals)
