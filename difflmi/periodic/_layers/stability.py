"""Proofs of stability."""

from typing import Any

import numpy as np

from ..._base.balancing import balance, power_of_two
from ..._base.result import Status
from ...lmi import Solver
from .._data.arguments import as_number
from .._data.fourier import Phasors, mean_of
from .._data.reading import state_matrices
from .._data.units import Vector, magnitude, similar, unit_rate
from .._floquet import seems_unstable
from .._tolerances import MARGIN_ERROR, MARGIN_OFFSET, NO_MARGIN
from .margin import Certificate, Margin, failure
from .orders import ladder
from .refinement import ATTEMPTS, floors, proof_status, source_price
from .search import Attempt, Kept, Scaling, Verdict


def certify(
    A: Any,
    decay: Any = 0.0,
    *,
    order: int | None = None,
    max_order: int | None = None,
    solver: Solver | None = None,
    throw: bool = True,
    warm_start: Certificate | None = None,
) -> Certificate:
    r"""Prove that $\dot x = A(t) x$ is stable, and decays faster than $e^{-\alpha t}$.

    It finds the periodic $P$ of least mean trace with, at every $t$,

    $$P \succ 0, \qquad \dot P + A^T P + P A + 2 \alpha P \preceq -I.$$

    The proof is checked apart from the solver, and is about the harmonics given. Finding none is
    an answer, not an error.

    Args:
        A: a `PeriodicMatrix`, a constant matrix or a system. A list of them is a polytope: one $P$
            then covers every mixture, also one that varies in time.
        decay: the rate $\alpha$.
        order: the highest harmonic of $P$. By default it is doubled until there is a proof.
        max_order: the cap on that doubling.
        solver: `InteriorPoint()`, the default, or `CvxpyLayers()`.
        throw: raise if the data holds NaN or inf.
        warm_start: the result of the same call with nearby data.

    Returns:
        A `Certificate`. `.ok` says whether stability is proved. `.value` is the mean trace of $P$,
        which grows without bound towards the edge of stability, and is inf without a proof.

    Statuses:
        - `OPTIMAL`: the proof holds, and its trace is the least at this order.
        - `SUBOPTIMAL`: the proof holds, but its trace may not be the least. It is `.ok`.
        - `INFEASIBLE`: no $P$ of this order has a margin. That does not prove instability.
        - `UNVERIFIED`, `STALLED`, `MAX_STEPS`: nothing is known about $A$.
        - `INVALID_INPUT`: the data holds NaN or inf.

    Examples:
        >>> A = dl.periodic.PeriodicMatrix.from_series(-1.0, cos=[3.0], period=2.0)
        >>> bool(dl.periodic.certify(A).ok), bool(dl.periodic.certify(A, decay=1.5).ok)
        (True, False)
    """
    matrices = state_matrices(A)
    layer = _Certify.of(matrices, ladder(matrices, order, max_order), as_number(decay, "decay"))
    return layer.solve(solver=solver, throw=throw, warm_start=warm_start)


class _Certify(Margin):
    """P over its margin is the answer."""

    decay: Any

    attempts = ATTEMPTS
    accepted = tuple(status for status in Status if status != Status.INVALID_INPUT)

    def alpha(self, scaling: Scaling) -> Any:
        return self.decay / scaling.rate

    def scaling(self) -> Scaling:
        size = magnitude(*self.matrices)
        rate = unit_rate(size, self.periods[0], self.decay)
        d = balance(size, rate)
        return self._floored(rate, d * np.sqrt(rate) / d.max(), 0)

    def _floored(self, rate: float, d: Vector, number: int) -> Scaling:
        terms = (similar(magnitude(*self.matrices), d).sum(axis=0) + abs(self.decay)) / rate
        return Scaling(rate, d, None, *floors(d**2 / rate, terms, d**-2, number))

    def value(self, scaling: Scaling, objective: Any) -> Any:
        return scaling.weights.max() / (-objective - MARGIN_OFFSET)

    def outputs(self, scaling: Scaling, x: list[Phasors]) -> dict[str, Phasors]:
        return super().outputs(scaling, [x[0] / (x[1].real - MARGIN_OFFSET)])

    def check(self, attempt: Attempt) -> Verdict:
        scaling, (P, raised) = attempt.scaling, attempt.unknowns
        (rate, d, _, source, weights, *_), s = scaling, raised.real.item() - MARGIN_OFFSET
        proven, diagonal, retry = self.proves(attempt), np.diag(mean_of(P)), None
        if (proven or s > NO_MARGIN) and np.all(diagonal > 0):
            retry = self._floored(
                rate, d * power_of_two((diagonal / s) ** -0.5), attempt.number + 1
            )
        if not proven:
            status = failure(attempt, Status.UNVERIFIED if s > NO_MARGIN else Status.INFEASIBLE)
            return Verdict(status, np.inf, retry=retry)
        price = source_price(attempt.multipliers[:-2], 1 - d**2 / rate / source) + MARGIN_ERROR / s
        price += (weights - d**-2) @ np.maximum(diagonal, 1 / len(d)) / weights.max()
        status, outputs = proof_status(attempt, price), self.outputs(scaling, attempt.unknowns)
        retry = None if status == Status.OPTIMAL else retry
        return Verdict(status, weights.max() / s, outputs, retry=retry)

    def enough(self, best: Kept, previous: Kept) -> Kept | None:
        hopeless = (seems_unstable(A, self.periods[0], self.decay) for A in self.matrices)
        return best if best.verified or any(hopeless) else None
