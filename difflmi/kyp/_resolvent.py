"""Balancing, and evaluation of (λI - A)⁻¹ B at many points."""

import jax
import jax.numpy as jnp
from jax.scipy.linalg import schur
from jaxtyping import Array, Bool, Complex, Float, Inexact

from .._base.linalg import invert
from ..systems import StateSpace
from ._axis import Axis, nearest_frequency, nearest_on_bands
from ._compensated import split_product

_SINGULAR = 1e-14
_ROUNDING = 4e-15


def balancing(A: Inexact[Array, "n n"]) -> Float[Array, " n"]:
    """Powers of two t such that diag(t)⁻¹ A diag(t) has rows and columns of like norm (Osborne)."""
    n = len(A)
    size = jnp.abs(jax.lax.stop_gradient(A)) * (1 - jnp.eye(n))

    def rescale(i: Array, t: Float[Array, " n"]) -> Float[Array, " n"]:
        ratio = (size[i] @ t / t[i]) / (size[:, i] @ (t[i] / t))
        power = jnp.trunc(jnp.log2(ratio) / 2)
        return t.at[i].multiply(jnp.where(jnp.isfinite(power), 2.0**power, 1.0))

    def sweep(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        t, _, count = state
        new = jax.lax.fori_loop(0, n, rescale, t)
        return new, jnp.any(new != t), count + 1

    start = (jnp.ones(n), jnp.array(True), jnp.array(0))
    return jax.lax.while_loop(lambda state: state[1] & (state[2] < 200), sweep, start)[0]


def triangular(A: Inexact[Array, "n n"]) -> tuple[Complex[Array, "n n"], Complex[Array, "n n"]]:
    """The complex Schur form T and its basis U, as constants."""
    A = jax.lax.stop_gradient(A)
    return schur(jnp.where(jnp.isfinite(A), A, 0.0).astype(complex), output="complex")


def schur_form(system: StateSpace) -> tuple[Array, Array, Array, Array]:
    """The system as (T + E, B, C), with T triangular and E what rounding left out of it."""
    T, U = triangular(system.A)
    B = U.conj().T @ system.B
    head, tail = split_product(jnp.vstack([system.A, system.C]), U)
    back, rest = split_product(U, jnp.hstack([T, B]))
    n = len(T)
    E = U.conj().T @ ((head[:n] - back[:, :n]) + (tail[:n] - rest[:, :n]))
    return T, E, B + U.conj().T @ (system.B - back[:, n:] - rest[:, n:]), head[n:] + tail[n:]


def back_substitute(
    T: Complex[Array, "n n"], B: Complex[Array, "n ... m"], points: Complex[Array, " k"]
) -> Complex[Array, "n k m"]:
    """(λI - T)⁻¹ B for triangular T, in O(n²) per point. Each point may have its own B."""
    n, m = len(B), B.shape[-1]

    def row(step: Array, X: Complex[Array, "n km"]) -> Complex[Array, "n km"]:
        i = n - 1 - step
        new = (B[i] + (T[i] @ X).reshape(-1, m)) / (points - T[i, i])[:, None]
        return X.at[i].set(new.ravel())

    return jax.lax.fori_loop(0, n, row, jnp.zeros((n, len(points) * m), complex)).reshape(n, -1, m)


def pole_on_bands(
    T: Complex[Array, "n n"],
    edges: Float[Array, "bands 2"],
    axis: Axis,
    tolerance: float = _SINGULAR,
) -> tuple[Bool[Array, ""], Float[Array, ""]]:
    """Whether λI - T is singular to this relative tolerance somewhere on the bands, and where.

    The size of the resolvent decides, since a multiple pole is computed far off its true place.
    """
    edges, axis = jax.lax.stop_gradient((edges, axis))
    frequency, _ = nearest_on_bands(nearest_frequency(axis, jnp.diag(T)), edges, axis.circular)
    probe = jnp.exp(1j * jnp.arange(len(T)) ** 2)[:, None]
    growth = jnp.abs(back_substitute(T, probe, axis(frequency))).max(axis=(0, 2))
    size = jnp.linalg.norm(T) + jnp.abs(axis.origin)
    singular = ~(growth * size * tolerance < 1) & jnp.isfinite(frequency)
    return singular.any(), frequency[jnp.argmax(singular)]


def refined_solve(M: Inexact[Array, "... n n"], inverse: Array, B: Array) -> Array:
    """M⁻¹ B from `invert(M)`. Each refinement makes one more derivative exact.

    So derivatives up to the second call no LAPACK routine, which under vmap could deadlock.
    """
    X = inverse @ B
    for _ in range(2):
        X += inverse @ (B - M @ X)
    return X


def state_response(
    A: Inexact[Array, "n n"], B: Inexact[Array, "n m"], points: Complex[Array, "... 2"]
) -> tuple[Complex[Array, "... n m"], Float[Array, "..."]]:
    """(λI - A)⁻¹ B at λ = x / y for points (x, y), and the change of log |det(xI - yA)|²."""
    if not len(A):
        return jnp.zeros(points.shape[:-1] + B.shape, complex), jnp.zeros(points.shape[:-1])
    x, y = points[..., :1, None], points[..., 1:, None]
    M = x * jnp.eye(len(A)) - y * A
    inverse = invert(M)
    E = inverse @ (M - jax.lax.stop_gradient(M))
    change = jnp.sum(E * (2 * jnp.eye(len(A)) - E.mT), axis=(-2, -1)).real
    return refined_solve(M, inverse, y * B), change


def is_rounding(system: StateSpace, points: Complex[Array, "... 2"]) -> Bool[Array, "p m"]:
    """The entries of the response that are only rounding errors at all of these points (x, y)."""
    if not system.n_states:
        return jnp.zeros(system.D.shape, bool)
    system, points = jax.lax.stop_gradient((system, points.reshape(-1, 2, 1, 1)))
    x, y = points[:, 0], points[:, 1]
    M = x * jnp.eye(system.n_states) - y * system.A
    inverse, B = invert(M), y * system.B
    X = refined_solve(M, inverse, B)
    terms = jnp.abs(system.C) @ jnp.abs(X) + jnp.abs(system.D)
    terms += jnp.abs(system.C @ inverse) @ (jnp.abs(M) @ jnp.abs(X) + jnp.abs(B))
    return jnp.all(jnp.abs(system.C @ X + system.D) <= _ROUNDING * terms, axis=0)
