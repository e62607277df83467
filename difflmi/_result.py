"""What every solve returns, and how a failure reaches the caller."""

import enum
from collections.abc import Mapping
from typing import TypeVar

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from ._checks import Faults, is_traced, raise_if

THROW_HINT = "Pass throw=False to get the status in place of this error."
"""Ends every failed solve's message. Past jit, nothing else tells it from other errors."""


class Status(enum.IntEnum):
    """How a solve ended. Results hold it as an integer array: `sol.status == Status.OPTIMAL`."""

    OPTIMAL = 0
    INACCURATE = 1
    INFEASIBLE = 2
    UNBOUNDED = 3
    STALLED = 4
    MAX_STEPS = 5
    INVALID_INPUT = 6
    SUBOPTIMAL = 7
    UNVERIFIED = 8
    UNCONTROLLABLE = 9
    POLE_ON_BAND = 10

    @property
    def advice(self) -> str:
        """What the status means and what to try."""
        return _ADVICE[self]


_ADVICE = {
    Status.OPTIMAL: "Residuals and gap meet the tolerance.",
    Status.INACCURATE: "The solution is inaccurate: near the optimum, but outside the tolerance. "
    "Rescale the problem or raise the solver's tolerance.",
    Status.INFEASIBLE: "The problem is infeasible. Relax a constraint or check the data.",
    Status.UNBOUNDED: "The problem is unbounded. Add a constraint or check the objective's sign.",
    Status.STALLED: "The solver stalled far from a solution. The problem may be ill-posed or "
    "barely feasible: rescale it, or bound its variables.",
    Status.MAX_STEPS: "The solver ran out of steps. Raise max_steps or rescale the problem.",
    Status.INVALID_INPUT: "The input is invalid: it holds NaN or inf, or failed a check.",
    Status.SUBOPTIMAL: "The answer passed its independent check but is not optimal.",
    Status.UNVERIFIED: "The solver's answer failed its independent check. The problem is at the "
    "edge of feasibility or badly conditioned: relax or rescale it.",
    Status.UNCONTROLLABLE: "An uncontrollable mode lies outside the region. Widen the region or "
    "add an actuator.",
    Status.POLE_ON_BAND: "A pole lies on a band, so the response is unbounded there. Move the "
    "band's edges or damp the pole.",
}


class SolveError(RuntimeError):
    """A solve failed outside `jit`. `.result` holds what `throw=False` would have returned."""

    def __init__(self, message: str, result: "Result | None" = None) -> None:
        super().__init__(message)
        self.result = result


class Result(eqx.Module):
    """Base of everything a solve returns: a pytree with `.value`, `.status` and `.ok`."""

    value: Float[Array, "..."]
    status: Int[Array, "..."]

    @property
    def ok(self) -> Bool[Array, "..."]:
        """Whether the answer met its tolerance and passed its checks."""
        return self.status == Status.OPTIMAL


R = TypeVar("R", bound=Result)


def raise_on_failure(
    result: R,
    throw: bool,
    *,
    allow: tuple[Status, ...] = (),
    messages: Mapping[Status, str] | None = None,
    faults: Faults | None = None,
) -> R:
    """Return `result`, raising first if `throw` is set and its status is not allowed.

    Call it outside the formulation's own `jit`, so that an eager caller gets a `SolveError`. Under
    a trace, the same check reports `faults`, which must have made the status INVALID_INPUT.
    """
    if not throw:
        return result
    texts = [
        f"{(messages or {}).get(status, status.advice)} [{status.name}] {THROW_HINT}"
        for status in Status
    ]
    passing = (Status.OPTIMAL, *allow)
    if is_traced(result.status):
        failed = ~jnp.isin(result.status, jnp.array([int(status) for status in passing]))
        index = result.status
        if faults is not None:
            index = jnp.where(faults.found.any(), len(texts) + jnp.argmax(faults.found), index)
            texts += faults.messages
        return raise_if(result, failed, index, texts)
    if int(result.status) not in passing:
        raise SolveError(texts[int(result.status)], result)
    return result
