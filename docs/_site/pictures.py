"""Run examples at full size, and keep their figures in docs/pictures as small PNG files.

    python -m docs._site.pictures [NAME ...]

A NAME is that of a script in examples/, `readme` or `tutorial`. With none, all of them run.
"""

import contextlib
import importlib
import re
import sys
import tempfile
from pathlib import Path
from typing import Any

import jax
import matplotlib.pyplot as plt
import numpy as np
import scipy.signal
from PIL import Image

ROOT = Path(__file__).resolve().parents[2]
README_DELAY = 0.3  # where the README takes its gradient
WIDTH, COLOURS = 1300, 96  # about 30 kB a picture, and sharp at the width of a page


def run_page(page: str) -> dict[str, Any]:
    """The names that a page's snippets define."""
    names: dict[str, Any] = {}
    text = (ROOT / page).read_text("utf-8")
    exec("\n".join(re.findall(r"^```python\n(.*?)^```", text, re.MULTILINE | re.DOTALL)), names)
    return names


def draw_readme(out: Path) -> None:
    """Run the README's example, and draw its loop and its gradient."""
    example = run_page("README.md")
    norm, slope = float(example["norm"]), float(example["slope"])
    print(f"norm {norm:.4f}, slope {slope:.4f}")

    figure, (left, right) = plt.subplots(1, 2, figsize=(10, 2.7), layout="constrained")
    times = np.linspace(0, 15, 400)
    left.plot(*scipy.signal.step(([1], [1, 0.2, 1]), T=times), color="0.65", label="resonant plant")
    left.plot(*scipy.signal.step(example["loop"].to_scipy(), T=times), label="closed loop")
    left.set(xlabel="time (s)", ylabel="step response")
    left.legend(loc="lower right", ncols=2)

    delays, near = np.linspace(0.05, 1.5, 15), README_DELAY + np.array([-0.25, 0.5])
    norms = [example["design"](float(delay))[0] for delay in delays]
    right.plot(delays, norms, "o", markersize=4, label="one design per delay")
    right.plot(
        near, norm + slope * (near - README_DELAY), "C1", label=f"gradient: {slope:.2f} per s"
    )
    right.plot(README_DELAY, norm, "C1o")
    right.set(xlabel="delay (s)", ylabel="best H∞ norm")
    right.legend(loc="lower right")
    figure.savefig(out / "readme.png", dpi=130)
    plt.close(figure)


def keep(figure: Path) -> None:
    image = Image.open(figure).convert("RGB")
    image.thumbnail((WIDTH, WIDTH), Image.Resampling.LANCZOS)
    image = image.quantize(COLOURS, Image.Quantize.MAXCOVERAGE, kmeans=2, dither=Image.Dither.NONE)
    image.save(ROOT / "docs" / "pictures" / figure.name, optimize=True)


if __name__ == "__main__":
    plt.switch_backend("Agg")
    examples = sorted(path.stem for path in (ROOT / "examples").glob("*.py"))
    for name in sys.argv[1:] or ["readme", "tutorial", *examples]:
        with tempfile.TemporaryDirectory() as folder:
            if name == "readme":
                draw_readme(Path(folder))
            elif name == "tutorial":
                with contextlib.chdir(folder):
                    run_page("docs/tutorial.md")
            else:
                importlib.import_module(f"examples.{name}").main(quick=False, out=Path(folder))
            for figure in Path(folder).glob("*.png"):
                keep(figure)
        jax.clear_caches()  # a process can hold only so much compiled code
