"""The check of a minimax design: measure its errors, apart from the LMI. This is NumPy code."""

from collections.abc import Callable

import numpy as np
from jaxtyping import Bool, Complex, Float, Int

from ..._base.result import Status
from ._tolerances import AGREEMENT, NEGLIGIBLE_ERROR, NOISE, ROUGH_AGREEMENT
from .least_squares import Fit

_CLIMBS, _SHRINK = 3, 6  # parabolas on steps that shrink so miss about 1e-9 of a peak
_BLOCK = 32  # a power of two


def band_maxima(
    error: Callable[[Float[np.ndarray, "batch bands k"]], Float[np.ndarray, "batch bands k"]],
    angles: Float[np.ndarray, "batch bands k"],
) -> tuple[Float[np.ndarray, "batch bands"], Float[np.ndarray, "batch bands"]]:
    """The maximum of `error` on each band and its angle, refined from a rising grid of angles.

    The angle a stands for the point cos² a e₀ + sin² a e₁. In it the edges are ordinary stationary
    points, so parabolas find every maximum. The grid must see at least half of each.
    """
    values, spacing = error(angles), np.diff(angles)
    peak = values >= values.max(axis=-1, keepdims=True) / 2
    peak[..., 1:] &= values[..., 1:] > values[..., :-1]
    peak[..., :-1] &= values[..., :-1] >= values[..., 1:]
    order = np.argsort(~peak, axis=-1, kind="stable")[..., : max(peak.sum(axis=-1).max(), 1)]
    step = np.zeros(angles.shape)
    step[..., 1:] = spacing
    step[..., :-1] = np.maximum(step[..., :-1], spacing)
    angle, step = np.take_along_axis(angles, order, -1), np.take_along_axis(step, order, -1)

    tried, found, count = [angles], [values], angle.shape[-1]
    for _ in range(_CLIMBS):
        tried.append(np.concatenate([angle - step, angle, angle + step], axis=-1))
        found.append(error(tried[-1]))
        left, middle, right = (found[-1][..., i * count : (i + 1) * count] ** 2 for i in range(3))
        bend = 2 * middle - left - right
        move = np.where(bend > 0, (right - left) / (2 * bend), np.sign(right - left))
        angle, step = angle + step * np.clip(move, -1, 1), step / _SHRINK
    angles, values = np.concatenate([*tried, angle], -1), np.concatenate([*found, error(angle)], -1)
    best = values.argmax(axis=-1, keepdims=True)
    return values.max(axis=-1), np.take_along_axis(angles, best, -1)[..., 0]


def frequency_response(
    taps: Float[np.ndarray, "batch taps"], frequency: Float[np.ndarray, "batch bands k"]
) -> Complex[np.ndarray, "batch bands k"]:
    """Σ taps[n] exp(-j n frequency), by Horner's rule on blocks of taps."""
    powers = np.empty((len(taps), min(_BLOCK, taps.shape[1]), frequency[0].size), complex)
    powers[:, 0], stride, filled = 1.0, np.exp(-1j * frequency.reshape(len(taps), 1, -1)), 1
    while filled < powers.shape[1]:
        rest = powers[:, filled : 2 * filled]
        np.multiply(powers[:, : rest.shape[1]], stride, out=rest)
        stride, filled = stride * stride, 2 * filled
    total = 0.0
    for start in reversed(range(0, taps.shape[1], _BLOCK)):
        block = taps[:, None, start : start + _BLOCK]
        total = total * stride + (block @ powers[:, : block.shape[2]].view(float)).view(complex)
    return np.reshape(total, frequency.shape)


def claimed(
    fit: Fit,
    x: Float[np.ndarray, "batch yt"],
    value: Float[np.ndarray, " batch"],
    status: Int[np.ndarray, " batch"],
    limited: Bool[np.ndarray, " bands"],
) -> tuple[Float[np.ndarray, "batch v"], Float[np.ndarray, " batch"], Int[np.ndarray, " batch"]]:
    """The coefficients, the value and the status that a solution of the LMI stands for."""
    # Rounding can leave an exact fit just below zero, and with nothing to minimise it is zero.
    value = np.where(np.isfinite(value) & ((value < 0) | limited.all()), 0.0, value)
    status = np.where((status == Status.OPTIMAL) & (value > fit.proved), Status.SUBOPTIMAL, status)
    # Row by row, so that taps which mirror each other do so exactly.
    return fit.start + (fit.basis * x[:, None, :-1]).sum(axis=-1), value, status


def verdict(
    status: Int[np.ndarray, " batch"],
    value: Float[np.ndarray, " batch"],
    errors: Float[np.ndarray, "batch bands"],
    size: Float[np.ndarray, "batch bands"],
    limited: Bool[np.ndarray, " bands"],
    smoothed: bool,
) -> tuple[Int[np.ndarray, " batch"], Bool[np.ndarray, " batch"]]:
    """The status that the weighted errors bear out, and whether they keep to their bounds.

    `size` is that of the weighted data, whose rounding is forgiven.
    """
    bound = np.where(limited, 1.0, value[:, None])
    agreement = np.where(status == Status.INACCURATE, ROUGH_AGREEMENT, AGREEMENT)[:, None]
    excess = errors - bound - NOISE * size
    met = (excess <= agreement * bound).all(axis=1)
    if not (limited.all() or smoothed):
        attained = errors >= bound * (1 - agreement) - NEGLIGIBLE_ERROR * size
        met &= attained[:, ~limited].any(axis=1)
    status = np.where(np.isfinite(value) & ~met, Status.UNVERIFIED, status)
    return status, met & (excess <= AGREEMENT * bound).all(axis=1)
