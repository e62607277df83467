"""Choices of units that bring a problem in physical units to entries near one.

Every scale is a power of two: exact in floating point, and constant under differentiation.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from ._linalg import solve, spectral_radius
from ._matrix import PeriodicMatrix

_SAMPLES = 67  # prime, so that round data does not sit on the pole of a Cayley transform
_DOUBLINGS = 40


def power_of_two(x: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """The nearest power of two, or one where x is not a positive number."""
    x = jax.lax.stop_gradient(x)
    exponent = jnp.round(jnp.log2(jnp.where(jnp.isfinite(x) & (x > 0), x, 1.0)))
    return jnp.ldexp(1.0, exponent.astype(int))


def floored(weights: Float[Array, " n"], ratio: ArrayLike) -> Float[Array, " n"]:
    """Raise the weights that are below `ratio` times the largest, so the solver still sees them."""
    return jnp.maximum(weights, ratio * jnp.max(weights))


def magnitude(*matrices: PeriodicMatrix) -> Float[Array, "rows columns"]:
    """The root mean square of each entry, the largest over the matrices."""
    sizes = [jnp.linalg.norm(jax.lax.stop_gradient(M.phasors), axis=0) for M in matrices]
    return jnp.max(jnp.stack(sizes), axis=0)


def natural_rate(size: Float[Array, "n n"]) -> Float[Array, ""]:
    """The spectral radius of |A|: how fast x' = Ax moves, whatever the units of its states."""
    return spectral_radius(jnp.where(jnp.isfinite(size), size, 0.0))


def unit_rate(size: Float[Array, "n n"], period: Array, decay: ArrayLike) -> Float[Array, ""]:
    """The inverse of a unit of time for a system that has to decay at this rate."""
    rate = natural_rate(size) + jnp.abs(decay)
    return power_of_two(jnp.where(rate > 0, rate, 2 * np.pi / period))


def reach(size: Float[Array, "n n"], rate: Array, source: Float[Array, " n"]) -> Float[Array, " n"]:
    """How large each state gets, within a time 1 / rate, from initial states of size `source`.

    In these units no entry of A exceeds twice the rate, if that is at least the natural one.
    """

    def spread(_: int, x: Array) -> Array:
        return jnp.maximum(x, jnp.max(size * x, axis=1) / (2 * rate))

    return jax.lax.fori_loop(0, len(size), spread, source)


def balance(size: Float[Array, "n n"], rate: Array) -> Float[Array, " n"]:
    """Units d of the states, x = d x̃, in which no entry of A is far above the rate."""
    ones = jnp.ones(len(size))
    return power_of_two(jnp.sqrt(reach(size, rate, ones) / reach(size.T, rate, ones)))


def similar(A: PeriodicMatrix, d: Float[Array, " n"]) -> PeriodicMatrix:
    """The state matrix for x = d x̃."""
    return A * (d / d[:, None])


def cost_units(
    A: Float[Array, "samples n n"],
    G: Float[Array, "samples n n"],
    Q: Float[Array, "samples n n"],
    period: Array,
    *,
    feedback: bool,
) -> tuple[Float[Array, " n"], Float[Array, ""], Float[Array, "n n"]]:
    """Units d of the states in which the cost matrix has a diagonal near one, and the rate there.

    G = B R⁻¹ Bᵀ tells how inputs reach the states. The cost matrix, also returned, is the Riccati
    solution, or without `feedback` the observability Gramian. One sample means constant data.
    """
    A, G, Q, period = jax.lax.stop_gradient((A, G, Q, period))
    size = jnp.sqrt(jnp.mean(A**2, axis=0))
    actuation, weights = (jnp.abs(jnp.diag(jnp.mean(M, axis=0))) for M in (G, Q))
    own = natural_rate(size)
    rate = own + feedback * jnp.sqrt(jnp.max(actuation * weights))
    rate = jnp.where(rate > 0, rate, 2 * np.pi / period)

    # A state without a weight needs a unit too: give it a weight that is small in every sense.
    reached = reach(size, rate, jnp.sqrt(actuation)) ** 2
    power = jnp.max(weights * reached)
    power = jnp.where(power > 0, power, rate**2)
    largest = jnp.where(jnp.any(weights > 0), jnp.max(weights), power / jnp.max(reached))
    small = jnp.nan_to_num(1e-12 * jnp.minimum(power / reached, largest), posinf=1.0)

    step = period / len(A) if len(A) > 1 else 1 / (np.pi * rate)
    P = _rough_riccati(A, feedback * G, Q + jnp.diag(small), step)
    d = power_of_two(jnp.abs(jnp.diag(P)) ** -0.5)
    fastest = jnp.maximum(jnp.max(size * d / d[:, None]), jnp.max(weights * d**2))
    return d, power_of_two(fastest), P


def coarse(*matrices: PeriodicMatrix) -> list[Float[Array, "samples rows columns"]]:
    """The samples that `cost_units` takes."""
    count = _SAMPLES if any(M.order for M in matrices) else 1
    return [jax.lax.stop_gradient(M.band(count // 2).samples(count)) for M in matrices]


def _rough_riccati(
    A: Float[Array, "samples n n"],
    G: Float[Array, "samples n n"],
    Q: Float[Array, "samples n n"],
    step: Array,
) -> Float[Array, "n n"]:
    """The order of magnitude of P(0) in -P' = AᵀP + PA + Q - PGP, from samples `step` apart.

    Each step is a Cayley transform of the Hamiltonian, held as the map P ↦ H + FᵀP(I + WP)⁻¹F.
    Such maps compose, and doubling the map of one period reaches long horizons. If that
    overflows, the cost over one period stands in.
    """
    count, n, _ = A.shape
    half = step / 2 * jnp.block([[A, -G], [-Q, -A.mT]])
    S = solve(jnp.eye(2 * n) - half, jnp.eye(2 * n) + half)
    back = solve(S[:, n:, n:], jnp.broadcast_to(jnp.eye(n), A.shape))
    steps = jnp.stack([back.mT, -S[:, :n, n:] @ back, -back @ S[:, n:, :n]], axis=1)

    def extend(first: Array, k: Array) -> tuple[Array, Array]:
        (F1, W1, H1), (F2, W2, H2) = first, jnp.where(k < count, steps[k % count], first)
        M = solve(jnp.eye(n) + W1 @ H2, jnp.eye(n))
        H = H1 + F1.T @ H2 @ M @ F1
        return jnp.stack([F2 @ M @ F1, W2 + F2 @ M @ W1 @ F2.T, H]), H

    start = jnp.stack([jnp.eye(n), jnp.zeros((n, n)), jnp.zeros((n, n))])
    _, costs = jax.lax.scan(extend, start, jnp.arange(count + _DOUBLINGS))
    return jnp.where(jnp.all(jnp.isfinite(costs[-1])), costs[-1], costs[count - 1])
