"""The worst frequency of a response, by climbing peaks and checking level sets. Host code.

Samples near the poles and a climb give a local maximum. Between two frequencies at which the
measure crosses a level just above it, the measure stays on one side, so one sample each shows
whether the level is exceeded anywhere. Every eigenvalue of the pencil is taken as a crossing,
which spares deciding which of them lie on the axis.
"""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from .._axis import TURN, nearest_on_bands
from .._poles.schur import frequency_at, point_at
from .._poles.split import Matrices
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

    `singular` says that a pole lies on a band, which only the least gain allows.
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
        self._edges, self._circular, self._singular = edges, circular, singular
        self._modal = isinstance(response, PartialFractions)

        speeds = np.abs(response.poles).tolist()
        fast = max(speeds) or 1.0
        self._slow = min([speed for speed in speeds if speed > STATIC_POLE * fast], default=fast)
        # Real, to keep the arithmetic real, and no round number, which might be an eigenvalue.
        self._shift = 0.6180339 * math.sqrt(self._slow * fast)
        if circular:
            self._corners, far = _wrapped(edges.ravel()), math.pi
            self._lows, self._highs = np.sort((edges.T[:, None] + _TURNS).reshape(2, -1))
            self._fixed = np.append(self._corners, [-far, far])
        else:
            self._fixed = self._corners = edges.ravel()
            self._lows, self._highs = np.sort(edges.T)
            far = _FAR * max([fast] + [abs(f) for f in self._fixed.tolist() if math.isfinite(f)])
        self._far = math.asinh(far / self._slow)

        self._best, self._frequency, self._noise, self._size = -math.inf, 0.0, 0.0, 0.0
        self._climbed: list[float] = []

    def run(self, guess: float | None) -> Located | None:
        """The worst frequency, or None if the partial fractions are too coarse to tell."""
        response, measure, circular = self._response, self._measure, self._circular
        breaks = (response.resonances + response.widths * _FIRST_BREAKS).ravel()
        if guess is not None and math.isfinite(guess):
            breaks = np.append(breaks, [guess, guess])
        at_edges = self._explore(_wrapped(breaks) if circular else breaks)
        level, levels = -math.inf, 0
        while True:
            best, noise = self._best, self._noise
            if isinstance(response, PartialFractions) and response.error > MODAL_ERROR * abs(best):
                return None
            if best <= level or levels == _MAX_LEVELS:
                break
            level, levels = best + LEVEL * abs(best) + noise, levels + 1
            unit = self._size if measure is Measure.PASSIVITY else max(abs(level), 10 * noise)
            found = crossings(
                measure, self._matrices, circular, measure.sign * level, unit or 1.0, self._shift
            )
            self._explore(frequency_at(found, circular))

        edge, frequency = int(at_edges.argmax()), self._frequency
        if at_edges[edge] >= best - TIE * abs(best) - noise:
            frequency = self._edges.flat[edge]
        else:
            edge = -1
            if circular:
                frequency = nearest_on_bands(np.array([frequency]), self._edges, True)[0][0]
        value, size = measure.sign * best, max(self._size, abs(best))
        return Located(frequency, edge, value, level - best, size, levels, best <= level)

    def _explore(self, breaks: Float[np.ndarray, " k"]) -> Float[np.ndarray, " edges"]:
        """Sample between the breaks, and climb what may be a new peak. Gives the edges' scores."""
        # Intervals are split evenly in log ω, and near zero in ω.
        places = np.arcsinh(np.concatenate([breaks, self._fixed]) / self._slow)
        places = np.minimum(np.maximum(places, -self._far), self._far)
        places.sort()
        middles = self._slow * np.sinh((places[1:] + places[:-1]) / 2)
        samples = np.concatenate([middles, self._fixed])
        samples.sort()
        samples = samples[np.concatenate([[True], samples[1:] > samples[:-1]])]
        inside = self._lows.searchsorted(samples, "right") > self._highs.searchsorted(samples)
        scores, sizes = np.full(len(samples) + 2, -np.inf), np.zeros(len(samples))
        own = scores[1:-1]
        own[inside], sizes[inside] = self._score(samples[inside])
        self._size = max(self._size, sizes.max())

        # A sample between lower ones is near a peak, even if rounding has displaced the breaks.
        peaks = ((own > scores[:-2]) & (own >= scores[2:])).nonzero()[0].tolist()
        for index in sorted(peaks, key=own.__getitem__, reverse=True)[:_MAX_CLIMBS]:
            low = index - 1 if index and inside[index - 1] else index
            high = index + 1 if index + 1 < len(samples) and inside[index + 1] else index
            bracket = samples.item(low), samples.item(index), samples.item(high)
            self._visit(bracket, own.item(index), sizes.item(index))
        return own[samples.searchsorted(self._corners)]

    def _visit(self, bracket: tuple[float, float, float], score: float, size: float) -> None:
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
            a, b, c = (min(max(math.asinh(f / slow), -self._far), self._far) for f in bracket)
            place, top = climb(lambda x: self._score(slow * np.sinh(x))[0], (a, b, c), score, noise)
            frequency, score = (frequency, score) if place == b else (slow * math.sinh(place), top)
        self._climbed.append(frequency)
        if score > best:
            self._best, self._frequency, self._noise = score, frequency, noise

    def _score(self, frequencies: Float[np.ndarray, " k"]) -> tuple[np.ndarray, np.ndarray]:
        """The scores, and the sizes of the responses."""
        G = self._response(point_at(frequencies, self._circular))
        if not self._modal:
            unusable = ~np.isfinite(G).all(axis=(1, 2))
            G[unusable] = 0
        if self._measure is Measure.PEAK:
            sizes = self._measure.of(G)
            scores = sizes.copy()
        else:
            scores, sizes = -self._measure.of(G), np.abs(G).max(axis=(1, 2))
        if not self._modal:
            # Beside a pole, rounding alone could pass for a small singular value.
            scores -= SAMPLE_ROUNDING * self._singular * sizes
            scores[unusable] = -np.inf
        return scores, sizes


def _wrapped(angles: Float[np.ndarray, " k"]) -> Float[np.ndarray, " k"]:
    return angles - TURN * np.rint(angles / TURN)
