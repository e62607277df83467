"""The goals of a tuned design against what it reached."""

import math
from typing import Any

import jax
import numpy as np

from ..synthesis import Gain, Passivity, Poles, Reached, Tuned
from ._axes import axes_or_new
from ._regions import region

_SAMPLES, _FAST = 400, 3
_LIMIT = {"color": "C3", "linestyle": "--", "linewidth": 1.2}


def goals(tuned: Tuned, *, ax: Any = None) -> Any:
    """Draw each goal of `synthesis.tune` against the tuned response.

    Goals that ask the same of different systems, as of several plants, share a panel. A gain or a
    passivity index is drawn over frequency, with its bands shaded and its worst point marked. Its
    limit is a red line, and the level that the worst goal reached is a grey one. Poles are drawn in
    their region, and H2 norms and other costs as bars.

    Args:
        tuned: the result of `tune`, which need not be `ok`.
        ax: a list of matplotlib axes, one for each panel. By default, those of a new figure.

    Returns:
        An array of the axes, in the order of the goals.

    Examples:
        >>> lag = lambda a: dl.systems.tf(1, [1, a])
        >>> tuned = dl.synthesis.tune(lambda a: [dl.synthesis.Gain(lag(a), limit=0.2), a], 1.0)
        >>> [panel.get_title() for panel in dl.plot.goals(tuned)]
        ['gain ≤ 0.2', 'least cost']
    """
    if not isinstance(tuned, Tuned):
        raise TypeError(f"goals draws the result of synthesis.tune, got {type(tuned).__name__}")
    panels: dict[str, list[Reached]] = {}
    for goal in tuned.goals:
        time = goal.system is not None and goal.system.is_discrete
        numbers = [np.asarray(part).tolist() for part in jax.tree.leaves((goal.bands, goal.region))]
        panels.setdefault(repr((goal.kind, goal.limit, goal.weight, time, numbers)), []).append(
            goal
        )
    axes = _new_axes(len(panels)) if ax is None else np.ravel(ax)
    if len(axes) != len(panels):
        raise ValueError(f"these goals need {len(panels)} axes, got {len(axes)}")

    for panel, alike in zip(axes, panels.values(), strict=True):
        first = alike[0]
        rising = issubclass(first.kind, Passivity | Poles)
        if issubclass(first.kind, Gain | Passivity):
            level = (-1 if rising else 1) * float(tuned.value) / (first.weight or 1.0)
            measure = _over_frequency(panel, alike, level)
        else:
            measure = _poles(panel, alike) if rising else _bars(panel, alike)
        if first.limit is None:
            title = f"{'greatest' if rising else 'least'} {measure}"
        else:
            title = f"{measure} {'≥' if rising else '≤'} {first.limit:.4g}"
        met = all(goal.met for goal in alike)
        panel.set_title(title + ("" if met else ": not met"), color="black" if met else "C3")
    return axes


def _new_axes(count: int) -> np.ndarray:
    figure = axes_or_new().figure
    figure.clear()
    rows = math.ceil(count / 3)
    columns = math.ceil(count / rows)
    figure.set_size_inches(4.2 * columns, 3.4 * rows)
    return np.array([figure.add_subplot(rows, columns, k + 1) for k in range(count)])


def _over_frequency(ax: Any, alike: list[Reached], level: float) -> str:
    first: Any = alike[0]
    passive, discrete = issubclass(first.kind, Passivity), first.system.is_discrete
    w = _frequencies(alike, discrete)

    def shown(values: Any) -> Any:
        return values if passive else 20 * np.log10(np.maximum(values, 1e-300))

    for goal in alike:
        G = _response(goal.system, np.exp(1j * w) if discrete else 1j * w)
        if passive:
            values = np.linalg.eigvalsh(G + G.conj().mT)[:, 0] / 2
        else:
            values = np.linalg.norm(G, 2, axis=(1, 2))
        (line,) = ax.semilogx(w, shown(values), label=_label(goal))
        if goal.frequency is not None:
            place = np.clip(goal.frequency, w[0], w[-1])
            ax.plot(place, shown(goal.value), "o", color=line.get_color(), markersize=4)
    style = _LIMIT | ({"color": "0.4"} if first.limit is None else {})
    level = level if first.limit is None else first.limit
    for band in np.clip(first.bands, w[0], w[-1]):
        ax.axvspan(*band, color="0.94", zorder=0)
        if np.isfinite(level):
            ax.plot(band, [shown(level)] * 2, **style)
    if not passive and np.isfinite(level):
        # What lies far below the level would squeeze the part that matters.
        bottom, top = ax.get_ylim()
        if bottom < (floor := shown(level) - 40) < ax.dataLim.y1:
            ax.set_ylim(floor, min(top, ax.dataLim.y1 + 3))
    unit, measure = "rad/sample" if discrete else "rad/s", "passivity index" if passive else "gain"
    ax.set(xlim=(w[0], w[-1]), xlabel=f"frequency ({unit})")
    ax.set_ylabel(measure if passive else "gain (dB)")
    ax.legend(fontsize="small")
    return measure


def _frequencies(alike: list[Any], discrete: bool) -> np.ndarray:
    """A grid round the poles, the bands and the worst points, which it also holds."""
    poles = np.concatenate([np.linalg.eigvals(goal.system.A) for goal in alike])
    poles = np.log(poles[poles != 0] + 0j) if discrete else poles
    marks = np.r_[abs(poles), alike[0].bands.ravel(), [goal.frequency or 0.0 for goal in alike]]
    marks = marks[(marks > 0) & (marks < np.inf)]
    marks = marks if len(marks) else np.ones(1)
    grid = np.geomspace(marks.min() / 10, math.pi if discrete else marks.max() * 10, _SAMPLES)
    return np.unique(np.clip(np.r_[grid, marks, abs(poles.imag)], grid[0], grid[-1]))


def _response(system: Any, points: np.ndarray) -> np.ndarray:
    A, B, C, D = map(np.asarray, (system.A, system.B, system.C, system.D))
    # Just off the axis, on which an unstable design may have a pole.
    shifts = points + 1e-12 * abs(points)
    return np.array([C @ np.linalg.solve(s * np.eye(len(A)) - A, B) + D for s in shifts])


def _poles(ax: Any, alike: list[Any]) -> str:
    poles = [np.linalg.eigvals(goal.system.A) for goal in alike]
    every, allowed = np.concatenate(poles), alike[0].region
    # The fast poles of filters and delays would squeeze the slow ones into a point.
    seen = (abs(every) <= _FAST * np.median(abs(every))) | ~np.asarray(allowed.contains(every))
    region(allowed, every[seen], ax=ax)
    if hidden := np.sum(every.real < ax.get_xlim()[0]):
        ax.set_xlabel(f"Re z ({hidden} more to the left)")
    # The region's picture chose the view. Here each system has a colour, as in the other panels.
    for line in list(ax.lines):
        if line.get_label().startswith("poles"):
            line.remove()
    for k, (goal, own) in enumerate(zip(alike, poles, strict=True)):
        ax.plot(own.real, own.imag, "x", color=f"C{k}", label=_label(goal))
    ax.legend(fontsize="small", loc="upper left")
    return "margin of the poles"


def _bars(ax: Any, alike: list[Reached]) -> str:
    first, places = alike[0], range(len(alike))
    values, names = [goal.value for goal in alike], [_label(goal) for goal in alike]
    bars = ax.bar(places, values, 0.6, tick_label=names, color=[f"C{k}" for k in places])
    ax.bar_label(bars, fmt="%.4g")
    if first.limit is not None:
        ax.axhline(first.limit, **_LIMIT)
    ax.set_xlim(-1, len(alike))
    ax.margins(y=0.1)
    return "cost" if first.system is None else "H2 norm"


def _label(goal: Reached) -> str:
    return goal.name + ("" if goal.stable else " (unstable)")
