"""`lax.switch` that stays a switch under `vmap` and `grad`, and is traced only if it is used.

Under `vmap`, `lax.switch` runs every branch for every member, and under `grad` it stores what every
branch would need. Here the members take their branches one after the other, and a derivative is a
switch between the branches' derivatives. So a branch that nobody takes costs no time, and its
memory does not grow with the batch.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jaxtyping import Array, ArrayLike, Int

T = TypeVar("T")
_Branch = Callable[..., Sequence[Array]]

# Every operand and result has the index's axes in front of the shape that a branch sees.
_switch = Primitive("switch_by_member")
_switch.multiple_results = True


def switch(
    index: Int[ArrayLike, ""], branches: Sequence[Callable[..., T]], like: T, *args: Any
) -> T:
    """`branches[index](*args)` for pytrees of arrays, with the shapes and types of `like`.

    No branch may close over a traced array.
    """
    arrays, structure = jax.tree.flatten(args)
    results, tree = jax.tree.flatten(like)

    def flat(branch: Callable, *arrays: Array) -> list[Array]:
        return jax.tree.leaves(branch(*jax.tree.unflatten(structure, arrays)))

    shapes = [jax.ShapeDtypeStruct(jnp.shape(each), jnp.result_type(each)) for each in results]
    return jax.tree.unflatten(tree, _bind(index, arrays, flat, branches, shapes))


def _bind(
    index: Any, arrays: Sequence, transform: Callable, branches: Sequence, shapes: Sequence
) -> list[Array]:
    """The switch between `transform(branch, *arrays)`."""
    own = tuple(functools.partial(transform, branch) for branch in branches)
    return _switch.bind(index, *arrays, branches=own, shapes=tuple(shapes))


def _of_some(branch: _Branch, arrays: Sequence, places: Sequence[int], *own: Array) -> Sequence:
    given = dict(zip(places, own, strict=True))
    return branch(*(given.get(place, array) for place, array in enumerate(arrays)))


def _evaluate(index: Array, *arrays: Array, branches: tuple, shapes: tuple) -> list[Array]:
    def typed(branch: _Branch, *arrays: Array) -> list[Array]:
        return [jnp.asarray(a, s.dtype) for a, s in zip(branch(*arrays), shapes, strict=True)]

    def run(operands: Sequence[Array]) -> list[Array]:
        if jnp.ndim(operands[0]):
            return jax.lax.map(run, operands)
        own = [functools.partial(typed, branch) for branch in branches]
        return jax.lax.switch(operands[0], own, *operands[1:])

    # By now the program may have left a `jax.enable_x64` block.
    with jax.enable_x64(True):
        return run((index, *arrays))


def _shapes(index: Any, *arrays: Any, branches: tuple, shapes: tuple) -> list[Any]:
    return [jax.core.ShapedArray(index.shape + each.shape, each.dtype) for each in shapes]


def _jvp(operands: Sequence, tangents: Sequence, *, branches: tuple, shapes: tuple) -> tuple:
    (index, *arrays), count = operands, len(operands) - 1
    moving = {i: change for i, change in enumerate(tangents[1:]) if type(change) is not ad.Zero}
    places = list(moving)

    def tangent(branch: _Branch, *both: Array) -> Sequence[Array]:
        function = functools.partial(_of_some, branch, both[:count], places)
        return jax.jvp(function, tuple(both[place] for place in places), both[count:])[1]

    changes = _bind(index, [*arrays, *moving.values()], tangent, branches, shapes)
    return _switch.bind(*operands, branches=branches, shapes=shapes), changes


def _transpose(
    cotangents: Sequence, index: Array, *arrays: Any, branches: tuple, shapes: tuple
) -> list:
    used = [i for i, cotangent in enumerate(cotangents) if type(cotangent) is not ad.Zero]
    if not used:
        return [None] * (1 + len(arrays))
    linear = [i for i, array in enumerate(arrays) if ad.is_undefined_primal(array)]
    fixed = [i for i in range(len(arrays)) if i not in linear]
    avals = [arrays[i].aval for i in linear]
    inputs = [jax.ShapeDtypeStruct(aval.shape[jnp.ndim(index) :], aval.dtype) for aval in avals]
    places = fixed + linear

    def transposed(branch: _Branch, *given: Array) -> Sequence[Array]:
        def outputs(*own: Array) -> tuple[Array, ...]:
            every = _of_some(branch, places, places, *given[: len(fixed)], *own)
            return tuple(every[i] for i in used)

        return jax.linear_transpose(outputs, *inputs)(given[len(fixed) :])

    operands = [*(arrays[i] for i in fixed), *(cotangents[i] for i in used)]
    found = dict(zip(linear, _bind(index, operands, transposed, branches, inputs), strict=True))
    return [None, *map(found.get, range(len(arrays)))]


def _batch(operands: Sequence, axes: Sequence, *, branches: tuple, shapes: tuple) -> tuple:
    pairs = list(zip(operands, axes, strict=True))
    size = next(array.shape[axis] for array, axis in pairs if axis is not None)
    if axes[0] is not None:
        members = [batching.bdim_at_front(array, axis, size) for array, axis in pairs]
        return _switch.bind(*members, branches=branches, shapes=shapes), [0] * len(shapes)

    # All take one branch, as the columns of a Jacobian do, and so share its work.
    depth, inner = jnp.ndim(operands[0]), tuple(None if axis is None else 0 for axis in axes[1:])
    arrays = [a if axis is None else jnp.moveaxis(a, axis, depth) for a, axis in pairs[1:]]
    wider = [jax.ShapeDtypeStruct((size, *each.shape), each.dtype) for each in shapes]
    found = _bind(operands[0], arrays, lambda f, *own: jax.vmap(f, inner)(*own), branches, wider)
    return found, [depth] * len(shapes)


_switch.def_impl(_evaluate)
_switch.def_abstract_eval(_shapes)
mlir.register_lowering(_switch, mlir.lower_fun(_evaluate, multiple_results=True))
ad.primitive_jvps[_switch] = _jvp
ad.primitive_transposes[_switch] = _transpose
batching.primitive_batchers[_switch] = _batch
