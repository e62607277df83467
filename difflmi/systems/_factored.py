"""Realise zeros, poles and gain, or second-order sections, without expanding their product."""

from typing import Any

import jax.numpy as jnp
import numpy as np

from .._base.checks import as_real, as_size, is_traced
from .._base.host import on_host
from ._cascade import Sections, in_series
from ._matrices import numbers
from ._polynomials import IMPROPER
from ._state_space import StateSpace

MAX_POLES = 2000
# Roots this close, relative to their size, are conjugates that were rounded apart.
_CONJUGATE = 1e-13


def from_roots(zeros: Any, poles: Any, gain: Any, dt: float | None = None) -> StateSpace:
    """The system is real if the roots are real, or are concrete and come in conjugate pairs."""
    z, p = numbers(zeros, "zeros").ravel(), numbers(poles, "poles").ravel()
    k = numbers(gain, "gain")
    if k.size != 1:
        raise ValueError(f"the gain of (zeros, poles, gain) must be a number, got shape {k.shape}")
    if len(z) > len(p):
        raise ValueError(IMPROPER)
    as_size(len(p), "the number of poles", most=MAX_POLES)
    split = [None] if is_traced(z, p) else [_conjugates(z), _conjugates(p)]
    parts = [part for halves in split if halves is not None for part in halves]
    sections = _real_sections(*parts) if len(parts) == 4 else _first_order_sections(z, p)
    return in_series(sections, k.reshape(()), dt)


def from_sections(sos: Any, dt: float | None) -> StateSpace:
    """Rows (b₀, b₁, b₂, a₀, a₁, a₂) as `scipy.signal` designs them, digital or analog."""
    as_size(len(sos), "the number of sections", least=1, most=MAX_POLES // 2)
    checked = as_real(sos, "sos")
    rows: Any = checked if is_traced(sos) else np.asarray(sos, float)
    num, den = rows[:, :3], rows[:, 3:]
    if is_traced(sos):
        centres = _centre(den, bool(dt))
        num, den = (jnp.stack(_about(half.T, centres), axis=1) / den[:, :1] for half in (num, den))
        return in_series(Sections(centres, num, den, [2] * len(rows)), 1.0, dt)
    if not np.isfinite(rows).all() or not den.any(axis=1).all():
        raise ValueError("every section must be finite, with a denominator that is not zero")
    z, p = (np.concatenate([_roots(row, bool(dt)) for row in half]) for half in (num, den))
    # SciPy pads a digital filter of odd order with a pole and a zero at the origin.
    padding = min(np.sum(z == 0), np.sum(p == 0)) if dt else 0
    z, p = (np.delete(roots, np.flatnonzero(roots == 0)[:padding]) for roots in (z, p))
    top, bottom = (half[np.arange(len(half)), (half != 0).argmax(axis=1)] for half in (num, den))
    return from_roots(z, p, np.prod(top / bottom), dt)


def _centre(quadratic: Any, discrete: bool) -> Any:
    """Whichever of -1, 0 and 1 is nearest to the roots, in discrete time."""
    return (-quadratic[..., 1] / quadratic[..., 0] / 2).round().clip(-1, 1) * discrete


def _about(quadratic: Any, centre: Any) -> list[Any]:
    """The coefficients in powers of λ - centre. For roots near ±1 these sums do not round."""
    a, b, c = quadratic
    return [a, 2 * a * centre + b, (a * centre + b) * centre + c]


def _roots(quadratic: np.ndarray, discrete: bool) -> np.ndarray:
    if not (quadratic[0] and quadratic[2]):
        return np.roots(quadratic)
    centre = _centre(quadratic, discrete)
    return centre + np.roots(_about(quadratic, centre))


def _conjugates(roots: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """One root of each conjugate pair and the real roots, or None if one has no partner."""
    real = np.abs(roots.imag) <= _CONJUGATE * np.abs(roots)
    upper, lower = roots[~real & (roots.imag > 0)], roots[~real & (roots.imag < 0)].conj()
    if not np.isfinite(roots).all() or len(upper) != len(lower):
        return None
    if np.any(np.abs(upper - lower[_nearest(upper, lower)]) > _CONJUGATE * np.abs(upper)):
        return None
    return upper, roots[real].real


def _nearest(roots: np.ndarray, places: np.ndarray) -> np.ndarray:
    """A place for each root, the closest couples first. Roots that are left over get -1."""
    distance = np.abs(roots[:, None] - places)
    chosen, taken = np.full(len(roots), -1, np.int32), np.zeros(len(places), bool)
    for couple in np.argsort(distance, axis=None, kind="stable").tolist():
        root, place = divmod(couple, len(places))
        if chosen[root] < 0 and not taken[place]:
            chosen[root], taken[place] = place, True
    return chosen


def _real_sections(
    zero_pairs: np.ndarray, real_zeros: np.ndarray, pole_pairs: np.ndarray, real_poles: np.ndarray
) -> Sections:
    """Give each zero to the nearest poles that have room, which keeps the sections flat."""
    poles = [[pole, pole.conjugate()] for pole in pole_pairs]
    zeros: list[list[complex]] = [[] for _ in poles]
    spare = list(real_poles)
    for zero, place in zip(zero_pairs, _nearest(zero_pairs, pole_pairs), strict=True):
        if place < 0:
            spare.sort(key=lambda pole, zero=zero: -abs(pole - zero))  # type: ignore[misc]
            poles.append(sorted([spare.pop(), spare.pop()], key=abs))
            zeros.append([])
        zeros[place if place >= 0 else -1] += [zero, zero.conjugate()]
    poles += [[pole] for pole in spare]
    zeros += [[] for _ in spare]
    room = [i for i, own in enumerate(poles) for _ in range(len(own) - len(zeros[i]))]
    places = _nearest(real_zeros, np.array([poles[i][0] for i in room]))
    for zero, place in zip(real_zeros, places, strict=True):
        zeros[room[place]].append(zero)

    centres = np.array([own[0].real for own in poles])
    num, den = np.zeros((2, len(poles), 3))
    for rows, groups in ((num, zeros), (den, poles)):
        for row, roots, centre in zip(rows, groups, centres, strict=True):
            row[2 - len(roots) :] = np.real(np.poly(np.array(roots) - centre))
    return Sections(centres, num, den, [len(own) for own in poles])


def _first_order_sections(zeros: Any, poles: Any) -> Sections:
    xp: Any = jnp if is_traced(zeros, poles) else np
    n, m = len(poles), len(zeros)

    def partners_first(z: np.ndarray, p: np.ndarray) -> np.ndarray:
        partners = _nearest(z, p)
        return np.append(partners, np.setdiff1d(np.arange(n), partners)).astype(np.int32)

    poles = xp.asarray(poles)[on_host(partners_first, np.arange(n, dtype=np.int32), zeros, poles)]
    constant = xp.concatenate([poles[:m] - zeros, np.ones(n - m)])
    num = xp.stack([np.zeros(n), 1.0 * (np.arange(n) < m), constant], axis=1)
    return Sections(poles, num, xp.tile(np.array([0.0, 1, 0]), (n, 1)), [1] * n)
