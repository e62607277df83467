"""Every example runs at reduced size, passes its own checks and draws its figure."""

import importlib
from pathlib import Path

import matplotlib.image
import pytest

EXAMPLES = sorted(path.stem for path in (Path(__file__).parent.parent / "examples").glob("*.py"))


@pytest.mark.parametrize("name", EXAMPLES)
def test_example(name, tmp_path):
    importlib.import_module(f"examples.{name}").main(quick=True, out=tmp_path)
    figures = list(tmp_path.glob("*.png"))
    assert figures
    assert all(matplotlib.image.imread(figure).std() > 0.01 for figure in figures)
