"""The worst frequency of a response, by climbing peaks and checking level sets. Host code.

Samples near the poles and a climb give a local maximum. Between two frequencies at which the
measure crosses a level just above it, the measure stays on one side, so one sample each shows
whether the level is exceeded anywhere. Every eigenvalue of the pencil is taken as a crossing,
which spares deciding which of them lie on the axis.

For a small system the time goes into calling NumPy, so the bookkeeping is in Python's own lists.
"""

import math
from bisect import bisect_left, bisect_right
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from ...systems._matrices import Matrices
from .._data.bands import TURN, merge
from .._poles.schur import frequency_at
from .._tolerances import LEVEL, MODAL_ERROR, RIVAL, SAMPLE_ROUNDING, STATIC_POLE, TIE
from .climbing import climb
from .hamiltonian import crossings
from .measures import Measure
from .responses import PartialFractions, Response

_MAX_LEVELS, _MAX_CLIMBS = 50, 3
# The first samples are at each resonance, and a width to each side, where its real part peaks.
_FIRST_BREAKS = np.array([[-1.5], [-0.5], [0.5], [1.5]])
_TURNS = TURN * np.array([[-1], [0], [1]])
# How far beyond every pole and edge a peak is sought.
_FAR = 1e9


class Located(NamedTuple):
    """Where the measure is worst. `edge` indexes the flattened edges, or is -1 inside a band."""

    frequency: float
    edge: int
    value: float  # infinite if the response is finite nowhere on the bands
    slack: float  # by how much another frequency could be worse
    size: float  # of the largest response seen on the bands
    levels: int
    converged: bool


class Search:
    """One search. It maximises the score, which is the measure times its sign.

    It splits intervals and climbs in the `place` asinh(ω / slowest pole), which is even in log ω,
    and near zero in ω. `singular` says that a pole lies on a band, as only the least gain allows.
    """

    def __init__(
        self,
        measure: Measure,
        matrices: Matrices,
        response: Response,
        edges: Float[np.ndarray, "bands 2"],
        circular: bool,
        singular: bool = False,
    ) -> None:
        self._measure, self._matrices, self._response = measure, matrices, response
        self._circular, self._singular = circular, singular
        self._edges, self._bands = edges.ravel().tolist(), merge(edges)
        self._modal = isinstance(response, PartialFractions)

        speeds = np.abs(response.poles).tolist()
        fast = max(speeds) or 1.0
        self._slow = min([speed for speed in speeds if speed > STATIC_POLE * fast], default=fast)
        # Real, to keep the arithmetic real, and no round number, which might be an eigenvalue.
        self._shift = 0.6180339 * math.sqrt(self._slow * fast)
        self._far = _FAR * max([fast] + [abs(f) for f in self._edges if math.isfinite(f)])

        self._best, self._frequency, self._noise, self._size = -math.inf, 0.0, 0.0, 0.0
        self._climbed: list[float] = []

    def run(self, guess: float | None) -> Located | None:
        """The worst frequency, or None if the partial fractions are too coarse to tell."""
        response, measure, circular = self._response, self._measure, self._circular
        breaks = (response.resonances + response.widths * _FIRST_BREAKS).ravel()
        if guess is not None and math.isfinite(guess):
            breaks = np.append(breaks, [guess, guess])
        at_edge, edge = self._explore(breaks)
        level, levels = -math.inf, 0
        while True:
            best, noise, size = self._best, self._noise, max(self._size, abs(self._best))
            if isinstance(response, PartialFractions) and response.error > MODAL_ERROR * abs(best):
                return None
            if best <= level or levels == _MAX_LEVELS:
                break
            level, levels = best + LEVEL * abs(best) + noise, levels + 1
            unit = size if measure is Measure.PASSIVITY else max(abs(level), 10 * noise)
            found = crossings(
                measure, self._matrices, circular, measure.sign * level, unit or 1.0, self._shift
            )
            self._explore(frequency_at(found, circular))

        frequency, index = self._frequency, -1
        if at_edge >= best - TIE * abs(best) - noise:
            frequency, index = edge, self._edges.index(edge)
        value = measure.sign * best
        return Located(frequency, index, value, level - best, size, levels, best <= level)

    def _explore(self, breaks: Float[np.ndarray, " k"]) -> tuple[float, float]:
        """Sample between the breaks, and climb what may be a new peak.

        Returns the best score at an edge, and that edge.
        """
        slow, rows = self._slow, []
        places = np.arcsinh(((breaks + _TURNS).ravel() if self._circular else breaks) / slow)
        places = sorted(places.tolist())
        for lo, hi in self._bands:
            a, b = self._place(lo), self._place(hi)
            cuts = [a, *places[bisect_right(places, a) : bisect_left(places, b)], b]
            middles = {slow * math.sinh((x + y) / 2) for x, y in pairwise(cuts)}
            rows.append([lo, *sorted([f for f in middles if lo < f < hi]), hi])
        scores, sizes = self._score(np.array([f for row in rows for f in row]))
        self._size = max(self._size, *sizes)

        # A sample between lower ones is near a peak, even if rounding has displaced the breaks.
        peaks, edges, start = [], [], 0
        for row in rows:
            own = [-math.inf, *scores[start : start + len(row)], -math.inf]
            peaks += [
                (own[k + 1], sizes[start + k], (row[max(k - 1, 0)], row[k], row[k : k + 2][-1]))
                for k in range(len(row))
                if own[k] < own[k + 1] >= own[k + 2]
            ]
            edges += [(own[1], row[0]), (own[-2], row[-1])]
            start += len(row)
        for peak in sorted(peaks, reverse=True)[:_MAX_CLIMBS]:
            self._visit(*peak)
        return max(edges, key=lambda edge: edge[0])

    def _visit(self, score: float, size: float, bracket: tuple[float, float, float]) -> None:
        """Climb from the middle of the bracket, unless that cannot improve on the best."""
        low, frequency, high = bracket
        best, slow = self._best, self._slow
        if score <= best + TIE * abs(best) and (
            any(low <= known <= high for known in self._climbed)
            or (self._modal and score < best - RIVAL * abs(best))
        ):
            return
        noise = 0.0
        if self._measure is not Measure.PEAK:
            noise = SAMPLE_ROUNDING * (size + np.abs(self._matrices.D).max())
        if math.isfinite(frequency):
            a, b, c = map(self._place, bracket)
            place, top = climb(lambda x: self._score(slow * np.sinh(x))[0], (a, b, c), score, noise)
            if place != b:
                frequency, score = min(max(slow * math.sinh(place), low), high), top
        self._climbed.append(frequency)
        if score > best:
            self._best, self._frequency, self._noise = score, frequency, noise

    def _place(self, frequency: float) -> float:
        return math.asinh(min(max(frequency, -self._far), self._far) / self._slow)

    def _score(self, frequencies: Float[np.ndarray, " k"]) -> tuple[list[float], list[float]]:
        """The scores, and the sizes of the responses."""
        G = self._response(frequencies)
        if not self._modal:
            unusable = ~np.isfinite(G).all(axis=(1, 2))
            G[unusable] = 0
        scores = sizes = self._measure.of(G)
        if self._measure is not Measure.PEAK:
            scores, sizes = -scores, np.abs(G).max(axis=(1, 2))
        if not self._modal:
            # Beside a pole, rounding alone could pass for a small singular value.
            scores = np.where(unusable, -np.inf, scores - SAMPLE_ROUNDING * self._singular * sizes)
        return scores.tolist(), sizes.tolist()
