"""What `output_feedback` returns, and how it explains a failure."""

from typing import Any

from jaxtyping import Array, Bool, Complex, Float

from ..._base.checks import is_traced
from ..._base.result import Result, Status
from ...systems import StateSpace


class OutputFeedback(Result):
    """The result of `output_feedback`.

    Attributes:
        value: the cost that the controller is proved to reach, or not finite if there is none.
        controller: the system K of u = K y, with as many states as the plant, or zeros if there is
            none. It is a constant under differentiation.
        lower: the optimum of the inequalities. It is 0 if that is too small or too hard to find.
        norms: what the closed loop really reaches on each channel of the cost. They are constants.
        stuck_mode: if the status is UNCONTROLLABLE, a pole that is unstable or outside the region,
            and that no controller moves. Otherwise NaN.
        unobservable: whether that is because y does not show it, and not because u cannot reach it.
    """

    controller: StateSpace
    lower: Float[Array, "..."]
    norms: Float[Array, "... channels"]
    stuck_mode: Complex[Array, "..."]
    unobservable: Bool[Array, "..."]

    @property
    def ok(self) -> Bool[Array, "..."]:
        """Whether there is a controller, and its closed loop meets `value` and every demand."""
        return self.verified

    def _printed(self) -> dict[str, Any]:
        if not self.verified:
            return {}
        K = self.controller
        sizes = f"{K.n_states} state(s), {K.n_inputs} measurement(s), {K.n_outputs} control(s)"
        return {"lower": self.lower, "norms": self.norms, "controller": _Text(sizes)}

    def _remarks(self, status: Status) -> list[str]:
        own = messages(self).get(status)
        return super()._remarks(status) if own is None else [own]


class _Text(str):
    __repr__ = str.__str__


def messages(result: OutputFeedback) -> dict[Status, str]:
    """What each status means here."""
    return {
        Status.UNCONTROLLABLE: f"{_stuck(result)} If it belongs to a weight, move that weight's "
        "pole. Otherwise widen the region, or add an actuator or a sensor.",
        Status.INFEASIBLE: "The inequalities have no solution: a limit is too tight, the region "
        "holds no stable pole, or an H2 channel has a feedthrough that no controller cancels. They "
        "are conservative for several demands at once, which `tune` may yet meet.",
        Status.SUBOPTIMAL: "The controller meets `value`, but may be further from the optimum than "
        "`backoff`: the optimum is zero, or closer to it the gains grow beyond what is usable.",
        Status.UNVERIFIED: "No controller passed the check of its closed loop. Raise `backoff`, "
        "relax a limit or the region, or reduce the plant.",
        Status.STALLED: "The solver found no solution, and no proof that there is none. Relax a "
        "limit or the region, or reduce the plant.",
    }


def _stuck(result: OutputFeedback) -> str:
    if is_traced(result.stuck_mode, result.unobservable):
        return (
            "A mode that is unstable or outside the region cannot be stabilised or detected: "
            "`.stuck_mode` and `.unobservable` name it."
        )
    mode = complex(result.stuck_mode)
    place = f"{mode.real + 0:.6g}" + (f" ± {mode.imag:.6g}j" if mode.imag else "")
    cause = "stabilised: it is uncontrollable from the controls"
    if result.unobservable:
        cause = "detected: it is unobservable from the measurements"
    return f"The mode at {place} is unstable or outside the region, and cannot be {cause}."
