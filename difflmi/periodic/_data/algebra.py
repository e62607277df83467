"""Block matrices, inverses, and bounds that hold between the samples."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._base.checks import reject
from ..._base.linalg import determinant, divide, eigvalsh, namespace
from .._tolerances import INVERSE_RESIDUAL
from .arguments import as_order, known, require_fit
from .fourier import (
    Phasors,
    denoised,
    entry_sizes,
    order_of,
    phasor_norms,
    resize,
    to_phasors,
    to_samples,
)
from .matrix import PeriodicMatrix, aligned, as_periodic, unchecked

_INVERSE_MAX_ORDER = 4096


def block(rows: Sequence[Sequence[Any]]) -> PeriodicMatrix:
    """Assemble a periodic matrix from blocks.

    Args:
        rows: lists of periodic or constant matrices. `None` is a block of zeros.

    Returns:
        The whole matrix, of the highest order among the blocks.

    Examples:
        >>> dl.periodic.block([[np.eye(2), None], [None, 3.0]]).shape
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
    r"""The first harmonics of $M(t)^{-1}$, which in general has infinitely many.

    Args:
        M: a square matrix. It is an error if it is singular at some $t$.
        order: the highest harmonic to keep. By default it is doubled until
            $\|I - M M^{-1}\| \le 10^{-10}$ at every $t$, with rows and columns scaled alike. Under
            `jit` and `vmap` the first order, $16p + 16$, has to do, and it is an error if not.

    Returns:
        The inverse.

    Examples:
        >>> wave = dl.periodic.PeriodicMatrix.from_series(2.0, cos=[1.0], period=1.0)
        >>> round(float(dl.periodic.inverse(wave, 16)(0.0)[0, 0]), 6)
        0.333333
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

    def inverted(order: int) -> PeriodicMatrix:
        return unchecked(left_divide(scaled.phasors, identity.phasors, order), M.period)

    if order is not None:
        return inverted(as_order(order, "order")) / (rows * columns).T

    order = 16 * M.order + 16 if M.order else 0
    while True:
        result = inverted(order)
        residual = jnp.sum(phasor_norms((scaled @ result - identity).phasors))
        met = residual <= INVERSE_RESIDUAL
        if known(met) is not False or not 0 < order < _INVERSE_MAX_ORDER:
            break
        order *= 2
    message = (
        f"{order} harmonics do not resolve the inverse of M, which is close to singular at some "
        "t: pass the order that you want"
    )
    return reject(result, ~met & (order > 0), message) / (rows * columns).T


def left_divide(M: Phasors, N: Phasors, order: int) -> Phasors:
    """The first `order` harmonics of M(t)⁻¹ N(t), on the host too."""
    n = M.shape[1]
    if len(M) == 1:
        return resize(divide(M[0].real, namespace(M).eye(n)) @ N, order)
    count = 4 * max(order, 4 * order_of(M) + order_of(N)) + 32
    request = f"order {order:,} for the inverse of a matrix of shape {M.shape[1:]}"
    require_fit(count * n * max(n, N.shape[2]), request)
    quotient = divide(to_samples(M, count), to_samples(N, count))
    return denoised(to_phasors(quotient, order), entry_sizes(quotient))


def band_error(M: Any, order: int) -> Float[Array, ""]:
    r"""A bound on what cutting a matrix off at some harmonic leaves out, at every $t$.

    $$\max_t \|M(t) - M_{\text{band}}(t)\|_2$$

    It is also the operator norm of the Toeplitz-block error. A series of order $p$ exceeds the
    largest of $K$ samples by a factor of at most $1 / \cos(\pi p / K)$.

    Args:
        M: the matrix.
        order: the highest harmonic that is kept, as by `M.band(order)`.

    Returns:
        The bound, within 0.2% of the least one.

    Examples:
        >>> wave = dl.periodic.PeriodicMatrix.from_series(2.0, cos=[1.0], period=1.0)
        >>> round(float(dl.periodic.band_error(wave, 0)), 2)
        1.0
    """
    M = as_periodic(M, "M")
    if as_order(order, "order") >= M.order:
        return jnp.zeros(())
    count = 64 * M.order
    errors = (M - M.band(order)).samples(count)
    worst = errors[jnp.argmin(eigvalsh(-errors.mT @ errors)[:, 0])]
    return jnp.linalg.norm(worst, ord=2) / np.cos(np.pi * M.order / count)


def least_eigenvalue(M: Any) -> Float[Array, ""]:
    r"""A lower bound on the eigenvalues of a symmetric $M(t)$ that holds at every $t$.

    Between samples $h$ apart, $z^T M z$ lies at most $h^2 \max \|\ddot M\| / 8$ below its chord.

    Args:
        M: a symmetric matrix of order $p$.

    Returns:
        The bound. It gives away at most $8 \cdot 10^{-5} \sum_k (k / p)^2 \|M_k\|$.

    Examples:
        >>> wave = dl.periodic.PeriodicMatrix.from_series(2.0, cos=[1.0], period=1.0)
        >>> round(float(dl.periodic.least_eigenvalue(wave)), 3)
        1.0
    """
    M = as_periodic(M, "M")
    if M.shape[0] != M.shape[1]:
        raise ValueError(f"M must be square, got shape {M.shape}")
    return eigenvalue_bound(jnp.asarray(M.phasors))


def eigenvalue_bound(M: Phasors) -> Float[Any, ""]:
    """`least_eigenvalue`, on the host too."""
    xp, order = namespace(M), order_of(M)
    samples = to_samples(M, count := max(256 * order, 1))
    eigenvalues = np.linalg.eigvalsh(samples) if xp is np else eigvalsh(samples)
    worst = samples[eigenvalues[:, 0].argmin()]
    curvature = (np.arange(-order, order + 1) ** 2 * phasor_norms(M)).sum()
    return xp.linalg.eigvalsh(worst)[0] - (2 * np.pi / count) ** 2 / 8 * curvature
