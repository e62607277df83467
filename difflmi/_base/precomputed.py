"""Give a number that host code has computed the derivative of a formula in JAX."""

from collections.abc import Callable
from typing import Any, TypeVar

import equinox as eqx
import jax
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Array

from .checks import is_traced
from .deferred import deferred

T = TypeVar("T")


def variation(x: Array) -> Array:
    """Zero, with the derivatives of a finite x."""
    return x - jax.lax.stop_gradient(x)


def precomputed(value: T, function: Callable[..., T], *args: Any) -> T:
    """The real `value`, with the derivatives of `function(*args)`.

    The function is traced only if they are used. It must not close over a traced array.
    """
    structure: Any
    leaves, structure = jax.tree.flatten(args)
    arrays = {place: leaf for place, leaf in enumerate(leaves) if eqx.is_array(leaf)}
    others = [None if eqx.is_array(leaf) else leaf for leaf in leaves]

    def change(arrays: dict[int, Array], moving: dict[int, Array]) -> T:
        def of_moving(own: dict[int, Array]) -> T:
            given = arrays | own
            return function(*structure.unflatten(given.get(*each) for each in enumerate(others)))

        return jax.jvp(of_moving, ({place: arrays[place] for place in moving},), (moving,))[1]

    def rule(primals: tuple, tangents: tuple) -> tuple[T, T]:
        value, arrays = primals
        moving = {i: each for i, each in tangents[1].items() if type(each) is not SymbolicZero}
        return deferred(identity, value, *primals), deferred(change, value, arrays, moving)

    identity = jax.custom_jvp(lambda value, arrays: value)
    identity.defjvp(rule, symbolic_zeros=True)
    return deferred(identity, value, value, arrays) if is_traced(arrays) else value
