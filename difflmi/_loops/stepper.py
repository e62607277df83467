"""One step of an Optax optimiser: call it as it expects, and back off if the loss fails."""

import functools
import math
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PyTree

from .._base.masking import all_finite
from .objective import Objective, Point, moved

_HALVINGS = 12  # per step; the next step goes on from where this one stopped
_REGROWTH = 4.0
_PATIENCE = 3  # line searches without gain, each of many solves, before the rest are skipped

# Optax cannot be asked which keywords an optimiser needs, and some refuse those that they do not.
_USUAL = ("value", "grad", "value_fn")
_KEYWORDS = (_USUAL, (), ("grad_fn",), ("value",), ("obj_fn",), (*_USUAL, "obj_fn", "grad_fn"))
_COMPLAINTS = ("unexpected keyword", "required keyword", "must be provided")


class Stepper:
    """The optimiser's state, and the fraction of its last step that the loss allowed."""

    def __init__(
        self, optimizer: Any, objective: Objective, evaluate: Callable[[Any], Point], start: Point
    ) -> None:
        self._optimizer, self._objective, self._evaluate = optimizer, objective, evaluate
        self._looks_ahead = _looks_ahead(optimizer, start.params)
        self._fraction, self._least, self._fruitless = 1.0, math.inf, 0
        self._slow: PyTree = None
        errors = []
        for keywords in _KEYWORDS:
            try:
                self._restart(start)
                self._prepare(keywords, start)
                return
            except Exception as error:  # each optimiser fails in its own way
                errors.append(error)
        # A complaint about our choice of keywords says least about the cause.
        cause = min(errors, key=lambda error: [word in str(error).lower() for word in _COMPLAINTS])
        raise TypeError(
            "design cannot run this optimiser on these parameters. It offers the gradient of one "
            "loss, and the keywords value, grad, value_fn, grad_fn and obj_fn. The optimiser "
            f"raised {type(cause).__name__}: {cause}"
        ) from cause

    def advance(self, point: Point) -> tuple[Point, int]:
        """The next point, and how often the step to it was halved."""
        self._fruitless = 0 if point.value < self._least else self._fruitless + 1
        self._least = min(self._least, point.value)
        if "value_fn" in self._called and self._fruitless >= _PATIENCE:
            return point, 0
        updates, self._state = self._propose(point)
        if not all_finite(updates):
            self._restart(point)
            return point, 0
        self._fraction = min(1.0, max(_REGROWTH * self._fraction, 1e-30))
        step = updates.fast if self._looks_ahead else updates
        for backoffs in range(_HALVINGS):
            trial = self._evaluate(moved(point.params, step, self._fraction))
            if trial.value < math.inf:
                if self._looks_ahead:
                    self._slow = moved(self._slow, updates.slow, self._fraction)
                return trial, backoffs
            self._fraction /= 2
        return point, _HALVINGS

    def _restart(self, point: Point) -> None:
        self._slow = point.params if self._looks_ahead else None
        self._state = self._optimizer.init(_paired(point.params, self._slow))

    def _prepare(self, keywords: tuple[str, ...], start: Point) -> None:
        """Trace the update with these keywords, and note which of the functions it calls."""
        self._keywords, self._called = keywords, set[str]()

        def value_fn(free: PyTree) -> Array:
            self._called.add("value_fn")
            return jnp.zeros((), _real_type(free))

        def grad_fn(free: PyTree, *_: Any) -> PyTree:
            self._called.add("grad_fn")
            return free

        self._compiled = jax.jit(functools.partial(self._update, value_fn, grad_fn))
        updates, _ = self._compiled.eval_shape(start, *self._memory())
        shapes = functools.partial(jax.tree.map, lambda leaf: leaf.shape)
        if shapes(updates) != shapes(_paired(start.params, self._slow)):
            raise ValueError(
                "its updates have other shapes than params, as for per-example gradients"
            )

    def _memory(self) -> tuple[PyTree, PyTree, PyTree]:
        return self._state, self._slow, self._objective.previous

    def _update(
        self,
        value_fn: Callable,
        grad_fn: Callable,
        point: Point,
        state: PyTree,
        slow: PyTree,
        previous: Any,
    ) -> tuple[PyTree, PyTree]:
        offered = {
            "value": jnp.asarray(point.value, _real_type(point.params)),
            "grad": point.gradient,
            "value_fn": value_fn,
            "grad_fn": grad_fn,
            # This one is for second derivatives at the point itself, where the loss does not fail.
            "obj_fn": lambda free: self._objective.value_of(free, previous)[0],
        }
        extras = {name: offered[name] for name in self._keywords}
        return self._optimizer.update(point.gradient, state, _paired(point.params, slow), **extras)

    def _propose(self, point: Point) -> tuple[PyTree, PyTree]:
        if not self._called:
            return self._compiled(point, *self._memory())
        # An update that visits other points runs uncompiled around the compiled loss. So the loss
        # is not compiled a second time inside it, and an error there becomes the value inf.
        point = self._probe(point)

        def probe(free: PyTree) -> Point:
            with jax.disable_jit(False):
                return self._probe(self._evaluate(free))

        @jax.custom_jvp
        def value_fn(free: PyTree) -> Array:
            return jnp.asarray(probe(free).value, _real_type(free))

        @value_fn.defjvp
        def _(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
            _, value, gradient = probe(*primals)
            pairs = zip(jax.tree.leaves(gradient), jax.tree.leaves(tangents), strict=True)
            slope = sum(jnp.vdot(g, t).real for g, t in pairs)
            return jnp.asarray(value, _real_type(primals)), jnp.asarray(slope, _real_type(primals))

        def grad_fn(free: PyTree, *_: Any) -> PyTree:
            there = probe(free)
            return (there if there.value < math.inf else point).gradient

        with jax.disable_jit():
            return self._update(lambda free: value_fn(free), grad_fn, point, *self._memory())

    def _probe(self, point: Point) -> Point:
        return point._replace(gradient=self._objective.unblocked(point))


def _paired(fast: PyTree, slow: PyTree) -> PyTree:
    """The parameters as the optimiser takes them: `optax.lookahead` keeps a slow copy."""
    import optax

    return fast if slow is None else optax.LookaheadParams(fast, slow)


def _looks_ahead(optimizer: Any, params: PyTree) -> bool:
    import optax

    def is_lookahead(node: Any) -> bool:
        return isinstance(node, optax.LookaheadState)

    if isinstance(params, optax.LookaheadParams):
        raise TypeError("give design the plain parameters: it keeps the slow copy for lookahead")
    try:
        state = eqx.filter_eval_shape(optimizer.init, _paired(params, params))
    except Exception:
        return False  # its masks or labels are written for the plain parameters
    return any(map(is_lookahead, jax.tree.leaves(state, is_leaf=is_lookahead)))


def _real_type(tree: PyTree) -> np.dtype:
    return jnp.finfo(jnp.result_type(*jax.tree.leaves(tree))).dtype
