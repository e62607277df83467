"""How the time of two plain LMIs grows with the states. It also draws figures/growth.png."""

from pathlib import Path

import matplotlib.pyplot as plt

from .harness import Row
from .plain import feedback_case, gain_case, layer_row

CASES = {
    "bounded real lemma": (gain_case, (4, 8, 16, 30, 48)),
    "H₂ state feedback with a slack matrix": (feedback_case, (4, 8, 12, 20, 30)),
}


def run(data: Path | None = None) -> list[Row]:
    figure, axes = plt.subplots(1, 2, figsize=(10, 3.4), sharey=True, layout="constrained")
    rows = []
    for ax, (name, (case, sizes)) in zip(axes, CASES.items(), strict=True):
        own = [layer_row(f"{name}, {n} states", *case(n)) for n in sizes]
        label = "the quicker of Clarabel and SDPA, solve alone"
        ax.loglog(sizes, [row.peer for row in own], "s--", color="0.45", label=label)
        ax.loglog(sizes, [row.ours for row in own], "o-", label="difflmi, value and gradient")
        ax.set(title=name, xlabel="states")
        ax.set_xticks(sizes, map(str, sizes))
        ax.set_xticks([], minor=True)
        rows += own
    axes[0].set_ylabel("seconds")
    axes[0].legend()
    Path("figures").mkdir(exist_ok=True)
    figure.savefig("figures/growth.png", dpi=110)
    return rows
