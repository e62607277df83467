"""Choose a frame: at first from a rough LQG design, and later from a solution. Host code.

X and Y are, up to a factor, the plant's part of the closed loop's two Gramians. So any fair
controller tells in which coordinates they are about equal and diagonal, and how large u and y are.
"""

import numpy as np
from scipy.linalg import block_diag

from ..._base.balancing import balance
from ..._base.riccati import Stage, riccati, triangle
from ._tolerances import CHEAP, FLOOR, LEAST_EIGENVALUE, PROBE
from .frame import Frame
from .modes import allowed, typical_rate
from .specification import Matrix, Plant, Specification

# A half-plane is stood in for by a disk whose radius is this multiple of the plant's size.
_WIDE = 100.0
_WIDER = 1, 4, 16, 64
# The Gramians of an unstable loop are summed until their squares overflow, which is beyond this.
_DIVERGED = 1e60
_BALANCING_ROUNDS = 3


def plain_frame(spec: Specification, low: float, high: float) -> Frame:
    """Balanced units of states and time, for poles whose real parts lie between the two ends."""
    plant, shift = spec.plant, float(spec.discrete)
    A = plant.A - shift * np.eye(len(plant.A))
    sides = plant._replace(A=A), plant._replace(A=A).dual()
    rate = typical_rate([A, *map(_hamiltonian, sides)])
    rate = min(max(rate, shift - high), shift - (low + high) / 2)
    d = _state_units(A, *spec.matrices[1:3], rate)
    inside = high - min(rate, (high - low) / 2)
    whiteners = []
    for L, M in spec.region:
        values, vectors = np.linalg.eigh(-L - inside * (M + M.T))
        whiteners.append((vectors / np.sqrt(values)).T)
    frame = Frame.identity(spec)._replace(T=np.diag(d), inverse=np.diag(1 / d))
    return frame._replace(rate=rate, whiteners=tuple(whiteners))


def designed_frame(
    spec: Specification, frame: Frame, low: float, high: float
) -> tuple[Frame, float]:
    """The frame of an LQG design whose poles are in a disk like the region, and their top speed."""
    size = frame.rate * max(_norm(frame.view(spec).A), 1.0)
    radius = min((high - low) / 2, _WIDE * size)
    while radius < size and allowed(spec, np.array([(high + low) / 2 + 2j * radius]))[0]:
        radius *= 2  # the region is taller than it is wide
    # Rounding can spoil the design for a small disk, and a larger one is then close enough.
    for wider in _WIDER:
        found = _lqg_frame(
            spec, frame, (high - spec.discrete) / frame.rate, wider * radius / frame.rate
        )
        if found is not None:
            return found
    return frame, _WIDE * size


def _lqg_frame(
    spec: Specification, frame: Frame, edge: float, radius: float
) -> tuple[Frame, float] | None:
    """`designed_frame` for the disk with this right edge and radius, or None if it fails."""
    plant = frame.view(spec)
    n, used = len(plant.A), plant.channel(*spec.terms)
    (K, effort), (L, noise) = (_regulator(side, edge, radius) for side in (used, used.dual()))

    # The closed loop, with the state and its estimate, and the disk mapped onto the unit disk.
    control, correction = plant.B2 @ K, L.T @ plant.C2
    loop = np.block([[plant.A, control], [-correction, plant.A + control + correction]])
    A = np.eye(2 * n) + (loop - edge * np.eye(2 * n)) / radius
    reached, seen, sizes = [], [], np.ones(len(spec.terms))
    for index, term in enumerate(spec.terms):
        own = plant.channel(term)
        R = _gramian(A.T, np.vstack([own.B1, -L.T @ own.D21]).T / radius**0.5)
        S = _gramian(A, np.hstack([own.C1, own.D12 @ K]) / radius**0.5)
        if not _norm(R) * _norm(S) < _DIVERGED:
            return None
        sizes[index] = _positive(max(np.linalg.norm(S @ R.T, 2), _norm(own.D11)))
        reached.append(R)
        seen.append(S / sizes[index])
    R, S = np.vstack(reached), np.vstack(seen)
    frame = frame._replace(
        controls=np.hypot(_norm(R[:, n:] @ K.T, 0), CHEAP * sizes.max() / effort),
        measurements=np.hypot(_norm(S[:, n:] @ L.T, 0), CHEAP / noise),
        norms=sizes * [frame.rate ** (0.5 * term.is_h2) for term in spec.terms],
    )
    R, S = (triangle(F[:, :n], FLOOR * _positive(_norm(F)) * np.eye(n)).T for F in (R, S))
    return _balanced(frame, R, S), frame.rate * max(1.0, *abs(np.linalg.eigvals(loop)))


def rebalanced(frame: Frame, X: Matrix, Y: Matrix) -> Frame:
    """The frame in which this frame's X and Y are equal and diagonal."""
    return _balanced(frame, _root(X), _root(Y))


def _balanced(frame: Frame, R: Matrix, S: Matrix) -> Frame:
    """`rebalanced` for X = R Rᵀ and Y = S Sᵀ."""
    U, sizes, Vt = np.linalg.svd(S.T @ R)
    # The signs are LAPACK's choice, which rounding can change.
    scale = np.sign(U[abs(U).argmax(axis=0), np.arange(len(U))]) / np.sqrt(sizes)
    return frame._replace(T=frame.T @ (R @ Vt.T * scale), inverse=(S @ U * scale).T @ frame.inverse)


def _root(X: Matrix) -> Matrix:
    d = np.sqrt(_positive(np.diag(X)))
    values, vectors = np.linalg.eigh(X / d / d[:, None])
    return d[:, None] * vectors * np.sqrt(np.maximum(values, LEAST_EIGENVALUE * len(X)))


def _hamiltonian(plant: Plant) -> Matrix:
    """Its eigenvalues are the poles of the best state feedback by the controls that have a cost."""
    units = _positive(_norm(plant.D12, 0))
    inverse = np.linalg.pinv(plant.D12 / units) / units[:, None]
    B, cancelled = plant.B2 @ inverse, inverse @ plant.C1
    A, C = plant.A - plant.B2 @ cancelled, plant.C1 - plant.D12 @ cancelled
    size = _positive(_norm(C)) / _positive(_norm(B))
    return np.block([[A, -size * B @ B.T], [-C.T @ C / size, -A.T]])


def _state_units(A: Matrix, B: Matrix, C: Matrix, rate: float) -> Matrix:
    """Balance A along with one more node, which stands for all the ports, each of size `rate`."""
    d = np.ones(len(A))
    for _ in range(_BALANCING_ROUNDS):
        inputs, outputs = (
            rate * _norm(M / _positive(_norm(M, 0)), 1) for M in (B / d[:, None], (C * d).T)
        )
        whole = np.block([[A * d / d[:, None], inputs[:, None]], [outputs, 0.0]])
        d = d * balance(whole)[:-1]
    return d


def _regulator(plant: Plant, edge: float, radius: float) -> tuple[Matrix, Matrix]:
    """A state feedback u = K x that puts the poles into the disk, and the cost of each control."""
    n, m = plant.B2.shape
    I = np.eye(n)
    size = _norm(plant.C1) or _norm(plant.D12) / _positive(_norm(plant.B2)) or 1.0
    C = np.vstack([plant.C1, FLOOR * size * I])
    effect = _norm(C @ np.linalg.solve(PROBE * I - plant.A, plant.B2), 0)
    effort = _positive(np.hypot(_norm(plant.D12, 0), CHEAP * effect))
    # Only what D12 lacks is added, as a well-posed problem may rest on an exact cancellation.
    D, least = plant.D12 / effort, CHEAP * np.maximum(effect / effort, CHEAP)
    lack, directions = np.linalg.eigh(np.diag(least**2) - D.T @ D)
    extra = block_diag((directions * np.sqrt(np.maximum(lack, 0))).T * effort, FLOOR * size * I)
    R = triangle(np.hstack([plant.D12, plant.C1]), extra)
    U = np.linalg.inv(R[:m, :m])
    A = I + (plant.A - plant.B2 @ U @ R[:m, m:] - edge * I) / radius
    B = plant.B2 @ U / radius**0.5
    last = triangle(
        riccati([Stage(A, B, R[m:, m:] / radius**0.5)]) @ np.hstack([B, A]), np.eye(m, m + n)
    )
    return -U @ (R[:m, m:] + radius**0.5 * np.linalg.solve(last[:m, :m], last[:m, m:])), effort


def _gramian(A: Matrix, C: Matrix) -> Matrix:
    """S with SᵀS = Σ (C Aᵏ)ᵀ C Aᵏ."""
    return riccati([Stage(A, np.zeros((len(A), 1)), C)])


def _norm(M: Matrix, axis: int | None = None) -> Matrix:
    return np.linalg.norm(M, axis=axis)


def _positive(size: Matrix) -> Matrix:
    return np.where(np.isfinite(size) & (size > 0), size, 1.0)
