"""A system as sections of order one or two in series.

The input enters the last states, so A is block upper triangular. That is a Schur form already, and
eigenvalue routines return the poles of the sections however much the poles crowd.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from .._base.checks import is_traced
from .._base.host import on_host
from ._state_space import StateSpace

# Gains are sampled this far beside the axis, relative to the frequency, to miss poles on it.
_CLEARANCE = 1e-3
# Among sections that set no new record of gain, this weight picks the flattest.
_TIE = 0.1
_MAX_POINTS = 128


class Sections(NamedTuple):
    """Ratios of quadratics in x = λ - `centre`, one to a row, with descending powers.

    Denominators are monic, and those of `orders` 1 start with a zero. A centre near the poles keeps
    the digits that the coefficients of a slow discrete section would lose.
    """

    centres: Any
    numerators: Any
    denominators: Any
    orders: Sequence[int]


def in_series(sections: Sections, gain: Any, dt: float | None) -> StateSpace:
    """Realise `gain` times the product of the sections. Traced ones must all have one order."""
    *arrays, orders = sections
    traced, count = is_traced(arrays), len(orders)
    if not count:
        return StateSpace([], [], [], gain.reshape(1, 1), dt)
    xp: Any = jnp if traced else np
    plain = np.arange(count, dtype=np.int32), np.ones((count, 3))
    sequence, scales = on_host(partial(_arrange, discrete=bool(dt)), plain, *arrays)
    orders = orders if traced else [orders[index] for index in sequence]
    centres, numerators, denominators = (array[sequence] for array in arrays)

    # Each row holds the coefficients of the states and then of the input.
    n = end = sum(orders)
    unit, rows = np.eye(n + 1), []
    signal = unit[n]
    for index, order in enumerate(orders):
        centre, (level, inner, drive) = centres[index], scales[index]
        num, den = numerators[index, 2 - order :] * level, denominators[index, 2 - order :]
        states, end = unit[end - order : end], end - order
        readout = xp.stack([states[k] / inner**k for k in range(order)])
        if order == 2:
            rows.append(centre * states[1] + inner * states[0])
        rows.append(centre * states[0] - den[1:] @ readout + drive * signal)
        signal = (num[1:] - num[0] * den[1:]) @ readout / drive + num[0] * signal
    top = xp.stack(rows[::-1])
    signal = gain * (signal / xp.prod(scales[:, 0]))[None]
    return StateSpace(top[:, :n], top[:, n:], signal[:, :n], signal[:, n:], dt)


def _arrange(
    centres: np.ndarray, numerators: np.ndarray, denominators: np.ndarray, discrete: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The sequence of the sections, and powers of two for their gains, second states and inputs.

    The input of a section is a sum over all earlier ones. So its rounding is as large as the
    highest gain up to there, and the rest amplifies it. Each next section keeps that product least.
    """
    count = len(centres)
    if not all(np.isfinite(array).all() for array in (centres, numerators, denominators)):
        return np.arange(count, dtype=np.int32), np.ones((count, 3))
    poles = [centre + np.roots(den) for centre, den in zip(centres, denominators, strict=True)]
    x = _test_points(np.concatenate(poles), discrete) - centres[:, None]

    def log_size(rows: np.ndarray) -> np.ndarray:
        size = np.abs((rows[:, :1] * x + rows[:, 1:2]) * x + rows[:, 2:])
        return np.log2(np.where(size > 0, size, 1.0))

    below = log_size(denominators)
    gains = log_size(numerators) - below
    total, so_far = gains.sum(axis=0), np.zeros(x.shape[1])
    left, sequence, levels = list(range(count)), [], []
    highest = np.array([0.0, total.max()])
    while left:
        trial = so_far + gains[left]
        peaks = np.column_stack([trial.max(axis=1), (total - trial).max(axis=1)])
        best = np.argmin((np.maximum(peaks, highest) + _TIE * peaks).sum(axis=1))
        sequence.append(left.pop(best))
        so_far, highest = trial[best], np.maximum(peaks[best], highest)
        levels.append(-np.round(so_far.max()))

    _, linear, constant = np.abs(denominators).T
    inner = np.log2(np.where(constant > 0, np.sqrt(constant), np.where(linear > 0, linear, 1.0)))
    drive = (below - log_size(denominators[:, :1] * [0, 1, -1] + [0, 0, 1])).min(axis=1)
    powers = np.column_stack([np.diff(levels, prepend=0), inner[sequence], drive[sequence]])
    return np.array(sequence, np.int32), 2.0 ** np.round(powers)


def _test_points(poles: np.ndarray, discrete: bool) -> np.ndarray:
    """Points beside the axis at the resonances and corners of the poles, and beyond them."""
    rates = np.log(poles[poles != 0] + 0j) if discrete else poles
    corners = np.abs(rates[rates != 0]) if rates.any() else np.ones(1)
    frequencies = np.concatenate([rates.imag, corners, [corners.min() / 10, corners.max() * 10]])
    frequencies = np.unique(frequencies[frequencies != 0])
    frequencies = frequencies[:: 1 + len(frequencies) // _MAX_POINTS]
    if discrete:
        frequencies = np.clip(frequencies, -np.pi, np.pi)
    points = 1j * frequencies + _CLEARANCE * np.abs(frequencies)
    return np.exp(points) if discrete else points
