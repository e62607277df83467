"""Take out of a system the poles on the bands that leave its measure bounded. Host code.

Those are poles that a zero cancels and, for passivity, poles of lossless parts. With P the spectral
projector onto them, the rest is (A, (I - P) B, C (I - P), D). The modes are moved to a stable
place and not deleted, so that no shape changes.

Rounding scatters a multiple pole, so poles are gathered into clusters, and each is judged by the
Laurent series of the response on a circle round it. That does not depend on the coordinates.

In discrete time everything is in the variable z - 1, so `A` stands for A - I.
"""

from typing import Any, NamedTuple

import numpy as np

from ..._base.balancing import balance
from ...systems._matrices import Matrices
from .._data.bands import nearest_on_bands, whole_axis
from .._tolerances import (
    MODEL_ROUNDING,
    NEAR_BAND,
    PRODUCT_ROUNDING,
    REST_AGREEMENT,
    REST_CANCELLED,
    SCATTERED,
    SUSPECT,
)
from .laurent import enclose, is_lossless, laurent, polished
from .schur import growth_rate, is_singular_on_bands, point_at, schur
from .spectrum import Spectrum

# A share of a pole's speed at which there is hardly another pole.
_BESIDE = 0.7548777


class Split(NamedTuple):
    """The rest of a system, and the clusters that were taken out of it."""

    rest: Matrices  # like everything here, in balanced states
    whole: Matrices
    scaling: Any  # the caller's states over the balanced ones
    projector: Any  # spectral, onto those clusters
    circles: Any  # (centre, radius) round each, padded with zeros
    offset: Any  # H, where the clusters leave the constant C H B behind
    singular: Any = False  # whether another pole is on a band
    frequency: Any = 0.0  # of that pole
    stable: Any = True  # with `hermitian`: whether every pole is one that passivity allows
    spoilt: Any = False  # whether rounding hides the response near a pole, or changes the rest


def balanced(system: Matrices, circular: bool) -> tuple[Matrices, np.ndarray]:
    """The system in balanced states and the variable z - 1, and the caller's states over these."""
    A, B, C, D = system
    A = A - np.eye(len(A)) if circular else A
    t = balance(A)
    column = t[:, None]
    return Matrices(A * (t / column), B / column, C * t, D), t


def unsplit(whole: Matrices, scaling: np.ndarray) -> Split:
    """The split that takes nothing out."""
    nothing = np.zeros(whole.A.shape, whole.A.dtype)
    return Split(whole, whole, scaling, nothing, np.zeros((len(nothing), 2), complex), nothing)


def split(system: Matrices, edges: np.ndarray, circular: bool, hermitian: bool) -> Split:
    """Split the caller's system. With `hermitian`, only G + G* is of interest."""
    dtype = np.result_type(*system)
    system = Matrices(*(np.asarray_chkfinite(M, dtype) for M in system))
    parts = _classified(system, edges, circular, hermitian)

    # An orthogonal change of coordinates leaves rounding errors where zeros were. They scatter a
    # multiple integrator, and balancing then makes them look like data. If without them it
    # cancels, and the response is the same at the speed of every other pole, they were errors.
    A, shift = system.A, circular * np.eye(len(system.A))
    tiny = (shift != A) & (np.abs(A - shift) <= MODEL_ROUNDING * len(A) * np.abs(A).max())
    if not tiny.any():
        return parts
    speeds = np.abs(np.linalg.eigvals(parts.rest.A))
    if speeds.min() > SCATTERED * speeds.max():
        return parts
    cleaned = _classified(system._replace(A=np.where(tiny, shift, A)), edges, circular, hermitian)
    if not cleaned.projector.any() or cleaned.singular or cleaned.spoilt:
        return parts
    points = point_at(_BESIDE * np.abs(np.linalg.eigvals(cleaned.rest.A)), circular)
    same = all(_agree(parts.whole, cleaned, point, hermitian) for point in points)
    return cleaned if same else parts


def _classified(system: Matrices, edges: np.ndarray, circular: bool, hermitian: bool) -> Split:
    """Judge each cluster of poles on the axis, and take out those that may go."""
    parts = unsplit(*balanced(system, circular))
    whole, watched = parts.whole, whole_axis(circular, False) if hermitian else edges
    T, _ = schur(whole.A)
    if not is_singular_on_bands(T, watched, circular, SUSPECT * (np.linalg.norm(T) + circular)):
        return parts._replace(stable=growth_rate(T.diagonal(), circular).max() < 0)

    A, spectrum = whole.A, Spectrum(whole.A, circular)
    poles, on_axis = spectrum.poles, spectrum.on_axis()
    stable, spoilt = bool(np.all(on_axis | (growth_rate(poles, circular) < 0))), False
    unbounded = []
    projector, circles = np.zeros(A.shape, complex), np.zeros((len(A), 2), complex)
    for index, members in enumerate(spectrum.clusters(on_axis)):
        centre, radius, apart = enclose(A, poles, members, circular)
        both = spectrum.frequency(centre) * np.array([1, -1])
        frequency, mirror = nearest_on_bands(both, edges, circular)
        near = spectrum.reaches(members, frequency, NEAR_BAND)
        # A real system stays real only if conjugate poles go together.
        near |= np.isrealobj(A) and spectrum.reaches(members, -mirror, NEAR_BAND)
        if not near and not hermitian:
            continue
        removable = passive = resolved = False
        if apart:
            own, series, noise = laurent(whole, centre, radius, len(members), circular)
            residue = series[0] / (1 + centre if circular else 1)
            hidden = np.all(np.abs(series) <= noise)
            lossless = hermitian and is_lossless(series, residue, noise)
            removable, resolved = bool(hidden or lossless), bool(np.isfinite(noise).all())
            passive = lossless and np.linalg.eigvalsh(residue)[0] >= -np.linalg.norm(noise)
        stable &= bool(passive)
        if removable and near:
            projector, circles[index] = projector + own, (centre, radius)
        elif spectrum.reaches(members, frequency, 1.0):
            unbounded.append(frequency)
            spoilt |= not resolved

    if projector.any():
        projector = polished(A, projector.real if np.isrealobj(A) else projector, circles)
        speed = circles[:, 1].real.max() if on_axis.all() else np.median(np.abs(poles[~on_axis]))
        refuge = -min(speed, 1.0 if circular else np.inf)
        parts = _without(parts, projector, circles, refuge, hermitian and circular)
        for centre, radius in circles[circles[:, 1] != 0]:
            beside = spectrum.point(spectrum.frequency(centre) + radius.real)
            spoilt |= not _agree(whole, parts, beside, hermitian)
    return parts._replace(
        singular=bool(unbounded), frequency=[*unbounded, 0.0][0], stable=stable, spoilt=spoilt
    )


def _without(
    parts: Split, P: np.ndarray, circles: np.ndarray, refuge: float, constant: bool
) -> Split:
    """Take out the range of P and move its modes to `refuge`. They may leave a `constant`."""
    (A, B, C, D), identity, size = parts.whole, np.eye(len(P)), np.abs(P)
    # On the circle R / (z - p) has the Hermitian part -R / 2p.
    H = -np.linalg.solve(identity + A @ P, P) / 2 if constant else 0 * P
    inputs, outputs = B - P @ B, C - C @ P
    inputs[np.abs(inputs) <= PRODUCT_ROUNDING * size @ np.abs(B)] = 0
    outputs[np.abs(outputs) <= PRODUCT_ROUNDING * np.abs(C) @ size] = 0
    # The orthogonal projector with the same range moves the modes, as a large P would swamp A.
    Q = P @ np.linalg.inv(P + P.conj().T - identity)
    rest = Matrices(A + refuge * Q - A @ Q, inputs, outputs, D + C @ H @ B)
    return parts._replace(rest=rest, projector=P, circles=circles, offset=H)


def _agree(whole: Matrices, parts: Split, point: complex, hermitian: bool) -> bool:
    """Whether the rest has the response of the whole at a point of the axis."""
    X, kept = (np.linalg.solve(point * np.eye(len(A)) - A, B) for A, B, _, _ in (whole, parts.rest))
    kept = parts.rest.C @ kept + parts.whole.C @ parts.offset @ parts.whole.B
    error = whole.C @ X - kept
    error = (error + error.conj().T) / 2 if hermitian else error
    terms = (np.abs(whole.C) @ np.abs(X)).max()
    return bool(np.abs(error).max() <= REST_AGREEMENT * np.abs(kept).max() + REST_CANCELLED * terms)
