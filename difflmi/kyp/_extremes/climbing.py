"""The top of a peak that is bracketed, from a few calls of a vectorised function. Host code."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from .._tolerances import EPS, LEVELLED, SAMPLE_ROUNDING, SMOOTH

_POINTS = 9
_STEPS = np.arange(1.0, _POINTS + 1)
# Each round shrinks the bracket at least fivefold, so these reach the resolution of float64.
_MAX_ROUNDS = 30


class _Quartic(NamedTuple):
    """Through five samples, in units of their spacing and from the middle one."""

    place: float
    height: float
    bend: float  # minus the second derivative
    roughness: float  # the higher derivatives over that one: about the spacing over the width


def climb(
    function: Callable[[Float[np.ndarray, " k"]], list[float]],
    bracket: tuple[float, float, float],
    best: float,
    noise: float,
) -> tuple[float, float]:
    """The place and height of a local maximum, given the `best` value at the middle of a bracket.

    Each round samples a window. Where a quartic fits, the next window is a narrow one round its
    top, so that a smooth peak takes two rounds. Otherwise it is what is left of the bracket.
    """
    low, centre, high = bracket
    half = min(centre - low, high - centre)
    start, stop = (centre - half, centre + half) if half > 0 else (low, high)
    for _ in range(_MAX_ROUNDS):
        whole, step = (start, stop) == (low, high), (stop - start) / (_POINTS + 1)
        if step <= EPS * abs(centre):
            break
        places = start + step * _STEPS
        values, places = function(places), places.tolist()
        top = values.index(max(values))
        if values[top] > best:
            centre, best = places[top], values[top]
        rounding = noise + SAMPLE_ROUNDING * abs(best)
        if not low < centre < high or (whole and best - min(values) <= rounding):
            break
        # A sample that all but repeats the centre may be lower by rounding alone.
        low = max([low] + [place for place in places if place < centre - step / 2])
        high = min([high] + [place for place in places if place > centre + step / 2])
        start, stop = low, high

        middle = min(max(top, 2), _POINTS - 3)
        fit = _quartic(values[middle - 2 : middle + 3], rounding)
        if fit is None or not low < (place := places[middle] + step * fit.place) < high:
            continue
        level = LEVELLED * abs(fit.height) + rounding
        if fit.roughness <= SMOOTH and fit.bend <= level:
            return place, max(best, fit.height)
        # Close enough to end next time, but wide enough for the error of this fit.
        wanted = min(SMOOTH / 2 / max(fit.roughness, SMOOTH), math.sqrt(level / fit.bend) / 2)
        half = 5 * step * min(max(wanted, fit.roughness**3 / 50, 1e-3), 0.1)
        start, stop = max(place - half, low), min(place + half, high)
    return centre, best


def _quartic(samples: list[float], rounding: float) -> _Quartic | None:
    """The quartic's top, or None if the samples do not look like a smooth peak."""
    a, b, c, d, e = samples
    slope, bend = (a - e + 8 * (d - b)) / 12, (a + e - 16 * (b + d) + 30 * c) / 12
    third, fourth = (e - a) / 2 + b - d, a + e - 4 * (b + d) + 6 * c
    if not 10 * rounding < bend < math.inf:
        return None
    roughness = max(abs(third) - 3 * rounding, 0) / bend
    roughness += math.sqrt(max(abs(fourth) - 16 * rounding, 0) / bend)
    t = slope / bend
    if roughness > 1.5 or abs(t) > 2:
        return None
    for _ in range(4):
        t = (slope + t * t * (third / 2 + t * fourth / 6)) / bend
    height = c + t * (slope + t * (t * (third / 6 + t * fourth / 24) - bend / 2))
    return _Quartic(t, height, bend, roughness) if abs(t) <= 2 else None
