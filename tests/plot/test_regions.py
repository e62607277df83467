import matplotlib.pyplot as plt
import numpy as np
import pytest

import difflmi as dl
from difflmi import regions


@pytest.fixture
def ax():
    figure, axes = plt.subplots()
    yield axes
    plt.close(figure)


def lines(ax):
    return {line.get_label(): line.get_xydata() @ [1, 1j] for line in ax.lines}


def test_outline_poles_and_disk_of_an_ellipse(ax):
    assert dl.plot.region(regions.ellipse(-3, 2, 1), [-3 + 0.5j, 1], disk=True, ax=ax) is ax
    x, y = ax.patches[0].get_xy().T
    np.testing.assert_allclose(((x + 3) / 2) ** 2 + y**2, 1, rtol=1e-6)
    drawn = lines(ax)
    assert drawn["poles"].tolist() == [-3 + 0.5j] and drawn["poles outside"].tolist() == [1]
    np.testing.assert_allclose(abs(drawn["inscribed disk"] + 3), 1, rtol=1e-6)


def test_an_unbounded_region_closes_beyond_the_view(ax):
    dl.plot.region(regions.sector(0.5), [-2], disk=True, ax=ax)
    assert ax.patches[0].get_xy()[:, 0].min() < ax.get_xlim()[0] < -2
    circle = lines(ax)["inscribed disk"]
    np.testing.assert_allclose(abs(np.angle(-circle)).max(), 0.5, rtol=1e-3)


def test_an_empty_region_is_refused(ax):
    with pytest.raises(ValueError, match="empty"):
        dl.plot.region(regions.Region(np.eye(2), np.zeros((2, 2))), ax=ax)
