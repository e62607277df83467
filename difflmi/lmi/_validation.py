"""Checks that a model is affine and symmetric: first on its jaxpr, then on its numbers."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend import core
from jaxtyping import Array, Bool, Float

from ._constraints import is_asymmetric
from ._model import Affine, Model
from ._structures import holds_samples
from ._unknowns import Unknowns


def require_affine(jaxpr: core.ClosedJaxpr, shapes: Model, unknowns: Unknowns) -> None:
    """Raise if a slope, or a structure's data, varies with the unknowns.

    `vmap` with `out_axes=None` refuses an output that depends on the mapped point, and sees
    through nested jits, loops and custom derivatives.
    """
    function, owners = core.jaxpr_as_fun(jaxpr), shapes.owners()

    def varies(outputs: Sequence[int]) -> bool:
        def constants(x: Float[Array, " n"]) -> list[Array]:
            direction = unknowns.split(np.ones(unknowns.size))
            values, slopes = jax.jvp(function, unknowns.split(x), direction)
            return [slopes[i] if owners[i][1] else values[i] for i in outputs]

        points = jax.ShapeDtypeStruct((2, unknowns.size), jnp.float64)
        try:
            jax.eval_shape(jax.vmap(constants, out_axes=None), points)
        except ValueError as error:
            if "out_axes" not in str(error):
                raise
            return True
        return False

    if varies(range(len(owners))):
        culprit = next(label for i, (label, _) in enumerate(owners) if varies([i]))
        raise ValueError(_not_affine(culprit))


def _not_affine(label: str) -> str:
    """The message for a part that is not affine."""
    return (
        f"{label} is not affine in the variables: it holds a product of two unknowns or a "
        "nonlinear function of one. Use a change of variables or a Schur complement."
    )


def find_faults(model: Model) -> dict[str, Bool[Array, ""]]:
    """By error message, whether the model has that fault."""
    faults: dict[str, Any] = {}

    def note(message: str, found: Bool[Array, ""]) -> None:
        faults[message] = faults.get(message, False) | found

    note(_not_affine("the objective"), model.objective.is_nonlinear(model.size))
    for label, constraint in zip(model.labels, model.constraints, strict=True):
        value = constraint._value
        operands = [u for u in constraint._operands if isinstance(u, Affine)]
        for part in (value, *operands):
            note(_not_affine(label), part.is_nonlinear(model.size))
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
