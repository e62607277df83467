"""The characteristic function of a region as a stack of small blocks, and its linear algebra."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.lax import stop_gradient
from jaxtyping import Array, Bool, Complex, Float, Inexact

from ..._base.guarded import positive_or_one
from ..._base.linalg import eigh, square_root
from .._tolerances import EPS, REPEATED

Block = tuple[Float[Any, "m m"], Float[Any, "m m"]]


class Pencil(NamedTuple):
    """f(z) = L + M z + Mᵀ z̄, with the blocks padded to one size so that code compiles once."""

    L: Float[Array, "k m m"]
    M: Float[Array, "k m m"]

    @classmethod
    def of(cls, blocks: Sequence[Block]) -> "Pencil":
        """Pad each block with the inequality -1 < 0, to at least 2 × 2."""
        size = max(2, *(len(L) for L, _ in blocks))
        Ls = [(-jnp.eye(size)).at[: len(L), : len(L)].set(L) for L, _ in blocks]
        return cls(jnp.stack(Ls), jnp.stack([jnp.pad(M, (0, size - len(M))) for _, M in blocks]))

    def at(self, z: Inexact[Array, "..."]) -> Inexact[Array, "k m m"]:
        """f at one point, or at one point per block if z has shape (k, 1, 1)."""
        return self.L + hermitian(self.M * z)

    def where(self, keep: Bool[Array, "..."]) -> "Pencil":
        """Blocks that are not kept become -I, so that masked results have no NaN derivative."""
        keep = keep[..., None, None]
        I = jnp.eye(self.L.shape[-1])
        return Pencil(jnp.where(keep, self.L, -I), jnp.where(keep, self.M, 0.0))

    def holds(self, z: Inexact[Array, ""]) -> Bool[Array, ""]:
        """Whether f(z) is negative definite by more than rounding."""
        F = self.at(z)
        diagonal = -jnp.diagonal(F, axis1=-2, axis2=-1).real
        top, _ = top_pair(equilibrate(F, diagonal))
        return jnp.all(diagonal > 0) & jnp.all(top < -2 * F.shape[-1] * EPS)

    def whiten(self, z: Inexact[Array, "..."]) -> Inexact[Array, "k m m"]:
        """G with G f(z) Gᴴ = -I, for z inside."""
        return square_root(-self.at(z))[1]

    def half_planes(
        self, v: Inexact[Array, "k m"]
    ) -> tuple[Float[Array, " k"], Complex[Array, " k"]]:
        """Offset c and normal n of the half-plane vᴴ f(z) v = c + Re(n̄ z) < 0 of each block."""
        return quadratic(self.L, v).real, 2 * quadratic(self.M, v).conj()


def adjoint(A: Inexact[Array, "... r c"]) -> Inexact[Array, "... c r"]:
    return A.mT.conj()


def hermitian(A: Inexact[Array, "... m m"]) -> Inexact[Array, "... m m"]:
    """A + Aᴴ."""
    return A + adjoint(A)


def congruence(G: Inexact[Array, "... r m"], A: Inexact[Array, "... m m"]) -> Array:
    """G A Gᴴ."""
    return G @ A @ adjoint(G)


def quadratic(A: Inexact[Array, "... m m"], v: Inexact[Array, "... m"]) -> Inexact[Array, "..."]:
    """vᴴ A v."""
    return jnp.sum(v.conj()[..., :, None] * A * v[..., None, :], axis=(-2, -1))


def equilibrate(A: Inexact[Array, "... m m"], diagonal: Float[Array, "... m"]) -> Array:
    """The diagonal congruence that would turn `diagonal` into ones."""
    d = jax.lax.rsqrt(positive_or_one(diagonal))
    return d[..., :, None] * A * d[..., None, :]


def top_pair(H: Inexact[Array, "... m m"]) -> tuple[Float[Array, "..."], Inexact[Array, "... m"]]:
    """The largest eigenvalue and a unit eigenvector, held constant under differentiation."""
    H = stop_gradient(H)
    if H.shape[-1] != 2:
        w, V = eigh(H)
        return w[..., -1], V[..., -1]
    # The named regions have 2 × 2 blocks, for which a LAPACK call is mostly overhead.
    a, b, d = H[..., 0, 0].real, H[..., 0, 1], H[..., 1, 1].real
    half = jnp.abs(a - d) / 2
    lead = positive_or_one(half + jnp.hypot(half, jnp.abs(b)))
    v = jnp.stack([jnp.where(a >= d, lead, b), jnp.where(a >= d, b.conj(), lead)], axis=-1)
    top = jnp.maximum(a, d) + jnp.abs(b) * (jnp.abs(b) / lead)
    return top, v / jnp.hypot(lead, jnp.abs(b))[..., None]


def eigenvectors(H: Inexact[Array, "... m m"]) -> Inexact[Array, "... m m"]:
    """Eigenvectors in ascending order, whose derivative stays finite at repeated eigenvalues."""
    frozen = stop_gradient(H)
    w, V = eigh(frozen)
    gap = w[..., None, :] - w[..., :, None]
    apart = jnp.abs(gap) > REPEATED * jnp.max(jnp.abs(w), axis=-1)[..., None, None]
    turn = jnp.where(apart, congruence(adjoint(V), H - frozen) / jnp.where(apart, gap, 1.0), 0.0)
    return V + V @ turn


def first_order(fn: Callable[..., Any]) -> Callable[..., Any]:
    """Refuse second derivatives of a search whose minimiser is held constant: they are wrong."""

    @jax.custom_jvp
    def refuse(args: Any) -> Any:
        return args

    @refuse.defjvp
    def refuse_jvp(primals: Any, tangents: Any) -> Any:
        raise NotImplementedError(f"{fn.__name__} has first derivatives only")

    wrapped = jax.custom_jvp(fn)
    wrapped.defjvp(lambda primals, tangents: jax.jvp(fn, refuse(primals), tangents))
    return functools.wraps(fn)(lambda *args: wrapped(*args))
