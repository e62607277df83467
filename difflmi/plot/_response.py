"""A frequency response against its band limits."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ..kyp import Band, FIRDesign, Match
from ..systems import StateSpace, as_state_space
from ._axes import axes_or_new

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def response(
    system: Any,
    bands: Sequence[Any] = (),
    *,
    level: float | None = None,
    fs: float | None = None,
    ax: "Axes | None" = None,
    **style: Any,
) -> "Axes":
    """Draw the gain in dB of a system, or of the result of `design_fir` or `match_model`.

    `bands` are shaded. A `kyp.Band` also shows its gain plus and minus its limit. `level` is the
    bound on the other bands, and defaults to the value of a design. `fs` gives the unit of
    frequency in discrete time, and `style` goes to the curve.
    """
    ax = axes_or_new(ax)
    taps = np.asarray(system.taps) if isinstance(system, FIRDesign) else None
    if isinstance(system, FIRDesign | Match):
        system, level = system.system, float(system.value) if level is None else level
    system = as_state_space(system)
    if fs is not None and not system.is_discrete:
        raise ValueError("fs is for discrete time: bands in continuous time are in rad/s")
    bands = [band if isinstance(band, Band) else Band(*band) for band in bands]
    edges = np.array([(band.lo, band.hi) for band in bands], float).reshape(-1, 2)

    unit = 1.0 if fs is None else 2 * math.pi / fs
    frequency = _frequencies(system, edges, unit)
    if taps is None:
        # In pieces, to bound the memory that a large system takes.
        pieces = [np.asarray(system.response(part)) for part in np.split(frequency * unit, 20)]
        gain = np.linalg.norm(np.nan_to_num(np.concatenate(pieces)), 2, axis=(1, 2))
    else:
        gain = np.abs(np.polyval(taps, np.exp(1j * unit * frequency)))
    ax.plot(frequency, _decibels(gain), **style)

    for band, (lo, hi) in zip(bands, np.clip(edges, frequency[0], frequency[-1]), strict=True):
        ax.axvspan(lo, hi, color="0.92", zorder=0)
        bound: Any = band.limit if band.limit is not None or level is None else level / band.weight
        if bound is not None:
            limits = abs(np.asarray(band.gain)) + np.array([bound, -bound])
            ax.hlines(_decibels(limits[limits > 0]), lo, hi, colors="C3", linestyles="--", lw=1)

    if not system.is_discrete:
        ax.set_xscale("log")
    ax.set_xlim(frequency[0], frequency[-1])
    # Nulls would otherwise stretch the axis far below everything of interest.
    ax.set_ylim(bottom=max(ax.get_ylim()[0], np.nanpercentile(_decibels(gain), 10) - 25))
    discrete = "rad/sample" if fs is None else "Hz"
    ax.set_xlabel(f"frequency ({discrete if system.is_discrete else 'rad/s'})")
    ax.set_ylabel("gain (dB)")
    return ax


def _decibels(gain: np.ndarray) -> np.ndarray:
    return 20 * np.log10(np.maximum(gain, 1e-300))


def _frequencies(system: StateSpace, edges: np.ndarray, unit: float) -> np.ndarray:
    """A grid over the bands and the poles that also holds each resonance."""
    poles = np.linalg.eigvals(np.asarray(system.A))
    count = 2000 - len(poles) % 20
    if system.is_discrete:
        grid = np.linspace(edges.min(initial=0), edges.max(initial=math.pi / unit), count)
        resonances = np.abs(np.angle(poles)) / unit
    else:
        marks = np.abs(np.append(poles, edges))
        marks = marks[(marks > 0) & np.isfinite(marks)]
        marks = marks if len(marks) else np.ones(1)
        grid, resonances = np.geomspace(marks.min() / 10, marks.max() * 10, count), abs(poles.imag)
    return np.sort(np.append(grid, np.clip(resonances, grid[0], grid[-1])))
