"""Frames for problems that the solver cannot do in the caller's coordinates. Host code.

All of it works on triangular factors, so that a certificate's condition number may pass 1e16.
"""

import numpy as np
from jaxtyping import Float

from ..._base.balancing import balance
from ..._base.riccati import Stage, riccati, triangle
from .._plant import Plant
from .._tolerances import DISK_SHARE, UNCONTROLLABLE
from .frames import Frame, input_basis
from .outline import RAYS, Blocks, contains, length, nearest_exit, or_one, real_interval

Matrices = Float[np.ndarray, "k n n"]


def natural_rate(blocks: Blocks, A: Matrices) -> float:
    """The size of the poles before or after they are moved, whichever is larger."""
    lo, hi = real_interval(blocks) or (0.0, 0.0)
    rate = max(abs(np.linalg.eigvals(A)).max(), abs(np.clip(0.0, lo, hi)))
    return float(rate or ((hi - lo) / 2 if np.isfinite(hi - lo) else length(blocks)) or 1.0)


def balanced(blocks: Blocks, plant: Plant) -> Frame:
    """Units of the states that even out the rows and columns of A."""
    d = balance(plant.A, natural_rate(blocks, plant.A))
    return Frame.identity(plant)._replace(T=np.diag(d), inverse=np.diag(1 / d))


def by_reflections(blocks: Blocks, plant: Plant) -> Frame:
    """An estimate of the best certificate.

    For a pole λ and its mirror image μ in the boundary, (A - λ)(A - μ)⁻¹ is a contraction in the
    norm of any certificate. Summing the squares of their running products, as the ADI iteration
    does, finds the directions in which X must be large, also where A is defective.
    """
    R = I = np.eye(plant.A.shape[-1])
    V = I + np.zeros(plant.A.shape, complex)
    for poles in np.linalg.eigvals(plant.A).T:
        step = 2 * nearest_exit(blocks, poles)[:, None, None]
        V = V + step * np.linalg.solve(plant.A - (poles[:, None, None] + step) * I, V)
        R = triangle(R, *V.mT.real, *V.mT.imag)
    return Frame(R.T, np.linalg.inv(R).T)


def modal(blocks: Blocks, plant: Plant) -> Frame:
    """The eigenvectors of the mean vertex."""
    vectors = np.linalg.eig(plant.A.mean(axis=0))[1]
    R = triangle(vectors.real.T, vectors.imag.T)
    return Frame(R.T, np.linalg.inv(R).T)


def by_riccati(blocks: Blocks, plant: Plant) -> Frame:
    """A regulator that puts the poles of the mean vertex into a disk inside the region."""
    assert plant.B is not None
    rate, (n, m) = natural_rate(blocks, plant.A), plant.B.shape[1:]
    center, radius = _roomy_disk(blocks, rate)
    A, B, d = plant.A.mean(axis=0), plant.B.mean(axis=0), balance(plant.A, rate)
    d = d * _reach(A * d / d[:, None] / max(rate, radius), B / d[:, None])
    F, G = (A * d / d[:, None] - center * np.eye(n)) / radius, B / d[:, None] / radius
    U, acting = input_basis(G[None], np.eye(n))
    G = G @ U * acting
    cost = riccati([Stage(F, G, np.eye(n))], sweeps=2 * n)
    R = triangle(cost @ np.hstack([G, F]), np.eye(m + n))
    gain = U @ np.linalg.solve(R[:m, :m], R[:m, m:]) / d
    return Frame(d[:, None] * np.linalg.inv(R[m:, m:]), R[m:, m:] / d, gain)


def stuck_mode(blocks: Blocks, plant: Plant) -> complex:
    """The pole outside the region that fails the Hautus rank test most clearly, or NaN."""
    assert plant.B is not None
    rate = natural_rate(blocks, plant.A)
    d, least, mode = balance(plant.A, rate), UNCONTROLLABLE, complex(np.nan)
    for A, B in zip(plant.A * d / d[:, None], plant.B / d[:, None], strict=True):
        poles, inputs = np.linalg.eigvals(A), B / or_one(abs(B).max(axis=0))
        for pole in poles[~contains(blocks, poles) & (poles.imag >= 0)]:
            reach = np.linalg.svdvals(np.hstack([(A - pole * np.eye(len(A))) / rate, inputs]))[-1]
            if reach < least:
                least, mode = reach, pole
    return mode


def _roomy_disk(blocks: Blocks, rate: float) -> tuple[float, float]:
    """A disk inside the region that is large for its distance from poles of size `rate`."""
    lo, hi = real_interval(blocks) or (0.0, 0.0)
    if np.isinf(hi - lo):
        end = min(lo, hi, 0.0 if lo == -hi else np.inf, key=abs)
        width = max(float(length(blocks)), abs(end)) + 2 * rate
        lo, hi = max(lo, end - width), min(hi, end + width)
    shares = 2.0 ** -np.arange(1, 17, 0.5)
    centers = np.concatenate([lo + (hi - lo) * shares, hi - (hi - lo) * shares])
    centers = centers[contains(blocks, centers)]
    if not len(centers):
        raise np.linalg.LinAlgError("the region is thinner than rounding")
    radii = abs(nearest_exit(blocks, centers, RAYS[: len(RAYS) // 2 + 1]))
    best = np.argmax(radii / (abs(centers) + radii + rate))
    return centers[best], DISK_SHARE * radii[best]


def _reach(A: Float[np.ndarray, "n n"], B: Float[np.ndarray, "n m"]) -> Float[np.ndarray, " n"]:
    """How far the inputs move each state: the row sizes of the controllability matrix."""
    powers = [B / or_one(abs(B).max(axis=0))]
    for _ in range(len(A) - 1):
        powers.append(A @ powers[-1])
    return or_one(abs(np.hstack(powers)).max(axis=1))
