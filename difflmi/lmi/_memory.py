"""Refuse a problem that would not fit, from its shapes alone."""

import math
from collections.abc import Sequence

import jax
import jax.numpy as jnp

from .._conic.columns import Columns
from .._conic.solver import Solver
from ._constraints import gram_size
from ._model import Model

# Working copies of the Schur complement and of the stored coefficients.
_SCHUR_COPIES, _COEFFICIENT_COPIES = 6, 6


def require_room(solver: Solver, unknowns: int, coefficients: int = 0) -> None:
    """Raise if a Newton system of this size and these coefficients exceed the solver's limit."""
    need = 8 * (_SCHUR_COPIES * unknowns**2 + _COEFFICIENT_COPIES * coefficients)
    if need > solver.max_memory:
        raise MemoryError(
            f"This problem is too large: its {unknowns:,} unknowns would need about "
            f"{need / 1e9:,.3g} GB of memory, and the limit is {solver.max_memory / 1e9:,.3g} GB. "
            "Write its large constraints with lyapunov_sum or quadrature, or raise the solver's "
            "max_memory."
        )


def require_room_for(solver: Solver, shapes: Model, reach: Sequence[Columns]) -> None:
    """Count the equalities and the stored coefficients of a traced model."""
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
    require_room(solver, unknowns, coefficients + entries)
