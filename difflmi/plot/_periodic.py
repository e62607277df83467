"""Pictures of periodic matrices and of trajectories."""

from typing import Any

import numpy as np

from ..periodic import PeriodicMatrix, Trajectory
from ._axes import axes_or_new


def phasors(M: PeriodicMatrix, *, name: str = "M", ax: Any = None, **style: Any) -> Any:
    """Plot the modulus of each entry's phasors against k ≥ 0, on a logarithmic scale.

    Phasors at rounding level are left out.

    Args:
        M: the periodic matrix.
        name: what the legend calls it.
        ax: matplotlib axes to draw on. By default, those of a new figure.
        style: keywords for matplotlib's `plot`.

    Returns:
        The axes.

    Examples:
        >>> M = dl.periodic.PeriodicMatrix.from_series(1.0, cos=[0.5], period=2.0)
        >>> dl.plot.phasors(M).lines[0].get_ydata().tolist()
        [1.0, 0.25]
    """
    ax = axes_or_new(ax)
    moduli = np.abs(np.asarray(M.phasors))[M.order :]
    for index, label in _entries(M, name):
        entry = np.moveaxis(moduli, 0, -1)[index]
        shown = np.where(entry > 1e-13 * entry.max(), entry, np.nan)
        ax.plot(shown, **{"marker": "o", "markersize": 3, "linewidth": 0.8, "label": label} | style)
    ax.set(xlabel="harmonic $k$", ylabel="modulus of the phasor", yscale="log")
    ax.xaxis.get_major_locator().set_params(integer=True)
    ax.legend()
    return ax


def waveforms(M: PeriodicMatrix, *, name: str = "M", ax: Any = None, **style: Any) -> Any:
    """Plot each entry of M(t) over one period.

    Args:
        M: the periodic matrix.
        name: what the legend calls it.
        ax: matplotlib axes to draw on. By default, those of a new figure.
        style: keywords for matplotlib's `plot`.

    Returns:
        The axes.

    Examples:
        >>> M = dl.periodic.PeriodicMatrix.from_series(1.0, cos=[0.5], period=2.0)
        >>> round(float(dl.plot.waveforms(M).lines[0].get_ydata().max()), 6)
        1.5
    """
    ax = axes_or_new(ax)
    t = np.linspace(0, 1.0 if M.period is None else float(M.period), 201 + 16 * M.order)
    values = np.asarray(M(t))
    for index, label in _entries(M, name):
        ax.plot(t, values[:, index[0], index[1]], **{"label": label} | style)
    ax.set(xlabel="time")
    ax.legend()
    return ax


def trajectory(path: Trajectory, *, inputs: bool = True, ax: Any = None) -> Any:
    """Plot the states of a `periodic.simulate` result, and its inputs as dashed lines.

    Args:
        path: what `simulate` returned.
        inputs: whether to draw the inputs.
        ax: matplotlib axes to draw on. By default, those of a new figure.

    Returns:
        The axes.

    Examples:
        >>> path = dl.periodic.simulate(-np.eye(2), np.ones(2), np.linspace(0, 1, 5))
        >>> len(dl.plot.trajectory(path).lines)
        2
    """
    ax = axes_or_new(ax)
    for i, state in enumerate(np.asarray(path.x).T, 1):
        ax.plot(path.t, state, label=f"$x_{{{i}}}$")
    for i, signal in enumerate(np.asarray(path.u).T if inputs else (), 1):
        ax.plot(path.t, signal, "--", linewidth=1, label=f"$u_{{{i}}}$")
    ax.set(xlabel="time")
    ax.legend()
    return ax


def _entries(M: PeriodicMatrix, name: str) -> list[tuple[tuple[int, ...], str]]:
    """The entries that are not zero, with labels that leave out an axis of length one."""

    def label(index: tuple[int, ...]) -> str:
        subscript = ",".join(str(i + 1) for i, n in zip(index, M.shape, strict=True) if n > 1)
        return f"{name}$_{{{subscript}}}$" if subscript else name

    used = np.any(np.asarray(M.phasors) != 0, axis=0)
    return [(index, label(index)) for index in np.ndindex(M.shape) if used[index] or not used.any()]
