"""The loss of a design loop: compiled once, and called so that a failure can be caught."""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PyTree

from .._base.masking import all_finite
from .._base.result import SolveError
from .parameters import scalar

# How the message of a failed solve, or of an ill-posed loop, goes on after its cause.
_THROW = "Pass throw=False to get"


class Point(NamedTuple):
    params: PyTree
    value: float  # inf where the loss failed
    gradient: PyTree


class Objective:
    """The compiled loss, called from the host so that a failure can be caught."""

    def __init__(
        self,
        loss: Callable,
        chosen: PyTree,
        fixed: PyTree,
        project: Callable | None,
        warm_start: bool,
    ) -> None:
        def onto(free: PyTree) -> PyTree:
            if project is None:
                return free
            projected = eqx.filter(project(eqx.combine(free, fixed)), chosen)
            return jax.tree.map(lambda new, old: jnp.asarray(new, old.dtype), projected, free)

        def value_of(free: PyTree, previous: Any) -> tuple[Array, Any]:
            params = eqx.combine(free, fixed)
            result = loss(params, previous) if warm_start else (loss(params), None)
            if not isinstance(result, tuple) or len(result) != 2:
                raise TypeError("with warm_start=True, loss must return (loss, solution)")
            return scalar(result[0], "loss"), result[1]

        @eqx.filter_jit
        def evaluate(free: PyTree, previous: Any) -> tuple[tuple, Any]:
            free = onto(free)
            (value, latest), gradient = jax.value_and_grad(value_of, has_aux=True)(free, previous)
            finite = all_finite((value, gradient))
            return (free, value, jax.tree.map(jnp.conj, gradient), finite), latest

        self._compiled, self.previous = evaluate, None
        self.value_of, self._warm_start = value_of, warm_start
        self._last: tuple[PyTree, Point] | None = None
        self.onto, self.projects, self._fixed = onto, project is not None, fixed
        self._unblocked = jax.jit(functools.partial(_unblocked, onto))

    def whole(self, free: PyTree) -> PyTree:
        """The parameters as the user wrote them, with what is not tuned."""
        return eqx.combine(jax.tree.map(jnp.asarray, free), self._fixed)

    def unblocked(self, point: Point) -> PyTree:
        """The gradient that a line search should follow."""
        return self._unblocked(point.params, point.gradient) if self.projects else point.gradient

    def _evaluate(self, free: PyTree) -> tuple[PyTree, Array, PyTree, Array]:
        outcome, latest = self._compiled(free, self.previous)
        if outcome[-1]:
            self.previous = latest
        return outcome

    def start(self, free: PyTree) -> Point:
        if self._warm_start:
            # A solution of zeros counts as none, and lets the first call share the compilation.
            _, shapes = eqx.filter_eval_shape(self.value_of, free, None)
            self.previous = jax.tree.map(jnp.zeros_like, shapes)
        advice = "design needs a start at which the loss can be evaluated"
        try:
            free, value, gradient, finite = self._evaluate(free)
        except eqx.EquinoxRuntimeError as error:
            causes = [line for line in str(error).splitlines() if _THROW in line]
            if not causes:
                raise
            cause = causes[-1].split(_THROW)[0].split("Error: ")[-1].strip()
            raise SolveError(f"{advice}, but a solve fails there. {cause}") from None
        if not finite:
            cause = "its gradient is not finite" if np.isfinite(value) else f"it is {value}"
            raise SolveError(f"{advice}, but {cause} there. Is every LMI in it feasible?")
        return Point(free, float(value), gradient)

    def __call__(self, free: PyTree) -> Point:
        # The point that a line search accepts is asked for again at once.
        if self._last is None or not _is_same(self._last[0], free):
            self._last = free, self._attempt(free)
        return self._last[1]

    def _attempt(self, free: PyTree) -> Point:
        try:
            projected, value, gradient, finite = self._evaluate(free)
            if finite:
                return Point(projected, float(value), gradient)
        except eqx.EquinoxRuntimeError as error:
            if not is_failed_solve(error):
                raise
        return Point(free, math.inf, jax.tree.map(jnp.zeros_like, free))


def is_failed_solve(error: Exception) -> bool:
    """Whether this is an error that `throw=False` would have turned into a value."""
    return _THROW in str(error)


def _unblocked(onto: Callable, free: PyTree, gradient: PyTree) -> PyTree:
    """The gradient less the part that the projection undoes, which would mislead a line search."""

    def largest(tree: PyTree) -> Array:
        return jnp.max(jnp.array([jnp.max(abs(x), initial=0.0) for x in jax.tree.leaves(tree)]))

    eps = max(jnp.finfo(leaf.dtype).eps for leaf in jax.tree.leaves(free))
    size, slope = largest(free), largest(gradient)
    h = eps**0.5 * jnp.where(size > 0, size, 1.0) / jnp.where(slope > 0, slope, 1.0)
    nudged = moved(free, gradient, -h)

    def remainder(g: Array, before: Array, after: Array, start: Array) -> Array:
        held = (after == start) & (before != start)
        return jnp.where(held, 0.0, g + (before - after) / h).astype(g.dtype)

    return jax.tree.map(remainder, gradient, nudged, onto(nudged), free)


def _is_same(first: PyTree, second: PyTree) -> bool:
    return all(map(np.array_equal, jax.tree.leaves(first), jax.tree.leaves(second)))


@jax.jit
def moved(params: PyTree, updates: PyTree, fraction: float) -> PyTree:
    return jax.tree.map(lambda p, u: (p + fraction * u).astype(p.dtype), params, updates)
