"""The fastest decay that can be proved."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ..._base.balancing import balance
from ..._base.result import Status
from ...lmi import Solver
from .. import _tolerances as tolerances
from .._data.arguments import as_number
from .._data.fourier import mean_of, phasor_norms, to_samples
from .._data.reading import state_matrices
from .._data.units import magnitude, natural_rate, similar, unit_rate
from .layer import settled
from .margin import Certificate, Margin, failure
from .orders import ladder
from .search import Attempt, Kept, Scaling, Verdict


def decay_rate(
    A: Any,
    *,
    order: int | None = None,
    tolerance: float = 1e-3,
    max_order: int | None = None,
    solver: Solver | None = None,
    throw: bool = True,
    warm_start: Certificate | None = None,
) -> Certificate:
    r"""The largest $\alpha$ for which $\|x(t)\| \le c e^{-\alpha t}$ is proved.

    That is the largest for which a periodic $P$ has, at every $t$,

    $$P \succ 0, \qquad \dot P + A^T P + P A + 2 \alpha P \prec 0.$$

    It is a lower bound on minus the real part of each Floquet exponent. It is negative for an
    unstable system, so a design loop can start from one. Each order takes 10 to 20 solves.

    Args:
        A: a `PeriodicMatrix`, a constant matrix or a system, or a list of them as a polytope.
        order: the highest harmonic of $P$. By default it is doubled until $\alpha$ settles.
        tolerance: the relative change in $\alpha$ that ends the doubling.
        max_order: the cap on that doubling.
        solver: `InteriorPoint()`, the default, or `CvxpyLayers()`.
        throw: raise if there is no proof.
        warm_start: the result of the same call with nearby data.

    Returns:
        A `Certificate` whose `.value` is $\alpha$, and whose `.P` proves it.

    Statuses:
        - `OPTIMAL`: the proof holds, and the rate is within 1e-4 of the best at this order.
        - `SUBOPTIMAL`: the proof holds, but its margin may cost more than that, or the order
            reached its cap. It is `.ok`.
        - `UNVERIFIED`, `STALLED`, `MAX_STEPS`: no proof was found.
        - `INVALID_INPUT`: the data holds NaN or inf.

    Examples:
        >>> A = dl.periodic.PeriodicMatrix.from_series(-1.0, cos=[3.0], period=2.0)
        >>> round(float(dl.periodic.decay_rate(A, order=8).value), 3)
        1.0
    """
    matrices = state_matrices(A)
    orders = ladder(matrices, order, max_order, halved=True)
    layer = _Decay.of(matrices, orders, tolerance=as_number(tolerance, "tolerance"))
    return layer.solve(solver=solver, throw=throw, warm_start=warm_start)


class _Decay(Margin):
    """Newton's method, within a bracket, for the rate at which the margin is `LEAST_MARGIN`."""

    attempts = 60
    maximizes = True

    def alpha(self, scaling: Scaling) -> Any:
        return scaling.decay

    def scaling(self) -> Scaling:
        size = magnitude(*self.matrices)
        rate = unit_rate(size, self.periods[0], 0.0)
        d = balance(size, rate)
        scaled, ones = [similar(A, d) / rate for A in self.matrices], np.ones(len(d))
        # P = I works below minus the norm of A, and nothing works above minus its mean eigenvalue.
        low = -0.01 - max(phasor_norms(A).sum() for A in scaled)
        high = -max(np.trace(mean_of(A)) for A in scaled) / len(d)
        return Scaling(rate, d, None, ones, ones, low, np.array([low, high]))

    def resumed(self, first: Scaling, earlier: Scaling) -> Scaling:
        alpha = np.minimum(earlier.decay * earlier.rate / first.rate, first.bracket[1])
        return first._replace(decay=np.maximum(alpha - tolerances.RATE_BACKOFF, first.decay))

    def value(self, scaling: Scaling, objective: Any) -> Any:
        return scaling.rate * scaling.decay

    def check(self, attempt: Attempt) -> Verdict:
        scaling, P, least = attempt.scaling, attempt.unknowns[0], tolerances.LEAST_MARGIN
        alpha, (low, high) = scaling.decay, scaling.bracket
        margin = -attempt.objective - tolerances.MARGIN_OFFSET
        slope = -2 * sum(np.sum(Y * to_samples(P, len(Y))) for Y in attempt.multipliers[:-2])
        usable, excess = tolerances.USABLE_MARGIN < margin < np.inf, margin - least
        low, high = alpha if usable else low, high if usable and excess > 0 else alpha
        newton = alpha - excess * (0.98 if excess > tolerances.FAR_MARGIN else 1.0) / slope
        following = newton if usable and newton < high else (low + high) / 2
        done = abs(excess) < tolerances.MARGIN_MET
        done |= not abs(following - alpha) > tolerances.RATE_RESOLUTION
        retry = None if done else scaling._replace(decay=following, bracket=np.array([low, high]))
        if not self.proves(attempt):
            return Verdict(failure(attempt, Status.UNVERIFIED), retry=retry)
        # At a defective mode the margin falls to zero like a power, of degree up to 2n - 1.
        given_away = (2 * P.shape[1] - 1) * margin / abs(slope)
        optimal = attempt.status == Status.OPTIMAL and given_away <= tolerances.MARGIN_PRICE * abs(
            alpha
        )
        status, outputs = (
            Status.OPTIMAL if optimal else Status.SUBOPTIMAL,
            self.outputs(scaling, [P]),
        )
        return Verdict(status, self.value(scaling, None), outputs, keep=usable, retry=retry)

    def enough(self, best: Kept, previous: Kept) -> Kept | None:
        noise = tolerances.RATE_NOISE * natural_rate(magnitude(*self.matrices))
        return settled(best, previous, self.tolerance, noise)

    def _differentiable(self, scaling: Scaling, objective: Callable[[Scaling], Array]) -> Scaling:
        def divide(linear: Callable, change: Array) -> Array:
            slope = linear(1.0)
            return change / jnp.where(slope > 0, slope, 1.0)

        def at(alpha: Array) -> Array:
            return objective(scaling._replace(decay=alpha))

        # The rate moves so that the margin stays as it is.
        alpha = jax.lax.custom_root(at, scaling.decay, lambda _, found: found, divide)
        return scaling._replace(decay=alpha)
