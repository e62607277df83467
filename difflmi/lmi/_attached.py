"""Give derivatives to an answer that host code has found, by one of several computations."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Array, ArrayLike, Float, Int, PyTree

from .._base.deferred import deferred
from ._switch import switch


def attach(
    answer: tuple[Any, PyTree],
    index: Int[ArrayLike, ""],
    branches: Sequence[Callable[[PyTree, PyTree], tuple]],
    data: PyTree,
    constants: PyTree = None,
    lagrangian: Callable[[PyTree, PyTree], Float[Array, ""]] | None = None,
) -> tuple[Any, PyTree]:
    """`answer`, a real value and solution, with the derivatives of `branches[index]` by the data.

    A branch is called as `branch(data, constants)`, and is traced only if its derivative is used.
    With `lagrangian(data, solution)`, the value takes its derivative from that and needs no branch.
    No function may close over a traced array.
    """
    arrays, static = eqx.partition(data, eqx.is_array)
    leaves, tree = jax.tree.flatten(arrays)

    def along(function: Callable, leaves: list, changes: dict[int, Array], other: Any) -> Any:
        def of_some(moved: dict[int, Array]) -> Any:
            own = [moved.get(place, leaf) for place, leaf in enumerate(leaves)]
            return function(eqx.combine(jax.tree.unflatten(tree, own), static), other)

        return jax.jvp(of_some, ({place: leaves[place] for place in changes},), (changes,))[1]

    def rule(primals: tuple, tangents: tuple) -> tuple:
        (leaves, _, index, constants), answer = primals, attached(*primals)
        changes = {i: t for i, t in enumerate(tangents[0]) if not isinstance(t, SymbolicZero)}
        slopes = [functools.partial(along, branch) for branch in branches]
        index = index if len(slopes) > 1 else np.zeros((), int)
        d_value, d_solution = switch(index, slopes, answer, leaves, changes, constants)
        if lagrangian is not None:
            d_value = along(lagrangian, leaves, changes, answer[1])
        return answer, (d_value, d_solution)

    def attached(*primals: Any) -> Any:
        identity = jax.custom_jvp(lambda leaves, answer, *_: answer)
        identity.defjvp(rule, symbolic_zeros=True)
        return deferred(identity, primals[1], *primals)

    return attached(leaves, answer, jnp.asarray(index), constants)
