"""The coordinates in which the lemma is posed: units, nodes and bases. They have no derivative.

Bases that are orthonormal on the nodes of the bands balance the system and scale the frequency
axis in one step.
"""

import functools
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Complex, Float, Inexact

from ..._base.balancing import balance
from ..._base.compiling import quick_jit
from ..._base.host import on_host
from .._data.axis import Axis, chart, projective
from .._data.bands import fold, halve
from .._data.curve import Curve, curve_of
from .._filters.nodes import place_nodes
from .._poles.schur import is_singular_on_bands, schur
from .._tolerances import FAINT, SINGULAR
from .layout import Layout


class Frame(NamedTuple):
    """The sampled form has `weights` and `bases`, and the other two `to_basis` and `congruence`."""

    singular: Any  # whether a pole lies on a band
    scaling: Any  # the caller's states over balanced ones
    weights: Any = None  # of the two ends of a piece, at each of its nodes
    bases: Any = None  # of the two sums of squares, at each node
    to_basis: Any = None  # takes the states to those of P and Q, for each LMI
    congruence: Any = None  # applied to each LMI


def pieces_of(layout: Layout, circular: bool) -> Float[Array, "pieces 2 2"]:
    """The ends, as points (x, y), of the pieces of the bands that get nodes."""
    bands = layout.intervals if layout.form == "per_band" else layout.edges
    if layout.symmetric:
        bands = fold(bands, circular)
    if not (layout.symmetric and layout.form == "sampled"):
        bands = halve(bands, circular)
    return projective(bands, circular)


def curves_of(layout: Layout, axis: Axis) -> Curve:
    """The curve of each LMI, stacked."""
    intervals = fold(layout.intervals, axis.circular) if layout.symmetric else layout.intervals
    groups = intervals[None] if layout.form == "union" else intervals[:, None]
    return jax.vmap(lambda group: curve_of(group, axis))(groups)


@quick_jit
def frame_of(
    A: Inexact[Array, "n n"], B: Inexact[Array, "n m"], layout: Layout, axis: Axis
) -> Frame:
    """The frame for these data. Its numbers are NaN if they are not finite or are `singular`."""
    (n, m), ends, R = B.shape, pieces_of(layout, axis.circular), None
    unknown, nan = Frame(False, np.ones(n)), functools.partial(np.full, fill_value=np.nan)
    if layout.form == "sampled":
        shapes = (len(ends), 2 * n + 2, 2), (len(ends), 2, 2 * n + 2, n + 1)
        unknown = unknown._replace(weights=nan(shapes[0]), bases=nan(shapes[1]))
    elif len(layout.intervals):
        R = curves_of(layout, axis).R
        size = n + m * R.shape[-1]
        unknown = unknown._replace(
            to_basis=nan((len(R), n, n), dtype=float if layout.symmetric else complex),
            congruence=nan((len(R), size, size), dtype=complex),
        )
    find = functools.partial(_find, unknown, layout.symmetric)
    return on_host(find, unknown, A, B, layout.edges, axis, chart(axis), ends, R)


def _find(
    unknown: Frame,
    real: bool,
    A: np.ndarray,
    B: np.ndarray,
    edges: np.ndarray,
    axis: Any,
    to_plane: np.ndarray,
    ends: np.ndarray,
    R: np.ndarray | None,
) -> Frame:
    if not (np.isfinite(B).all() and np.isfinite(ends).all()):
        return unknown
    t = balance(A)
    A, identity = A * t / t[:, None], np.eye(len(A))
    T, _ = schur(A)
    # In the variable in which the axis is the imaginary one, or the unit circle round -1.
    moved = (T - axis.origin * identity) / axis.direction
    moved = moved - identity if axis.circular else 1j * moved
    error = SINGULAR * (np.linalg.norm(T) + abs(axis.origin)) / abs(axis.direction)
    if len(A) and is_singular_on_bands(moved, edges, axis.circular, error):
        return unknown._replace(singular=True)
    if unknown.weights is None and R is None:
        return Frame(False, t)

    mapped = ends @ to_plane.T
    factors = mapped[..., :1] - mapped[..., 1:] * T.diagonal()
    r, bases = place_nodes(factors[:, 0] / factors[:, 1], 1)
    weights = np.stack([np.ones(r.shape), r], axis=-1)
    weights /= np.linalg.norm(weights @ ends, axis=-1, keepdims=True)
    if R is None:
        return Frame(False, t, weights, bases)

    points = (weights @ mapped).reshape(len(R), -1, 2)
    x, y = points[..., :1, None], points[..., 1:, None]
    states = t[:, None] * np.linalg.solve(x * identity - y * A, y * B / t[:, None])
    lifted = map(_lifted, points, states, R)
    to_basis = np.array([_orthonormal(X, real)[0] for X in states])
    congruence = np.array([_orthonormal(signals, False)[1] for signals in lifted])
    return Frame(False, t, None, None, to_basis, congruence)


def _lifted(
    points: Complex[np.ndarray, "K 2"], X: Complex[np.ndarray, "K n m"], R: np.ndarray
) -> Complex[np.ndarray, "K size m"]:
    """Samples of (x, u, λu, ..., λ^(ℓ-1) u), each of length one under R."""
    exponents, m = np.arange(len(R)), X.shape[-1]
    powers = points[:, :1] ** exponents[::-1] * points[:, 1:] ** exponents
    powers /= np.sqrt(np.abs(np.sum(powers.conj() @ R * powers, axis=1, keepdims=True)))
    inputs = (powers[:, ::-1, None, None] * np.eye(m)).reshape(len(X), -1, m)
    return np.concatenate([powers[:, -1:, None] * X, inputs], axis=1)


def _orthonormal(samples: Complex[np.ndarray, "K n m"], real: bool) -> tuple[np.ndarray, ...]:
    """T⁻¹ and T such that the rows of T⁻¹ samples are orthonormal, as far as they are seen."""
    rows = np.hstack(list(samples)) / np.sqrt(len(samples))
    rows = np.where(np.isfinite(rows), rows, 0.0)
    rows = np.hstack([rows.real, rows.imag]) if real else rows
    norms = np.linalg.norm(rows, axis=1)
    norms[norms == 0] = FAINT * norms.max(initial=0.0) or 1.0
    U, singular, _ = np.linalg.svd(rows / norms[:, None], full_matrices=False)
    singular = np.maximum(singular, FAINT)
    return (U / singular).conj().T / norms, norms[:, None] * U * singular
