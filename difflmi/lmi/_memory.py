"""Refuse a problem that would not fit, from its shapes alone."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool

from .._base.advice import TooLarge
from .._base.checks import is_traced
from .._conic.blocks import packed_size
from .._conic.columns import Columns
from .._conic.kronecker import Kronecker
from .._conic.operators import StructuredBlock
from .._conic.solver import Solver
from .._conic.sparse import Mixed
from ._constraints import gram_size
from ._model import Model

# Measured peaks, rounded up. Each member of a batch holds this many copies of its coefficients and
# of the Schur complement, and each running solve more of the latter and of its blocks.
_COEFFICIENT_COPIES, _SCHUR_COPIES, _WORKING_COPIES, _BLOCK_COPIES = 12, 2, 5, 100


def require_room(
    solver: Solver,
    unknowns: int,
    coefficients: int = 0,
    entries: int = 0,
    spare: int = 0,
    members: int = 1,
) -> None:
    """Raise if Newton systems, coefficients and blocks of these sizes exceed the solver's limit.

    `spare` is in bytes, and is needed once for a whole batch.
    """
    kept = _SCHUR_COPIES * unknowns**2 + _COEFFICIENT_COPIES * (coefficients + entries)
    working = _WORKING_COPIES * unknowns**2 + _BLOCK_COPIES * entries
    need = spare + 8 * (members * kept + solver._side_by_side(members) * working)
    if need <= solver.max_memory:
        return
    subject = f"This batch of {members:,} problems" if members > 1 else "This problem"
    finding = (
        f"{subject} is too large: its {unknowns:,} unknowns would need about "
        f"{need / 1e9:,.3g} GB of memory, and the limit is {solver.max_memory / 1e9:,.3g} GB."
    )
    usual = (
        "Give it fewer unknowns, or write its large constraints as sums of L X R (see lyapunov_sum)"
    )
    raise TooLarge(finding, "Make each problem smaller" if members > 1 else usual, members > 1)


def _for_each_vmap(check: Callable[[int], None], members: int, data: list[Array]) -> Array:
    """True. Every vmap over the data calls `check` with the size that the batch then has."""

    @jax.custom_batching.custom_vmap
    def passed(*data: Array) -> Array:
        return jnp.array(True)

    @passed.def_vmap
    def _(size: int, mapped: list[bool], *data: Array) -> tuple[Array, bool]:
        check(members * size)
        return _for_each_vmap(check, members * size, list(data)), False

    return passed(*data)


def measure(shapes: Model) -> tuple[int, int, int]:
    """The unknowns of the Newton system, the blocks' entries, and those of their triangles."""
    unknowns, sizes = shapes.size, []
    for constraint in shapes.constraints:
        value, kind = constraint._value, constraint._kind
        size, parts = math.prod(value.shape), 2 if jnp.iscomplexobj(value) else 1
        if kind == "sum_of_squares":
            count = size if value.ndim == 1 else (size + size // max(value.shape[-1], 1)) // 2
            unknowns += count
            sizes += [(1, gram_size(term, count)) for term in constraint._structures]
        elif kind == "zero":
            unknowns += parts * size
        else:
            sizes.append((size, 1) if kind == "nonneg" else real_blocks(value))
    entries = sum(count * d * d for count, d in sizes)
    return unknowns, entries, sum(count * packed_size(d) for count, d in sizes)


def real_blocks(matrix: Any) -> tuple[int, int]:
    """How many real blocks a stack of matrices has, and their size."""
    n = matrix.shape[-1]
    return math.prod(matrix.shape[:-2]), 2 * n if matrix.dtype.kind == "c" and n > 1 else n


def require_room_for(
    solver: Solver,
    shapes: Model,
    reach: Sequence[Columns],
    recognised: Sequence[StructuredBlock],
    data: Sequence[Any],
) -> Bool[ArrayLike, ""]:
    """Count the equalities and the stored coefficients of a traced model, and its batch.

    A vmap may come only later, around a jit. Use the result, so that the check is still there.
    """
    model = jax.tree.unflatten(jax.tree.structure(shapes), [len(columns) for columns in reach])
    unknowns, entries, packed = measure(shapes)
    coefficients = sum(map(_numbers, recognised))
    for shape, widths in zip(shapes.constraints, model.constraints, strict=True):
        if shape._kind not in ("sum_of_squares", "zero"):
            size = math.prod(shape._value.shape) * (4 if jnp.iscomplexobj(shape._value) else 1)
            coefficients += size * widths._value
        operands = zip(*map(jax.tree.leaves, (shape._operands, widths._operands)), strict=True)
        coefficients += sum(u.size * (width + u.size // 2) for u, width in operands)
    plain = not recognised and not any(each._structures for each in shapes.constraints)
    if plain or solver._always_dense:
        coefficients = entries * unknowns
    spare = solver._second_solve(unknowns, packed) if recognised else 0
    check = functools.partial(require_room, solver, unknowns, coefficients, entries, spare)
    check(1)
    traced = [jax.lax.stop_gradient(leaf) for leaf in data if is_traced(leaf)]
    return _for_each_vmap(check, 1, traced) if traced else np.array(True)


def _numbers(stack: StructuredBlock) -> int:
    """The size of a recognised structure, and of the products that its Schur complement takes."""
    structure: Any = stack.structure
    numbers = sum(math.prod(leaf.shape) for leaf in jax.tree.leaves(structure))
    for part in structure.parts if isinstance(structure, Mixed) else [structure]:
        if isinstance(part, Kronecker):
            rank = sum(F.shape[1] * F.shape[-1] for F in (*part.left, *part.right))
            # The products with one row of a variable are formed at a time, or in JAX with all.
            rows = sum(F.shape[1] * F.shape[-1] ** 2 for F in part.left)
            numbers += stack.sign.shape[0] * rank * (rank + rows // 4)
        else:
            width = 0 if part.basis is None else part.basis.shape[-1]
            numbers += stack.sign.shape[0] * width**2
    return numbers
