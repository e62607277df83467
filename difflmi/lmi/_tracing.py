"""Turn the user's function into constants and slopes, by tracing it once and differentiating it.

This runs outside our own jit on purpose. The compiled solver then depends on shapes alone, so a
fresh lambda never recompiles it and a changed closure is never stale.
"""

import dataclasses
import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend import core
from jaxtyping import Array, Float

from .._base.compiling import quick_jit
from .._conic.columns import Columns
from ._constraints import Constraint
from ._model import Affine, Model, probe
from ._recognition import Origin, Recognised
from ._unknowns import Unknowns


def trace(fn: Callable, unknowns: Unknowns, args: tuple) -> tuple[core.ClosedJaxpr, Model, Origin]:
    """The function as a jaxpr of the coordinates, its result as shapes, and its data's origin."""

    def model(*coordinates: Float[Array, " k"]) -> Model:
        values = unknowns.unpack(coordinates)
        selections = unknowns.selections(values)
        objective, constraints, labels, tree = read_result(fn(values, *args))
        selected = tuple(
            dataclasses.replace(c, _operands=tuple(selections.get(id(u), u) for u in c._operands))
            for c in constraints
        )
        return Model(objective, selected, labels, tree, unknowns.size)

    shapes = [jax.ShapeDtypeStruct((v.size,), jnp.float64) for v in unknowns.variables]
    jaxpr, result = jax.make_jaxpr(model, return_shape=True)(*shapes)
    before, after = _hoisted(jaxpr)
    return core.ClosedJaxpr(after, core.jaxpr_as_fun(before)()), result, Origin.of(before)


def _hoisted(closed: core.ClosedJaxpr) -> tuple[core.ClosedJaxpr, core.Jaxpr]:
    """Whatever the unknowns do not enter, and the rest, which has its results as constants."""
    jaxpr, varying, inner, outer = closed.jaxpr, set(closed.jaxpr.invars), [], []
    for equation in jaxpr.eqns:
        if any(isinstance(atom, core.Var) and atom in varying for atom in equation.invars):
            varying.update(equation.outvars)
            inner.append(equation)
        else:
            outer.append(equation)
    used = [*(atom for equation in inner for atom in equation.invars), *jaxpr.outvars]
    data = list(dict.fromkeys(a for a in used if isinstance(a, core.Var) and a not in varying))
    unnamed = jaxpr.debug_info._replace(arg_names=None, result_paths=None)
    before = core.Jaxpr(jaxpr.constvars, [], data, outer, jaxpr.effects, unnamed)
    after = core.Jaxpr(data, jaxpr.invars, jaxpr.outvars, inner, jaxpr.effects, unnamed)
    return core.ClosedJaxpr(before, closed.consts), after


def read_result(result: Any) -> tuple[Array, list[Constraint], tuple[str, ...], Any]:
    if (
        not isinstance(result, tuple | list)
        or len(result) != 2
        or isinstance(result[0], Constraint)
    ):
        raise TypeError("the problem's function must return (objective, constraints)")
    objective = jnp.asarray(result[0])
    if objective.size != 1:
        raise ValueError(f"the objective must be a scalar, got shape {objective.shape}")
    if jnp.iscomplexobj(objective):
        raise TypeError("the objective must be real: take its real part, as in jnp.trace(P).real")
    leaves, tree = jax.tree.flatten_with_path(result[1], lambda node: isinstance(node, Constraint))
    labels = []
    for path, constraint in leaves:
        place = f"constraints{jax.tree_util.keystr(path)}"
        if not isinstance(constraint, Constraint):
            raise TypeError(
                f"{place} must come from psd, nsd, nonneg, zero or soc, "
                f"got {type(constraint).__name__}"
            )
        labels.append(constraint._name or place)
    return objective.astype(jnp.float64).reshape(()), [c for _, c in leaves], tuple(labels), tree


def dependence(jaxpr: core.Jaxpr, unknowns: Unknowns) -> list[Columns]:
    """Per output, the coordinates that it may depend on."""
    reach = dict(zip(jaxpr.invars, unknowns.columns, strict=True))

    def of(atoms: Sequence[Any]) -> Columns:
        return Columns.union(reach[a] for a in atoms if isinstance(a, core.Var) and a in reach)

    for equation in jaxpr.eqns:
        if columns := of(equation.invars):
            reach.update(dict.fromkeys(equation.outvars, columns))
    return [of([output]) for output in jaxpr.outvars]


def evaluate(jaxpr: core.ClosedJaxpr, shapes: Model, unknowns: Unknowns, x: Any) -> Model:
    """What the function gives at the unknowns x."""
    outputs = core.jaxpr_as_fun(jaxpr)(*map(jnp.asarray, unknowns.split(x)))
    return jax.tree.unflatten(jax.tree.structure(shapes), map(jnp.asarray, outputs))


def expand(
    jaxpr: core.ClosedJaxpr, shapes: Model, unknowns: Unknowns, reach: Sequence[Columns]
) -> Model:
    """Evaluate the constants and slopes, only for the variables that need them."""
    function = core.jaxpr_as_fun(jaxpr)
    affine = [is_affine for _, is_affine in shapes.owners()]
    needed = Columns.union(own for own, keep in zip(reach, affine, strict=True) if keep)
    origin = [jnp.asarray(part) for part in unknowns.split(np.zeros(unknowns.size))]
    moving = [i for i, own in enumerate(unknowns.columns) if own.within(needed)] or [0]
    needed = Columns.union(unknowns.columns[i] for i in moving)

    def at(*coordinates: Float[Array, " k"]) -> tuple[list[Array], list[Array]]:
        given = dict(zip(moving, coordinates, strict=True))
        outputs = function(*(given.get(i, zero) for i, zero in enumerate(origin)))
        return [a for a, keep in zip(outputs, affine, strict=True) if keep], outputs

    def along(*direction: Float[Array, " k"]) -> tuple[list[Array], list[Array]]:
        return jax.jvp(at, tuple(origin[i] for i in moving), direction, has_aux=True)[1:]  # type: ignore[return-value]

    basis = _basis(tuple(unknowns.variables[i].size for i in moving))
    slopes, constants = jax.vmap(along, out_axes=(0, None))(*basis)
    probed = jax.tree.leaves(evaluate(jaxpr, shapes, unknowns, probe(unknowns.size)))
    remaining = iter(slopes)
    leaves = [
        Affine(constant, own.within(needed).take(next(remaining)), value, own) if keep else constant
        for constant, value, own, keep in zip(constants, probed, reach, affine, strict=True)
    ]
    return jax.tree.unflatten(jax.tree.structure(shapes), leaves)


def expand_rest(
    jaxpr: core.ClosedJaxpr, shapes: Model, unknowns: Unknowns, recognised: Recognised
) -> Model:
    """`expand` for a function with recognised parts, whose slopes are never formed.

    Such a function is large, so the outputs that share their unknowns get a pass of their own.
    """
    leaves: list[Any] = jax.tree.leaves(evaluate(jaxpr, shapes, unknowns, probe(unknowns.size)))
    stacks, groups = recognised.stacks(jaxpr.consts), defaultdict(list)
    for index, (_, is_affine) in enumerate(shapes.owners()):
        if is_affine:
            own, leaf = recognised.reach[index], leaves[index]
            wide = 2 * math.prod(leaf.shape) < len(own) and leaf.dtype.kind == "f"
            groups[own, wide and recognised.is_transposable(index)].append(index)
    for (own, backwards), indices in groups.items():
        function = recognised.rest(jaxpr.consts, indices)
        found = _slopes(function, unknowns, own, backwards)
        for index, constant, slope in zip(indices, *found, strict=True):
            leaves[index] = Affine(constant, slope, leaves[index], own, stacks.get(index))
    return jax.tree.unflatten(jax.tree.structure(shapes), leaves)


def _slopes(
    function: Callable, unknowns: Unknowns, own: Columns, backwards: bool
) -> tuple[list[Array], list[Array]]:
    """The values at the origin, and the slopes by some unknowns, in forward or reverse mode."""

    def at(y: Float[Array, " k"]) -> tuple[list[Array], list[Array]]:
        x = own.spread(y, unknowns.size) if own else np.zeros(unknowns.size)
        values = [jnp.asarray(value) for value in function(*unknowns.split(x))]
        return values, values

    origin = jnp.zeros(len(own))
    if not own:
        values, _ = at(origin)
        return values, [jnp.zeros((0, *value.shape), value.dtype) for value in values]
    if backwards:
        slopes, values = jax.jacrev(at, has_aux=True)(origin)
        return values, [jnp.moveaxis(slope, -1, 0) for slope in slopes]

    def along(direction: Float[Array, " k"]) -> tuple[list[Array], list[Array]]:
        return jax.jvp(at, (origin,), (direction,), has_aux=True)[1:]  # type: ignore[return-value]

    return jax.vmap(along, out_axes=(0, None))(*_basis((len(own),)))[::-1]


@quick_jit
def _basis(sizes: tuple[int, ...]) -> list[Float[Array, "total k"]]:
    """The identity, split by variable."""
    starts = np.cumsum([0, *sizes])
    return [jnp.eye(starts[-1], size, -start) for start, size in zip(starts, sizes, strict=False)]
