"""The user's function, compiled: the numbers in its goals, and their Jacobian by the parameters.

Only this part carries a derivative through JAX. The measures of a system are taken on the host,
so what compiles is the interconnection alone, however many goals there are.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PyTree

from ..._base.checks import is_traced
from ..._loops.subproblem import Vector
from ...systems._matrices import Matrices, assemble
from .compiling import compiled
from .goals import Cost, Goal, OnBands, OnSystem, Poles, named_goals


class Linear(NamedTuple):
    """An array, and its derivative by the parameters along one more axis, or None if fixed."""

    value: np.ndarray
    slope: np.ndarray | None


class Outline(NamedTuple):
    """What a goal is, whatever the parameters."""

    name: str
    kind: type[Goal]
    sign: int
    limited: bool
    states: int
    dt: float | None

    @property
    def discrete(self) -> bool:
        """Whether its system is in discrete time."""
        return self.dt is not None


Numbers = dict[Any, Linear]


class Program:
    """The numbers of the goals that `wanted` picks. What the others need is not computed.

    After the first call, `outlines` describes all goals.
    """

    def __init__(
        self, goals: Callable[[Array], PyTree], wanted: Callable[[Goal], bool], owner: Any
    ) -> None:
        self._goals, self._wanted, self._owner = goals, wanted, owner
        self._compiled: Callable[[Vector], Array] | None = None
        self.outlines: list[Outline] = []
        self._places: dict[int, dict[Any, Linear | tuple[slice, tuple[int, ...]]]] = {}

    def __call__(self, x: Vector) -> dict[int, Numbers] | None:
        """By the index of each goal, or None if some are not finite."""
        if self._compiled is None:
            self._compiled = compiled(self._linearised, x, self._owner)
        table = np.asarray(self._compiled(x))
        values, jacobian = table[:, 0], table[:, 1:]
        # A band's edge may be infinite.
        if np.isnan(values).any() or not np.isfinite(jacobian).all():
            return None

        def read(place: Any) -> Linear:
            if isinstance(place, Linear):
                return place
            rows, shape = place
            return Linear(values[rows].reshape(shape), jacobian[rows].reshape(*shape, len(x)))

        return {k: {key: read(at) for key, at in own.items()} for k, own in self._places.items()}

    def _linearised(self, x: Array) -> Array:
        """The numbers in the first column, and their Jacobian beside it."""
        values, push = jax.vjp(self._traced, x)
        if len(values) <= len(x):
            return jnp.column_stack([values, jax.vmap(push)(jnp.eye(len(values)))[0]])
        # The transpose of the reverse mode is a forward mode that also takes a custom_vjp.
        forward = jax.linear_transpose(push, values)
        return jnp.column_stack([values, jax.vmap(forward, out_axes=1)((jnp.eye(len(x)),))[0]])

    def _traced(self, x: Array) -> Array:
        names, goals = named_goals(self._goals(x))
        self.outlines = list(map(_outline, names, goals))
        parts: list[Array] = [jnp.zeros(0)]
        packed: dict[int, Any] = {}

        def place(array: Any) -> Any:
            if not is_traced(array):
                return Linear(np.asarray(array, float), None)
            start = sum(map(len, parts))
            parts.append(array.ravel())
            return slice(start, start + array.size), array.shape

        for k, goal in enumerate(goals):
            if self._wanted(goal):
                own = self._places[k] = {key: place(a) for key, a in _arrays(goal).items()}
                if isinstance(goal, OnSystem):
                    if id(goal.system) not in packed:
                        A, B, C, D = Matrices.of(goal.system)
                        packed[id(goal.system)] = place(assemble([[A, B], [C, D]]))
                    own["system"] = packed[id(goal.system)]
        return jnp.concatenate(parts)


def _arrays(goal: Goal) -> dict[Any, Any]:
    arrays: dict[Any, Any] = (
        {"weight": goal.weight} if goal.limit is None else {"limit": goal.limit}
    )
    if isinstance(goal, Cost):
        arrays["value"] = goal.value
    if isinstance(goal, OnBands):
        arrays["edges"] = goal.edges
    if isinstance(goal, Poles):
        for k, (L, M) in enumerate(goal.region.blocks):
            arrays["L", k], arrays["M", k] = L, M
    return arrays


def _outline(name: str, goal: Goal) -> Outline:
    system = goal.system if isinstance(goal, OnSystem) else None
    states, dt = (0, None) if system is None else (system.n_states, system.dt)
    return Outline(name, type(goal), goal._sign, goal.limit is not None, states, dt)
