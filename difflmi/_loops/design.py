"""A design loop: Optax on a loss that solves LMIs and may fail."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree

from .._base.checks import as_size, is_traced
from .objective import Objective
from .parameters import split, tunable
from .progress import progress_bar
from .stepper import Stepper

_MOST_STEPS = 10_000_000  # the history of these takes about a gigabyte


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
    frozen: Any = None,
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
            So do Python floats inside an Equinox model, such as a dropout rate.
        optimizer: an Optax optimiser. It gets the loss or its gradient as a function if it asks for
            them, as line searches, `sam` and `sophia` do. One that needs more is refused.
        steps: the number of points visited, of which the start is the first. At most 10,000,000.
        frozen: what else stays as it is: a function that picks parts of the parameters, such as
            `lambda p: (p["mass"], p["net"].layers[0])`, or booleans in their structure.
        project: maps parameters onto the allowed set, as `optax.projections` do. The loss is only
            ever evaluated at projected points.
        progress: whether to show a progress bar. By default, only on a terminal.
        warm_start: if set, `loss(params, previous)` returns `(loss, solution)`, and passes
            `previous`, the last solution that succeeded, to `minimize` as its `warm_start`.
    """
    steps = as_size(steps, "steps", least=1, most=_MOST_STEPS)
    if not (hasattr(optimizer, "init") and hasattr(optimizer, "update")):
        raise TypeError(
            f"optimizer must be an Optax one such as optax.adam(0.1), got {optimizer!r}"
        )
    if is_traced(params):
        raise TypeError("design runs a Python loop: call it outside jit, vmap and grad")
    chosen = tunable(params, frozen)
    free, fixed = split(params, chosen)
    objective = Objective(loss, chosen, fixed, project, warm_start)
    best = point = objective.start(free)
    stepper = Stepper(optimizer, objective, point)
    record, interrupted = [(point.value, 0)], False
    try:
        with progress_bar(progress, total=steps, initial=1, desc="design", unit="step") as bar:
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
