"""The layer that finds the worst case by level sets, and its results."""

import functools
from collections.abc import Mapping
from typing import Any, ClassVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from ..._base.checks import Faults
from ..._base.host import on_host
from ..._base.masking import frozen_unless
from ..._base.result import Residuals, Result, Status
from ...lmi import Solver
from ...lmi._layer import Layer, Outcome
from ...systems import StateSpace
from .._data.bands import BAND_FAULTS, band_faults
from .._lemma.certificates import Multipliers, SumOfSquares
from .derivative import Packing, differentiable
from .measures import Measure
from .worst_case import Worst, worst_case

_BETTER_FORM = (
    "polynomial coefficients (b, a) lose a filter of high order or low cut-off: pass it as zeros, "
    "poles and gain (zpk) or as second-order sections (sos)."
)
_MESSAGES = {
    Status.POLE_ON_BAND: f"{Status.POLE_ON_BAND.advice} If there should be none, {_BETTER_FORM}",
    Status.UNVERIFIED: "The value failed its independent check, as rounding errors swamp the "
    f"response in these coordinates. In particular, {_BETTER_FORM}",
}
_FIELDS, _FAULTS = len(Worst._fields), len(BAND_FAULTS)


class Gain(Result):
    """The result of `peak_gain` and `least_gain`.

    Attributes:
        value: the extreme of the response on the bands.
        frequency: one at which it is reached, or with POLE_ON_BAND that of the pole.
        certificate: None for level sets. The LMI method gives `SumOfSquares`, or `Multipliers` for
            each LMI of the other forms. It is for the transposed system if that has fewer inputs.
        steps: the number of level sets, or of the solver's iterations.
        residuals: for level sets, `gap` is the relative error of the value, and the others are 0.
    """

    frequency: Float[Array, ""]
    certificate: SumOfSquares | tuple[Multipliers, ...] | None

    def _printed(self) -> dict[str, Any]:
        fields = super()._printed()
        if isinstance(self.certificate, SumOfSquares):
            fields["certificate"] = _Text("a sum of squares on each band")
        elif self.certificate is not None:
            fields["certificate"] = _Text(f"P and Q of {len(self.certificate)} LMI(s)")
        return fields


class Passivity(Gain):
    """The result of `passivity_index`: a `Gain` with one more field.

    Attributes:
        passive: whether the index is not negative, up to rounding, and no pole is unstable. A pole
            on the axis, on the bands or not, must be simple with a positive semidefinite residue.
    """

    passive: Bool[Array, ""]


class _Text(str):
    __repr__ = str.__str__


class ByLevelSets(Layer):
    """`edges` are in radians, and `unit` takes the caller's frequencies to radians."""

    measure: Measure = eqx.field(static=True)
    system: StateSpace
    edges: Float[Array, "bands 2"]
    unit: Float[Array, ""] | None

    accepted: ClassVar[tuple[Status, ...]] = ()
    _checks_its_data: ClassVar[bool] = True

    def messages(self, result: Any) -> Mapping[Status, str]:
        return _MESSAGES

    def _tall(self) -> StateSpace:
        """The system with a state, and transposed if it has more inputs than outputs."""
        system: Any = self.system
        A, B, C, D = system.A, system.B, system.C, system.D
        if not len(A):
            A, B, C = np.full((1, 1), -0.5), np.zeros((1, D.shape[1])), np.zeros((len(D), 1))
        matrices = (A.T, C.T, B.T, D.T) if D.shape[0] < D.shape[1] else (A, B, C, D)
        return StateSpace(*matrices, self.system.dt)

    def _packed(self) -> tuple[Packing, Float[Array, " data"]]:
        G = self._tall()
        model = jnp.block([[G.A, G.B], [G.C, G.D]])
        is_real = not jnp.iscomplexobj(model)
        packing = Packing(G.n_states, G.n_outputs, G.n_inputs, is_real, G.is_discrete)
        return packing, packing.pack(model, self.edges)

    def _search(self, solver: Solver, start: Any, valid: Bool[Array, ""]) -> Outcome:
        if start is not None and getattr(start, "shape", None) != ():
            raise ValueError("warm_start must be a result of the same function and method")
        packing, data = self._packed()
        if self.unit is not None:
            data = jnp.where(jnp.isnan(self.unit), jnp.nan, data)
        failed = np.concatenate([Worst(), np.zeros(_FAULTS + len(data))])
        search = functools.partial(_search, self.measure, packing)
        found = on_host(search, failed, data, start)
        worst, gradient = Worst(*found[:_FIELDS]), found[_FIELDS + _FAULTS :]
        status, zero = worst.status.astype(int), np.zeros(())
        return Outcome(
            status,
            status == Status.OPTIMAL,
            worst.levels,
            Residuals(zero, zero, worst.gap),
            (worst, gradient),
            worst.frequency,
            Faults(found[_FIELDS : _FIELDS + _FAULTS] > 0, BAND_FAULTS),
        )

    def _result(self, outcome: Outcome, solver: Solver) -> Gain:
        worst, gradient = outcome.findings
        value, frequency, _ = differentiable(self.measure, *self._packed(), worst, gradient)
        if self.unit is not None:
            frequency /= frozen_unless(jnp.isfinite(frequency), self.unit)
        if self.measure is Measure.PASSIVITY:
            return Passivity(value, outcome.status, frequency, None, worst.passive > 0)
        return Gain(value, outcome.status, frequency, None)


def _search(
    measure: Measure, packing: Packing, data: np.ndarray, start: np.ndarray | None
) -> np.ndarray:
    """`Worst`, the faults of the bands and the gradient, one after the other."""
    system, edges = packing.unpack(data)
    found = [band_faults(lo, hi, packing.circular) for lo, hi in edges.tolist()]
    faults = list(map(any, zip(*found, strict=True)))
    worst, gradient = Worst(Status.INVALID_INPUT), None
    if not any(faults) and np.isfinite(data[: -edges.size]).all():
        guess = None if start is None else float(start)
        worst, gradient = worst_case(measure, system, edges, packing.circular, guess)
    answer = np.zeros(_FIELDS + _FAULTS + len(data))
    answer[: _FIELDS + _FAULTS] = *worst, *faults
    if gradient is not None:
        answer[_FIELDS + _FAULTS :] = packing.pack(gradient.conj(), np.zeros(edges.size))
        if worst.edge >= 0:
            answer[worst.edge - edges.size] = worst.slope
    return answer
