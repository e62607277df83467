"""Read the bounds on the parameters."""

from collections.abc import Mapping
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jaxtyping import PyTree

from ..._loops.flat import Layout
from ..._loops.subproblem import Vector


def as_bounds(
    bounds: Any, params: PyTree, chosen: PyTree, layout: Layout
) -> tuple[Vector, Vector] | None:
    """The lower and the upper bound of each tuned number."""
    if bounds is None:
        return None
    try:
        sides = [_spread(_side(bounds, k), params, (-np.inf, np.inf)[k]) for k in range(2)]
    except (TypeError, ValueError) as error:
        raise ValueError(
            "bounds must be (lower, upper), each None, a number or a pytree like params, or a "
            f"dictionary of such pairs for keys of params: {error}"
        ) from error
    lower, upper = (layout.ravel(eqx.filter(side, chosen)) for side in sides)
    if not np.all((lower <= upper) & (lower < np.inf) & (upper > -np.inf)):
        raise ValueError("bounds leave no room: a lower one is above its upper one, or NaN")
    return lower, upper


def _side(bounds: Any, k: int) -> Any:
    if isinstance(bounds, Mapping):
        return {key: None if pair is None else _side(pair, k) for key, pair in bounds.items()}
    if len(bounds) != 2:
        raise ValueError(f"got {len(bounds)} items in place of a pair")
    return bounds[k]


def _spread(side: Any, params: PyTree, default: float) -> PyTree:
    """An array for each leaf. A bound may stand for a whole part, and a key may be left out."""
    if isinstance(side, Mapping) and isinstance(params, Mapping):
        if unknown := [key for key in side if key not in params]:
            raise ValueError(f"params has no key {unknown[0]!r}")
        parts = {key: _spread(side.get(key), part, default) for key, part in params.items()}
        return type(params)(parts)  # type: ignore[call-arg]

    def fill(bound: Any, leaf: Any) -> Any:
        if not eqx.is_inexact_array_like(leaf):
            return leaf
        array = np.broadcast_to(
            np.asarray(default if bound is None else bound, float), np.shape(leaf)
        )
        # It holds for the real and the imaginary part alike.
        return (
            np.repeat(array[..., None], 2, -1).view(complex)[..., 0]
            if np.iscomplexobj(leaf)
            else array
        )

    def over(bound: Any, part: PyTree) -> PyTree:
        return jax.tree.map(lambda leaf: fill(bound, leaf), part)

    if eqx.is_array_like(params):
        return fill(side, params)
    return jax.tree.map(over, side, params, is_leaf=lambda node: node is None)
