"""The extreme of a response by the KYP lemma, with its certificate.

The level sets run first. They give the frequency, the unit of the LMI, and its check.
"""

import dataclasses
import functools
import math
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Inexact

from ..._base.guarded import root
from ..._base.host import on_host
from ..._base.masking import constant
from ..._base.result import Status
from ...lmi import Formulation, Scalar, Solution, Solver, Verdict
from ...lmi._layer import Outcome
from ...lmi._settings import is_smoothed
from ...systems import StateSpace
from ...systems._matrices import Matrices
from .. import _tolerances as tolerances
from .._data.axis import Axis, as_axis
from .._lemma.certificates import SumOfSquares
from .._lemma.frame import Frame, frame_of
from .._lemma.layout import Layout
from .._lemma.parts import Parts, assemble, node_points
from .._poles.deflation import rest_of, unknown_split
from .._poles.split import Split, split
from .layer import ByLevelSets, Gain
from .measures import Measure
from .worst_case import Worst

# The unit of a response that is zero.
_TINY = 1e-100


class _Prepared(NamedTuple):
    """The constants that the LMI is posed with."""

    parts: Split
    rest: Matrices  # in the caller's coordinates
    feedback: Inexact[Array, "m n"]
    unit: Float[Array, ""]


class ByLemma(ByLevelSets):
    """The level sets, and then the LMI of the rest of the system."""

    layout: Layout

    def _remedy(self) -> str:
        return 'Leave out method="lmi", form and solver, pass fewer states or bands'

    def _search(self, solver: Solver, start: Any, valid: Bool[Array, ""]) -> Outcome:
        first = super()._search(solver, None, valid)
        valid = ~jnp.isnan(self.layout.intervals).any()
        status = jnp.where(valid, first.status, int(Status.INVALID_INPUT))
        found, system, worst = status == Status.OPTIMAL, self._tall(), first.findings[0]

        parts = unknown_split(system)
        unknown = _Prepared(parts, parts.rest, parts.rest.B.T, np.ones(()))  # type: ignore[arg-type]
        prepare = functools.partial(_prepare, self.measure)
        prepared = on_host(prepare, unknown, system, self.edges, worst, only_if=found)
        second = self._bound(prepared.rest, prepared, worst, solver)._search(solver, start, found)
        return second._replace(
            status=jnp.where(found, second.status, status),
            findings=(first.findings, prepared, second.findings, found),
            faults=first.faults,
        )

    def _result(self, outcome: Outcome, solver: Solver) -> Gain:
        first, prepared, second, found = outcome.findings
        result, worst = super()._result(outcome._replace(findings=first), solver), first[0]
        hermitian, system = self.measure is Measure.PASSIVITY, self._tall()
        rest = rest_of(system, prepared.parts, hermitian)
        rest = _restored(rest, prepared.parts.scaling, system.is_discrete)
        bound = self._bound(rest, prepared, worst, solver)
        proved: Any = bound._result(outcome._replace(findings=second), solver)
        value = jnp.where(found, proved.value, worst.value)
        return dataclasses.replace(result, value=value, certificate=proved.certificate)

    def _bound(self, rest: Matrices, prepared: _Prepared, worst: Worst, solver: Solver) -> "_Bound":
        axis = as_axis("discrete" if self.system.is_discrete else "continuous")
        constants = prepared.feedback, prepared.unit, worst
        return _Bound(self.measure, is_smoothed(solver), rest, self.layout, axis, *constants)


class _Bound(Formulation):
    """The best level that the lemma proves, for the response in this `unit`.

    The input u = `feedback` x + v leaves the pairs (y, u) as they are.
    """

    measure: Measure = eqx.field(static=True)
    smoothed: bool = eqx.field(static=True)
    system: Matrices
    layout: Layout
    axis: Axis
    feedback: Inexact[Array, "m n"]
    unit: Float[Array, ""]
    worst: Worst

    def coordinates(self) -> Frame:
        return frame_of(self._fed_back().A, self.system.B, self.layout, self.axis)

    def variables(self) -> dict[str, Any]:
        return {"level": Scalar(), "kyp": self.layout.variables(len(self.system.A))}

    def problem(self, x: dict[str, Any], coordinates: Frame) -> tuple[Array, list]:
        _, _, C, D = self._fed_back()
        output = jnp.block([[C / self.unit, D / self.unit], [self.feedback, np.eye(D.shape[1])]])
        theta = self.measure.theta(x["level"], *D.shape)
        constraints = self._parts(coordinates).constraints(theta, output, x["kyp"])
        return self.measure.sign * x["level"], constraints

    def check(self, solution: Solution, coordinates: Frame) -> Verdict:
        judge = functools.partial(_judge, self.measure, self.smoothed)
        arguments = solution.status, self._value(solution), self.worst
        status, verified = on_host(judge, (int(Status.UNVERIFIED), False), *arguments)
        return Verdict(verified, status=status)

    def result(self, solution: Solution, coordinates: Frame, findings: None) -> Gain:
        factor = self.unit ** (1 if self.measure is Measure.PASSIVITY else 2)
        certificate: Any
        if self.layout.form == "sampled":
            x, y = jnp.unstack(node_points(constant(self.layout), self.axis, coordinates), axis=-1)
            nodes = 2 * jnp.arctan2(x, y) if self.axis.circular else x / y
            certificate = SumOfSquares(nodes, coordinates.bases, factor * jnp.array(solution.grams))
        else:
            pairs = zip(self._parts(coordinates).theorems, solution.variables["kyp"], strict=True)
            certificate = tuple(part.certificate(x, factor) for part, x in pairs)
        return Gain(self._value(solution), solution.status, self.worst.frequency, certificate)

    def _fed_back(self) -> Matrices:
        A, B, C, D = self.system
        if self.measure is not Measure.LEAST:
            return self.system
        return Matrices(A + B @ self.feedback, B, C + D @ self.feedback, D)

    def _parts(self, frame: Frame) -> Parts:
        return assemble(self._fed_back().A, self.system.B, self.layout, self.axis, frame)

    def _value(self, solution: Solution) -> Float[Array, ""]:
        level = self.measure.sign * solution.value
        value = level if self.measure is Measure.PASSIVITY else root(level)
        return jnp.where(jnp.isfinite(level), self.unit * value, jnp.nan)


def _prepare(measure: Measure, system: StateSpace, edges: np.ndarray, worst: Worst) -> _Prepared:
    circular = system.dt is not None
    matrices = Matrices(*jax.tree.leaves(system))
    parts = split(matrices, edges, circular, measure is Measure.PASSIVITY)
    (A, B, _, _), t = parts.rest, parts.scaling
    feedback = np.zeros(B.T.shape, B.dtype)
    if parts.singular and B.any():
        # Only the least gain allows a pole on a band, and the lemma needs it moved away.
        speed = np.abs(np.linalg.eigvals(A)).mean() or 1.0
        feedback = -speed * B.conj().T / np.sum(np.abs(B) ** 2) / t
    unit = max(abs(worst.value), tolerances.LEAST_UNIT * worst.size, _TINY)
    return _Prepared(parts, _restored(parts.rest, t, circular), feedback, unit)  # type: ignore[arg-type]


def _restored(rest: Matrices, t: Any, circular: bool) -> Matrices:
    """A balanced system in the caller's states and variable."""
    A = rest.A * t[:, None] / t
    return Matrices(A + np.eye(len(t)) if circular else A, rest.B * t[:, None], rest.C / t, rest.D)


def _judge(
    measure: Measure, smoothed: bool, status: np.ndarray, value: np.ndarray, worst: Worst
) -> tuple[Any, bool]:
    """The status of the LMI's value beside that of the level sets, and whether it is verified."""
    if status in (Status.INFEASIBLE, Status.UNBOUNDED):
        # Some level is always feasible and not every one is, so a certificate proves nothing here.
        return Status.STALLED, False
    if status not in (Status.OPTIMAL, Status.INACCURATE):
        return status, False
    miss, exact = 0.0 if smoothed else abs(value - worst.value) - worst.noise, abs(worst.value)
    if exact <= tolerances.ZERO_VALUE * worst.size:
        # No relative accuracy can be asked of a zero. A gain is the square root of its level.
        resolution = tolerances.ZERO_RESOLUTION
        resolution = resolution if measure is Measure.PASSIVITY else math.sqrt(resolution)
        miss -= resolution * worst.size + _TINY
    if not miss <= tolerances.LMI_ROUGH_AGREEMENT * exact:
        return Status.UNVERIFIED, False
    if not miss <= tolerances.LMI_AGREEMENT * exact:
        return Status.INACCURATE, False
    return status, True
