"""Turn the user's function into constants and slopes, by tracing it once and differentiating it.

This runs outside our own jit on purpose. The compiled solver then depends on shapes alone, so a
fresh lambda never recompiles it and a changed closure is never stale.
"""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.extend import core
from jaxtyping import Array, Bool, Float, Inexact, PyTree

from .._conic.columns import Columns
from .._conic.structure import Selection
from ._constraints import Constraint
from ._variables import Matrix, Scalar, Symmetric, Variable, Vector


class Affine(eqx.Module):
    """An array as `constant` + Σ xₖ `slope`[k] over `columns`, and its value at `probe(size)`."""

    constant: Inexact[Array, "..."]
    slope: Inexact[Array, "k ..."]
    probed: Inexact[Array, "..."]
    columns: Columns = eqx.field(static=True)

    def is_nonlinear(self, size: int) -> Bool[Array, ""]:
        """Catches what has no derivative to give it away, such as a comparison or a rounding."""
        x = self.columns.take(jnp.asarray(probe(size)))
        terms = self.slope * x.reshape(-1, *(1,) * self.constant.ndim)
        error = jnp.abs(self.probed - self.constant - jnp.sum(terms, axis=0))
        scale = jnp.abs(self.constant) + jnp.sum(jnp.abs(terms), axis=0)
        return jnp.max(error, initial=0.0) > 1e-5 * jnp.max(scale, initial=0.0) + 1e-12


def probe(size: int) -> np.ndarray:
    """A fixed generic point."""
    return np.random.default_rng(0).uniform(-2, 2, size)


class Model(eqx.Module):
    """The objective and the flattened constraints. Their affine leaves are `Affine`."""

    objective: Any
    constraints: tuple[Constraint, ...]
    labels: tuple[str, ...] = eqx.field(static=True)
    tree: Any = eqx.field(static=True)
    size: int = eqx.field(static=True)

    def owners(self) -> list[tuple[str, bool]]:
        """Per leaf, the part of the problem that it belongs to and whether it is affine."""
        owners = [("the objective", True)]
        for label, constraint in zip(self.labels, self.constraints, strict=True):
            affine = len(jax.tree.leaves((constraint._value, constraint._operands)))
            data = len(jax.tree.leaves(constraint._structures))
            owners += [(label, True)] * affine + [(label, False)] * data
        return owners


class Unknowns:
    """A pytree of variables, laid end to end in one vector."""

    def __init__(self, variables: PyTree[Variable]) -> None:
        self._tree: Any
        leaves, self._tree = jax.tree.flatten_with_path(variables, _is(Variable))
        self.variables: list[Variable] = [variable for _, variable in leaves]
        self.columns: list[Columns] = []
        self.size = 0
        for path, variable in leaves:
            if not isinstance(variable, Variable):
                raise TypeError(
                    f"variables{jax.tree_util.keystr(path)} must be a variable such as Scalar() or "
                    f"Symmetric(n), got {variable!r}"
                )
            self.columns.append(Columns.span(self.size, variable.size))
            self.size += variable.size
        if not self.size:
            raise ValueError("variables must hold at least one unknown")

    def split(self, x: Any) -> list[Any]:
        """The coordinates of each variable."""
        edges = np.cumsum([variable.size for variable in self.variables])[:-1]
        return list((np if isinstance(x, np.ndarray) else jnp).split(x, edges))

    def unpack(self, coordinates: Sequence[Float[Array, " k"]]) -> PyTree:
        """The variables' values, in the user's pytree."""
        pairs = zip(self.variables, coordinates, strict=True)
        return self._tree.unflatten([variable.unpack(own) for variable, own in pairs])

    def selections(self, values: PyTree) -> dict[int, Selection]:
        """By `id`, those values that can be an operand with no Jacobian."""
        parts = zip(self.variables, self.columns, self._tree.flatten_up_to(values), strict=True)
        return {
            id(value): Selection(columns, value.shape, isinstance(variable, Symmetric))
            for variable, columns, value in parts
            if type(variable) in (Scalar, Vector, Matrix, Symmetric) and variable.size
        }


def _is(kind: type) -> Callable[[Any], bool]:
    return lambda node: isinstance(node, kind)


def trace(fn: Callable, unknowns: Unknowns, args: tuple) -> tuple[core.ClosedJaxpr, Model]:
    """The function as a jaxpr of the coordinates, and its result as shapes."""

    def model(*coordinates: Float[Array, " k"]) -> Model:
        values = unknowns.unpack(coordinates)
        selections = unknowns.selections(values)
        objective, constraints, labels, tree = _read_result(fn(values, *args))
        selected = tuple(
            dataclasses.replace(c, _operands=tuple(selections.get(id(u), u) for u in c._operands))
            for c in constraints
        )
        return Model(objective, selected, labels, tree, unknowns.size)

    shapes = [jax.ShapeDtypeStruct((v.size,), jnp.float64) for v in unknowns.variables]
    return jax.make_jaxpr(model, return_shape=True)(*shapes)


def _read_result(result: Any) -> tuple[Array, list[Constraint], tuple[str, ...], Any]:
    if not isinstance(result, tuple | list) or len(result) != 2 or _is(Constraint)(result[0]):
        raise TypeError("the problem's function must return (objective, constraints)")
    objective = jnp.asarray(result[0])
    if objective.size != 1:
        raise ValueError(f"the objective must be a scalar, got shape {objective.shape}")
    if jnp.iscomplexobj(objective):
        raise TypeError("the objective must be real: take its real part, as in jnp.trace(P).real")
    leaves, tree = jax.tree.flatten_with_path(result[1], _is(Constraint))
    labels = []
    for path, constraint in leaves:
        place = f"constraints{jax.tree_util.keystr(path)}"
        if not isinstance(constraint, Constraint):
            raise TypeError(
                f"{place} must come from psd, nsd, nonneg or zero, got {type(constraint).__name__}"
            )
        labels.append(constraint._name or place)
    return objective.astype(jnp.float64).reshape(()), [c for _, c in leaves], tuple(labels), tree


def dependence(jaxpr: core.ClosedJaxpr, unknowns: Unknowns) -> list[Columns]:
    """Per output, the coordinates that it may depend on."""
    reach = dict(zip(jaxpr.jaxpr.invars, unknowns.columns, strict=True))

    def of(atoms: Sequence[Any]) -> Columns:
        return Columns.union(reach[a] for a in atoms if isinstance(a, core.Var) and a in reach)

    for equation in jaxpr.jaxpr.eqns:
        if columns := of(equation.invars):
            reach.update(dict.fromkeys(equation.outvars, columns))
    return [of([output]) for output in jaxpr.jaxpr.outvars]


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
        raise ValueError(not_affine(culprit))


def not_affine(label: str) -> str:
    """The message for a part that is not affine."""
    return (
        f"{label} is not affine in the variables: it holds a product of two unknowns or a "
        "nonlinear function of one. Use a change of variables or a Schur complement."
    )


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
    probed = function(*map(jnp.asarray, unknowns.split(probe(unknowns.size))))
    remaining = iter(slopes)
    leaves = [
        Affine(constant, own.within(needed).take(next(remaining)), value, own) if keep else constant
        for constant, value, own, keep in zip(constants, probed, reach, affine, strict=True)
    ]
    return jax.tree.unflatten(jax.tree.structure(shapes), leaves)


@eqx.filter_jit
def _basis(sizes: tuple[int, ...]) -> list[Float[Array, "total k"]]:
    """The identity, split by variable."""
    starts = np.cumsum([0, *sizes])
    return [jnp.eye(starts[-1], size, -start) for start, size in zip(starts, sizes, strict=False)]
