"""Run a function over a large batch, in chunks and on many devices."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jaxtyping import PyTree

from .._base.checks import as_size, is_traced
from .progress import progress_bar

_ROWS = PartitionSpec("batch")
_MOST_MEMBERS = 1_000_000_000


def batch_map(
    fn: Callable[..., PyTree],
    *batches: PyTree,
    chunk_size: int = 64,
    devices: Sequence[Any] | None = None,
    progress: bool | None = None,
) -> PyTree:
    r"""`jax.vmap(fn)(*batches)` in chunks of bounded memory, spread over devices and machines.

    $$y_i = \text{fn}(a_i, b_i, \dots), \qquad i = 1, \dots, N$$

    For gradients, pass `jax.value_and_grad(fn)`. Use `throw=False` in `fn`, so that one failed
    member does not end the run. After `jax.distributed.initialize`, every process makes the same
    call with the same data, solves its share, and gets the whole result.

    Args:
        fn: a function of one member of each batch. It compiles once.
        batches: pytrees whose arrays share a leading axis, of up to 10⁹ members. They may be NumPy
            memory maps or PRNG keys. A list of numbers counts as an array.
        chunk_size: the most members that one device works on at a time, with the same limit.
        devices: those to use. By default, all that JAX knows, on every machine.
        progress: whether to show a progress bar. By default, only on a terminal.

    Returns:
        What `fn` returns, with every array stacked along a leading axis, as NumPy arrays. PRNG
        keys stay JAX arrays.

    Examples:
        >>> values, slopes = dl.batch_map(jax.value_and_grad(jnp.square), np.arange(3.0))
        >>> values.tolist(), slopes.tolist()
        ([0.0, 1.0, 4.0], [0.0, 2.0, 4.0])
    """
    if is_traced(batches):
        raise TypeError("batch_map runs a Python loop: put jit and grad inside it, around fn")
    chunk_size = as_size(chunk_size, "chunk_size", least=1, most=_MOST_MEMBERS)
    devices = tuple(jax.devices() if devices is None else devices)
    if not devices:
        raise ValueError("devices is empty")
    batches = tuple(map(_stack_numbers, batches))
    count = _length(eqx.filter(batches, eqx.is_array))
    arrays, fixed = eqx.partition(_pack(batches), eqx.is_array)
    # Equal chunks, so that the padding of the last one is small.
    rounds = math.ceil(count / (chunk_size * len(devices)))
    width = math.ceil(count / (rounds * len(devices))) * len(devices)
    mesh = Mesh(np.array(devices), ("batch",))
    arrays = jax.tree.map(np.asarray, arrays)

    progress = False if jax.process_index() else progress
    with progress_bar(progress, total=count, desc="batch", unit="member") as bar:
        for start in range(0, count, width):
            # Padding repeats the last member, as made-up data might fail or be slow.
            members = np.minimum(np.arange(start, start + width), count - 1)
            chunk = jax.tree.map(functools.partial(_distribute, mesh, members), arrays)
            output, static = eqx.partition(_run(fn, mesh, chunk, fixed), eqx.is_array)
            if start == 0:
                results = _allocate(output, count)
            used = min(width, count - start)
            for whole, part in zip(*map(jax.tree.leaves, (results, output)), strict=True):
                whole[start : start + used] = np.asarray(part)[:used]
            bar.update(used)
    return _unpack(eqx.combine(results, static))


def _allocate(output: PyTree, count: int) -> PyTree:
    try:
        return jax.tree.map(lambda a: np.empty((count, *a.shape[1:]), a.dtype), output)
    except MemoryError as error:
        raise MemoryError(
            f"The results of batch_map do not fit: split the batch, or let fn return less. {error}"
        ) from None


@eqx.filter_jit
def _run(fn: Callable, mesh: Mesh, chunk: PyTree, fixed: PyTree) -> PyTree:
    def local(chunk: PyTree) -> PyTree:
        mapped = eqx.filter_vmap(lambda member: fn(*_unpack(eqx.combine(member, fixed))))
        return _pack(mapped(chunk))

    if mesh.size == 1:
        return local(chunk)

    def shard(chunk: PyTree) -> PyTree:
        output, static = eqx.partition(local(chunk), eqx.is_array)
        return output, _Static(static)

    # Each device runs its own solver loop: sharding a plain vmap would make all wait at each step.
    output, static = jax.shard_map(
        shard, mesh=mesh, in_specs=_ROWS, out_specs=_ROWS, check_vma=False
    )(chunk)
    everywhere = NamedSharding(mesh, PartitionSpec())
    return eqx.combine(jax.lax.with_sharding_constraint(output, everywhere), static.tree)


class _Static(eqx.Module):
    tree: PyTree = eqx.field(static=True)


class _Keys(eqx.Module):
    """PRNG keys as plain integers, which NumPy can hold."""

    data: Any
    impl: Any = eqx.field(static=True)


def _pack(tree: PyTree) -> PyTree:
    def pack(leaf: Any) -> Any:
        if isinstance(leaf, jax.Array) and jax.dtypes.issubdtype(leaf.dtype, jax.dtypes.prng_key):
            return _Keys(jax.random.key_data(leaf), jax.random.key_impl(leaf))
        return leaf

    return jax.tree.map(pack, tree)


def _unpack(tree: PyTree) -> PyTree:
    def unpack(node: Any) -> Any:
        is_keys = isinstance(node, _Keys)
        return jax.random.wrap_key_data(node.data, impl=node.impl) if is_keys else node

    return jax.tree.map(unpack, tree, is_leaf=lambda node: isinstance(node, _Keys))


def _distribute(mesh: Mesh, members: np.ndarray, array: np.ndarray) -> jax.Array:
    """Those members as one array across the mesh. A process reads only its own share."""
    shape = (len(members), *array.shape[1:])

    def share(index: Any) -> np.ndarray:
        return array[members[index[0]]]

    return jax.make_array_from_callback(shape, NamedSharding(mesh, _ROWS), share)


def _stack_numbers(batch: PyTree) -> PyTree:
    def is_numbers(node: Any) -> bool:
        leaves = jax.tree.leaves(node) if isinstance(node, list) else [None]
        return all(isinstance(leaf, int | float | complex | np.number) for leaf in leaves)

    return jax.tree.map(lambda x: np.asarray(x) if is_numbers(x) else x, batch, is_leaf=is_numbers)


def _length(arrays: PyTree) -> int:
    shapes = [leaf.shape for leaf in jax.tree.leaves(arrays)]
    if not shapes:
        raise ValueError("batch_map needs at least one array to map over")
    if () in shapes or len({shape[0] for shape in shapes}) > 1:
        raise ValueError(
            f"every array in the batch needs the same leading axis, got shapes {shapes}. "
            "Let fn close over what the members share."
        )
    if shapes[0][0] == 0:
        raise ValueError("the batch is empty")
    return as_size(shapes[0][0], "the length of the batch", most=_MOST_MEMBERS)
