"""A design loop: Optax on a loss that solves LMIs and may fail."""

import functools
import math
import operator
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree
from tqdm.auto import tqdm

from ._checks import is_traced
from ._parameters import scalar, split
from ._result import SolveError

_HALVINGS = 12  # per step; the next step goes on from where this one stopped
_REGROWTH = 4.0
_PATIENCE = 3  # line searches without gain, each of many solves, before the rest are skipped
_SOLVE_FAILED = "Pass throw=False"  # all that tells our errors from others once they cross jit


class DesignResult(eqx.Module):
    """What `design` returns.

    Attributes:
        params: the best parameters seen.
        value: their loss, the least entry of `history`.
        history: the loss at each step, beginning with the start. Every entry is finite.
        backoffs: for each step, how often it was halved because the loss failed.
        interrupted: whether Ctrl-C ended the loop.
    """

    params: PyTree
    value: Float[Array, ""]
    history: Float[Array, " steps"]
    backoffs: np.ndarray
    interrupted: bool = eqx.field(static=True)


def design(
    loss: Callable[[Any], Any],
    params: PyTree,
    optimizer: Any,
    steps: int = 100,
    *,
    project: Callable[[Any], Any] | None = None,
    progress: bool | None = None,
) -> DesignResult:
    """Minimise `loss(params)` with an Optax optimiser, and keep the best point.

    The loss compiles once. Where a solve inside it fails, or the loss or its gradient is not
    finite, the step is halved until it succeeds. Ctrl-C returns the best point so far.

        tuned = dl.design(lambda p: (p["k"] - 2) ** 2, {"k": 0.0}, optax.lbfgs(), steps=5)
        tuned.params["k"]  # 2.0

    Args:
        loss: returns a real number, or a result whose `.value` is one.
        params: any pytree. Its floating-point leaves are tuned and the others stay as they are.
        optimizer: any Optax optimiser, with or without a line search.
        steps: the number of points visited, of which the start is the first.
        project: maps parameters onto the allowed set, as `optax.projections` do. The loss is only
            ever evaluated at projected points.
        progress: whether to show a progress bar. By default, only on a terminal.
    """
    if operator.index(steps) < 1:
        raise ValueError(f"steps must be at least 1, got {steps}")
    if not (hasattr(optimizer, "init") and hasattr(optimizer, "update")):
        raise TypeError(
            f"optimizer must be an Optax one such as optax.adam(0.1), got {optimizer!r}"
        )
    if is_traced(params):
        raise TypeError("design runs a Python loop: call it outside jit, vmap and grad")
    free, fixed = split(params)
    objective = _Objective(loss, fixed, project)
    best = point = objective.start(free)
    stepper = _Stepper(optimizer, objective, point)
    record, interrupted = [(point.value, 0)], False
    hidden = None if progress is None else not progress
    try:
        with tqdm(total=steps, initial=1, desc="design", unit="step", disable=hidden) as bar:
            for _ in range(steps - 1):
                point, backoffs = stepper.advance(point)
                best = point if point.value < best.value else best
                record.append((point.value, backoffs))
                bar.set_postfix(loss=f"{point.value:.6g}", best=f"{best.value:.6g}", refresh=False)
                bar.update()
    except KeyboardInterrupt:
        interrupted = True
    history, halvings = map(np.array, zip(*record, strict=True))
    tuned = eqx.combine(best.params, fixed)
    return DesignResult(tuned, jnp.asarray(best.value), jnp.asarray(history), halvings, interrupted)


class _Point(NamedTuple):
    params: PyTree
    value: float  # inf where the loss failed
    gradient: PyTree


class _Objective:
    """The compiled loss, called from the host so that a failure can be caught."""

    def __init__(self, loss: Callable, fixed: PyTree, project: Callable | None) -> None:
        def onto(free: PyTree) -> PyTree:
            if project is None:
                return free
            projected = split(project(eqx.combine(free, fixed)))[0]
            return jax.tree.map(lambda new, old: new.astype(old.dtype), projected, free)

        @eqx.filter_jit
        def evaluate(free: PyTree) -> tuple[PyTree, Array, PyTree, Array]:
            free = onto(free)
            value, gradient = jax.value_and_grad(
                lambda free: scalar(loss(eqx.combine(free, fixed)), "loss")
            )(free)
            return free, value, jax.tree.map(jnp.conj, gradient), _is_finite((value, gradient))

        self._evaluate = evaluate
        self._last: tuple[PyTree, _Point] | None = None
        self.unblocked = jax.jit(functools.partial(_unblocked, onto))

    def start(self, free: PyTree) -> _Point:
        advice = "design needs a start at which the loss can be evaluated"
        try:
            free, value, gradient, finite = self._evaluate(free)
        except eqx.EquinoxRuntimeError as error:
            causes = [line for line in str(error).splitlines() if _SOLVE_FAILED in line]
            if not causes:
                raise
            cause = causes[-1].split(_SOLVE_FAILED)[0].split("Error: ")[-1].strip()
            raise SolveError(f"{advice}, but a solve fails there. {cause}") from None
        if not finite:
            cause = "its gradient is not finite" if np.isfinite(value) else f"it is {value}"
            raise SolveError(f"{advice}, but {cause} there. Is every LMI in it feasible?")
        return _Point(free, float(value), gradient)

    def __call__(self, free: PyTree) -> _Point:
        # The point that a line search accepts is asked for again at once.
        if self._last is None or not _is_same(self._last[0], free):
            self._last = free, self._attempt(free)
        return self._last[1]

    def _attempt(self, free: PyTree) -> _Point:
        try:
            projected, value, gradient, finite = self._evaluate(free)
            if finite:
                return _Point(projected, float(value), gradient)
        except eqx.EquinoxRuntimeError as error:
            if _SOLVE_FAILED not in str(error):
                raise
        return _Point(free, math.inf, jax.tree.map(jnp.zeros_like, free))


class _WantsLoss(Exception):
    """The optimiser has a line search."""


class _Stepper:
    """The optimiser's state, and the fraction of its last step that the loss allowed."""

    def __init__(self, optimizer: Any, objective: _Objective, start: _Point) -> None:
        import optax

        def refuse(*_: Any) -> None:
            raise _WantsLoss

        self._optimizer = optax.with_extra_args_support(optimizer)
        self._objective = objective
        self._state = self._optimizer.init(start.params)
        self._fraction = 1.0
        self._compiled = jax.jit(functools.partial(self._update, refuse))
        self._searches = False
        self._least, self._fruitless = math.inf, 0

    def advance(self, point: _Point) -> tuple[_Point, int]:
        self._fruitless = 0 if point.value < self._least else self._fruitless + 1
        self._least = min(self._least, point.value)
        if self._searches and self._fruitless >= _PATIENCE:
            return point, 0
        updates, self._state = self._propose(point)
        if not _is_finite(updates):
            self._state = self._optimizer.init(point.params)
            return point, 0
        self._fraction = min(1.0, max(_REGROWTH * self._fraction, 1e-30))
        for backoffs in range(_HALVINGS):
            trial = self._objective(_moved(point.params, updates, self._fraction))
            if trial.value < math.inf:
                return trial, backoffs
            self._fraction /= 2
        return point, _HALVINGS

    def _update(self, value_fn: Callable, point: _Point, state: PyTree) -> tuple[PyTree, PyTree]:
        params, _, grad = point
        value = jnp.asarray(point.value, _real_type(params))
        return self._optimizer.update(
            grad, state, params, value=value, grad=grad, value_fn=value_fn
        )

    def _propose(self, point: _Point) -> tuple[PyTree, PyTree]:
        if not self._searches:
            try:
                return self._compiled(point, self._state)
            except _WantsLoss:
                self._searches = True
        # A line search runs uncompiled around the compiled loss. So the loss is not compiled a
        # second time inside it, and an error there becomes the value inf.
        point = self._probe(point)

        def probe(free: PyTree) -> _Point:
            with jax.disable_jit(False):
                return self._probe(self._objective(free))

        @jax.custom_jvp
        def value_fn(free: PyTree) -> Array:
            return jnp.asarray(probe(free).value, _real_type(free))

        @value_fn.defjvp
        def _(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
            _, value, gradient = probe(*primals)
            pairs = zip(jax.tree.leaves(gradient), jax.tree.leaves(tangents), strict=True)
            slope = sum(jnp.vdot(g, t).real for g, t in pairs)
            return jnp.asarray(value, _real_type(primals)), jnp.asarray(slope, _real_type(primals))

        with jax.disable_jit():
            return self._update(lambda free: value_fn(free), point, self._state)

    def _probe(self, point: _Point) -> _Point:
        return point._replace(gradient=self._objective.unblocked(point.params, point.gradient))


def _unblocked(onto: Callable, free: PyTree, gradient: PyTree) -> PyTree:
    """The gradient less the part that the projection undoes, which would mislead a line search."""

    def largest(tree: PyTree) -> Array:
        return jnp.max(jnp.array([jnp.max(abs(x), initial=0.0) for x in jax.tree.leaves(tree)]))

    eps = max(jnp.finfo(leaf.dtype).eps for leaf in jax.tree.leaves(free))
    size, slope = largest(free), largest(gradient)
    h = eps**0.5 * jnp.where(size > 0, size, 1.0) / jnp.where(slope > 0, slope, 1.0)
    nudged = _moved(free, gradient, -h)

    def remainder(g: Array, before: Array, after: Array, start: Array) -> Array:
        held = (after == start) & (before != start)
        return jnp.where(held, 0.0, g + (before - after) / h).astype(g.dtype)

    return jax.tree.map(remainder, gradient, nudged, onto(nudged), free)


def _real_type(tree: PyTree) -> np.dtype:
    return jnp.finfo(jnp.result_type(*jax.tree.leaves(tree))).dtype


def _is_same(first: PyTree, second: PyTree) -> bool:
    return all(map(np.array_equal, jax.tree.leaves(first), jax.tree.leaves(second)))


@jax.jit
def _is_finite(tree: PyTree) -> Array:
    return jnp.all(jnp.array([jnp.isfinite(leaf).all() for leaf in jax.tree.leaves(tree)]))


@jax.jit
def _moved(params: PyTree, updates: PyTree, fraction: float) -> PyTree:
    return jax.tree.map(lambda p, u: (p + fraction * u).astype(p.dtype), params, updates)
