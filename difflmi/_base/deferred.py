"""A call that is traced only if its result is used.

JAX traces every output of a derivative rule, and drops the unused ones afterwards. Most callers
want the gradient of a value alone, and should not wait for that of the solution to be traced.
"""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jaxtyping import Array

T = TypeVar("T")
_Flat = Callable[..., Sequence[Array]]

_call = Primitive("deferred")
_call.multiple_results = True


def deferred(function: Callable[..., T], like: T, *args: Any) -> T:
    """`function(*args)`, for pytrees of arrays, with real results of the shapes of `like`.

    The function must not close over a traced array. Nothing looks into the call before it is
    differentiated, so a custom rule inside survives `scan`, which would otherwise drop it.
    """
    structure: Any
    tree: Any
    arrays, structure = jax.tree.flatten(args)
    results, tree = jax.tree.flatten(like)

    def flat(*arrays: Array) -> list[Array]:
        # By now the program may have left a `jax.enable_x64` block.
        with jax.enable_x64(True):
            return jax.tree.leaves(function(*structure.unflatten(arrays)))

    shapes = tuple(jnp.shape(result) for result in results)
    return tree.unflatten(_call.bind(*arrays, function=flat, shapes=shapes))


def _of_some(function: _Flat, arrays: Sequence[Any], places: list[int]) -> _Flat:
    """The function of the arguments at these places, with the others held."""

    def partial(*own: Array) -> Sequence[Array]:
        given = dict(zip(places, own, strict=True))
        return function(*(given.get(place, array) for place, array in enumerate(arrays)))

    return partial


def _evaluate(*arrays: Array, function: _Flat, shapes: tuple) -> list[Array]:
    return [jnp.asarray(result) for result in function(*arrays)]


def _shapes(*arrays: Any, function: _Flat, shapes: tuple) -> list[Any]:
    return [jax.core.ShapedArray(shape, jnp.dtype("float64")) for shape in shapes]


def _jvp(arrays: Sequence, tangents: Sequence, *, function: _Flat, shapes: tuple) -> Any:
    places = [place for place, tangent in enumerate(tangents) if type(tangent) is not ad.Zero]
    moving, changes = ([each[place] for place in places] for each in (arrays, tangents))
    return jax.jvp(_of_some(function, arrays, places), moving, changes)


def _transpose(cotangents: Sequence, *arrays: Any, function: _Flat, shapes: tuple) -> list:
    places = [place for place, array in enumerate(arrays) if ad.is_undefined_primal(array)]
    if all(type(cotangent) is ad.Zero for cotangent in cotangents):
        return [None] * len(arrays)
    inputs = [jax.ShapeDtypeStruct(arrays[i].aval.shape, arrays[i].aval.dtype) for i in places]
    transposed = jax.linear_transpose(_of_some(function, arrays, places), *inputs)
    found = dict(zip(places, transposed(list(map(ad.instantiate_zeros, cotangents))), strict=True))
    return [found.get(place) for place in range(len(arrays))]


def _batch(arrays: Sequence, axes: Sequence, *, function: _Flat, shapes: tuple) -> tuple:
    size = next(a.shape[axis] for a, axis in zip(arrays, axes, strict=True) if axis is not None)
    mapped, shapes = jax.vmap(function, tuple(axes)), tuple((size, *shape) for shape in shapes)
    return _call.bind(*arrays, function=mapped, shapes=shapes), [0] * len(shapes)


_call.def_impl(_evaluate)
_call.def_abstract_eval(_shapes)
mlir.register_lowering(_call, mlir.lower_fun(_evaluate, multiple_results=True))
ad.primitive_jvps[_call] = _jvp
ad.primitive_transposes[_call] = _transpose
batching.primitive_batchers[_call] = _batch
