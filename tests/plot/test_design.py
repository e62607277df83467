import sys

import matplotlib.pyplot as plt
import numpy as np
import pytest

import difflmi as dl


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


RESULT = dl.DesignResult(0.0, 1e-3, np.array([1.0, 1e-3, 0.1]), np.array([0, 0, 2]), False)


def test_history():
    ax = plt.subplots()[1]
    assert dl.plot.history(RESULT, ax=ax) is ax and ax.get_yscale() == "log"
    curve, backed_off, best = (line.get_xydata().tolist() for line in ax.lines)
    assert curve == [[0, 1], [1, 1e-3], [2, 0.1]] and backed_off == [[2, 0.1]]
    assert best == [[1, 1e-3]]


def test_sensitivities():
    result = dl.sensitivity(lambda k, m, c: k**2 / m + 0 * c, k=3.0, m=0.5, c=1.0)
    ax = dl.plot.sensitivities(result, limit=2)
    assert [label.get_text() for label in ax.get_yticklabels()] == ["k", "m"]
    assert [bar.get_width() for bar in ax.patches] == [2, -1]
    ax = dl.plot.sensitivities(result, derivatives=True)
    assert [bar.get_width() for bar in ax.patches] == [-36, 12, 0]


def test_without_matplotlib(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match=r"difflmi\[plot\]"):
        dl.plot.history(RESULT)
