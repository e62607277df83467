"""Run examples at full size, and keep their figures in docs/pictures as small PNG files.

    python -m docs._site.pictures [NAME ...]

A NAME is that of a script in examples/, or `readme`. With none, all of them run.
"""

import importlib
import re
import sys
import tempfile
from pathlib import Path

import jax
import matplotlib.pyplot as plt
from PIL import Image

ROOT = Path(__file__).resolve().parents[2]
WIDTH, COLOURS = 1300, 96  # about 30 kB a picture, and sharp at the width of a page


def draw(name: str, folder: Path) -> None:
    if name == "readme":
        readme = (ROOT / "README.md").read_text("utf-8")
        snippet = re.search(r"^```python\n(.*?)^```", readme, re.MULTILINE | re.DOTALL)
        with plt.rc_context({"figure.figsize": (8, 2.8), "figure.constrained_layout.use": True}):
            exec(snippet[1], {})
            plt.savefig(folder / "readme.png", dpi=130)
        plt.close("all")
    else:
        importlib.import_module(f"examples.{name}").main(quick=False, out=folder)


def keep(figure: Path) -> None:
    image = Image.open(figure).convert("RGB")
    image.thumbnail((WIDTH, WIDTH), Image.Resampling.LANCZOS)
    image = image.quantize(COLOURS, Image.Quantize.MAXCOVERAGE, kmeans=2, dither=Image.Dither.NONE)
    image.save(ROOT / "docs" / "pictures" / figure.name, optimize=True)


if __name__ == "__main__":
    plt.switch_backend("Agg")
    examples = sorted(path.stem for path in (ROOT / "examples").glob("*.py"))
    for name in sys.argv[1:] or ["readme", *examples]:
        with tempfile.TemporaryDirectory() as folder:
            draw(name, Path(folder))
            for figure in Path(folder).glob("*.png"):
                keep(figure)
        jax.clear_caches()  # a process can hold only so much compiled code
