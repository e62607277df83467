"""Stabilising state feedback K = Y S⁻¹ with a required rate of decay."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..._base.balancing import balance, power_of_two
from ..._base.result import Status
from ...lmi import Solver
from ...lmi._settings import centred
from .._data.algebra import left_divide
from .._data.arguments import as_number
from .._data.fourier import Phasors, mean_of, norm_bound, order_of
from .._data.matrix import PeriodicMatrix
from .._data.reading import alike, is_system, matrices_of, shaped, state_matrices, vertices
from .._data.units import Vector, magnitude, reach, similar, unit_rate
from .._inequality.curves import Curve, bordered, derivative
from .._inequality.program import Inequality, Unknown
from .._tolerances import CENTRING, UNSEEN
from .layer import PeriodicLayer
from .margin import Proof
from .orders import ladder
from .refinement import ATTEMPTS, floors, proof_status, source_price
from .search import Attempt, Scaling, Verdict

_GAIN_ORDERS = 8  # harmonics of the gain per harmonic of S, as S⁻¹ has infinitely many


class Feedback(Proof):
    """The result of `stabilize`.

    Attributes:
        value: a bound on the mean of $|x|^2 + |u|^2$ under unit white noise.
        gain: $K(t)$ for $u = -K x$.
        S: a bound on the covariance of $x$. Its inverse is the closed loop's Lyapunov matrix.
        Y: the product $K S$.
        order: the order of S and Y that was used.
    """

    gain: PeriodicMatrix
    S: PeriodicMatrix
    Y: PeriodicMatrix


def stabilize(
    A: Any,
    B: Any = None,
    decay: Any = 0.0,
    *,
    order: int | None = None,
    max_order: int | None = None,
    solver: Solver | None = None,
    throw: bool = True,
    warm_start: Feedback | None = None,
) -> Feedback:
    r"""A gain for which $\dot x = (A - BK) x$ provably decays faster than $e^{-\alpha t}$.

    It minimises the mean trace of $S$ and $Z$ with, at every $t$,

    $$\dot S \succeq (AS - BY) + (AS - BY)^T + 2 \alpha S + I, \qquad
    \begin{bmatrix} Z & Y \\ Y^T & S \end{bmatrix} \succeq 0.$$

    The gain is $Y S^{-1}$, cut off at 8 times the order. The proof is checked for that very gain,
    and is about the harmonics given.

    Args:
        A: a `PeriodicMatrix` or a constant matrix, or a list of them as the vertices of a polytope.
            A system, or a list of systems, stands for both A and B.
        B: the input matrix, or one for each vertex.
        decay: the rate $\alpha$.
        order: the highest harmonic of $S$ and $Y$. By default it is doubled until there is a proof.
        max_order: the cap on that doubling.
        solver: `InteriorPoint()`, the default, or `CvxpyLayers()`.
        throw: raise if there is no gain.
        warm_start: the result of the same call with nearby data.

    Returns:
        A `Feedback`, with the gain for $u = -K(t) x$.

    Statuses:
        - `OPTIMAL`: the proof holds, and the value is the least at this order.
        - `SUBOPTIMAL`: the proof holds, but the value may not be the least. It is `.ok`.
        - `INFEASIBLE`: no $S$ and $Y$ of this order exist.
        - `UNVERIFIED`, `STALLED`, `MAX_STEPS`: no gain passed the check.
        - `INVALID_INPUT`: the data holds NaN or inf.

    Examples:
        >>> design = dl.periodic.stabilize(1.0, 1.0)
        >>> round(float(design.gain(0.0)[0, 0]), 2)
        2.41
    """
    listed = A if isinstance(A, list) else [A]
    if (B is None and isinstance(A, tuple)) or (listed and all(map(is_system, listed))):
        decay = decay if B is None else B  # which came one place early
        A, B = ([matrices_of(each)[index] for each in listed] for index in (0, 1))
    elif B is None:
        raise TypeError("give the matrices A and B, or a system")
    As = state_matrices(A)
    Bs = alike([shaped(M, "B", As[0].shape[0], None) for M in vertices(B, "B")], "B")
    count = max(len(As), len(Bs))
    if {len(As), len(Bs)} - {1, count}:
        raise ValueError(f"A has {len(As)} vertices and B has {len(Bs)}: give as many, or one")
    data = As * (count // len(As)) + Bs * (count // len(Bs))
    layer = _Stabilize.of(data, ladder(data, order, max_order), as_number(decay, "decay"))
    return layer.solve(solver=solver, throw=throw, warm_start=warm_start)


class _Stabilize(PeriodicLayer):
    """The matrices are the vertices of A, and then those of B."""

    decay: Any

    attempts = ATTEMPTS
    returns = Feedback

    def messages(self, result: Any) -> Mapping[Status, str]:
        message = (
            "No gain with that decay was found. Lower the decay, raise the order, or check that "
            "(A, B) is stabilisable."
        )
        return dict.fromkeys([Status.INFEASIBLE, Status.STALLED, Status.UNVERIFIED], message)

    def unknowns(self) -> list[Unknown]:
        n, inputs = self.matrices[-1].shape[1:]
        return [Unknown(n), Unknown(inputs, n), Unknown(inputs)]

    def shapes(self, order: int) -> dict[str, tuple[int, int, int]]:
        n, m = self.matrices[-1].shape[1:]
        return {"gain": (_GAIN_ORDERS * order, m, n), "S": (order, n, n), "Y": (order, m, n)}

    def scaling(self) -> Scaling:
        """Units in which the inputs reach every state alike."""
        half = len(self.matrices) // 2
        size, actuation = magnitude(*self.matrices[:half]), magnitude(*self.matrices[half:])
        rate = unit_rate(size, self.periods[0], self.decay)
        d = balance(size, rate)
        e = power_of_two(rate / (actuation / d[:, None]).max(axis=0))
        reached = reach(size, rate, (actuation * e).max(axis=1) / rate)
        d = power_of_two(reach(size, rate, np.where(reached > UNSEEN * d, reached, d)))
        return self._floored(rate, np.concatenate([e, d]) / (d.min() * np.sqrt(rate)), 0)

    def _floored(self, rate: float, units: Vector, number: int) -> Scaling:
        """`units` holds those of the inputs, and then those of the states."""
        e, d = np.split(units, [self.matrices[-1].shape[2]])
        As, Bs = zip(*self._plants(Scaling(rate, d, e)), strict=True)
        terms = magnitude(*As).sum(axis=1) + magnitude(*Bs).sum(axis=1) + abs(self.decay) / rate
        return Scaling(rate, d, e, *floors(d**-2 / rate, terms, units**2, number))

    def _plants(self, scaling: Scaling) -> list[tuple[Phasors, Phasors]]:
        (rate, d, e, *_), half = scaling, len(self.matrices) // 2
        pairs = zip(self.matrices[:half], self.matrices[half:], strict=True)
        return [(similar(A, d) / rate, B * (e / d[:, None] / rate)) for A, B in pairs]

    def problem(
        self, scaling: Scaling, x: list[Curve], count: int
    ) -> tuple[Curve, list[Inequality]]:
        (S, Y, Z), source, weights, sides = x, scaling.source, scaling.weights, []
        # In units in which the noise is I, each row is checked against its own margin.
        whitening = (source[:, None] * source) ** -0.5
        for A, B in self._plants(scaling):
            M = Curve.of(A, count) @ S - Curve.of(B, count) @ Y + S * (self.decay / scaling.rate)
            drift = derivative(S, self.speed(scaling)) - M - M.T
            sides.append(drift * whitening - np.eye(len(source)))
        moments = bordered(Z, Y, S)
        return moments.weighted_trace(weights / weights.max()), [
            *map(Inequality, [*sides, moments])
        ]

    def value(self, scaling: Scaling, objective: Any) -> Any:
        return scaling.weights.max() * objective

    def outputs(self, scaling: Scaling, x: list[Phasors]) -> dict[str, Phasors]:
        (S, Y, _), d, e = x, scaling.states, scaling.inputs[:, None]
        K = left_divide(S, Y.mT, _GAIN_ORDERS * order_of(S)).mT
        return {"gain": K * (e / d), "S": S * (d[:, None] * d), "Y": Y * (e * d)}

    def check(self, attempt: Attempt) -> Verdict:
        if not np.isfinite(attempt.objective):
            return Verdict(attempt.status)
        scaling, (S, _, Z) = attempt.scaling, attempt.unknowns
        rate, d, e, source, weights, *_ = scaling
        units, diagonal = np.concatenate([e, d]), np.hstack([np.diag(mean_of(M)) for M in (Z, S)])
        retry = self._floored(rate, units * power_of_two(abs(diagonal) ** 0.5), attempt.number + 1)
        definite = np.linalg.eigvalsh(S.sum(axis=0).real)[0] > 0
        outputs = self.outputs(scaling, attempt.unknowns) if definite else None
        if outputs is None or not self._proves(attempt, outputs["gain"] * (d / e[:, None])):
            return Verdict(Status.UNVERIFIED, retry=retry)
        price = source_price(attempt.multipliers[:-1], 1 - d**-2 / rate / source)
        price += (weights - units**2) @ np.maximum(diagonal, 1.0) / weights.max()
        status, value = (
            proof_status(attempt, price / attempt.objective),
            self.value(scaling, attempt.objective),
        )
        return Verdict(status, value, outputs, retry=None if status == Status.OPTIMAL else retry)

    def _proves(self, attempt: Attempt, gain: Phasors) -> bool:
        """Whether the noise's margin covers the solver's error and the cutting off of the gain."""
        count = (
            2 * (order_of(gain) + order_of(attempt.unknowns[0]) + max(map(order_of, self.matrices)))
            + 1
        )
        K, S, Y = (Curve.of(M, count) for M in (gain, *attempt.unknowns[:2]))
        whitening = np.outer(attempt.scaling.source, attempt.scaling.source) ** -0.5
        errors = (
            Curve.of(B, count) @ (K @ S - Y) * whitening for _, B in self._plants(attempt.scaling)
        )
        return all(attempt.floor(i) - 2 * norm_bound(M.values) > -1 for i, M in enumerate(errors))

    def _settings(self, solver: Solver) -> Solver:
        return centred(solver, CENTRING)
