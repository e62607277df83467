"""Make a caller's function a pytree whose leaves are the numbers that it depends on."""

import functools
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jax.extend import core

from .checks import is_traced


def explicit(function: Callable, shape: tuple[int, ...]) -> tuple[Callable, Any]:
    """A function of one real array of this shape, as a field for a layer, and its result's shapes.

    Python floats among its leaves become arrays, so that new ones compile nothing. Traced arrays
    that it closes over become leaves, so that a failed layer can cut their derivatives.
    """
    function = jax.tree.map(lambda x: np.asarray(x) if isinstance(x, float) else x, function)
    arrays, rest = eqx.partition(function, eqx.is_array)
    closed, result = jax.make_jaxpr(
        lambda arrays, x: eqx.combine(arrays, rest)(x), return_shape=True
    )(arrays, jax.ShapeDtypeStruct(shape, np.float64))
    if is_traced(closed.consts):
        run = functools.partial(_run, opened(closed), jax.tree.structure(result))
        function = jax.tree_util.Partial(run, list(closed.consts), jax.tree.leaves(arrays))
    return function, result


def opened(closed: core.ClosedJaxpr) -> core.Jaxpr:
    """The jaxpr without the values of its constants, which may be tracers."""
    return with_constants(closed.jaxpr, len(closed.consts))


def with_constants(jaxpr: core.Jaxpr, count: int) -> core.Jaxpr:
    """The jaxpr whose first inputs are its `constvars`.

    In newer JAX a jaxpr holds its constants, and takes one without a value for an argument.
    """
    return core.ClosedJaxpr(jaxpr, [None] * count).jaxpr


def _run(jaxpr: core.Jaxpr, tree: Any, constants: list, arrays: list, x: Any) -> Any:
    return tree.unflatten(core.jaxpr_as_fun(core.ClosedJaxpr(jaxpr, constants))(*arrays, x))
