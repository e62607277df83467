"""The iteration log of both engines."""

from typing import Any

import jax

_HEADING = "step     primal value       dual value  primal res.  dual res.      gap  length"


def print_step(*figures: Any) -> None:
    """Print a step's number, both objectives, both residuals, the gap and the step's length."""
    step, primal, dual, primal_error, dual_error, gap, length = map(float, figures)
    line = f"{step:4.0f} {primal:16.8e} {dual:16.8e} {primal_error:12.1e} {dual_error:10.1e}"
    line += f" {gap:8.1e}"
    print(f"{line} {length:7.4f}" if step else f"{_HEADING}\n{line}", flush=True)


def log_step(*figures: Any) -> None:
    """`print_step` from traced code."""
    jax.debug.callback(print_step, *figures)
