"""The worst case of a measure, with its gradient and a check of its accuracy. Host code."""

import math
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Complex, Float, Inexact
from scipy.linalg import lapack

from ..._base.result import Status
from ...systems._matrices import Matrices
from .. import _tolerances as tolerances
from .._poles.compensated import split_product
from .._poles.schur import frequency_at, growth_rate, point_at
from .._poles.split import Split, balanced, split
from .level_sets import Located, Search
from .measures import Measure
from .responses import PartialFractions, Response, SchurForm, cauchy

_REFINEMENTS = 4


class Worst(NamedTuple):
    """All that is known of the worst case, as floats, so that it leaves the host as one array."""

    status: Any = float(Status.UNVERIFIED)
    value: Any = math.nan
    frequency: Any = math.nan
    edge: Any = -1.0  # the index among the flattened edges, or -1 inside a band
    levels: Any = 0.0  # how many level sets were found
    gap: Any = math.nan  # the relative error of the value
    passive: Any = 0.0
    noise: Any = 0.0  # what rounding adds to the value, as far as a small value can be trusted
    size: Any = 0.0  # of the largest response on the bands, or of the value if that is unbounded
    slope: Any = 0.0  # the derivative of the value by that edge
    centre: Any = 0.0  # of a circle round the frequency, whose poles the derivatives leave out
    radius: Any = 1.0


def worst_case(
    measure: Measure,
    system: Matrices,
    edges: Float[np.ndarray, "bands 2"],
    circular: bool,
    guess: float | None,
) -> tuple[Worst, Inexact[np.ndarray, "np nm"] | None]:
    """The worst case and, unless it failed, W with d value = Re Σ W ∘ d [[A, B], [C, D]]."""
    whole, scaling = balanced(system, circular)
    passivity = measure is Measure.PASSIVITY
    rest, parts, located = whole, None, None
    fractions = PartialFractions(whole, circular)
    response: Response = fractions
    if fractions.error < math.inf:
        located = Search(measure, whole, fractions, edges, circular).run(guess)
    if located is None:
        parts = split(system, edges, circular, passivity)
        rest, scaling, response = parts.rest, parts.scaling, SchurForm(parts.rest, circular)
        # Beside a pole the least gain is large or tends to a limit, so the search can go on.
        if measure is Measure.LEAST or not parts.singular:
            located = Search(measure, rest, response, edges, circular, parts.singular).run(guess)
    singular = parts is not None and parts.singular

    accurate = False
    if located is not None and math.isfinite(located.value):
        at = _Evaluation(measure, rest, located.frequency, circular)
        noise, accurate = at.check(located, parts)
    if located is None or not accurate:
        if parts is not None and singular:
            value = math.inf if measure is Measure.PEAK else math.nan
            return Worst(Status.POLE_ON_BAND, value, parts.frequency), None
        return Worst(frequency=located.frequency if located else math.nan), None

    stable = passivity and (
        parts.stable if parts else growth_rate(response.poles, circular).max() < 0
    )
    reach = min(np.abs(at.point - response.poles).tolist())
    gradient, slope, centre, radius = at.derivatives(parts, reach, noise)
    if not passivity and at.value <= noise:
        gradient, slope = 0 * gradient, 0.0  # a gain has a kink at zero
    n = len(scaling)
    gradient[:n] /= scaling[:, None]
    gradient[:, :n] *= scaling
    scale = abs(at.value) if abs(at.value) > noise else located.size or 1.0
    return Worst(
        status=Status.OPTIMAL if located.converged else Status.MAX_STEPS,
        value=at.value,
        frequency=located.frequency,
        edge=located.edge,
        levels=located.levels,
        gap=(abs(located.slack) + abs(at.value - located.value)) / scale,
        passive=located.converged and stable and at.value >= -noise,
        noise=noise,
        size=abs(at.value) if singular else located.size,
        slope=slope,
        centre=centre,
        radius=radius,
    ), gradient


class _Evaluation:
    """The measure at one frequency, from an LU factorisation of λI - A.

    The search used eigenvectors or the Schur form, so the rounding errors are independent.
    """

    def __init__(self, measure: Measure, rest: Matrices, frequency: float, circular: bool) -> None:
        self._measure, self._rest, self._circular = measure, rest, circular
        A, B, C, D = rest
        self._frequency, self._finite = frequency, math.isfinite(frequency)
        self.point = complex(point_at(frequency, circular)) if self._finite else 0j
        self._M = np.negative(A, dtype=complex, order="C")
        self._M.reshape(-1)[:: len(A) + 1] += self.point
        self._factors = lapack.zgetrf(self._M)[:2]
        self._X = self._solve(B)
        self.value, self._u, self._v = measure.attained(C.dot(self._X) + D)

    def check(self, located: Located, parts: Split | None) -> tuple[float, bool]:
        """The noise in the value and whether it is accurate, once it is refined if need be."""
        size = abs(self.value)
        agrees = abs(self.value - located.value) <= tolerances.CONFIRMED * size
        if agrees and parts is None and size > tolerances.SMALL_VALUE * located.size:
            return 0.0, True
        self._refine()
        error, terms, conditioned = self._error_bound(parts)
        difference, size = abs(self.value - located.value), abs(self.value)
        noise = tolerances.NOISE_MARGIN * error
        # Beside a pole on a band the noise grows without bound, so there it excuses only a zero.
        if not conditioned or (parts is not None and parts.singular and size > noise):
            noise = 0.0
        # Noise that rivals the response itself excuses nothing.
        scale = max(located.size, terms)
        noise = min(noise, max(tolerances.ACCURACY * scale, tolerances.EXTRA_PRECISION * noise))
        accurate = difference <= tolerances.ACCURACY * size + noise or (
            error <= tolerances.ERROR_BOUND * size
            and difference <= tolerances.SEARCH_ACCURACY * size
        )
        return noise, accurate and not (parts is not None and parts.spoilt)

    def derivatives(
        self, parts: Split | None, reach: float, noise: float
    ) -> tuple[Complex[np.ndarray, "np nm"], float, float, float]:
        """The derivatives by the balanced matrices and by the frequency, and a circle for `cauchy`.

        They are those of Re u* G v, as the measure is stationary in the directions u and v.
        `reach` is the distance to the nearest pole of the rest.
        """
        u, v, frequency, circular = self._u.conj(), self._v, self._frequency, self._circular
        if parts is None or not self._finite or not parts.projector.any():
            x, y = self._X.dot(v), self._solve(u.dot(self._rest.C), transposed=True)
            slope = (-1j * (1 + circular * self.point) * y.dot(x)).real
            gradient = np.concatenate([y, u])[:, None] * np.concatenate([x, v])
            return gradient, slope, frequency, min(reach, 1 if circular else math.inf) / 4

        # The whole system's derivative also holds for a change that brings a pole back, as that of
        # an integral gain of zero does. So it serves unless the nearest such pole spoils it.
        circles = [(abs(self.point - c), c, r.real) for c, r in parts.circles.tolist() if r]
        distance, pole, radius = min(circles, key=lambda circle: circle[0] / circle[2])
        if distance > tolerances.APART * radius:
            whole = _Evaluation(self._measure, parts.whole, frequency, circular)
            allowed = tolerances.UNSPOILT * abs(self.value) + noise
            if distance > radius / 2 or abs(whole.value - self.value) <= allowed:
                return whole.derivatives(None, min(reach, *(each[0] for each in circles)), noise)

        centre = frequency + frequency_at(
            (pole - self.point) / (1 + circular * self.point), circular
        )
        points, weights = cauchy(frequency, centre, radius, circular)
        A, B, C, _ = parts.whole
        pencils = points[:, None, None] * np.eye(len(A)) - A
        x, y = np.linalg.solve(pencils, B @ v), np.linalg.solve(pencils.mT, u @ C)
        # Each point's gradient is the outer product of (y, u) and (x, v), and the weights sum to 1.
        left, right = (np.hstack([a, np.tile(b, (len(a), 1))]) for a, b in ((y, u), (x, v)))
        return (left.T * weights[0]) @ right, (weights[1] @ x @ (u @ C)).real, centre, radius

    def _solve(self, B: np.ndarray, transposed: bool = False) -> np.ndarray:
        if not self._finite:
            return np.zeros(B.shape, complex)
        return lapack.zgetrs(*self._factors, B, trans=int(transposed))[0]

    def _refine(self) -> None:
        """Iterative refinement, with residuals in extra precision."""
        (A, B, C, D), correction = self._rest, np.zeros(())
        for _ in range(_REFINEMENTS):
            self._X = X = self._X + correction
            head, tail = split_product(A, X)
            correction = self._solve(B + head + tail - self.point * X)
        head, tail = split_product(C, X)
        self.value, self._u, self._v = self._measure.attained(D + head + (tail + C @ correction))

    def _error_bound(self, parts: Split | None) -> tuple[float, float, bool]:
        """The response's rounding error, its largest term, and whether λI - A is well posed."""
        inverse = self._solve(np.eye(len(self._M)))
        X, Y, inverse = np.abs(self._X), np.abs(self._rest.C @ inverse), np.abs(inverse)
        _, B, C, D = map(np.abs, self._rest)
        if parts is not None:
            # What was subtracted has left its rounding behind.
            P, inputs, outputs = map(np.abs, (parts.projector, parts.whole.B, parts.whole.C))
            B, C, D = B + P @ inputs, C + outputs @ P, D + self._circular * outputs @ P @ inputs
        flows = np.abs(self._M) @ X + abs(self.point) * X
        terms = C @ X + Y @ B + D
        error = tolerances.EPS * (terms + Y @ flows + tolerances.EPS * C @ inverse @ B).max()
        conditioned = (inverse @ flows).max() <= tolerances.CONDITION * X.max()
        return error, terms.max(), bool(conditioned)
