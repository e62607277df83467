"""Checks that a model is affine and symmetric: first on its jaxpr, then on its numbers."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend import core
from jaxtyping import Array, Bool, Float, Inexact

from .._base.checks import Faults
from .._base.host import each_finite, on_host
from .._conic.operators import StructuredOperator
from ._constraints import is_asymmetric
from ._layout import from_blocks
from ._model import Affine, Model, probe
from ._structures import holds_samples
from ._tolerances import AFFINITY, NOISE
from ._unknowns import Unknowns


class _Part(NamedTuple):
    """An affine array, with the messages for its faults. Only a matrix can be asymmetric.

    Its `recognised` part is replaced by that part's value at the probe.
    """

    value: Affine
    nonlinear: str
    asymmetric: str | None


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


def _parts(model: Model) -> list[_Part]:
    parts = [_Part(model.objective, _not_affine("the objective"), None)]
    for label, constraint in zip(model.labels, model.constraints, strict=True):
        kind, value = constraint._kind, constraint._value
        asymmetric = (
            f"{label}: the matrix in {kind} is not symmetric (or Hermitian). "
            "Write its transposed terms too, as in A.T @ P + P @ A."
        )
        is_matrix = kind in ("psd", "nsd") or (
            kind == "sum_of_squares" and value.constant.ndim == 3
        )
        if value.recognised is not None:
            image = StructuredOperator(value.recognised).apply(jnp.asarray(probe(model.size)))
            value = dataclasses.replace(
                value, recognised=from_blocks(constraint, image, value.probed)
            )
        parts.append(_Part(value, _not_affine(label), asymmetric if is_matrix else None))
        for u in constraint._operands:
            if isinstance(u, Affine):
                is_matrix = holds_samples(constraint._structures, u)
                parts.append(_Part(u, _not_affine(label), asymmetric if is_matrix else None))
    return parts


def find_faults(model: Model) -> tuple[Faults, Bool[Array, ""]]:
    """The faults that only the model's numbers show, and whether it is finite and has none."""
    parts = _parts(model)
    messages = tuple(text for part in parts for text in part[1:] if text is not None)
    matrices, point = [part.asymmetric is not None for part in parts], probe(model.size)

    def inspect(values: list[Affine], data: Any) -> tuple[np.ndarray, np.ndarray]:
        finite, found = each_finite(data), []
        for value, is_matrix in zip(values, matrices, strict=True):
            sizes = np.hstack([_largest(value.constant[:, None]), _largest(value.slope)])
            stacks = value.constant[:, None], value.slope
            if value.recognised is not None:
                recognised = np.asarray(value.recognised)
                sizes = np.hstack([sizes, _largest(recognised[:, None])])
            finite = finite & np.isfinite(sizes).all(axis=1)
            found.append(_is_nonlinear(value, sizes, point))
            if value.recognised is not None:
                # The transpose of a stored term may be a recognised one, so only their sum tells.
                stacks = stacks[0], (value.probed - value.constant)[:, None]
                sizes = np.stack([sizes[:, 0], sizes[:, 1:].max(axis=1)], axis=1)
            if is_matrix:
                skew = np.hstack([_largest(M - M.conj().mT) for M in stacks])
                found.append(is_asymmetric(skew, sizes))
        faults = np.stack(found, axis=1)
        return faults, finite & ~faults.any(axis=1)

    data = [constraint._structures for constraint in model.constraints]
    otherwise = np.zeros(len(messages), bool), False
    values = [part.value for part in parts]
    found, valid = on_host(inspect, otherwise, values, data, vectorised=True)
    return Faults(found, messages), valid


def _largest(stack: Inexact[Array | np.ndarray, "batch k ..."]) -> Float[np.ndarray, "batch k"]:
    entries = stack.reshape(*stack.shape[:2], math.prod(stack.shape[2:]))
    return np.abs(entries).max(axis=2, initial=0.0)


def _is_nonlinear(
    value: Affine, sizes: Float[np.ndarray, "batch k"], point: Float[np.ndarray, " n"]
) -> Bool[np.ndarray, " batch"]:
    """Whether the slopes miss the value at the probe.

    That catches what has no derivative to give it away, such as a comparison or a rounding.
    """
    x = np.concatenate([[1.0], *(point[whole] for whole, _ in value.columns.pieces())])
    error = value.probed - value.constant - np.einsum("k,bk...->b...", x[1:], value.slope)
    if value.recognised is not None:
        error, x = (error + error.conj().mT) / 2 - value.recognised, np.append(x, 1.0)
    return _largest(error[:, None])[:, 0] > AFFINITY * (sizes * abs(x)).max(axis=1) + NOISE
