"""What every solve returns, and how a failure reaches the caller."""

import collections
import dataclasses
import enum
from collections.abc import Mapping
from typing import Any, NamedTuple, TypeVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from .checks import Faults, is_traced, raise_if

THROW_HINT = "Pass throw=False to get the status in place of this error."
"""Ends every failed solve's message. Past jit, nothing else tells it from other errors."""

_MOST_PRINTED = 40  # entries of one array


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


class Residuals(NamedTuple):
    """Relative primal and dual infeasibility, and the relative bound on the value's error."""

    primal: Float[Array | np.ndarray, "..."]
    dual: Float[Array | np.ndarray, "..."]
    gap: Float[Array | np.ndarray, "..."]


def _no_residuals() -> Any:
    return Residuals(*(np.zeros(()) for _ in range(3)))


class Result(eqx.Module):
    """Base of everything that a layer returns. It is a pytree, and `print` shows its fields.

    Attributes:
        value: the number that the layer optimises. It is not finite if there is no answer.
        status: a `Status`, as an integer array.
        steps: the iterations of the solve behind the answer.
        residuals: that solve's relative `primal`, `dual` and `gap` errors.
    """

    value: Float[Array, "..."]
    status: Int[Array, "..."]
    steps: Int[Array, "..."] = eqx.field(default_factory=lambda: np.zeros((), int), kw_only=True)
    residuals: Residuals = eqx.field(default_factory=_no_residuals, kw_only=True)
    _verified: Bool[Array, "..."] | None = eqx.field(default=None, kw_only=True, repr=False)
    _warm_start: Any = eqx.field(default=None, kw_only=True, repr=False)

    @property
    def ok(self) -> Bool[Array, "..."]:
        """Whether the answer met its tolerance and passed its checks."""
        return self.optimal

    @property
    def verified(self) -> Bool[Array, "..."]:
        """Whether the returned object passed its independent check, be it optimal or not."""
        if self._verified is None:
            return self.optimal | (self.status == Status.SUBOPTIMAL)
        return self._verified

    @property
    def optimal(self) -> Bool[Array, "..."]:
        """Whether it is verified, and its value is the optimum within the tolerance."""
        return self.status == Status.OPTIMAL

    def __str__(self) -> str:
        if is_traced(self):
            return repr(self)
        if np.ndim(self.status):
            counts = collections.Counter(Status(s).name for s in np.ravel(self.status).tolist())
            summary = ", ".join(f"{count} {name.lower()}" for name, count in counts.items())
            return f"batch of shape {np.shape(self.status)}: {summary}\nvalue  {self.value}"
        status, steps = Status(int(self.status)), int(self.steps)
        primal, dual, gap = map(float, self.residuals)
        rows = {
            "status": f"{status.name.lower()} after {steps} step{'' if steps == 1 else 's'}",
            "value": _shown(self.value, 9),
            "residuals": f"primal {primal:.1e}, dual {dual:.1e}, gap {gap:.1e}",
            **{name: _shown(field) for name, field in self._printed().items()},
        }
        width = max(map(len, rows)) + 2
        indent = "\n" + " " * width
        lines = [name.ljust(width) + indent.join(text.splitlines()) for name, text in rows.items()]
        return "\n".join([*lines, *self._remarks(status)])

    def _printed(self) -> dict[str, Any]:
        """The fields that `print` shows beside the common ones."""
        common = {field.name for field in dataclasses.fields(Result)}
        names = [f.name for f in dataclasses.fields(self) if f.repr and f.name not in common]
        return {name: getattr(self, name) for name in names if getattr(self, name) is not None}

    def _remarks(self, status: Status) -> list[str]:
        """The lines that `print` shows below the fields."""
        return [] if status == Status.OPTIMAL else [status.advice]


def _shown(field: Any, digits: int = 6) -> str:
    if not eqx.is_array(field):
        return getattr(field, "_summary", None) or eqx.tree_pformat(field, width=80)
    if field.size > _MOST_PRINTED:
        return f"array of shape {field.shape}"
    number = f"{{:.{digits}g}}".format
    return np.array2string(
        np.asarray(field), formatter={"float_kind": number, "complex_kind": number}
    )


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
        if faults is not None and faults.messages:
            index = jnp.where(faults.found.any(), len(texts) + jnp.argmax(faults.found), index)
            texts += faults.messages
        return raise_if(result, failed, index, texts)
    if int(result.status) not in passing:
        raise SolveError(texts[int(result.status)], result)
    return result
