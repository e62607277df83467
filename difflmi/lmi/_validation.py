"""Checks that a model is affine and symmetric: first on its jaxpr, then on its numbers."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend import core
from jaxtyping import Array, Bool, Float, Inexact

from .._base.checks import Faults
from ._constraints import is_asymmetric
from ._model import Affine, Model, probe
from ._structures import holds_samples
from ._unknowns import Unknowns

# Loose enough for data that was computed in float32, and for a value that is only rounding noise.
_AFFINITY, _NOISE = 1e-5, 1e-12


class _Part(NamedTuple):
    """An affine array, with the messages for its faults. Only a matrix can be asymmetric."""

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


def find_faults(model: Model) -> Faults:
    """The faults that only the model's numbers show."""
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
        parts.append(_Part(value, _not_affine(label), asymmetric if is_matrix else None))
        for u in constraint._operands:
            if isinstance(u, Affine):
                is_matrix = holds_samples(constraint._structures, u)
                parts.append(_Part(u, _not_affine(label), asymmetric if is_matrix else None))

    # Parts of one shape are checked together, so that their number adds no compile time.
    groups = defaultdict(list)
    for part in parts:
        like = part.value.constant
        groups[like.shape, like.dtype, part.asymmetric is None].append(part)
    messages, found = [], []
    for group in groups.values():
        nonlinear, stacks = _check_affine([part.value for part in group], model.size)
        messages += [part.nonlinear for part in group]
        found.append(nonlinear)
        if group[0].asymmetric is not None:
            messages += [str(part.asymmetric) for part in group]
            found.append(jax.vmap(is_asymmetric)(stacks))
    return Faults(jnp.concatenate(found), tuple(messages))


def _check_affine(
    values: list[Affine], size: int
) -> tuple[Bool[Array, " parts"], Inexact[Array, "parts k ..."]]:
    """Which values their slopes miss at the probe, and each one's constant and slopes, padded.

    That catches what has no derivative to give it away, such as a comparison or a rounding.
    """
    width, point = max(len(value.slope) for value in values), probe(size)
    x = np.zeros((len(values), 1 + width))
    rows = []
    for own, value in zip(x, values, strict=True):
        entries = np.concatenate([[1.0], *(point[whole] for whole, _ in value.columns.pieces())])
        own[: len(entries)] = entries
        padding = jnp.zeros((width - len(value.slope), *value.constant.shape), value.slope.dtype)
        rows += [value.constant[None], value.slope, padding]
    stacks = jnp.concatenate(rows).reshape(*x.shape, *values[0].constant.shape)
    count = values[0].constant.size
    terms = stacks.reshape(*x.shape, count) * x[..., None]
    probed = jnp.stack([value.probed for value in values]).reshape(len(values), count)
    sizes = jnp.stack([jnp.abs(probed - jnp.sum(terms, axis=1)), jnp.sum(jnp.abs(terms), axis=1)])
    error, scale = jnp.max(sizes, axis=-1, initial=0.0)
    return error > _AFFINITY * scale + _NOISE, stacks
