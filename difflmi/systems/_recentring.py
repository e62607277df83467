"""Rewrite a discrete transfer function in powers of z - 1 or z + 1.

Slow poles crowd round z = 1, where the terms of the denominator cancel almost entirely. The
coefficients in powers of z - 1 are found without rounding, and then nothing cancels.
"""

from fractions import Fraction

import numpy as np

from ._open_loop import open_loop

# The canonical form is kept unless it amplifies rounding by more than this.
_AMPLIFICATION = 1e6
# Past this degree the binomial coefficients spoil whatever a shift could gain.
_MAX_DEGREE = 64
# The error of coefficients that come from a few products of polynomials.
_ROUNDING = 4e-16
# Roots that rounding explains lie at the centre if every other root is this much farther away.
_SEPARATION = 1e3
# A loop is taken to have an integrator only if a mistake changes it by less than one part in this.
_SURE = 1e2

_LOST = (
    "these polynomial coefficients lose the filter or loop: its poles crowd so closely, as with "
    "fast sampling, that rounding the coefficients moves them across the unit circle. Pass a "
    "filter as zeros, poles and gain (zpk) or second-order sections (sos). For a loop, convert "
    "plant and controller with control.ss before you sample and connect them, and close it with "
    "control.feedback"
)

_ANGLES = np.geomspace(1e-4, np.pi / 2, 100)
# Just outside the unit circle, so that a lone integrator does not count as a crowd.
_POINTS = 1.001 * np.exp(1j * np.concatenate([_ANGLES, np.pi - _ANGLES]))


def recentre(num: np.ndarray, den: np.ndarray) -> tuple[int, np.ndarray, np.ndarray]:
    """The best centre of 0, 1 and -1, and both polynomials in powers of z - centre.

    Where that is needed, L / (1 + L) loses the factor that cancels, and so half of its degree.
    """
    usable = all(np.isrealobj(array) and np.isfinite(array).all() for array in (num, den))
    if not usable or len(den) > 2 * _MAX_DEGREE + 1 or not _crowded(den):
        return 0, num, den
    loop = open_loop(num[0], den) if len(num) == 1 else None
    if loop:
        num, den = loop[0][None], loop[0] + loop[1]
    if len(den) > _MAX_DEGREE + 1 or not _crowded(den):
        return 0, num, den
    centres = (0, 1, -1)
    forms = [_shift(den, centre) for centre in centres]
    pairs = list(zip(forms, centres, strict=True))
    terms = np.array([np.polyval(np.abs(form), np.abs(_POINTS - c)) for form, c in pairs])
    values = np.array([np.abs(np.polyval(form, _POINTS - c)) for form, c in pairs])
    sizes = np.maximum(values, _ROUNDING * terms)[terms.argmin(axis=0), np.arange(len(_POINTS))]
    best = int(np.argmin((terms / sizes).max(axis=1)))
    if not best:
        return 0, num, den
    centre, bottom = centres[best], forms[best]
    top = np.array([_shift(row, centre) for row in num])

    if loop and _SURE * _ROUNDING * np.abs(den).sum() < abs(bottom[-1]):
        # With the integrators of L exact, the closed loop keeps the digits of its small numerator.
        opened = _shift(loop[1], centre)
        opened[len(opened) - _vanishing(loop[1], opened) :] = 0
        bottom = opened + top[0]

    # A pole on the circle, and a zero that cancels it, must not be left a rounding error apart.
    count = _vanishing(den, bottom)
    if count and not _stand_apart(bottom, count):
        raise ValueError(_LOST)
    bottom[len(bottom) - count :] = 0
    for row, shifted in zip(num, top, strict=True):
        shifted[len(row) - min(count, _vanishing(row, shifted)) :] = 0
    _settle_resonances(top, bottom, centre, np.abs(num).sum(axis=1), np.abs(den).sum())
    return centre, top, bottom


def _crowded(den: np.ndarray) -> bool:
    return bool(np.abs(den).sum() > _AMPLIFICATION * np.abs(np.polyval(den, _POINTS)).min())


def _settle_resonances(
    top: np.ndarray, bottom: np.ndarray, centre: int, top_terms: np.ndarray, bottom_terms: float
) -> None:
    """Put on the circle the complex poles that are there up to rounding, with their zeros."""
    poles, slopes = np.roots(bottom), top[:, :-1] * np.arange(len(bottom) - 1, 0, -1)
    for index in np.flatnonzero(poles.imag > 0):
        place = (poles[index] + centre) / abs(poles[index] + centre) - centre
        distances = np.abs(np.delete(poles, index) - poles[index])
        slope = abs(bottom[0]) * distances.prod()
        if abs(place - poles[index]) * slope > _ROUNDING * bottom_terms:
            continue
        # The numerator's own rounding counts, and that of the place at which it is taken.
        size, change = (np.abs(np.polyval(rows.T, place)) for rows in (top, slopes))
        cancelled = size * slope <= _ROUNDING * (top_terms * slope + change * bottom_terms)
        if _SEPARATION * _ROUNDING * bottom_terms > slope * distances.min():
            if (cancelled & (top_terms > 0)).any() or distances.min() * _SEPARATION > abs(place):
                raise ValueError(_LOST)
            continue  # a multiple pole
        factor = [1, -2 * place.real, abs(place) ** 2]
        for row in (bottom, *(top[k] for k in np.flatnonzero(cancelled))):
            core = np.trim_zeros(row, "b")
            if len(core) > 2:
                row[: len(core)] = np.convolve(np.polydiv(core, factor)[0], factor)


def _shift(coefficients: np.ndarray, centre: int) -> np.ndarray:
    """Horner's Taylor shift, in exact arithmetic."""
    exact = [Fraction(value) for value in coefficients.tolist()]
    for end in range(len(exact), 1, -1):
        for k in range(1, end):
            exact[k] += centre * exact[k - 1]
    return np.array(exact, float)


def _vanishing(original: np.ndarray, shifted: np.ndarray) -> int:
    """How many of the last shifted coefficients are within the rounding of the original ones."""
    noise = np.abs(shifted) <= _ROUNDING * _shift(np.abs(original), 1)
    return int(np.cumprod(noise[::-1]).sum())


def _stand_apart(shifted: np.ndarray, count: int) -> bool:
    """Whether the last `count` coefficients are negligible at the nearest of the other roots."""
    rest = np.abs(np.roots(shifted[:-count])).min(initial=1.0)
    terms = np.abs(shifted[-count - 1 :]) * rest ** np.arange(count, -1, -1)
    return bool(_SEPARATION * terms[1:].sum() <= terms[0])
