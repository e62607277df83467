import matplotlib.pyplot as plt
import numpy as np
from numpy.testing import assert_allclose

import difflmi as dl


def test_the_lines_hold_the_data():
    M = dl.periodic.PeriodicMatrix.from_series([1, 0], sin=[[0, 0], [4, 0]], period=np.pi)
    path = dl.periodic.Trajectory(np.arange(3.0), np.arange(6.0).reshape(3, 2), np.ones((3, 1)))
    figure, axes = plt.subplots(3)
    (line,) = dl.plot.phasors(M, ax=axes[0]).lines
    assert_allclose(line.get_ydata(), [1, np.nan, 2])
    (line,) = dl.plot.waveforms(M, ax=axes[1]).lines
    assert_allclose(line.get_ydata(), 1 + 4 * np.sin(4 * line.get_xdata()), atol=1e-12)
    lines = dl.plot.trajectory(path, ax=axes[2]).lines
    assert_allclose([line.get_ydata() for line in lines], [[0, 2, 4], [1, 3, 5], [1, 1, 1]])
    plt.close(figure)
