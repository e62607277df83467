"""Nonnegativity of a rational function on a band, from a few samples and yet exactly. In NumPy.

The points of a band are e₀ + r e₁ for r ≥ 0. A matrix function N(r) / |d(r)|², with d of degree n
and N of degree 2n + 1, is positive semidefinite there exactly if it is σ₀(r) + r σ₁(r) over the
same denominator, for sums of squares σ₀ and σ₁. Both sides are fixed by their values at 2n + 2
nodes. This is the KYP lemma for one band with the multiplier P eliminated.

Any nodes and basis would be exact. Ours are rational Chebyshev nodes, which crowd where the poles
come close to the band, and a Lagrange basis on them. That keeps the LMI well conditioned whatever
the realisation, the damping, or the size of the response off the band.
"""

import math
from typing import Any

import numpy as np
from jaxtyping import Complex, Float

# Nodes are π / 2 apart in phase, and need not be placed more exactly than this.
_PHASE_ERROR, _MOST_BISECTIONS = 0.02, 48


def place_nodes(
    roots: Complex[np.ndarray, "... roots"], counts: Any
) -> tuple[Float[np.ndarray, "... K"], Float[np.ndarray, "... 2 K d"]]:
    """r at the nodes, and there the bases of σ₀ and r σ₁, for d(r) = ∏ (r + root) ** count."""
    counts = np.broadcast_to(counts, roots.shape[-1:])
    n = int(counts.sum())
    # A pole on a band is reported elsewhere; here it must only not spread NaN.
    roots = np.where(np.isfinite(roots) & (roots != 0), roots, 1.0 + 0j)
    stretch = np.exp(np.log(abs(roots)) @ counts / max(counts.sum(), 1))[..., None]
    roots = roots / stretch
    # The zeros of the basis interlace the nodes, so no Lagrange function is large between nodes.
    phases = math.pi * np.concatenate([np.arange(2 * n + 2) / 2 + 0.25, np.arange(n + 1) + 0.5])
    radii = _radii(roots, counts, phases)
    r, zeros = radii[..., : 2 * n + 2, None] ** 2, radii[..., None, 2 * n + 2 :] ** 2

    gaps = r - zeros
    gaps = np.where(gaps == 0, 1e-16 * r, gaps)
    envelope = np.log(abs(gaps)).sum(-1) - np.log(abs(r + roots[..., None, :])) @ counts
    envelope = envelope[..., None] - np.log1p(r) / 2
    signs = np.sign(gaps).prod(-1, keepdims=True)
    even = signs * np.exp(envelope - envelope.max(-2, keepdims=True)) / gaps
    bases = np.stack([even, np.sqrt(r) * even], axis=-3)
    return stretch * r[..., 0], bases / abs(bases).max(-2, keepdims=True)


def arc_nodes(width: Float[np.ndarray, "... 1"], n: int) -> Float[np.ndarray, "... K"]:
    """The r of `place_nodes` for the root exp(j width / 2) of an arc, counted n times."""
    return _far_radii(np.cos(width / 4), n, math.pi * (np.arange(2 * n + 2) / 2 + 0.25)) ** 2


def for_matrices(bases: Float[Any, "... K d"], q: int) -> Float[Any, "... K q qd"]:
    """The bases for samples that are q × q matrices."""
    return (bases[..., None, None, :] * np.eye(q)[..., None]).reshape(*bases.shape[:-1], q, -1)


def _far_radii(damping: np.ndarray, n: int, phases: np.ndarray) -> np.ndarray:
    """One root far from the band may stand in for the factor 1 + r too, and that has a formula."""
    return np.exp(-np.arcsinh(damping / np.tan(phases / (n + 1))))


def _radii(
    roots: Complex[np.ndarray, "... roots"], counts: np.ndarray, phases: Float[np.ndarray, " k"]
) -> Float[np.ndarray, "... k"]:
    """The √r at which d's stable spectral factor has these phases, between 0 and (n + 1) π."""
    n, damping, size = counts.sum(), np.sqrt(roots).real, abs(roots)
    if len(counts) == 1 and (damping > 0.5).all():
        return _far_radii(damping, n, phases)
    reach = abs(np.log(size)).max(-1, initial=0.0, keepdims=True) / 2 + math.log(8 * n + 8)
    logs = np.zeros((*roots.shape[:-1], len(phases)))
    for step in range(_MOST_BISECTIONS):
        radius = np.exp(logs)[..., None]
        angles = np.arctan2(2 * radius * damping[..., None, :], size[..., None, :] - radius**2)
        short = phases - angles @ counts - 2 * np.arctan(radius[..., 0])
        if not (moving := abs(short) > _PHASE_ERROR).any():
            break
        logs += moving * np.copysign(reach * 0.5 ** (step + 1), short)
    return np.exp(logs)
