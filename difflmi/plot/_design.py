"""Pictures of a design loop and of sensitivities."""

from typing import Any

import numpy as np

from .._loops.design import DesignResult
from .._loops.sensitivity import Sensitivity
from ._axes import axes_or_new


def history(result: DesignResult, *, ax: Any = None, **style: Any) -> Any:
    """Plot the loss of `design` per step, with its best point and the steps that backed off.

    A positive loss that spans more than two decades gets a logarithmic scale.

    Args:
        result: what `design` returned.
        ax: matplotlib axes to draw on. By default, those of a new figure.
        style: keywords for matplotlib's `plot`.

    Returns:
        The axes.

    Examples:
        >>> tuned = dl.design(lambda x: (x - 1) ** 2, 0.0, dl.bfgs())
        >>> dl.plot.history(tuned).get_ylabel()
        'loss'
    """
    ax = axes_or_new(ax)
    loss = np.asarray(result.history)
    (line,) = ax.plot(loss, **style)
    if len(halved := np.flatnonzero(result.backoffs)):
        ax.plot(halved, loss[halved], "x", color="C3", markersize=5, label="backed off")
    ax.plot(loss.argmin(), loss.min(), "o", color=line.get_color(), label=f"best {loss.min():.5g}")
    ax.set(xlabel="step", ylabel="loss")
    if 0 < 100 * loss.min() < loss.max():
        ax.set_yscale("log")
    ax.xaxis.get_major_locator().set_params(integer=True)
    ax.legend()
    return ax


def sensitivities(
    result: Sensitivity, *, limit: int | None = 15, derivatives: bool = False, ax: Any = None
) -> Any:
    """Plot the elasticities of `sensitivity` as bars, the largest on top.

    Args:
        result: what `sensitivity` returned.
        limit: the most bars, or None for all.
        derivatives: draw the derivatives instead, as is also done where the value is zero.
        ax: matplotlib axes to draw on. By default, those of a new figure.

    Returns:
        The axes.

    Examples:
        >>> table = dl.sensitivity(lambda mass, speed: mass * speed**2, mass=2.0, speed=3.0)
        >>> [label.get_text() for label in dl.plot.sensitivities(table).get_yticklabels()]
        ['speed', 'mass']
    """
    ax = axes_or_new(ax)
    derivatives = derivatives or float(result.value) == 0
    bars = [(name, d if derivatives else e) for name, _, d, e in result.rows]
    names, lengths = zip(*sorted(bars, key=lambda bar: -abs(bar[1]))[:limit], strict=True)
    colors = ["C3" if length > 0 else "C0" for length in lengths]
    drawn = ax.barh(-np.arange(len(names)), lengths, color=colors, tick_label=names)
    ax.bar_label(drawn, fmt="%.3g", padding=3)
    ax.axvline(0, color="0.2", linewidth=0.8)
    ax.use_sticky_edges = False
    ax.margins(x=0.18)
    ax.set_xlabel("derivative" if derivatives else "elasticity (% of value per % of parameter)")
    return ax
