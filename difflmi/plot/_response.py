"""A frequency response against its band limits."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import jax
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

    Args:
        system: any system, or such a result.
        bands: those to shade. A `kyp.Band` also shows its gain plus and minus its limit.
        level: the bound on the bands without a limit. By default, the value of a design.
        fs: in discrete time, the sample rate, which gives the unit of frequency.
        ax: matplotlib axes to draw on. By default, those of a new figure.
        style: keywords for matplotlib's `plot`.

    Returns:
        The axes.

    Examples:
        >>> dl.plot.response(([1], [1, 0.2, 1]), [(0, 0.5)], level=1.5).get_xlabel()
        'frequency (rad/s)'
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
        if band.limit is None and level is None:
            continue
        along = np.linspace(lo, hi, 200)
        wanted = np.abs(_profile(band.gain, band, along))
        with np.errstate(divide="ignore", invalid="ignore"):
            allowance = _profile(band.weight if band.limit is None else band.limit, band, along)
            bound = np.asarray(level) / allowance if band.limit is None else allowance
            bound = bound * wanted if getattr(band, "relative", False) else bound
        limits = [side for side in (wanted + bound, wanted - bound) if np.any(side > 0)]
        curves = [np.column_stack([along, _decibels(side)])[side > 0] for side in limits]
        _draw_limits(ax, [c[[0, -1]] if np.all(c[:, 1] == c[0, 1]) else c for c in curves])

    if not system.is_discrete:
        ax.set_xscale("log")
    ax.set_xlim(frequency[0], frequency[-1])
    # Nulls would otherwise stretch the axis far below everything of interest.
    ax.set_ylim(bottom=max(ax.get_ylim()[0], np.nanpercentile(_decibels(gain), 10) - 25))
    discrete = "rad/sample" if fs is None else "Hz"
    ax.set_xlabel(f"frequency ({discrete if system.is_discrete else 'rad/s'})")
    ax.set_ylabel("gain (dB)")
    return ax


def _profile(value: Any, band: Band, frequency: np.ndarray) -> np.ndarray:
    """A gain, weight or limit along a band: a number, a function, or equally spaced values."""
    if callable(value):
        return np.asarray(jax.vmap(value)(frequency))
    values = np.ravel(value)
    if len(values) == 1 or band.lo == band.hi:
        return np.full(len(frequency), values[0])
    places = np.linspace(np.asarray(band.lo), np.asarray(band.hi), len(values))
    return np.polynomial.Chebyshev.fit(places, values, len(values) - 1)(frequency)


def _draw_limits(ax: "Axes", curves: list[np.ndarray]) -> None:
    from matplotlib.collections import LineCollection

    ax.add_collection(LineCollection(curves, colors="C3", linestyles="--", linewidths=1))
    ax.autoscale_view()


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
