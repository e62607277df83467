"""The one place that imports matplotlib."""

from typing import Any


def axes_or_new(ax: Any = None) -> Any:
    """The given axes, or those of a new figure."""
    if ax is not None:
        return ax
    try:
        import matplotlib.pyplot as plt
    except ImportError as error:
        raise ImportError("plots need the extra difflmi[plot]: pip install matplotlib") from error
    return plt.subplots(layout="constrained")[1]
