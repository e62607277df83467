"""The one loop behind `design` and `synthesis.tune`."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np

from ._tolerances import ROUNDING, WINDOW


class Steps(Protocol):
    """An optimiser at work, on points that have `params` and a `value`."""

    def advance(self, point: Any) -> tuple[Any, int] | None:
        """The next point and how often the step was shortened, or None if there is none."""


class Run(NamedTuple):
    """The best point, the loss and the backoffs at each step, and why the loop ended."""

    best: Any
    history: np.ndarray
    backoffs: np.ndarray
    converged: bool
    interrupted: bool


def descend(
    stepper: Steps,
    point: Any,
    steps: int,
    tolerance: float | None,
    visit: Callable[[int, Any, Any], bool],
) -> Run:
    """Visit up to `steps` points. `visit(step, point, best)` returns whether to stop there."""
    best, record, converged, interrupted = point, [(point.value, 0)], False, False
    try:
        while not visit(len(record) - 1, point, best) and not converged and len(record) < steps:
            if (taken := stepper.advance(point)) is None:
                converged = True
                break
            point = taken[0]
            best = point if point.value < best.value else best
            record.append((point.value, taken[1]))
            converged = tolerance is not None and _has_settled(record, tolerance)
    except KeyboardInterrupt:
        interrupted = True
    history, backoffs = map(np.array, zip(*record, strict=True))
    return Run(best, history, backoffs, converged, interrupted)


def _has_settled(record: list[tuple[float, int]], tolerance: float) -> bool:
    latest = [value for value, _ in record[-WINDOW:]]
    # A loss that tends to zero never settles relative to itself.
    size = max(abs(latest[-1]), ROUNDING * abs(record[0][0]))
    return len(latest) == WINDOW and max(latest) - min(latest) <= tolerance * size


def as_tolerance(tolerance: Any) -> float | None:
    """Check a stopping tolerance."""
    if tolerance is not None and not 0 <= float(tolerance) < np.inf:
        raise ValueError(f"tolerance must be finite and not negative, got {tolerance}")
    return None if tolerance is None else float(tolerance)


def asks_to_stop(answer: Any) -> bool:
    """Whether a callback returned True. Any other value, as of a last statement, means nothing."""
    return bool((type(answer) is bool or getattr(answer, "dtype", None) == np.bool_) and answer)
