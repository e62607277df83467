"""Take out of a system the poles on the bands that leave its measure bounded.

Those are poles that a zero cancels and, for passivity, poles of lossless parts. With P the spectral
projector onto them, the rest is (A, (I - P) B, C (I - P), D). The modes are moved to a stable
place and not deleted, so that no shape changes. Derivatives are those of the rest, which are
right for every change that keeps the poles cancelled or lossless.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Complex, Float, Inexact

from .._base.guarded import positive_or_one
from .._base.linalg import invert
from .._base.masking import all_finite, only_if
from ..systems import StateSpace
from ._axis import Axis, whole_axis
from ._axis_poles import examine, no_findings, solve_commutator
from ._resolvent import balancing, pole_on_bands, refined_solve, triangular

# Only a system that is singular to this many digits on the axis needs a closer look.
_SUSPECT = 1e-9
_ROUNDING = 4e-15


class Deflated(NamedTuple):
    """The rest of a system, in balanced coordinates. In discrete time its A stands for A - I."""

    system: StateSpace
    terms: tuple[Array, Array, Array]  # the sizes of what was subtracted from B, C and D
    scaling: Float[Array, " n"]  # the caller's states over these
    singular: Bool[Array, ""]  # whether a pole remains on a band
    frequency: Float[Array, ""]  # of that pole
    stable: Bool[Array, ""]  # with `hermitian`: whether every pole is one that passivity allows
    spoilt: Bool[Array, ""]  # whether rounding hides the response near a pole, or changes the rest

    def restored(self) -> StateSpace:
        """The rest in the caller's coordinates and variable."""
        rest, t = self.system, self.scaling
        A = rest.A * t[:, None] / t + rest.is_discrete * jnp.eye(len(t))
        return StateSpace(A, rest.B * t[:, None], rest.C / t, rest.D, rest.dt)


def centred_axis(circular: bool) -> Axis:
    """The axis of a `Deflated` system. In z - 1, slow poles keep their relative accuracy."""
    return Axis(jnp.asarray(0j - circular), jnp.asarray(1 + 0j if circular else 1j), circular)


def deflate(
    system: StateSpace, edges: Float[Array, "bands 2"], *, hermitian: bool = False
) -> Deflated:
    """Balance and deflate a system with states. `hermitian` keeps only G + G* on the axis."""
    circular, identity = system.is_discrete, np.eye(system.n_states)
    A = system.A - identity if circular else system.A
    t = balancing(A)
    dtype = jnp.result_type(*jax.tree.leaves(system))
    A, B, C, D = (A * t / t[:, None]).astype(dtype), system.B / t[:, None], system.C * t, system.D
    T, _ = triangular(A)
    watched = jnp.asarray(whole_axis(circular, False)) if hermitian else edges
    suspect = pole_on_bands(T, watched, centred_axis(circular), _SUSPECT)[0]
    poles = jnp.diag(T)
    suspect |= hermitian & jnp.any(2 * poles.real + circular * jnp.abs(poles) ** 2 >= 0)
    suspect &= all_finite((A, B, C)) & ~jnp.isnan(edges).any()

    def look(A: np.ndarray, B: np.ndarray, C: np.ndarray, edges: np.ndarray) -> Any:
        return examine(A, B, C, edges, circular, hermitian)

    plain = no_findings(np.zeros(A.shape, dtype))
    found = _on_host_if(suspect, look, plain, *jax.lax.stop_gradient((A, B, C, edges)))

    P = _projector(A, found.projector, found.circles)
    size = jnp.abs(found.projector)
    terms = size @ jnp.abs(B), jnp.abs(C) @ size, circular * jnp.abs(C) @ size @ jnp.abs(B)
    if hermitian and circular:
        # On the circle R / (z - p) has the Hermitian part -R / 2p.
        M = A @ P + identity
        D = D - C @ refined_solve(M, invert(M), P @ B) / 2
    B, C = _without_noise(B - P @ B, terms[0]), _without_noise(C - C @ P, terms[1])
    # The orthogonal projector with the same range moves the modes, as a large P would swamp A.
    M = P + P.conj().T - identity
    Q = refined_solve(M, invert(M), P.conj().T).conj().T
    rest = StateSpace(A + found.refuge * Q - A @ Q, B, C, D, system.dt)
    terms = jax.lax.stop_gradient(terms)
    return Deflated(rest, terms, t, found.singular, found.frequency, found.stable, found.spoilt)


def _without_noise(difference: Array, terms: Array) -> Array:
    """Zero where a subtraction left only rounding. The derivative stays."""
    bare = jax.lax.stop_gradient(difference)
    return difference - jnp.where(
        jnp.abs(bare) <= _ROUNDING * jax.lax.stop_gradient(terms), bare, 0
    )


def _on_host_if(needed: Array, work: Callable[..., Any], otherwise: Any, *arrays: Array) -> Any:
    """`work` on NumPy arrays for the members of a batch that need it, and zero cost for none."""
    like = jax.tree.map(lambda leaf: jax.ShapeDtypeStruct(leaf.shape, leaf.dtype), otherwise)

    def call(needed: Array, *arrays: Array) -> Any:
        if needed:
            return work(*map(np.asarray, arrays))
        return jax.tree.map(lambda leaf: np.zeros(leaf.shape, leaf.dtype), like)

    return only_if(
        needed,
        lambda: jax.pure_callback(call, like, needed, *arrays, vmap_method="sequential"),
        jax.tree.map(jnp.asarray, otherwise),
    )


@jax.custom_jvp
def _projector(
    A: Inexact[Array, "n n"], known: Inexact[Array, "n n"], circles: Complex[Array, "n 2"]
) -> Inexact[Array, "n n"]:
    """The spectral projector that is `known`, as a function of A."""
    return known


@_projector.defjvp
def _(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Array, Array]:
    """P commutes with A, so [A, dP] = [P, dA], and dP only couples its range and its kernel."""
    (A, known, circles), change = primals, tangents[0]
    P, fixed, needed = _projector(*primals), jax.lax.stop_gradient(A), jnp.any(circles != 0)

    def commutator(X: Array) -> Array:
        coupling = P @ X + X @ P - 2 * P @ X @ P
        return A @ coupling - coupling @ A + positive_or_one(jnp.abs(fixed).max()) * (X - coupling)

    def solver(A: Array, P: Array) -> Callable[[Any, Array], Array]:
        return lambda _, F: _on_host_if(needed, solve_commutator, F, A, P, circles, F)

    solvers = solver(fixed, known), solver(fixed.T, known.T)
    return P, jax.lax.custom_linear_solve(commutator, P @ change - change @ P, *solvers)
