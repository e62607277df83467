import matplotlib.pyplot as plt
import numpy as np
import pytest

import difflmi as dl
from difflmi.kyp import Band, FIRDesign


@pytest.fixture
def ax():
    figure, ax = plt.subplots()
    yield ax
    plt.close(figure)


def test_a_filter_in_hertz_with_its_limits(ax):
    design = FIRDesign(np.array(0.2), np.array(0), np.array([0.5, 0.5]), np.zeros(2), np.array(1.0))
    bands = [Band(0, 10, gain=1.0, weight=2.0), Band(40, 50, limit=0.4)]
    assert dl.plot.response(design, bands, fs=100, ax=ax) is ax
    hertz, decibels = ax.lines[0].get_data()
    np.testing.assert_allclose(10 ** (decibels / 20), np.cos(np.pi * hertz / 100), atol=1e-12)
    limits = [segment[0, 1] for lines in ax.collections for segment in lines.get_segments()]
    np.testing.assert_allclose(10 ** (np.array(limits) / 20), [1.1, 0.9, 0.4])


def test_a_sharp_resonance_is_not_missed(ax):
    dl.plot.response(([1], [1, 2e-6, 1]), [(0.5, np.inf)], ax=ax)
    assert ax.get_xscale() == "log" and len(ax.patches) == 1
    assert ax.lines[0].get_ydata().max() == pytest.approx(20 * np.log10(5e5))


@pytest.mark.parametrize("gain", [[1.0, 3.0], lambda frequency: 2 * frequency - 1])
def test_a_limit_follows_a_gain_that_varies(ax, gain):
    dl.plot.response(([1], [1, 1]), [dl.kyp.Band(1.0, 2.0, gain, limit=0.5)], ax=ax)
    for curve, shift in zip(ax.collections[0].get_segments(), (0.5, -0.5), strict=True):
        np.testing.assert_allclose(10 ** (curve[:, 1] / 20), 2 * curve[:, 0] - 1 + shift)
