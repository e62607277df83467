"""Floquet exponents from a product of short transition matrices."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

from .._base.checks import as_size, reject
from ._arguments import known, require_fit
from ._data import in_time, state_matrix
from ._fourier import to_samples
from ._linalg import solve
from ._matrix import PeriodicMatrix
from ._scaling import balance, magnitude, natural_rate, similar

_GROUP = 8  # steps multiplied together between two QR factorisations
_SWEEPS = 8
_MAX_STEPS = 2**18  # by default
_MOST_STEPS = 10_000_000  # on request


def floquet_exponents(A: Any, *, steps: int | None = None) -> Complex[Array, " n"]:
    """The Floquet exponents of x' = A(t) x, by falling real part.

    They are log(eig Φ) / period for the monodromy matrix Φ, with imaginary parts in
    [-ω/2, ω/2]. A plain array gives its eigenvalues. Φ is never formed, so a multiplier like
    exp(-1000) keeps its accuracy beside one near 1. Simple exponents are differentiable in the
    phasors and the period. They are a numerical result; for a proof use `certify`.

    One period takes `steps` Gauss-Legendre steps of order six. The default, the larger of 512 and
    16 p, is raised as the speed of A demands. Under `jit` and `vmap` it cannot be, and too few
    steps are an error.

    >>> A = PeriodicMatrix.from_series(-1.0, cos=[3.0], period=2.0)
    >>> round(float(floquet_exponents(A)[0].real), 9)
    -1.0
    """
    A = state_matrix(A)
    if A.period is None:
        return _by_real_part(jnp.linalg.eigvals(A.mean()))
    span = _span(A)
    if steps is None:
        steps = max(512, 16 * A.order)
        while steps < _MAX_STEPS and known(8 * span > steps):
            steps *= 2
    steps = as_size(steps, "steps", least=1, most=_MOST_STEPS)
    require_fit(steps * (3 * A.shape[0]) ** 2, f"taking {steps:,} steps with {A.shape[0]} states")
    steps = -(-steps // _GROUP) * _GROUP
    message = (
        f"{steps} steps are too few for the speed of A: pass steps of about 8 ‖A‖ times the period"
    )
    return _exponents(reject(A, span > steps, message), steps)


def seems_unstable(matrices: list[PeriodicMatrix], period: Array, decay: Any) -> bool:
    """Whether one of these matrices of the phase decays too slowly for any order to prove it."""
    for A in jax.lax.stop_gradient([in_time(M, period) for M in matrices]):
        span = _span(A)
        if span < _MAX_STEPS and floquet_exponents(A)[0].real + decay > -1e-9 * span / A.period:
            return True
    return False


@jax.jit
def _span(A: PeriodicMatrix) -> Float[Array, ""]:
    return natural_rate(jnp.sum(jnp.abs(jax.lax.stop_gradient(A.phasors)), axis=0)) * A.period


@partial(jax.jit, static_argnums=1)
def _exponents(A: PeriodicMatrix, steps: int) -> Complex[Array, " n"]:
    size = magnitude(A)
    A = similar(A, balance(size, natural_rate(size) + jax.lax.stop_gradient(A.frequency)))
    exponents = _log_eigenvalues(_transitions(A, steps)) / A.period
    return _by_real_part(exponents)


def _transitions(A: PeriodicMatrix, steps: int) -> Float[Array, "factors n n"]:
    """The transition matrices over consecutive parts of the period."""
    n = A.shape[0]
    nodes, weights = np.polynomial.legendre.leggauss(3)
    nodes, weights = (nodes + 1) / 2, weights / 2
    powers = np.vander(nodes, increasing=True)
    tableau = (powers * nodes[:, None] / [1, 2, 3]) @ np.linalg.inv(powers)

    shifts = np.exp(2j * np.pi * np.outer(np.arange(-A.order, A.order + 1), nodes) / steps)
    hA = to_samples(shifts[:, :, None, None] * A.phasors[:, None], steps) * A.period / steps
    coupling = jnp.einsum("ij,kiab->kiajb", tableau, hA).reshape(steps, 3 * n, 3 * n)
    slopes = solve(jnp.eye(3 * n) - coupling, hA.reshape(steps, 3 * n, n))
    factors = jnp.eye(n) + jnp.einsum("i,kiab->kab", weights, slopes.reshape(hA.shape))
    while len(factors) > steps // _GROUP:
        factors = factors[1::2] @ factors[::2]
    return factors


def _log_eigenvalues(factors: Float[Array, "factors n n"]) -> Complex[Array, " n"]:
    """The logarithms of the eigenvalues of a product, by orthogonal iteration.

    One sweep gives Φ Q = Q' diag(exp(logs)) U with U triangular. Eigenvalues of very different
    size separate within a few sweeps, which makes QᵀQ' block diagonal. Each block is then solved
    at its own scale.
    """
    n = factors.shape[-1]

    def absorb(state: tuple, factor: Array) -> tuple[tuple, None]:
        Q, logs, U = state
        Q, R = jnp.linalg.qr(factor @ Q)
        grown = logs + jnp.log(jnp.abs(jnp.diag(R)))
        ratios = jnp.exp(jnp.minimum(jnp.triu(logs - grown[:, None]), 200.0))
        return (Q, grown, (jnp.triu(R) * ratios) @ U), None

    def sweep(_: int, state: tuple) -> tuple:
        Q = state[1][0]
        return Q, jax.lax.scan(absorb, (Q, jnp.zeros(n), jnp.eye(n)), factors)[0]

    # A start in general position, as a coordinate axis may be invariant without being dominant.
    start = jnp.asarray(np.linalg.qr(np.random.default_rng(0).normal(size=(n, n)))[0])
    first = (start, (start, jnp.zeros(n), jnp.eye(n)))
    before, (after, logs, U) = jax.lax.fori_loop(0, _SWEEPS, sweep, first)
    Z, index = before.T @ after, np.arange(n)

    below_left = (index[:, None] >= index[:, None, None]) & (index < index[:, None, None])
    labels = jnp.cumsum(jnp.max(jnp.abs(Z) * below_left, axis=(1, 2)) < 1e-11)

    def one(i: Array) -> Array:
        inside = labels == labels[i]
        top = jax.lax.stop_gradient(jnp.max(jnp.where(inside, logs, -jnp.inf)))
        scale = jnp.exp(jnp.where(inside, logs - top, -jnp.inf))
        graded = jnp.where(jnp.outer(inside, inside), scale[:, None] * U, 0.0)
        values = jnp.linalg.eigvals(graded @ jnp.where(jnp.outer(inside, inside), Z, 0.0))
        return jnp.log(values[jnp.argsort(-jnp.abs(values))[i - jnp.argmax(inside)]]) + top

    return jax.vmap(one)(jnp.arange(n))


def _by_real_part(values: Complex[Array, " n"]) -> Complex[Array, " n"]:
    return values[jnp.lexsort((-values.imag, -values.real))]
