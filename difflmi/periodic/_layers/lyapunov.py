"""The cost of a gain: a periodic Lyapunov equation, solved by collocation and bounded."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from ..._base.linalg import divide, namespace, table
from ..._base.masking import constant
from ...lmi._sampled import pack, unpack
from .._data.fourier import Phasors, mean_of, norm_bound, order_of, to_phasors
from .._inequality.curves import Curve, lie_derivative
from .._tolerances import LYAPUNOV_SHIFT

# The most unknowns of the equation, whose matrix then takes 2 GB.
_MOST_UNKNOWNS = 16_000


class Cost(NamedTuple):
    """The mean diagonals of the solutions X, for the cost's weights, and W, for the weight I.

    If `stable`, then X + error W lies above the true solution.
    """

    X: Float[Any, " n"]
    W: Float[Any, " n"]
    error: Float[Any, ""]
    stable: Bool[Any, ""]

    def bound(self, weights: Float[Any, " n"]) -> Float[Any, ""]:
        """An upper bound on Σ weights_i mean(X_ii), which is inf without proven stability."""
        total = (self.X + self.error * self.W) @ weights
        return namespace(total).where(self.stable, total, np.inf)


def resolution(plant: Sequence[Phasors], gain_order: int, order: int) -> int:
    """The harmonics with which the cost of a gain is found."""
    A, B, Q, R, N = map(order_of, plant)
    highest = max(Q, gain_order + max(B, N, gain_order + R))
    harmonics, n = 3 * max((highest + 1) // 2, A, order), plant[0].shape[1]
    unknowns = (2 * harmonics + 1) * n * (n + 1) // 2
    if unknowns > _MOST_UNKNOWNS:
        raise ValueError(
            f"the cost of the gain, with {n} states at order {harmonics // 3:,}, is an equation "
            f"in {unknowns:,} unknowns, and the limit is {_MOST_UNKNOWNS:,}: lower the order, or "
            "band the data and the gain"
        )
    return harmonics


def gain_cost(plant: Sequence[Phasors], gain: Phasors, speed: Any, order: int) -> Cost:
    """Solve X' + FᵀX + XF + G = 0 for the closed loop F and its weight G, in NumPy or in JAX.

    Let X and W be approximate solutions for G and for I, with residuals of norm at most e and
    f < 1. If W(0) ≻ 0, then W proves F stable, and X + e W / (1 - f) lies above the true solution.
    """
    xp, harmonics = namespace(gain, *plant), resolution(plant, order_of(gain), order)
    identity = Curve(np.eye(gain.shape[2]), 0)

    def loop(count: int) -> tuple[Curve, Curve]:
        A, B, Q, R, N, K = (Curve.of(M, count) for M in (*plant, gain))
        return A - B @ K, Q - N @ K - (N @ K).T + K.T @ R @ K

    F, G = loop(2 * harmonics + 1)
    X, W = _collocate(F.values, [G.values, identity.values], speed, harmonics)
    F, G = loop(count := 2 * max(harmonics + F.order, G.order) + 1)
    e, f = (
        norm_bound((lie_derivative(Curve.with_slopes(M, count), F, speed) + source).values)
        for M, source in ((X, G), (W, identity))
    )
    stable = (f < 0.5) & (xp.linalg.eigvalsh(constant(W).sum(axis=0).real)[0] > 0)
    return Cost(xp.diag(mean_of(X)), xp.diag(mean_of(W)), e / xp.where(stable, 1 - f, 1.0), stable)


def _collocate(F: Any, sources: list[Any], speed: Any, order: int) -> list[Phasors]:
    xp, count, n = namespace(F, *sources), 2 * order + 1, F.shape[1]
    identity = np.eye(n * (n + 1) // 2)
    local = 2 * pack(unpack(identity, n) @ F[:, None]).mT - LYAPUNOV_SHIFT * identity
    rates = 1j * np.fft.fftfreq(count, 1 / count)
    derivative = np.fft.ifft(rates[:, None] * np.fft.fft(np.eye(count), axis=0), axis=0).real
    operator = xp.kron(speed * table(derivative, F), identity)
    operator += (np.eye(count)[:, None, :, None] * local[:, :, None]).reshape(operator.shape)
    right = xp.stack([pack(xp.broadcast_to(M, (count, n, n))).ravel() for M in sources], axis=1)
    return [to_phasors(unpack(X.reshape(count, -1), n), order) for X in divide(operator, -right).T]
