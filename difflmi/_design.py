"""A design loop: Optax on a loss that solves LMIs and may fail."""

import functools
import math
import operator
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree
from tqdm.auto import tqdm

from ._checks import is_traced
from ._masking import all_finite
from ._objective import Objective, Point, moved
from ._parameters import split

_HALVINGS = 12  # per step; the next step goes on from where this one stopped
_REGROWTH = 4.0
_PATIENCE = 3  # line searches without gain, each of many solves, before the rest are skipped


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
    loss: Callable[..., Any],
    params: PyTree,
    optimizer: Any,
    steps: int = 100,
    *,
    project: Callable[[Any], Any] | None = None,
    progress: bool | None = None,
    warm_start: bool = False,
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
        warm_start: if set, `loss(params, previous)` returns `(loss, solution)`, and passes
            `previous`, the last solution that succeeded, to `minimize` as its `warm_start`.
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
    objective = Objective(loss, fixed, project, warm_start)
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


class _WantsLoss(Exception):
    """The optimiser has a line search."""


class _Stepper:
    """The optimiser's state, and the fraction of its last step that the loss allowed."""

    def __init__(self, optimizer: Any, objective: Objective, start: Point) -> None:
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

    def advance(self, point: Point) -> tuple[Point, int]:
        self._fruitless = 0 if point.value < self._least else self._fruitless + 1
        self._least = min(self._least, point.value)
        if self._searches and self._fruitless >= _PATIENCE:
            return point, 0
        updates, self._state = self._propose(point)
        if not all_finite(updates):
            self._state = self._optimizer.init(point.params)
            return point, 0
        self._fraction = min(1.0, max(_REGROWTH * self._fraction, 1e-30))
        for backoffs in range(_HALVINGS):
            trial = self._objective(moved(point.params, updates, self._fraction))
            if trial.value < math.inf:
                return trial, backoffs
            self._fraction /= 2
        return point, _HALVINGS

    def _update(self, value_fn: Callable, point: Point, state: PyTree) -> tuple[PyTree, PyTree]:
        params, _, grad = point
        value = jnp.asarray(point.value, _real_type(params))
        return self._optimizer.update(
            grad, state, params, value=value, grad=grad, value_fn=value_fn
        )

    def _propose(self, point: Point) -> tuple[PyTree, PyTree]:
        if not self._searches:
            try:
                return self._compiled(point, self._state)
            except _WantsLoss:
                self._searches = True
        # A line search runs uncompiled around the compiled loss. So the loss is not compiled a
        # second time inside it, and an error there becomes the value inf.
        point = self._probe(point)

        def probe(free: PyTree) -> Point:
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

    def _probe(self, point: Point) -> Point:
        return point._replace(gradient=self._objective.unblocked(point.params, point.gradient))


def _real_type(tree: PyTree) -> np.dtype:
    return jnp.finfo(jnp.result_type(*jax.tree.leaves(tree))).dtype
