"""One derivative rule for every solver, attached to an answer that has been found already.

The value's derivative is the Lagrangian's at the fixed solution: one pass through the caller's
function, and no linear solve. The solution's comes from the central path, and is traced only if it
is used.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Array, Bool, Float

from .._base.checks import is_traced
from .._base.deferred import deferred
from .._base.masking import frozen_unless
from .._conic.equilibration import Units
from .._conic.problem import ConicProblem, Point
from .._conic.solver import Barrier
from ._central_path import point_tangent
from ._conclusion import Found
from ._layout import Layout
from ._model import Model

_Answer = tuple[Float[Array, ""], Point, Point]  # the value, the point and its centre


class Recipe(NamedTuple):
    """How a problem follows from its data, a list of arrays."""

    evaluate: Callable[[list, Float[Array, " x"]], Model]
    assemble: Callable[[list], ConicProblem]
    size: int
    sense: int


def differentiable(
    recipe: Recipe, data: list, barrier: Barrier, found: Found
) -> tuple[Array, Point]:
    """The value and the point, with their derivatives by the data and the barrier."""
    findings = found.findings
    answer = findings.value, findings.point, findings.centre
    if not is_traced(data, barrier):
        return answer[:2]
    inputs = frozen_unless(findings.solved, (data, barrier))
    return _attached(recipe, found.layout, inputs, answer, found.units, findings.solved)[:2]


def _attached(
    recipe: Recipe, layout: Layout, inputs: tuple, answer: _Answer, *rest: Any
) -> _Answer:
    identity = jax.custom_jvp(lambda inputs, answer, *_: answer)
    identity.defjvp(functools.partial(_rule, recipe, layout), symbolic_zeros=True)
    return deferred(identity, answer, inputs, answer, *rest)


def _rule(
    recipe: Recipe, layout: Layout, primals: tuple, tangents: tuple
) -> tuple[_Answer, _Answer]:
    ((data, barrier), _, units, solved), (d_data, d_barrier) = primals, tangents[0]
    answer = _, point, centre = _attached(recipe, layout, *primals)
    moving = {i: change for i, change in enumerate(d_data) if not isinstance(change, SymbolicZero)}

    def observed(data: list, point: Point) -> Model:
        return recipe.evaluate(data, point.w[: recipe.size])

    def lagrangian(data: list) -> Array:
        return _lagrangian(layout, observed(data, point), recipe.sense, point)

    if barrier is None:
        d_level = d_value = _along(lagrangian, data, moving)[1]
    else:
        d_level = jnp.zeros(()) if isinstance(d_barrier, SymbolicZero) else d_barrier
    arguments = data, moving, units, centre, solved, barrier, d_level
    d_point = deferred(functools.partial(_point_change, recipe), centre, *arguments)
    if barrier is not None:

        def objective(both: list) -> Array:
            return recipe.sense * observed(both[:-1], both[-1]).objective

        d_value = _along(objective, [*data, point], moving | {len(data): d_point})[1]
    return answer, (jnp.where(solved, d_value, 0.0), d_point, d_point)


def _along(function: Callable[[list], Any], data: list, moving: dict[int, Any]) -> tuple[Any, Any]:
    """`jax.jvp` with tangents for some of the data only."""

    def of_some(own: dict[int, Any]) -> Any:
        return function([own.get(index, array) for index, array in enumerate(data)])

    return jax.jvp(of_some, ({index: data[index] for index in moving},), (moving,))


@eqx.filter_jit
def _lagrangian(layout: Layout, values: Model, sense: int, point: Point) -> Float[Array, ""]:
    """cᵀx + offset - Σ <Z, H + F(x)> - yᵀ(A x + b - Σ Tᵀ(G))."""
    total, equalities, slacks = layout.observe(values, sense, point)
    total -= jnp.sum(point.w[values.size :] * equalities)
    for is_gram, s, z in zip(layout.is_gram, slacks, point.z, strict=True):
        total += jnp.sum(np.where(is_gram, 1.0, -1.0)[:, None, None] * z * s)
    return total


def _point_change(
    recipe: Recipe,
    data: list,
    moving: dict[int, Array],
    units: Units,
    centre: Point,
    solved: Bool[Array, ""],
    barrier: Barrier,
    d_level: Float[Array, ""],
) -> Point:
    problem, d_problem = _along(recipe.assemble, data, moving)
    return point_tangent(problem, d_problem, units, centre, solved, barrier, d_level)
