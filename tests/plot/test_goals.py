import matplotlib.pyplot as plt
import numpy as np
import pytest

import difflmi as dl
from difflmi.synthesis import H2, Gain, Passivity, Poles, tune


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def lag(a, dt=None):
    return dl.systems.tf(1, [1, a], dt)


def test_goals_that_ask_the_same_share_a_panel():
    def goals(a):
        return {
            "gain": [Gain(lag(a + more), [(1, 2)], limit=0.2) for more in (0, 1)],
            "passive": Passivity(lag(a), [(0, 1)], limit=0.0),
            "poles": Poles(lag(a), dl.regions.half_plane(-1.0)),
            "noise": H2(lag(a), limit=1.0),
            "effort": a,
        }

    gain, passive, poles, noise, effort = dl.plot.goals(tune(goals, 1.0, restarts=0))
    a = 24**0.5
    curves = {line.get_label(): line.get_xydata().T for line in gain.lines}
    for more in (0, 1):
        w, decibels = curves[f"gain[{more}]"]
        np.testing.assert_allclose(decibels, -10 * np.log10(w**2 + (a + more) ** 2), rtol=1e-5)
    np.testing.assert_allclose(gain.lines[-1].get_xydata(), [[1, -13.9794], [2, -13.9794]], 1e-5)
    w, index = passive.lines[0].get_xydata().T
    np.testing.assert_allclose(index, a / (w**2 + a**2), rtol=1e-5)
    np.testing.assert_allclose(poles.lines[-1].get_xydata(), [[-a, 0]], rtol=1e-5)
    heights = [panel.patches[0].get_height() for panel in (noise, effort)]
    np.testing.assert_allclose(heights, [(2 * a) ** -0.5, a], rtol=1e-5)
    assert gain.get_title() == "gain ≤ 0.2" and passive.get_title() == "passivity index ≥ 0"


def test_a_failed_design_in_discrete_time_on_given_axes():
    tuned = tune(lambda a: Gain(a * lag(-1.0, 0.1)), 1.0, restarts=0, throw=False)
    ax = plt.subplots()[1]
    assert dl.plot.goals(tuned, ax=ax)[0] is ax and ax.get_title() == "least gain: not met"
    assert ax.lines[0].get_label() == "Gain 0 (unstable)" and ax.get_xlim()[1] == np.pi
    with pytest.raises(ValueError, match="need 1 axes"):
        dl.plot.goals(tuned, ax=[ax, ax])
    with pytest.raises(TypeError, match="result of synthesis"):
        dl.plot.goals(None)
