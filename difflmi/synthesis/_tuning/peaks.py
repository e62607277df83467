"""Follow the peaks of a response from one step of tuning to the next. Host code.

`kyp.peak_gain` finds the highest peak from nothing. A step needs every peak that competes, and
knows where they just were. Newton's method moves them, and a Hamiltonian shows any that is new.
"""

import numpy as np

from .response import Response
from .tolerances import (
    ABOVE,
    BEYOND_POLES,
    LOWER_PEAK_ACCURACY,
    MOST_PEAKS,
    NEWTON_STEPS,
    PEAK_ACCURACY,
    ROUNDS,
    SAME_PEAK,
)


def find_peaks(
    response: Response, edges: np.ndarray, earlier: np.ndarray, ceiling: float
) -> np.ndarray | None:
    """The frequencies of the peaks on the bands, the highest among them, and perhaps infinity.

    The search starts from the `earlier` ones. It gives up with None at a height above the ceiling.
    """
    unbounded = edges.max() == np.inf
    floor = response.height_at_infinity() if unbounded else -np.inf
    corners = abs(response.poles[response.poles.imag >= 0])
    ends = edges[edges < np.inf]
    seeds = np.append(earlier, corners) if not len(earlier) else earlier
    seeds = seeds[(seeds > 0) & (seeds < BEYOND_POLES * corners.max())]
    w, heights = _climb(response, np.append(ends, seeds), edges, floor, ceiling)
    for _ in range(ROUNDS):
        level = heights.max(initial=floor)
        if not level <= ceiling:
            return None
        level += ABOVE * (abs(level) or abs(heights).max(initial=0.0) or 1.0)
        # Between two crossings the height is on one side of the level. The corners are tried too,
        # since rounding may hide the crossings of a stiff system.
        cuts = np.sort(np.append(response.crossings(level), ends))
        tests = [corners, np.sqrt(cuts[:-1] * cuts[1:]), cuts[1:2] / 2, 2 * cuts[-1:]]
        higher = np.concatenate(tests)
        higher = higher[response.heights(higher) > level]
        more, their_heights = _climb(response, higher, edges, level, ceiling)
        if not len(more):
            break
        w, heights = np.append(w, more), np.append(heights, their_heights)

    kept: list[float] = []
    order = np.argsort(-heights)
    for place, near in zip(w[order].tolist(), SAME_PEAK * response.reach(w[order]), strict=True):
        if all(abs(place - other) > near for other in kept):
            kept.append(place)
    return np.array(kept[:MOST_PEAKS] + [np.inf] * int(unbounded))


def _climb(
    response: Response, w: np.ndarray, edges: np.ndarray, floor: float, ceiling: float
) -> tuple[np.ndarray, np.ndarray]:
    """From each frequency that is on a band, go up within that band."""
    point, band = np.nonzero((edges[:, 0] <= w[:, None]) & (w[:, None] <= edges[:, 1]))
    w, (lo, hi) = w[point], edges[band].T
    best, top = w, np.full(len(w), -np.inf)
    for _ in range(NEWTON_STEPS if len(w) else 0):
        height, slope, bend = response.parabolas(w)
        rose = height >= top
        best, top = np.where(rose, w, best), np.where(rose, height, top)
        level = max(top.max(), floor)
        if level > ceiling:
            break
        stiffness = np.maximum(-2 * bend, 2 * abs(slope) / response.reach(w))
        onward = np.minimum(np.maximum(w + np.where(slope != 0, slope / stiffness, 0.0), lo), hi)
        onward = np.where(rose, onward, (w + best) / 2)
        enough = PEAK_ACCURACY * abs(level) + LOWER_PEAK_ACCURACY * (level - top)
        if np.all(abs(slope * (onward - w)) <= enough):
            break
        w = onward
    return best, top
