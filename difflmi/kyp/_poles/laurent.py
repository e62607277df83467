"""Integrals of the resolvent round a cluster of poles: its projector and its Laurent series."""

from collections.abc import Iterator

import numpy as np

from .._tolerances import LAURENT_NOISE, UNDECIDED
from .compensated import split_product

# A circle reaches a quarter of the way to the next pole, so its error is 4 ** -nodes.
_REACH, _NODES = 0.25, 28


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


def polished(A: np.ndarray, P: np.ndarray, circles: np.ndarray) -> np.ndarray:
    """Newton steps on P² = P and AP = PA, as the integrals cancel heavily round a multiple pole."""
    for _ in range(2):
        (left, left_tail), (right, right_tail) = split_product(A, P), split_product(P, A)
        P = P - solve_commutator(A, P, circles, (left - right) + (left_tail - right_tail))
        square, tail = split_product(P, P)
        P = P + (np.eye(len(A)) - 2 * P) @ (square - P + tail)
    return P


def enclose(
    A: np.ndarray, poles: np.ndarray, members: np.ndarray, circular: bool
) -> tuple[complex, float, bool]:
    """The centre and radius of a circle round a cluster, and whether the cluster is well inside."""
    centre = poles[members].mean()
    gap = np.abs(np.delete(poles, members) - centre).min(initial=1.0 if circular else np.inf)
    radius = _REACH * (gap if gap < np.inf else np.abs(A).max() or 1.0)
    return centre, radius, np.abs(poles[members] - centre).max() < _REACH * radius


def _circle(
    A: np.ndarray, centre: complex, radius: float, nodes: int
) -> Iterator[tuple[complex, np.ndarray]]:
    """Offsets from the centre, and the resolvent there, refined so that small entries are right."""
    identity = np.eye(len(A))
    for offset in radius * np.exp(2j * np.pi * (np.arange(nodes) + 0.5) / nodes):
        M = (centre + offset) * identity - A
        resolvent = np.linalg.inv(M)
        yield offset, resolvent + resolvent @ (identity - M @ resolvent)


def laurent(
    whole: tuple[np.ndarray, ...], centre: complex, radius: float, count: int, circular: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The projector, the coefficients of (radius / (λ - pole))ᵏ from k = 1, and their noise.

    The noise is NaN, which fails every comparison, where it is too large to decide anything.
    """
    A, B, C, _ = whole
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
    noise = LAURENT_NOISE * (terms + sensitivities).max(axis=0)
    noise[noise > UNDECIDED * terms.max(axis=0)] = np.nan
    return projector, np.tensordot(powers, responses, 1) / nodes, noise


def is_lossless(series: np.ndarray, residue: np.ndarray, noise: np.ndarray) -> bool:
    """A simple pole with a Hermitian residue adds at most a constant to G + G* on the axis."""
    simple = np.all(np.abs(series[1:]) <= noise)
    return bool(simple and np.all(np.abs(residue - residue.conj().T) <= noise + noise.T))
