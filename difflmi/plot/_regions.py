"""An LMI region with poles and its inscribed disk."""

from typing import Any

import numpy as np
from jaxtyping import ArrayLike

from ..regions import Region
from ._axes import axes_or_new

_SAMPLES = 600


def region(
    region: Region,
    poles: ArrayLike | None = None,
    *,
    disk: bool | float = False,
    limits: tuple[float, float, float] | None = None,
    label: str = "region",
    color: str = "C0",
    ax: Any = None,
) -> Any:
    """Shade a region of the complex plane.

    Args:
        region: the region. An unbounded one is cut off at the edge of the view.
        poles: points to mark, those outside the region in red.
        disk: True draws the largest inscribed disk, and a number the one with that centre. Where
            disks of any size fit, True draws the largest that the view holds.
        limits: the view (x_min, x_max, y_max). The default shows the poles, the region's finite
            ends and the origin.
        label, color: of the region.
        ax: matplotlib axes to draw on. By default, those of a new figure.

    Returns:
        The axes.

    Examples:
        >>> ax = dl.plot.region(dl.regions.disk(), [0.5, 2.0])
        >>> ax.get_legend_handles_labels()[1]
        ['region', 'poles', 'poles outside']
    """
    if not isinstance(region, Region):
        raise TypeError(f"region must be a Region, got {type(region).__name__}")
    if region.is_empty():
        raise ValueError("the region is empty, so there is nothing to draw")
    points = np.ravel(np.asarray([] if poles is None else poles, complex))
    lo, hi = map(float, region.real_interval())
    left, right, top = _view(region, lo, hi, points) if limits is None else limits
    ax = axes_or_new(ax)

    # The outline closes beyond the view, so that only true edges show.
    width = right - left
    x, y = _outline(region, max(lo, left - width), min(hi, right + width))
    y = np.minimum(y, 3 * top)
    outline = np.r_[x, x[::-1]], np.r_[y, -y[::-1]]
    ax.fill(*outline, facecolor=(color, 0.15), edgecolor=color, label=label)

    if disk is not False:
        center = float(region.largest_disk().center if disk is True else disk)
        if np.isinf(center):
            fitting = np.minimum(region.inscribed_radius(x), np.minimum(x - left, right - x))
            center = x[np.argmax(np.minimum(fitting, top))]
        circle = center + float(region.inscribed_radius(center)) * np.exp(
            2j * np.pi * np.linspace(0, 1, _SAMPLES)
        )
        ax.plot(circle.real, circle.imag, "--", color=color, linewidth=1, label="inscribed disk")

    inside = np.asarray(region.contains(points))
    for chosen, shade, name in ((inside, "black", "poles"), (~inside, "C3", "poles outside")):
        if chosen.any():
            ax.plot(points[chosen].real, points[chosen].imag, "x", color=shade, label=name)
    ax.axhline(0, color="0.8", linewidth=0.6, zorder=0)
    ax.axvline(0, color="0.8", linewidth=0.6, zorder=0)
    ax.set(xlim=(left, right), ylim=(-top, top), xlabel="Re z", ylabel="Im z", aspect="equal")
    ax.legend(fontsize="small", loc="upper left")
    return ax


def _outline(region: Region, lo: float, hi: float) -> tuple[np.ndarray, np.ndarray]:
    """Heights at points that crowd towards the ends, where the boundary is steep."""
    x = lo + (hi - lo) * np.sin(np.linspace(1e-4, np.pi / 2 - 1e-4, _SAMPLES)) ** 2
    return x, np.asarray(region.height(x))


def _view(region: Region, lo: float, hi: float, points: np.ndarray) -> tuple[float, float, float]:
    marks = np.r_[0.0, points.real, lo, hi]
    marks = marks[np.isfinite(marks)]
    tallest = np.max(np.abs(points.imag), initial=0.0)
    strip = float(region.height(0.0)) if np.isinf(lo) and np.isinf(hi) else 0.0
    size = max(np.ptp(marks), tallest, strip if np.isfinite(strip) else 0.0) or 1.0
    left = marks.min() - size * (1.0 if np.isinf(lo) else 0.15)
    right = marks.max() + size * (1.0 if np.isinf(hi) else 0.15)
    heights = _outline(region, max(lo, left), min(hi, right))[1]
    shown = heights.max() if region.is_bounded() else min(heights.max(), (right - left) / 2)
    return left, right, 1.15 * max(shown, tallest, (right - left) / 5)
