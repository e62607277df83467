"""What the roots tell of a polynomial on intervals: units, nodes and a check. In NumPy."""

import math
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from ._tolerances import LEAST_UNIT, NEARBY
from .nodes import place_nodes


class Survey(NamedTuple):
    """The `least` value at the edges and the stationary points, which lie within the `span`.

    `unit` is the size of that minimum, and `rounding` how far the rounding of the polynomial's
    terms leaves it in doubt, relative to the polynomial's size.
    """

    least: Float[Any, ""]
    minimizer: Float[Any, ""]
    span: Float[Any, " 2"]
    unit: Float[Any, ""]
    rounding: Float[Any, ""]
    unbounded: Bool[Any, ""]


def survey(theta: Float[np.ndarray, " d"], edges: Float[np.ndarray, "bands 2"]) -> Survey:
    """Look at the polynomial wherever it may be least."""
    stationary = np.append(np.roots(np.polyder(theta)), 0.0)
    clipped = np.clip(stationary.real[:, None], *edges.T)
    inner = clipped[np.arange(len(clipped)), abs(clipped - stationary.real[:, None]).argmin(axis=1)]
    candidates = np.append(edges[np.isfinite(edges)], inner)
    values = np.polyval(theta, candidates)
    least, minimizer = values.min(), candidates[values.argmin()]

    lo, hi = candidates.min(), candidates.max()
    left, right, width = np.isneginf(edges).any(), np.isposinf(edges).any(), hi - lo or abs(lo) or 1
    lo, hi = lo - width * (left or lo == hi), hi + width * right
    probes = np.linspace(lo, hi, 2 * len(theta) + 4 * len(edges) - 3)
    rise = abs(np.polyval(theta, probes) - least).max()
    radii = abs(np.append(stationary, candidates))
    nearby = NEARBY * radii.min(where=radii > 0, initial=width)
    terms = np.polyval(abs(theta), np.append(abs(candidates), max(abs(minimizer), nearby)))
    unit = max(min(abs(least), rise), LEAST_UNIT * terms[-1]) or 1.0
    hidden = np.max(least - values + np.finfo(float).eps * terms[:-1])

    # The leading term decides this, since the LMI is then only weakly infeasible.
    lead, degree = theta[np.argmax(theta != 0)], true_degree(theta)
    unbounded = degree > 0 and ((right and lead < 0) or (left and (-1) ** degree * lead < 0))
    rounding = hidden / (max(abs(least), rise) or 1.0)
    return Survey(least, minimizer, np.array([lo, hi]), unit, rounding, unbounded)


def true_degree(theta: Float[np.ndarray, " d"]) -> int:
    """The degree without leading zeros."""
    return len(theta) - 1 - int(np.argmax(np.append(theta[:-1], 1.0) != 0))


def nodes_for(
    theta: Float[np.ndarray, " d"], found: Survey, degree: int
) -> tuple[Float[np.ndarray, " K"], Float[np.ndarray, " K"]]:
    """2 `degree` + 1 nodes, and |θ - least + j unit| there.

    Samples are taken relative to that, with nodes to match, so that the minimum stays accurate
    however high θ climbs elsewhere.
    """
    shifted, (lo, hi) = theta + 0j, found.span
    shifted[-1] += 1j * found.unit - found.least
    poles = np.roots(shifted)
    counts = np.append(np.full(len(poles), 0.5), degree - len(poles) / 2)
    r = place_nodes(np.append((lo - poles) / (hi - poles), 1.0), counts)[0][:-1]
    nodes = (lo + r * hi) / (1 + r)
    return nodes, abs(np.polyval(shifted, nodes))


def merged(edges: Float[np.ndarray, "bands 2"]) -> tuple[list[list[int]], list[int]]:
    """The disjoint intervals and the isolated points of a union, as indices of the flat edges.

    Two intervals that reach infinity become one that passes through it, and so has hi < lo.
    """
    flat, runs = edges.ravel(), list[list[int]]()
    for lo in 2 * np.argsort(edges[:, 0]):
        if not runs or flat[lo] > flat[runs[-1][1]]:
            runs.append([lo, lo + 1])
        elif flat[lo + 1] > flat[runs[-1][1]]:
            runs[-1][1] = lo + 1
    points = [lo for lo, hi in runs if flat[lo] == flat[hi] and math.isfinite(flat[lo])]
    runs = [[lo, hi] for lo, hi in runs if flat[lo] < flat[hi]]
    if len(runs) > 1 and flat[runs[0][0]] == -math.inf and flat[runs[-1][1]] == math.inf:
        runs[-1][1] = runs[0][1]
        del runs[0]
    return runs, points


def orthonormal(
    nodes: Float[np.ndarray, " K"], weight: Float[np.ndarray, " K"], centre: float, size: int
) -> tuple[Float[np.ndarray, "K size"], Float[np.ndarray, "size size"]]:
    """Values and coefficients of the polynomials orthonormal on the weighted nodes (Arnoldi)."""
    K = len(nodes)
    rows, row = np.zeros((size, K + size)), np.append(np.ones(K), np.eye(size)[-1])
    for i in range(size):
        for _ in range(2):
            row -= rows[:i, :K] @ (weight * row[:K]) @ rows[:i]
        rows[i] = row / np.sqrt(weight @ row[:K] ** 2)
        values, powers = rows[i, :K], rows[i, K:]
        row = np.append((nodes - centre) * values, np.append(powers[1:], 0.0) - centre * powers)
    return rows[:, :K].T, rows[:, K:]
