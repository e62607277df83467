"""Floquet exponents from a product of short transition matrices."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

from .._base.balancing import balance
from .._base.checks import as_size, reject
from .._base.host import on_host
from .._base.linalg import divide, namespace
from ._data.arguments import known, require_fit
from ._data.fourier import Phasors, order_of, to_samples
from ._data.reading import state_matrix
from ._data.units import magnitude, natural_rate, similar
from ._tolerances import DEFLATED, MARGINAL

_GROUP = 8  # steps multiplied together between two QR factorisations
_SWEEPS = 8
_MAX_STEPS = 2**18  # by default
_MOST_STEPS = 10_000_000  # on request


def floquet_exponents(A: Any, *, steps: int | None = None) -> Complex[Array, " n"]:
    r"""The Floquet exponents of $\dot x = A(t) x$, which play the part of its poles.

    $$\lambda = \log(\operatorname{eig} \Phi) / T,$$

    where the monodromy matrix $\Phi$ takes $x(0)$ to $x(T)$ over one period $T$. It is never
    formed, so a multiplier like $e^{-1000}$ keeps its accuracy beside one near 1. Simple exponents
    are differentiable in the phasors and the period. They are a numerical result: for a proof use
    `certify`.

    Args:
        A: a `PeriodicMatrix`. A constant matrix or a system gives its eigenvalues.
        steps: the Gauss-Legendre steps, of order six, in one period. The default is the larger of
            512 and 16 times the order, and is raised as the speed of A demands. Under `jit` and
            `vmap` it cannot be, and too few steps are an error.

    Returns:
        The exponents by falling real part, with imaginary parts in $[-\pi / T, \pi / T]$.

    Examples:
        >>> A = dl.periodic.PeriodicMatrix.from_series(-1.0, cos=[3.0], period=2.0)
        >>> round(float(dl.periodic.floquet_exponents(A)[0].real), 9)
        -1.0
    """
    A = state_matrix(A)
    if A.period is None:
        return _by_real_part(jnp.linalg.eigvals(A.mean()))
    span, d = on_host(_sizes, (np.nan, np.ones(A.shape[0])), A.phasors, A.period)
    steps = _steps(A.order, span) if steps is None else steps
    steps = as_size(steps, "steps", least=1, most=_MOST_STEPS)
    require_fit(steps * (3 * A.shape[0]) ** 2, f"taking {steps:,} steps with {A.shape[0]} states")
    steps = -(-steps // _GROUP) * _GROUP
    message = (
        f"{steps} steps are too few for the speed of A: pass steps of about 8 ‖A‖ times the period"
    )
    return _exponents(reject(A.phasors, span > steps, message), A.period, d, steps)


def seems_unstable(A: Phasors, period: Any, decay: Any) -> bool:
    """On the host, whether the system decays too slowly for any order to prove that rate."""
    span, d = _sizes(A, period)
    if not order_of(A):
        return (np.linalg.eigvals(A[0]).real.max() + decay) * period > -MARGINAL * span
    if not span < _MAX_STEPS:
        return False
    steps = 2 ** int(np.ceil(np.log2(_steps(order_of(A), span))))
    factors, growth = _transitions(similar(A, d), period, steps), 0.0
    while len(factors) > 1:
        sizes = abs(factors).max(axis=(1, 2), keepdims=True)
        factors, growth = factors / sizes, growth + np.log(sizes).sum()
        factors = factors[1::2] @ factors[::2]
    return growth + np.log(natural_rate(factors[0])) + decay * period > -MARGINAL * span


def _sizes(A: Phasors, period: Any) -> tuple[float, Float[np.ndarray, " n"]]:
    """A bound on how far the system moves in one period, and units of its states."""
    size = magnitude(A)
    span = natural_rate(abs(A).sum(axis=0)) * period
    return span, balance(size, natural_rate(size) + 2 * np.pi / period)


def _steps(order: int, span: Any) -> int:
    steps = max(512, 16 * order)
    while steps < _MAX_STEPS and known(8 * span > steps):
        steps *= 2
    return steps


@partial(jax.jit, static_argnums=3)
def _exponents(A: Phasors, period: Array, d: Array, steps: int) -> Complex[Array, " n"]:
    return _by_real_part(_log_eigenvalues(_transitions(similar(A, d), period, steps)) / period)


def _transitions(A: Phasors, period: Any, steps: int) -> Float[Any, "factors n n"]:
    """The transition matrices over consecutive parts of the period."""
    xp, n, order = namespace(A), A.shape[1], order_of(A)
    nodes, weights = np.polynomial.legendre.leggauss(3)
    nodes, weights = (nodes + 1) / 2, weights / 2
    powers = np.vander(nodes, increasing=True)
    tableau = (powers * nodes[:, None] / [1, 2, 3]) @ np.linalg.inv(powers)

    shifts = np.exp(2j * np.pi * np.outer(np.arange(-order, order + 1), nodes) / steps)
    hA = to_samples(shifts[:, :, None, None] * A[:, None], steps) * period / steps
    coupling = xp.einsum("ij,kiab->kiajb", tableau, hA).reshape(steps, 3 * n, 3 * n)
    slopes = divide(xp.eye(3 * n) - coupling, hA.reshape(steps, 3 * n, n))
    factors = xp.eye(n) + xp.einsum("i,kiab->kab", weights, slopes.reshape(hA.shape))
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
    labels = jnp.cumsum(jnp.max(jnp.abs(Z) * below_left, axis=(1, 2)) < DEFLATED)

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
