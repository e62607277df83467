"""Block matrices, inverses, and bounds that hold between the samples."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._base.checks import reject
from .._base.linalg import determinant
from ._arguments import as_order, known, require_fit
from ._fourier import denoised, entry_sizes, phasor_norms, resize, to_phasors
from ._linalg import smallest_eigenvalue, solve
from ._matrix import PeriodicMatrix, aligned, as_periodic, unchecked

_INVERSE_RESIDUAL = 1e-10
_INVERSE_MAX_ORDER = 4096


def block(rows: Sequence[Sequence[Any]]) -> PeriodicMatrix:
    """Assemble a periodic matrix from rows of blocks. `None` is a block of zeros.

    >>> block([[np.eye(2), None], [None, 3.0]]).shape
    (3, 3)
    """
    if len({len(row) for row in rows}) != 1:
        raise ValueError("rows must be lists of blocks, all of one length")
    places = [(i, j) for i, row in enumerate(rows) for j, M in enumerate(row) if M is not None]
    given = dict(zip(places, aligned([rows[i][j] for i, j in places], "the blocks"), strict=True))
    heights: dict[int, int] = {}
    widths: dict[int, int] = {}
    for (i, j), M in given.items():
        shape = heights.setdefault(i, M.shape[0]), widths.setdefault(j, M.shape[1])
        if M.shape != shape:
            raise ValueError(f"block [{i}][{j}] has shape {M.shape}, its neighbours need {shape}")
    if (len(heights), len(widths)) != (len(rows), len(rows[0])):
        raise ValueError("a row or column of blocks that are all None has no size")
    order = max(M.order for M in given.values())

    def phasors(i: int, j: int) -> Array:
        if (i, j) in given:
            return resize(given[i, j].phasors, order)
        return jnp.zeros((2 * order + 1, heights[i], widths[j]), complex)

    stacked = jnp.block([[phasors(i, j) for j in sorted(widths)] for i in sorted(heights)])
    return unchecked(stacked, given[places[0]].period)


def inverse(M: Any, order: int | None = None) -> PeriodicMatrix:
    """The first `order` harmonics of M(t)⁻¹, which in general has infinitely many.

    With no order given, it is doubled until ‖I - M M⁻¹‖ ≤ 1e-10 at every t, in equilibrated
    units. Under `jit` and `vmap` the first order, 16 p + 16, has to do. It is an error if that
    fails, or if M(t) is singular at some t.
    """
    M = as_periodic(M, "M")
    if M.shape[0] != M.shape[1]:
        raise ValueError(f"M must be square, got shape {M.shape}")
    size = jax.lax.stop_gradient(jnp.sum(jnp.abs(M.phasors), axis=0))
    rows = jnp.max(size, axis=1, keepdims=True)
    columns = jnp.max(size / rows, axis=0, keepdims=True)
    scaled = M / (rows * columns)
    identity = unchecked(jnp.eye(M.shape[0], dtype=complex)[None])

    determinants = determinant(scaled.samples(64 * M.order + 2))
    regular = jnp.all(determinants > 0) | jnp.all(determinants < 0)
    scaled = reject(scaled, ~regular, "M(t) is singular at some t, so it has no inverse")
    if order is not None:
        return left_divide(scaled, identity, as_order(order, "order")) / (rows * columns).T

    order = 16 * M.order + 16 if M.order else 0
    while True:
        result = left_divide(scaled, identity, order)
        residual = jnp.sum(phasor_norms((scaled @ result - identity).phasors))
        met = residual <= _INVERSE_RESIDUAL
        if known(met) is not False or not 0 < order < _INVERSE_MAX_ORDER:
            break
        order *= 2
    message = (
        f"{order} harmonics do not resolve the inverse of M, which is close to singular at some "
        "t: pass the order that you want"
    )
    return reject(result, ~met & (order > 0), message) / (rows * columns).T


def left_divide(M: PeriodicMatrix, N: PeriodicMatrix, order: int) -> PeriodicMatrix:
    """The first `order` harmonics of M(t)⁻¹ N(t)."""
    if M.order == 0:
        return (solve(M.mean(), jnp.eye(M.shape[0])) @ N).band(order)
    count = 4 * max(order, 4 * M.order + N.order) + 32
    request = f"order {order:,} for the inverse of a matrix of shape {M.shape}"
    require_fit(count * M.shape[0] * max(M.shape[1], N.shape[1]), request)
    quotient = solve(M.samples(count), N.samples(count))
    return unchecked(denoised(to_phasors(quotient, order), entry_sizes(quotient)), M.period)


def band_error(M: Any, order: int) -> Float[Array, ""]:
    """A bound on ‖M(t) - M.band(order)(t)‖₂ at every t, within 0.2% of the least one.

    It is also the ℓ² operator norm of the Toeplitz-block error. A series of order p exceeds the
    largest of K samples by a factor of at most 1 / cos(πp / K).
    """
    M = as_periodic(M, "M")
    if as_order(order, "order") >= M.order:
        return jnp.zeros(())
    count = 64 * M.order
    errors = (M - M.band(order)).samples(count)
    worst = errors[jnp.argmin(smallest_eigenvalue(-errors.mT @ errors))]
    return jnp.linalg.norm(worst, ord=2) / np.cos(np.pi * M.order / count)


def least_eigenvalue(M: Any) -> Float[Array, ""]:
    """A lower bound on the eigenvalues of a symmetric M(t) that holds at every t.

    Between samples h apart, zᵀ M z lies at most h² max ‖M''‖ / 8 below its chord. The loss is at
    most 8e-5 Σ (k / p)² ‖M_k‖.
    """
    M = as_periodic(M, "M")
    if M.shape[0] != M.shape[1]:
        raise ValueError(f"M must be square, got shape {M.shape}")
    count = max(256 * M.order, 1)
    curvature = jnp.sum(np.arange(-M.order, M.order + 1) ** 2 * phasor_norms(M.phasors))
    samples = M.samples(count)
    sampled = jnp.linalg.eigvalsh(samples[jnp.argmin(smallest_eigenvalue(samples))])[0]
    return sampled - (2 * np.pi / count) ** 2 / 8 * curvature
