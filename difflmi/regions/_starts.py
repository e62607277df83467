"""State coordinates for problems that the solver cannot do in the caller's own.

All of it works on triangular factors, so that a certificate's condition number may pass 1e16.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Complex, Float

from .._base.guarded import positive_or_one
from .._base.linalg import eig, invert_upper, singular_values, solve, triangle
from ._extent import Extent, gauge, seen_from
from ._frame import Frame, input_basis
from ._pencil import Pencil, congruence
from ._plant import Plant

_RAYS = 32
_SWEEPS = 60


def _rays() -> Complex[Array, " rays"]:
    return jnp.exp(2j * jnp.pi * jnp.arange(_RAYS) / _RAYS)


def _triangle(*rows: Float[Array, "_ n"]) -> Float[Array, "n n"]:
    """Upper triangular R with RᵀR = Σ rowsᵀ rows."""
    return triangle(jnp.concatenate(rows))


def balance(A: Float[Array, "k n n"], rate: Array) -> Float[Array, " n"]:
    """State units d that even out the rows and columns of A, down to entries of size `rate`."""
    size = jnp.max(jnp.abs(A), axis=0) / rate

    def sweep(_: int, d: Array) -> Array:
        squares = (size * d / d[:, None]) ** 2
        return d * ((1 + jnp.sum(squares, axis=1)) / (1 + jnp.sum(squares, axis=0))) ** 0.125

    return jax.lax.fori_loop(0, _SWEEPS, sweep, jnp.ones(len(size)))


def for_matrices(pencil: Pencil, A: Float[Array, "k n n"]) -> tuple[Frame, Frame]:
    """An estimate of the best certificate, and the eigenvectors of the mean vertex.

    For a pole λ and its mirror image μ in the boundary, (A - λ)(A - μ)⁻¹ is a contraction in the
    norm of any certificate. Summing the squares of their running products, as the ADI iteration
    does, finds the directions in which X must be large, also where A is defective.
    """
    I = jnp.eye(A.shape[-1])
    poles, vectors = eig(jnp.concatenate([jnp.mean(A, axis=0, keepdims=True), A]))

    def reflect(state: tuple[Array, Array], pole: Array) -> tuple[tuple[Array, Array], None]:
        def vertex(A: Array, V: Array, pole: Array) -> Array:
            rates = gauge(congruence(pencil.whiten(pole), pencil.M), _rays())
            step = 2 * _rays()[jnp.argmax(rates)] / positive_or_one(jnp.max(rates))
            return V + step * solve(A - (pole + step) * I, V)

        V = jax.vmap(vertex)(A, state[0], pole)
        rows = V.mT.reshape(-1, len(I))
        return (V, _triangle(state[1], rows.real, rows.imag)), None

    (_, R), _ = jax.lax.scan(reflect, (jnp.broadcast_to(I + 0j, A.shape), I), poles[1:].T)
    modal = _triangle(vectors[0].real.T, vectors[0].imag.T)
    return Frame(R.T, invert_upper(R).T, None), Frame(modal.T, invert_upper(modal).T, None)


def _roomy_disk(pencil: Pencil, span: Extent, rate: Array) -> tuple[Array, Array]:
    """A disk inside the region that is large for its distance from poles of size `rate`."""
    lo = jnp.where(jnp.isfinite(span.lo), span.lo, span.center - 2 * rate)
    hi = jnp.where(jnp.isfinite(span.hi), span.hi, span.center + 2 * rate)
    shares = 2.0 ** -jnp.arange(1, 17, 0.5)
    centers = jnp.concatenate([lo + (hi - lo) * shares, hi - (hi - lo) * shares])
    rates = jax.vmap(lambda x: jnp.max(gauge(seen_from(pencil, x), _rays())))(centers)
    radii = jnp.nan_to_num(1 / positive_or_one(rates))
    best = jnp.argmax(radii / (jnp.abs(centers) + radii + rate))
    return centers[best], 0.95 * radii[best]


def _reach(A: Float[Array, "n n"], B: Float[Array, "n m"]) -> Float[Array, " n"]:
    """How far the inputs move each state: the row sizes of the controllability matrix."""
    B = B / positive_or_one(jnp.max(jnp.abs(B), axis=0))
    _, powers = jax.lax.scan(lambda V, _: (A @ V, V), B, length=len(A))
    return positive_or_one(jnp.max(jnp.abs(powers), axis=(0, 2)))


def for_feedback(
    pencil: Pencil, span: Extent, plant: Plant, d: Float[Array, " n"], rate: Array
) -> tuple[Frame, Frame]:
    """The balanced units d, and a Riccati design that puts the mean vertex's poles in a disk."""
    assert plant.B is not None
    center, radius = _roomy_disk(pencil, span, rate)
    n, m = plant.B.shape[1:]
    balanced = Frame(jnp.diag(d), jnp.diag(1 / d), jnp.zeros((m, n)))
    A, B = jnp.mean(plant.A, axis=0), jnp.mean(plant.B, axis=0)
    d = d * _reach(A * d / d[:, None] / jnp.maximum(rate, radius), B / d[:, None])
    F = (A * d / d[:, None] - center * jnp.eye(n)) / radius
    G = B / d[:, None] / radius
    U, acting = input_basis(G[None], jnp.eye(n))
    dynamics = jnp.concatenate([G @ U * acting, F], axis=1)

    def riccati(_: int, R: Array) -> Array:
        return _triangle(R[m:, m:] @ dynamics, jnp.eye(m + n))

    R = jax.lax.fori_loop(0, 150 + 4 * n, riccati, jnp.eye(m + n))
    gain = U @ invert_upper(R[:m, :m]) @ R[:m, m:] / d
    designed = Frame(d[:, None] * invert_upper(R[m:, m:]), R[m:, m:] / d, gain)
    return balanced, designed


def stuck_mode(
    pencil: Pencil, plant: Plant, poles: Complex[Array, "k n"], d: Float[Array, " n"], rate: Array
) -> Complex[Array, ""]:
    """The pole outside the region that fails the Hautus rank test most clearly, or NaN."""
    assert plant.B is not None
    A, B = plant.A * d / d[:, None], plant.B / d[:, None]
    B = B / positive_or_one(jnp.max(jnp.abs(B), axis=1, keepdims=True))

    def reach(k: Array, pole: Array) -> Array:
        test = jnp.concatenate([(A[k] - pole * jnp.eye(len(d))) / rate, B[k]], axis=1)
        return jnp.where(pencil.holds(pole), jnp.inf, singular_values(test)[-1])

    vertices = jnp.repeat(jnp.arange(len(A)), len(d))
    reaches = jax.lax.map(lambda pair: reach(*pair), (vertices, poles.ravel()))
    return jnp.where(jnp.min(reaches) < 1e-7, poles.ravel()[jnp.argmin(reaches)], jnp.nan)
