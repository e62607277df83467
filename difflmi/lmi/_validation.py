"""Checks of a model that need its numbers."""

from typing import Any

import jax.numpy as jnp
from jaxtyping import Array, Bool

from ._constraints import is_asymmetric
from ._structures import holds_samples
from ._tracing import Affine, Model, not_affine


def find_faults(model: Model) -> dict[str, Bool[Array, ""]]:
    """By error message, whether the model has that fault."""
    faults: dict[str, Any] = {}

    def note(message: str, found: Bool[Array, ""]) -> None:
        faults[message] = faults.get(message, False) | found

    note(not_affine("the objective"), model.objective.is_nonlinear(model.size))
    for label, constraint in zip(model.labels, model.constraints, strict=True):
        value = constraint._value
        operands = [u for u in constraint._operands if isinstance(u, Affine)]
        for part in (value, *operands):
            note(not_affine(label), part.is_nonlinear(model.size))
        matrices = [u for u in operands if holds_samples(constraint._structures, u)]
        sampled = constraint._kind == "sum_of_squares" and value.constant.ndim == 3
        if constraint._kind in ("psd", "nsd") or sampled:
            matrices.append(value)
        for matrix in matrices:
            note(
                f"{label}: the matrix in {constraint._kind} is not symmetric (or Hermitian). "
                "Write its transposed terms too, as in A.T @ P + P @ A.",
                is_asymmetric(jnp.concatenate([matrix.constant[None], matrix.slope])),
            )
    return faults
