"""The Lyapunov inequality with a margin, from which `certify` and `decay_rate` get their proofs."""

import abc
from typing import Any

import numpy as np
from jaxtyping import Array, Bool

from ..._base.result import Status
from .._data.fourier import phasor_norms
from .._data.matrix import PeriodicMatrix
from .._data.units import similar
from .._inequality.curves import Curve, lie_derivative
from .._inequality.program import Inequality, Unknown
from .._tolerances import MARGIN_OFFSET, ROUNDING
from .layer import Ordered, PeriodicLayer
from .search import Attempt, Scaling


class Proof(Ordered):
    """A result whose proof is checked apart from the solver."""

    @property
    def ok(self) -> Bool[Array, "..."]:
        """Whether the proof holds. It is the best one only if the status is OPTIMAL."""
        return self.verified


class Certificate(Proof):
    """The result of `certify` and of `decay_rate`.

    Attributes:
        value: the mean trace of P, or for `decay_rate` the rate that is proved.
        P: the Lyapunov matrix $P(t)$ of the proof, or zero without one.
        order: the order of P that was used.
    """

    P: PeriodicMatrix


class Margin(PeriodicLayer):
    """The largest s with P' + AᵀP + PA + 2αP + s diag(source) ⪯ 0 and a weighted mean trace ≤ 1.

    If s > 0, then xᵀPx falls along every solution, so P(0) ≻ 0 makes P(t) ≻ 0 at every t.
    """

    returns = Certificate

    @abc.abstractmethod
    def alpha(self, scaling: Scaling) -> Any:
        """The decay rate in the scaled time."""

    def unknowns(self) -> list[Unknown]:
        return [Unknown(self.matrices[0].shape[1]), Unknown(1, constant=True)]

    def problem(
        self, scaling: Scaling, x: list[Curve], count: int
    ) -> tuple[Curve, list[Inequality]]:
        (P, raised), (rate, d, _, source, weights, *_) = x, scaling
        # In units in which the source is I, each row is checked against its own margin.
        units, identity = (source[:, None] * source) ** -0.5, np.eye(len(d))
        margin, sides = (raised - MARGIN_OFFSET) * identity, []
        for A in self.matrices:
            shifted = Curve.of(similar(A, d) / rate, count) + self.alpha(scaling) * identity
            sides.append(-lie_derivative(P, shifted, self.speed(scaling)) * units - margin)
        trace = P.weighted_trace(weights / weights.max())
        normal = Inequality(P, only_at_zero=True), Inequality(-trace + 1.0, truncation=0)
        return -raised, [*map(Inequality, sides), *normal]

    def proves(self, attempt: Attempt) -> bool:
        """Whether the answer is a proof, whatever the solver says of it."""
        P, raised = attempt.unknowns
        if not np.isfinite(P).all() or not (margin := raised.real.item() - MARGIN_OFFSET) > 0:
            return False
        floors = [attempt.floor(index) + margin for index in range(len(self.matrices))]
        least = np.min([*floors, np.linalg.eigvalsh(P.sum(axis=0).real)[0]])
        return least > ROUNDING * phasor_norms(P).sum()


def failure(attempt: Attempt, otherwise: Status) -> Status:
    """Why there is no proof: `otherwise`, unless the solver did not finish.

    The problem always has an optimum, so whatever else the solver claims is a stall.
    """
    if attempt.status == Status.OPTIMAL:
        return otherwise
    return Status.MAX_STEPS if attempt.status == Status.MAX_STEPS else Status.STALLED
