"""A design loop: Optax on a loss that solves LMIs and may fail."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree

from .._base.checks import as_size, is_traced
from .bfgs import is_bfgs
from .loop import Steps, as_tolerance, asks_to_stop, descend
from .objective import Objective
from .parameters import split, tunable
from .progress import progress_bar
from .quasi_newton import QuasiNewton
from .steering import Steering
from .stepper import Stepper

_MOST_STEPS = 10_000_000  # the history of these takes about a gigabyte


class DesignResult(eqx.Module):
    """What `design` returns.

    Attributes:
        params: the best parameters seen.
        value: their loss, the least entry of `history`.
        history: the loss at each step, beginning with the start. Every entry is finite.
        backoffs: for each step, how often it was shortened because the loss failed, or with
            `bfgs` did not fall.
        interrupted: whether Ctrl-C ended the loop.
        converged: whether the loss settled to the `tolerance`, or `bfgs` found no lower point.
    """

    params: PyTree
    value: Float[Array, ""]
    history: Float[Array, " steps"]
    backoffs: np.ndarray
    interrupted: bool = eqx.field(static=True)
    converged: bool = eqx.field(static=True, default=False, kw_only=True)


def design(
    loss: Callable[..., Any],
    params: PyTree,
    optimizer: Any,
    steps: int = 100,
    *,
    frozen: Any = None,
    project: Callable[[Any], Any] | None = None,
    progress: bool | None = None,
    warm_start: bool = False,
    constraints: Callable[[Any], Any] | None = None,
    tolerance: float | None = None,
    callback: Callable[[int, Any, float], Any] | None = None,
) -> DesignResult:
    r"""Minimise a loss with an Optax optimiser, and keep the best point.

    $$\min_p\ \text{loss}(p) \quad \text{subject to} \quad \text{constraints}(p) \le 0$$

    The loss compiles once. Where a solve inside it fails, or the loss or its gradient is not
    finite, the step is halved until it succeeds. Ctrl-C returns the best point so far.

    Args:
        loss: returns a real number, or a result whose `.value` is one.
        params: any pytree. Its floating-point leaves are tuned and the others stay as they are.
            So do Python floats inside an Equinox model, such as a dropout rate.
        optimizer: an Optax optimiser. It gets the loss or its gradient as a function if it asks for
            them, as line searches, `sam` and `sophia` do. One that needs more is refused. For a
            loss with kinks, or with constraints, take `bfgs()`.
        steps: the most points to visit, of which the start is the first. At most 10,000,000.
        frozen: what else stays as it is: a function that picks parts of the parameters, such as
            `lambda p: (p["mass"], p["net"].layers[0])`, or booleans in their structure.
        project: maps parameters onto the allowed set, as `optax.projections` do. The loss is only
            ever evaluated at projected points.
        progress: whether to show a progress bar. By default, only on a terminal.
        warm_start: if set, `loss(params, previous)` returns `(loss, solution)`, and passes
            `previous`, the last solution that succeeded, to the layer as its `warm_start`.
        constraints: returns numbers or arrays, none of which may be positive. The loop first finds
            a point that meets them, and from there on visits only such points.
        tolerance: the loop ends once 20 losses in a row agree to this relative accuracy.
        callback: is called as `callback(step, params, loss)` at each point, and ends the loop by
            returning True.

    Returns:
        A `DesignResult`, with the best point.

    Raises:
        SolveError: if the loss fails at the start, or no point is found that meets the constraints.

    Examples:
        >>> in_disk = lambda x: x @ x - 2
        >>> lowest = dl.design(jnp.sum, np.zeros(2), dl.bfgs(), constraints=in_disk)
        >>> np.round(lowest.params, 3).tolist()
        [-1.0, -1.0]
    """
    steps = as_size(steps, "steps", least=1, most=_MOST_STEPS)
    if not (hasattr(optimizer, "init") and hasattr(optimizer, "update")):
        raise TypeError(
            f"optimizer must be an Optax one such as optax.adam(0.1), got {optimizer!r}"
        )
    if is_traced(params):
        raise TypeError("design runs a Python loop: call it outside jit, vmap and grad")
    for name, function in (("constraints", constraints), ("callback", callback)):
        if function is not None and not callable(function):
            raise TypeError(f"{name} must be a function, got {type(function).__name__}")
    tolerance = as_tolerance(tolerance)
    chosen = tunable(params, frozen)
    free, fixed = split(params, chosen)
    objective = Objective(loss, chosen, fixed, project, warm_start)
    steering = Steering(objective, free, constraints)
    point: Any = objective.start(free if constraints is None else steering.feasible(free))
    stepper: Steps
    if is_bfgs(optimizer):
        layout = steering.layout.limited()
        x = layout.ravel(point.params)
        point, stepper = (
            steering.task.at(x),
            QuasiNewton(steering.task, layout.scales(x), tolerance),
        )
    else:
        stepper = Stepper(optimizer, objective, steering if constraints else objective, point)

    def whole(point: Any) -> PyTree:
        return objective.whole(layout.unravel(point.params) if is_bfgs(optimizer) else point.params)

    with progress_bar(progress, total=steps, initial=1, desc="design", unit="step") as bar:

        def visit(step: int, point: Any, best: Any) -> bool:
            if step:
                bar.set_postfix(loss=f"{point.value:.6g}", best=f"{best.value:.6g}", refresh=False)
                bar.update()
            return callback is not None and asks_to_stop(callback(step, whole(point), point.value))

        run = descend(stepper, point, steps, tolerance, visit)
    value, history = jnp.asarray(run.best.value), jnp.asarray(run.history)
    return DesignResult(
        whole(run.best), value, history, run.backoffs, run.interrupted, converged=run.converged
    )
