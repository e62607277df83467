"""Each goal's measure as smooth pieces, with their slopes by the parameters. Host code.

Less is better, so a passivity index and a margin have their signs turned. A system comes packed as
S = [[A, B], [C, D]].
"""

import numpy as np
from scipy.linalg import solve_sylvester

from ..._loops.task import Pieces
from ...systems._matrices import Matrices
from .goals import Passivity
from .peaks import find_peaks
from .program import Linear, Numbers, Outline
from .response import Modes, Response
from .tolerances import MOST_DIRECTIONS, MOST_POLES, MULTIPLE, NOISE


def unpacked(numbers: Numbers, n: int) -> Matrices:
    """The matrices of a goal's system, which has n states."""
    S = numbers["system"].value
    return Matrices(S[:n, :n], S[:n, n:], S[n:, :n], S[n:, n:])


def chain(cotangents: np.ndarray, array: Linear, size: int) -> np.ndarray:
    """The slopes of functions with these derivatives by an array, or by its leading block."""
    if array.slope is None:
        return np.zeros((len(cotangents), size))
    slope = array.slope[tuple(map(slice, cotangents.shape[1:]))]
    return cotangents.real.reshape(len(cotangents), -1) @ slope.reshape(-1, size)


def _outer(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    return left[:, :, None] * right[:, None]


def _pole_slopes(
    modes: Modes, chosen: np.ndarray, factors: np.ndarray, system: Linear, size: int
) -> np.ndarray:
    """Those of Re(factor · pole). A multiple pole has none, and is given zero."""
    cotangents = _outer(factors[:, None] * modes.left[chosen], modes.right.T[chosen])
    simple = abs(modes.left[chosen] * modes.right.T[chosen]).sum(axis=1) < MULTIPLE
    return np.where(simple[:, None], chain(cotangents, system, size), 0.0)


def growth(poles: np.ndarray, discrete: bool) -> np.ndarray:
    """How far each pole lies beyond the edge of stability."""
    return abs(poles) - 1 if discrete else poles.real


def _worst(values: np.ndarray, poles: np.ndarray) -> np.ndarray:
    order = np.argsort(-values)
    return order[poles[order].imag >= 0][:MOST_POLES]


def stability(outline: Outline, numbers: Numbers, modes: Modes, size: int) -> Pieces:
    """The growth of the least stable poles."""
    values = growth(modes.poles, outline.discrete)
    chosen = _worst(values, modes.poles)
    poles = modes.poles[chosen]
    factors = np.exp(-1j * outline.discrete * np.angle(poles))
    slopes = _pole_slopes(modes, chosen, factors, numbers["system"], size)
    return Pieces(values[chosen], slopes, np.zeros(len(poles), int), poles)


def region_excess(numbers: Numbers, modes: Modes, size: int) -> Pieces:
    """The largest eigenvalue of L + M z + Mᵀ z̄, for each block of a region at its worst poles."""
    parts, z = [], modes.poles[:, None, None]
    for block in range(sum(key[0] == "L" for key in numbers)):
        L, M = numbers["L", block], numbers["M", block]
        values, V = np.linalg.eigh(L.value + M.value * z + M.value.T * z.conj())
        chosen = _worst(values[:, -1], modes.poles)
        poles, P = modes.poles[chosen], _outer(V[chosen, :, -1].conj(), V[chosen, :, -1])
        factors = 2 * np.sum(P * M.value, axis=(1, 2))
        slopes = _pole_slopes(modes, chosen, factors, numbers["system"], size)
        slopes += chain(P, L, size) + chain(2 * z[chosen] * P, M, size)
        # A region is open, so a pole has to be inside by more than rounding.
        values = values[chosen, -1] + NOISE * abs(factors) * abs(z).max()
        parts.append(Pieces(values, slopes, np.full(len(poles), block), poles))
    return Pieces.joined(parts, size)


def _gramian(A: np.ndarray, B: np.ndarray, discrete: bool) -> np.ndarray:
    """The covariance of the state. SciPy's Lyapunov solvers would warn of a nearly unstable A."""
    if not len(A):
        return A
    if discrete:
        N = np.linalg.inv(A + np.eye(len(A)))
        A, B = np.eye(len(A)) - 2 * N, 2**0.5 * N @ B
    return solve_sylvester(A, A.T, -B @ B.T)


def h2_norm(outline: Outline, numbers: Numbers, size: int) -> Pieces | None:
    """The norm, from the two Gramians."""
    A, B, C, D = unpacked(numbers, outline.states)
    if not outline.discrete and D.any():
        return None
    P, Q = _gramian(A, B, outline.discrete), _gramian(A.T, C.T, outline.discrete)
    norm = np.sqrt(np.sum(C @ P * C) + np.sum(D * D))
    cotangent = np.block([[Q @ A @ P if outline.discrete else Q @ P, Q @ B], [C @ P, D]])
    slopes = chain(cotangent[None] / (norm or 1.0), numbers["system"], size)
    return Pieces.listed(np.array([norm]), slopes)


def on_bands(
    outline: Outline, numbers: Numbers, modes: Modes, size: int, earlier: np.ndarray, ceiling: float
) -> tuple[Pieces, np.ndarray] | None:
    """A gain or a shortage of passivity at its peaks, and those. None if it passes the ceiling."""
    system, n = unpacked(numbers, outline.states), outline.states
    passive, edges = issubclass(outline.kind, Passivity), numbers["edges"].value
    if outline.discrete:
        edges = np.where(edges < np.pi, np.tan(edges / 2), np.inf)
    w: np.ndarray | None = np.array([np.inf])
    if n:
        response = Response(system, modes, outline.discrete, passive)
        w = find_peaks(response, edges, earlier, ceiling if passive else ceiling * abs(ceiling))
    if w is None:
        return None

    A, B, C, D = system
    finite = outline.discrete | (w < np.inf)
    points = np.exp(2j * np.arctan(w)) if outline.discrete else 1j * np.where(finite, w, 0.0)
    R = np.linalg.inv(points[:, None, None] * np.eye(n) - A) * finite[:, None, None]
    X, Y = R @ B, C @ R
    G = C @ X + D
    # Each piece is Re(uᴴ G v) for a pair of vectors, the worst first.
    if passive:
        values, V = np.linalg.eigh((G + G.conj().mT) / 2)
        values, U = -values, -V
    else:
        U, values, Vh = np.linalg.svd(G, full_matrices=False)
        V = Vh.conj().mT
    competing = values[:, :MOST_DIRECTIONS] >= values.max() - abs(values.max()) / 2
    competing[:, 0] = True
    peak, rank = np.nonzero(competing)
    u, v = U[peak, :, rank].conj(), V[peak, :, rank]
    y, x = (u[:, None] @ Y[peak])[:, 0], (X[peak] @ v[:, :, None])[:, :, 0]
    cotangents = _outer(np.concatenate([y, u], 1), np.concatenate([x, v], 1))
    slopes = chain(cotangents, numbers["system"], size)
    if numbers["edges"].slope is not None:
        rates = -1j * (points[peak] if outline.discrete else 1) * np.sum(y * x, axis=1)
        at_edge = w[peak, None, None] == edges
        slopes += chain(rates[:, None, None] * at_edge, numbers["edges"], size)
    places = np.arcsinh(np.minimum(w[peak] / abs(modes.poles).min(initial=1.0), 1e300))
    return Pieces(values[peak, rank], slopes, rank, places), w[w < np.inf]
