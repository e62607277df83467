"""The driver behind every layer: jit, invalid input, masking, the status and raising.

A layer works in two steps. It first searches with constant data, which settles the status. It then
builds its result from what it found, and only that step is differentiated. So the driver knows
which members of a batch have failed before any derivative is taken, and cuts theirs at both ends.
"""

import abc
import dataclasses
import functools
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Int

from .._base.advice import if_too_large
from .._base.checks import Faults, is_traced, require_x64
from .._base.compiling import quick_jit
from .._base.host import each_finite, on_host
from .._base.masking import constant, frozen_unless
from .._base.result import Residuals, Result, Status, raise_on_failure
from .._conic.solver import Solver
from ._settings import as_solver

ANSWERED = Status.OPTIMAL, Status.INACCURATE, Status.SUBOPTIMAL
"""The statuses that come with a finite value and its derivative."""


class Outcome(NamedTuple):
    """What a search found. `findings` is the layer's own, and `start` is for a later search."""

    status: Int[Array, ""]
    verified: Bool[Array, ""]
    steps: Int[Array, ""]
    residuals: Residuals
    findings: Any
    start: Any = None
    faults: Faults | None = None


class Layer(eqx.Module):
    """A computation that can fail, with its data as fields. `Formulation` is the usual kind."""

    maximizes: ClassVar[bool] = False
    """Whether the value is a maximum, so that an infeasible problem gives -inf."""

    accepted: ClassVar[tuple[Status, ...]] = (Status.SUBOPTIMAL,)
    """The statuses beside OPTIMAL that do not raise."""

    _checks_its_data: ClassVar[bool] = False
    """Whether `_search` itself ends with INVALID_INPUT, which saves one call of the host."""

    def faults(self) -> Mapping[str, Callable[[Any], Any]]:
        """By its error message, each way in which finite data can be bad, as a test in NumPy.

        A test gets this object with NumPy arrays as its fields, and is true for bad data.
        """
        return {}

    def messages(self, result: Any) -> Mapping[Status, str]:
        """What to tell the caller about a failure, in place of the status's own advice."""
        return {}

    def solve(
        self, *, solver: Solver | None = None, throw: bool = True, warm_start: Result | None = None
    ) -> Any:
        """The result. It compiles once for each set of shapes.

        Args:
            solver: `InteriorPoint()`, the default, or `CvxpyLayers()`.
            throw: raise if there is no answer. With False, read `.status`: a failed result has a
                non-finite value and zero derivatives.
            warm_start: the result of the same call with nearby data. A failed one is ignored.
        """
        return self._concluded(*self._evaluated(solver, warm_start), throw)

    @abc.abstractmethod
    def _search(self, solver: Solver, start: Any, valid: Bool[Array, ""]) -> Outcome:
        """Find and check the answer, with constant data. Unless that is `valid`, do no work."""

    @abc.abstractmethod
    def _result(self, outcome: Outcome, solver: Solver) -> Result:
        """The differentiable result. The driver fills in what all results have but the status."""

    def _finite(self) -> Any:
        """The data that must be finite. The rest may be infinite, but not NaN."""
        return self

    def _remedy(self) -> str | None:
        """What to do if the problem does not fit into memory."""
        return None

    def _evaluated(self, solver: Solver | None, warm_start: Result | None) -> tuple[Any, Faults]:
        """`solve` up to the point where it would raise."""
        require_x64()
        if not isinstance(warm_start, Result | None):
            raise TypeError(
                f"warm_start must be an earlier result, got {type(warm_start).__name__}"
            )
        start = None if warm_start is None else warm_start._warm_start
        if self.faults() and not is_traced(self):
            _inspected(self)[0].raise_if_known()
        with if_too_large(self._remedy()):
            return _drive(self, as_solver(solver), constant(start))

    def _concluded(self, result: Any, faults: Faults, throw: bool) -> Any:
        """The rest of `solve`. It is outside jit, so that an eager caller gets a `SolveError`."""
        faults.raise_if_known()
        if not throw:
            return result
        messages = self.messages(result)
        return raise_on_failure(result, True, allow=self.accepted, messages=messages, faults=faults)


def is_among(status: Int[Array, ""], statuses: tuple[Status, ...]) -> Bool[Array, ""]:
    """Whether the status is one of these, by a mask of bits, which is the least to compile."""
    return (sum(1 << int(each) for each in statuses) >> status) & 1 == 1


def _inspected(layer: Layer) -> tuple[Faults, Bool[Array, ""]]:
    """The layer's faults, and whether its data is finite and has none."""

    def is_finite(layer: Layer, finite: Any) -> Any:
        flags = jax.tree.map(lambda a: np.where(np.isnan(a), a, 0), eqx.filter(layer, eqx.is_array))
        return each_finite((finite, flags))

    if layer._checks_its_data:
        return Faults(np.zeros(0, bool), ()), jnp.asarray(True)
    finite = layer._finite()
    valid = on_host(is_finite, False, None if finite is layer else layer, finite, vectorised=True)
    tests = layer.faults()
    if not tests:
        return Faults(np.zeros(0, bool), ()), valid

    def test(layer: Layer) -> tuple[np.ndarray, bool]:
        found = np.array([np.any(each(layer)) for each in layer.faults().values()])
        return found, not found.any()

    found, valid = on_host(test, (np.zeros(len(tests), bool), False), layer, only_if=valid)
    return Faults(found, tuple(tests)), valid


@quick_jit
def _drive(layer: Layer, solver: Solver, start: Any) -> tuple[Result, Faults]:
    fixed = constant(layer)
    faults, valid = _inspected(fixed)
    outcome = fixed._search(constant(solver), start, jnp.asarray(valid))
    if outcome.faults is not None:
        faults += Faults(outcome.faults.found & valid, outcome.faults.messages)
    status = jnp.where(valid, outcome.status, int(Status.INVALID_INPUT)).astype(int)
    outcome = constant(outcome._replace(status=status))

    live, solver = frozen_unless(is_among(status, ANSWERED), (layer, solver))
    result = live._result(outcome, solver)
    status = jnp.where(valid, result.status, status).astype(int)
    answered = is_among(status, ANSWERED)
    value = _marked(result.value, status, answered, -1 if layer.maximizes else 1)
    return dataclasses.replace(
        frozen_unless(answered, dataclasses.replace(result, value=value, _warm_start=None)),
        status=status,
        steps=jnp.asarray(outcome.steps, int),
        residuals=jax.tree.map(functools.partial(jnp.asarray, dtype=float), outcome.residuals),
        _verified=answered & outcome.verified,
        _warm_start=outcome.start,
    ), faults


def _marked(value: Array, status: Array, answered: Array, sense: int) -> Array:
    """The value, or without an answer the infinity that it reaches, or NaN."""
    failures = np.full(len(Status), np.nan)
    failures[[Status.INFEASIBLE, Status.UNCONTROLLABLE]] = sense * np.inf
    failures[Status.UNBOUNDED] = -sense * np.inf
    own = answered | (jnp.isinf(value) & (status != Status.INVALID_INPUT))
    return jnp.where(own, value, jax.lax.dynamic_index_in_dim(failures, status, keepdims=False))
