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
from .._conic.columns import Columns
from .._conic.solver import Solver
from ._constraints import gram_size
from ._model import Model

# Measured peaks, rounded up. Each member of a batch holds this many copies of its coefficients and
# of the Schur complement, and each running solve a few more of the latter.
_COEFFICIENT_COPIES, _SCHUR_COPIES, _WORKING_COPIES = 12, 2, 5


def require_room(solver: Solver, unknowns: int, coefficients: int = 0, members: int = 1) -> None:
    """Raise if Newton systems of this size and these coefficients exceed the solver's limit."""
    copies = _SCHUR_COPIES * members + _WORKING_COPIES * solver._side_by_side(members)
    need = 8 * (copies * unknowns**2 + _COEFFICIENT_COPIES * members * coefficients)
    if need <= solver.max_memory:
        return
    subject = f"This batch of {members:,} problems" if members > 1 else "This problem"
    finding = (
        f"{subject} is too large: its {unknowns:,} unknowns would need about "
        f"{need / 1e9:,.3g} GB of memory, and the limit is {solver.max_memory / 1e9:,.3g} GB."
    )
    usual = "Write its large constraints with lyapunov_sum or quadrature"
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


def require_room_for(
    solver: Solver, shapes: Model, reach: Sequence[Columns], data: Sequence[Any]
) -> Bool[ArrayLike, ""]:
    """Count the equalities and the stored coefficients of a traced model, and its batch.

    A vmap may come only later, around a jit. Use the result, so that the check is still there.
    """
    model = jax.tree.unflatten(jax.tree.structure(shapes), [len(columns) for columns in reach])
    unknowns, coefficients, entries = shapes.size, 0, 0
    for shape, widths in zip(shapes.constraints, model.constraints, strict=True):
        value = shape._value
        size = math.prod(value.shape) * (4 if jnp.iscomplexobj(value) else 1)
        if shape._kind == "sum_of_squares":
            count = size if value.ndim == 1 else (size + size // max(value.shape[-1], 1)) // 2
            unknowns += count
            entries += sum(gram_size(term, count) ** 2 for term in shape._structures)
        elif shape._kind == "zero":
            unknowns += size // 2 if jnp.iscomplexobj(value) else size
        else:
            entries += size
            coefficients += size * widths._value
        operands = zip(*map(jax.tree.leaves, (shape._operands, widths._operands)), strict=True)
        coefficients += sum(u.size * (width + u.size // 2) for u, width in operands)
    plain = not any(constraint._structures for constraint in shapes.constraints)
    if plain or solver._always_dense:
        coefficients = entries * unknowns
    check = functools.partial(require_room, solver, unknowns, coefficients + entries)
    check(1)
    traced = [jax.lax.stop_gradient(leaf) for leaf in data if is_traced(leaf)]
    return _for_each_vmap(check, 1, traced) if traced else np.array(True)
