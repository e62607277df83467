"""The loss and the constraints of `design` as a task on vectors, for either kind of optimiser."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PyTree

from .._base.result import SolveError
from ._tolerances import CLEARANCE, FEASIBILITY_STEPS, FEASIBILITY_TOLERANCE
from .flat import Layout
from .loop import descend
from .objective import Objective, Point, is_failed_solve
from .quasi_newton import QuasiNewton
from .subproblem import Vector, descent
from .task import Pieces, Task


class Steering:
    """`task` is for BFGS. Any other optimiser calls this object in place of the objective."""

    def __init__(self, objective: Objective, free: PyTree, constraints: Callable | None) -> None:
        self._objective, self.layout = objective, Layout(free)

        def entries(x: Array) -> tuple[Array, Array]:
            assert constraints is not None
            values = _entries(constraints(objective.whole(self.layout.unravel(x))))
            return values, values

        self._linearised = eqx.filter_jit(jax.jacrev(entries, has_aux=True))
        project = jax.jit(lambda x: self.layout.ravel(objective.onto(self.layout.unravel(x))))
        self.task = Task(
            self._losses,
            None if constraints is None else self._constraints,
            (lambda x: np.asarray(project(x))) if objective.projects else np.asarray,
        )

    def feasible(self, free: PyTree) -> PyTree:
        """A start that meets the constraints, found by minimising the largest of them."""
        task = Task(lambda x, _: self._constraints(x), onto=self.task.onto)
        advice = "design needs a start at which the constraints can be evaluated"
        x = task.onto(self.layout.ravel(free))
        if (found := self._constraints(x)) is None:
            raise SolveError(f"{advice}, but they or their gradients are not finite there")
        if np.all(found.values <= 0):
            return free
        if restored := self.task.restore(x):
            return self.layout.unravel(restored[0])
        stepper = QuasiNewton(task, self.layout.limited().scales(x), None, target=0.0)
        settings = FEASIBILITY_STEPS, FEASIBILITY_TOLERANCE
        run = descend(stepper, task.at(x), *settings, lambda _, point, __: point.value <= 0)
        if run.interrupted:
            raise KeyboardInterrupt
        if run.best.value > 0:
            raise SolveError(
                "design found no point that meets the constraints. At the best one, entry "
                f"{run.best.losses.values.argmax()} is {run.best.value:.6g}, and must be at most 0"
            )
        return self.layout.unravel(run.best.params)

    def __call__(self, free: PyTree) -> Point:
        """The nearest point that meets the constraints, with the gradient along them."""
        wanted = self.layout.ravel(free)
        if (restored := self.task.restore(wanted)) is None:
            return Point(free, np.inf, jax.tree.map(jnp.zeros_like, free))
        x, found = restored
        point = self._objective(self.layout.unravel(x))
        # As near as the correction was long, a constraint counts as reached.
        reach = np.linalg.norm(x - wanted) + 10 * CLEARANCE * np.linalg.norm(x)
        rows = found.slopes[-found.values <= reach * np.linalg.norm(found.slopes, axis=1)]
        gradient = self.layout.ravel(point.gradient)
        along, _ = descent(np.zeros(1), gradient[None], rows, np.zeros(len(rows)))
        return point._replace(gradient=self.layout.unravel(-along))

    def _losses(self, x: Vector, ceiling: float) -> Pieces | None:
        point = self._objective(self.layout.unravel(x))
        if not point.value < ceiling:
            return None
        gradient = self.layout.ravel(self._objective.unblocked(point))
        return Pieces.listed(np.array([point.value]), gradient[None])

    def _constraints(self, x: Vector) -> Pieces | None:
        try:
            slopes, values = (np.asarray(part, float) for part in self._linearised(x))
        except eqx.EquinoxRuntimeError as error:
            if not is_failed_solve(error):
                raise
            return None
        return Pieces.listed(values, slopes) if np.isfinite(values.sum() + slopes.sum()) else None


def _entries(output: Any) -> Array:
    leaves = jax.tree.leaves(output, is_leaf=lambda node: isinstance(node, eqx.Module))
    leaves = [leaf.value if hasattr(leaf, "status") else leaf for leaf in leaves]
    if not leaves or not all(
        eqx.is_array_like(leaf) and jnp.result_type(leaf).kind in "fi" for leaf in leaves
    ):
        raise TypeError(
            "constraints must return real numbers or arrays that are to be at most 0: for "
            f"x <= 1, return x - 1. Got {eqx.tree_pformat(output)}"
        )
    return jnp.concatenate([jnp.ravel(leaf) * 1.0 for leaf in leaves])
