"""A system without its cancelled or lossless poles on the bands, with derivatives.

The host takes the poles out. Derivatives are those of the rest, which are right for every change
that keeps the poles cancelled or lossless.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Complex, Float, Inexact

from ..._base.guarded import positive_or_one
from ..._base.host import on_host
from ..._base.linalg import divide
from ..._base.masking import constant
from ...systems import StateSpace
from ...systems._matrices import Matrices
from .laurent import solve_commutator
from .split import Split, split, unsplit


class Deflated(NamedTuple):
    """The rest of a system, in balanced coordinates. In discrete time its A stands for A - I."""

    system: StateSpace
    singular: Bool[Array, ""]  # whether a pole remains on a band
    spoilt: Bool[Array, ""]  # whether rounding hides the response near a pole, or changes the rest


def deflate(
    system: StateSpace, edges: Float[Array, "bands 2"], *, hermitian: bool = False
) -> Deflated:
    """Balance and deflate a system with states. `hermitian` keeps only G + G* on the axis."""
    look = functools.partial(split, circular=system.is_discrete, hermitian=hermitian)
    matrices = Matrices(*jax.tree.leaves(system))
    parts = on_host(look, unknown_split(system), matrices, edges, only_if=~jnp.isnan(edges).any())
    rest = rest_of(system, parts, hermitian)
    return Deflated(StateSpace(*rest, system.dt), parts.singular, parts.spoilt)


def unknown_split(system: StateSpace) -> Split:
    """What stands in for the split if the data is not finite."""
    matrices = jax.tree.leaves(system)
    unknown = (np.full(M.shape, np.nan, jnp.result_type(*matrices)) for M in matrices)
    return unsplit(Matrices(*unknown), np.ones(system.n_states))


def rest_of(system: StateSpace, parts: Split, hermitian: bool) -> Matrices:
    """The rest that the host found, as a function of the system."""
    circular, identity, t = system.is_discrete, np.eye(system.n_states), parts.scaling
    A = (system.A - identity if circular else system.A).astype(parts.projector.dtype)
    A, B, C, D = A * t / t[:, None], system.B / t[:, None], system.C * t, system.D
    P = _projector(A, parts.projector, parts.circles)
    if hermitian and circular:
        D = D - C @ divide(A @ P + identity, P @ B) / 2
    # What moves the modes must stay in the range of P. The numbers are the host's.
    moving = A + P @ (parts.rest.A - parts.whole.A), B - P @ B, C - C @ P, D
    pairs = zip(parts.rest, moving, strict=True)
    return Matrices(*(known + (M - constant(M)) for known, M in pairs))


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
        return lambda _, F: on_host(
            solve_commutator, np.zeros(F.shape, F.dtype), A, P, circles, F, only_if=needed
        )

    solvers = solver(fixed, known), solver(fixed.T, known.T)
    return P, jax.lax.custom_linear_solve(commutator, P @ change - change @ P, *solvers)
