"""Find the poles on the frequency axis, and what each adds to the response. This is NumPy code.

Rounding scatters a multiple pole, so poles are gathered into clusters, and each is judged by the
Laurent series of the response on a circle round it. That does not depend on the coordinates.

In discrete time everything is in the variable z - 1, so `A` stands for A - I.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ._compensated import split_product
from ._spectrum import Spectrum

# This many rounding errors from a band, a pole that cancels still costs digits there.
_NEAR = 1e5
# Laurent coefficients below this share of the terms that they are made of are zero.
_NOISE = 2e-14
# With more noise than this, relative to the response, a cancellation cannot be told.
_UNDECIDED = 1e-5
# What is left must reproduce the response to this share of itself, or of the terms of the whole.
_AGREEMENT, _CANCELLED = 1e-6, 1e-12
# A circle reaches a quarter of the way to the next pole, so its error is 4 ** -nodes.
_REACH, _NODES = 0.25, 28


class Findings(NamedTuple):
    """The clusters on the bands that can be left out, and what remains."""

    projector: np.ndarray  # spectral, onto those clusters
    circles: np.ndarray  # (centre, radius) round each, padded with zeros
    refuge: np.ndarray  # a stable place to move them to
    singular: np.ndarray  # whether another pole is on a band
    frequency: np.ndarray  # of that pole
    stable: np.ndarray  # in the sense of positive real functions
    spoilt: np.ndarray  # whether rounding hides the response near a pole, or changes the rest


def no_findings(A: np.ndarray) -> Findings:
    """The findings for a stable system of this size and type."""
    n, zero = len(A), np.zeros(())
    circles = np.zeros((n, 2), complex)
    return Findings(np.zeros((n, n), A.dtype), circles, zero, zero != 0, zero, zero == 0, zero != 0)


def examine(
    A: np.ndarray, B: np.ndarray, C: np.ndarray, edges: np.ndarray, circular: bool, hermitian: bool
) -> Findings:
    """Classify the poles on the axis. With `hermitian`, only G + G* is of interest."""
    spectrum = Spectrum(A, circular)
    poles, on_axis = spectrum.poles, spectrum.on_axis()
    growth = 2 * poles.real + circular * np.abs(poles) ** 2
    stable, spoilt, unbounded = bool(np.all(on_axis | (growth < 0))), False, []
    projector, circles = np.zeros(A.shape, complex), np.zeros((len(A), 2), complex)
    for index, members in enumerate(spectrum.clusters(on_axis)):
        centre, radius, apart = _enclose(A, poles, members, circular)
        frequency = _nearest_on_bands(spectrum.frequency(centre), edges, circular)
        # A real system stays real only if conjugate poles go together.
        mirror = _nearest_on_bands(-spectrum.frequency(centre), edges, circular)
        near = spectrum.reaches(members, frequency, _NEAR)
        near |= np.isrealobj(A) and spectrum.reaches(members, -mirror, _NEAR)
        if not near and not hermitian:
            continue
        removable = passive = resolved = False
        if apart:
            own, series, noise = _laurent((A, B, C), centre, radius, len(members), circular)
            residue = series[0] / (1 + centre if circular else 1)
            hidden = np.all(np.abs(series) <= noise)
            lossless = hermitian and _is_lossless(series, residue, noise)
            removable, resolved = bool(hidden or lossless), bool(np.isfinite(noise).all())
            passive = lossless and np.linalg.eigvalsh(residue)[0] >= -np.linalg.norm(noise)
        stable &= bool(passive)
        if removable and near:
            projector, circles[index] = projector + own, (centre, radius)
        elif spectrum.reaches(members, frequency, 1.0):
            unbounded.append(frequency)
            spoilt |= not resolved
    speeds = np.abs(poles[~on_axis]) if not on_axis.all() else circles[:, 1].real.max(keepdims=True)
    refuge = -min(np.median(speeds), 1.0 if circular else np.inf)
    projector = projector.real if np.isrealobj(A) else projector
    if projector.any():
        projector = _polished(A, projector, circles)
    Q = projector @ np.linalg.inv(projector + projector.conj().T - np.eye(len(A)))
    rest = (A + refuge * Q - A @ Q, B - projector @ B, C - C @ projector)
    offset = (
        circular * C @ np.linalg.solve(np.eye(len(A)) + circular * A @ projector, projector @ B) / 2
    )
    beside = [
        spectrum.point(spectrum.frequency(centre) + radius.real)
        for centre, radius in circles[circles[:, 1] != 0]
    ]
    spoilt |= not all(_agree((A, B, C), rest, offset, point, hermitian) for point in beside)
    fields = (projector, circles, refuge, bool(unbounded), [*unbounded, 0.0][0], stable, spoilt)
    return Findings(*map(np.asarray, fields))


def solve_commutator(
    A: np.ndarray, projector: np.ndarray, circles: np.ndarray, F: np.ndarray
) -> np.ndarray:
    """X with AX - XA = F on the blocks that couple the projector's range and kernel.

    On the other two blocks it is F over the largest entry of A, which makes the map invertible.
    """
    upper, lower = (projector @ F, F @ projector)
    both = upper @ projector
    X = (F - upper - lower + 2 * both).astype(complex) / (np.abs(A).max() or 1.0)
    for centre, radius in circles[circles[:, 1] != 0]:
        for offset, resolvent in _circle(A, centre, radius.real, 2 * _NODES):
            X += offset * resolvent @ (upper - lower) @ resolvent / (2 * _NODES)
    return X.real if np.isrealobj(F) else X


def _polished(A: np.ndarray, P: np.ndarray, circles: np.ndarray) -> np.ndarray:
    """Newton steps on P² = P and AP = PA, as the integrals cancel heavily round a multiple pole."""
    for _ in range(2):
        (left, left_tail), (right, right_tail) = split_product(A, P), split_product(P, A)
        P = P - solve_commutator(A, P, circles, (left - right) + (left_tail - right_tail))
        square, tail = split_product(P, P)
        P = P + (np.eye(len(A)) - 2 * P) @ (square - P + tail)
    return P


def _enclose(
    A: np.ndarray, poles: np.ndarray, members: np.ndarray, circular: bool
) -> tuple[complex, float, bool]:
    """The centre and radius of a circle round a cluster, and whether the cluster is well inside."""
    centre = poles[members].mean()
    gap = np.abs(np.delete(poles, members) - centre).min(initial=1.0 if circular else np.inf)
    radius = _REACH * (gap if gap < np.inf else np.abs(A).max() or 1.0)
    return centre, radius, np.abs(poles[members] - centre).max() < _REACH * radius


def _nearest_on_bands(frequency: float, edges: np.ndarray, circular: bool) -> float:
    turns = np.round((edges.mean(axis=1) - frequency) / (2 * np.pi)) if circular else 0
    wanted = frequency + 2 * np.pi * turns
    clipped = np.clip(wanted, *edges.T)
    return float(clipped[np.argmin(np.abs(clipped - wanted))])


def _circle(
    A: np.ndarray, centre: complex, radius: float, nodes: int
) -> Iterator[tuple[complex, np.ndarray]]:
    """Offsets from the centre, and the resolvent there, refined so that small entries are right."""
    identity = np.eye(len(A))
    for offset in radius * np.exp(2j * np.pi * (np.arange(nodes) + 0.5) / nodes):
        M = (centre + offset) * identity - A
        resolvent = np.linalg.inv(M)
        yield offset, resolvent + resolvent @ (identity - M @ resolvent)


def _laurent(
    matrices: tuple[np.ndarray, ...], centre: complex, radius: float, count: int, circular: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The projector, the coefficients of (radius / (λ - pole))ᵏ from k = 1, and their noise.

    The noise is NaN, which fails every comparison, where it is too large to decide anything.
    """
    A, B, C = matrices
    nodes, magnitudes = _NODES + 2 * count, np.abs(A) + (abs(centre) + circular) * np.eye(len(A))
    projector, moment, samples = np.zeros(A.shape, complex), 0j, []
    for offset, resolvent in _circle(A, centre, radius, nodes):
        projector += offset * resolvent / nodes
        moment += offset**2 * np.trace(resolvent) / nodes
        X, Y = resolvent @ B, np.abs(C @ resolvent)
        X += resolvent @ (B + A @ X - (centre + offset) * X)
        terms = np.abs(C) @ np.abs(X) + Y @ np.abs(B)
        samples.append((offset, C @ X, terms, Y @ magnitudes @ np.abs(X)))
    offsets, responses, terms, sensitivities = map(np.array, zip(*samples, strict=True))
    # The moment corrects the centre, whose error would look like a double pole.
    powers = ((offsets - moment / count) / radius) ** np.arange(count)[:, None] * offsets / radius
    noise = _NOISE * (terms + sensitivities).max(axis=0)
    noise[noise > _UNDECIDED * terms.max(axis=0)] = np.nan
    return projector, np.tensordot(powers, responses, 1) / nodes, noise


def _is_lossless(series: np.ndarray, residue: np.ndarray, noise: np.ndarray) -> bool:
    """A simple pole with a Hermitian residue adds at most a constant to G + G* on the axis."""
    simple = np.all(np.abs(series[1:]) <= noise)
    return bool(simple and np.all(np.abs(residue - residue.conj().T) <= noise + noise.T))


def _agree(
    whole: tuple[np.ndarray, ...],
    rest: tuple[np.ndarray, ...],
    offset: np.ndarray,
    point: complex,
    hermitian: bool,
) -> bool:
    """Whether the rest, less `offset`, has the response of the whole at a point of the axis."""
    X, kept = (np.linalg.solve(point * np.eye(len(A)) - A, B) for A, B, _ in (whole, rest))
    kept = rest[2] @ kept - hermitian * offset
    error = whole[2] @ X - kept
    error = (error + error.conj().T) / 2 if hermitian else error
    allowed = _AGREEMENT * np.abs(kept).max() + _CANCELLED * (np.abs(whole[2]) @ np.abs(X)).max()
    return bool(np.abs(error).max() <= allowed)
