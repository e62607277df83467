"""Run NumPy code inside a JAX program.

XLA takes about 20 ms to compile each fused group of operations, and a check or a search has
hundreds. What needs no derivative runs here, where it is neither traced nor compiled.
"""

import math
from collections.abc import Callable
from typing import Any, TypeVar

import equinox as eqx
import jax
import numpy as np
from jax.experimental.buffer_callback import buffer_callback
from jaxtyping import ArrayLike, Bool

from .checks import is_traced

T = TypeVar("T")


def on_host(
    function: Callable[..., Any],
    otherwise: Any,
    *args: Any,
    only_if: Bool[ArrayLike, ""] = True,
    vectorised: bool = False,
) -> Any:
    """`function(*args)` in NumPy and SciPy, as a constant under `jit`, `vmap` and `grad`.

    Nothing in it is traced or compiled, so it suits checks and starting points.

    Args:
        function: gets the arguments with read-only NumPy arrays in place of JAX's. It must not
            call JAX, keep its arguments, or close over a traced array.
        otherwise: the result if `only_if` is false or the function raises `LinAlgError` or
            refuses NaN. It is a pytree of numbers and arrays, and fixes the shapes and types.
        args: any pytrees.
        only_if: whether this member of a batch needs the work.
        vectorised: whether the function takes a whole batch at once. Every array that it gets
            and returns then has one more leading axis, of length 1 outside `vmap`.

    Returns:
        What the function returns, as arrays of the shapes and types of `otherwise`.

    Examples:
        >>> def radius(A):
        ...     return dl.lmi.on_host(lambda A: abs(np.linalg.eigvals(A)).max(), np.nan, A)
        >>> jax.vmap(radius)(np.array([[[-2.0]], [[np.nan]]])).tolist()
        [2.0, nan]
    """
    tree: Any
    structure: Any
    defaults, tree = jax.tree.flatten(otherwise)
    defaults = [leaf if eqx.is_array(leaf) else np.asarray(leaf) for leaf in defaults]
    leaves, structure = jax.tree.flatten(args)
    places = [index for index, leaf in enumerate(leaves) if eqx.is_array(leaf)]
    inputs = [only_if, *defaults, *(leaves[index] for index in places)]
    others = [None if eqx.is_array(leaf) else leaf for leaf in leaves]

    def call(arrays: list[np.ndarray]) -> list[Any]:
        filled = others.copy()
        for index, array in zip(places, arrays, strict=True):
            filled[index] = array
        return tree.flatten_up_to(function(*structure.unflatten(filled)))

    task = _Task(call, [np.shape(leaf) for leaf in inputs], len(defaults), vectorised)
    if not is_traced(inputs):
        return tree.unflatten(task.results(*inputs))
    # What is concrete stays here, so that XLA is handed only what it computes.
    known = [None if is_traced(leaf) else np.asarray(leaf) for leaf in inputs]
    traced = [jax.lax.stop_gradient(leaf) for leaf in inputs if is_traced(leaf)]
    shapes = [jax.ShapeDtypeStruct(leaf.shape, leaf.dtype) for leaf in defaults]

    def merged(given: tuple) -> list[Any]:
        rest = iter(given)
        return [next(rest) if leaf is None else leaf for leaf in known]

    if jax.default_backend() == "cpu":
        # This shares XLA's buffers, which makes it twenty times quicker than `pure_callback`.
        def fill(_: Any, outputs: list, *given: Any) -> None:
            task.fill([np.asarray(output) for output in outputs], merged(given))

        return tree.unflatten(buffer_callback(fill, shapes, vmap_method="expand_dims")(*traced))
    return tree.unflatten(
        jax.pure_callback(
            lambda *given: task.results(*merged(given)), shapes, *traced, vmap_method="expand_dims"
        )
    )


def blank(tree: T) -> T:
    """Zeros in the shapes and types of a pytree's arrays, which take no memory: for `otherwise`."""
    return jax.tree.map(lambda leaf: np.broadcast_to(np.zeros((), leaf.dtype), leaf.shape), tree)


def each_finite(tree: Any) -> Any:
    """In a vectorised host function, whether each member's arrays hold neither NaN nor inf."""
    finite: Any = np.True_
    for leaf in jax.tree.leaves(tree):
        if isinstance(leaf, np.ndarray):
            finite = finite & np.isfinite(leaf).all(axis=tuple(range(1, leaf.ndim)))
    return finite


class _Task:
    """One host function, over inputs that hold the flag, the defaults and then the arguments."""

    def __init__(self, call: Callable, shapes: list[tuple], count: int, vectorised: bool) -> None:
        self._call, self._shapes, self._count, self._vectorised = call, shapes, count, vectorised

    def results(self, *inputs: Any) -> list[np.ndarray]:
        """`fill` into new arrays."""
        pairs = list(zip(inputs, self._shapes, strict=True))
        batch = np.broadcast_shapes(*{_leading(leaf, shape) for leaf, shape in pairs})
        outputs = [np.empty(batch + s, leaf.dtype) for leaf, s in pairs[1 : 1 + self._count]]
        self.fill(outputs, list(inputs))
        return outputs

    def fill(self, outputs: list[np.ndarray], inputs: list[Any]) -> None:
        """Write each member's result, or its default."""
        arrays = [np.asarray(leaf) for leaf in inputs]
        batch = _leading(outputs[0], self._shapes[1]) if outputs else (0,)
        size = math.prod(batch)
        if size > 1:
            pairs = zip(arrays, self._shapes, strict=True)
            arrays = [np.broadcast_to(array, batch + shape) for array, shape in pairs]
        elif not size:
            return
        flag, *arrays = [a.reshape(size, *s) for a, s in zip(arrays, self._shapes, strict=True)]
        outputs = [a.reshape(size, *s) for a, s in zip(outputs, self._shapes[1:], strict=False)]
        for output, default in zip(outputs, arrays, strict=False):
            output[...] = default
        arrays, members = arrays[self._count :], np.flatnonzero(flag)
        for array in arrays:
            array.flags.writeable = False

        def run(index: Any) -> bool:
            try:
                found = self._call([array[index, ...] for array in arrays])
            except np.linalg.LinAlgError:
                return False
            except (ValueError, OverflowError):
                if all(np.isfinite(array[index]).all() for array in arrays):
                    raise
                return False  # as SciPy refuses NaN
            for output, result in zip(outputs, found, strict=True):
                output[index] = result
            return True

        with np.errstate(all="ignore"):
            if not self._vectorised:
                for member in members:
                    run(member)
            elif len(members) and not run(slice(None) if len(members) == size else members):
                # One member must not spoil the rest.
                for member in members[: len(members) * (len(members) > 1)]:
                    run(slice(member, member + 1))


def _leading(array: Any, own: tuple[int, ...]) -> tuple[int, ...]:
    """The axes that `vmap` has put before an array's own."""
    return np.shape(array)[: np.ndim(array) - len(own)]
