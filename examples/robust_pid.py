"""Tune one PID controller for a heat exchanger with a delay, at three flow rates.

At low flow the exchanger is slow and has a high gain and a long delay. The controller is to reject
slow disturbances as well as it can, and to keep its margins at every flow.
"""

from pathlib import Path

import jax
import matplotlib.pyplot as plt
import numpy as np
import scipy.signal

import difflmi as dl
from difflmi.synthesis import Gain, tune
from difflmi.systems import feedback, pade, pid, tf

jax.config.update("jax_enable_x64", True)

# The gain, and the time constant and the delay in seconds. The sensor adds a lag of 4 seconds.
FLOWS = {
    "low flow": (1.4, 30.0, 9.0),
    "medium flow": (1.0, 20.0, 6.0),
    "high flow": (0.7, 14.0, 4.0),
}
LAGS = {name: tf(gain, np.polymul([lag, 1], [4, 1])) for name, (gain, lag, _) in FLOWS.items()}
PLANTS = {name: LAGS[name] * pade(delay, 3) for name, (*_, delay) in FLOWS.items()}
SLOW, PEAK, NOISE = 0.01, 1.6, 6.0  # rad/s; the limits on the sensitivity and on the valve's gain


def controller(p):
    return pid(p["kp"], p["ki"], p["kd"], 2.0)


def goals(p):
    C, found = controller(p), []
    for name, plant in PLANTS.items():
        found += [
            Gain(feedback(plant, C), [(0, SLOW)], name=f"disturbance, {name}"),
            Gain(feedback(1, plant * C), limit=PEAK, name=f"sensitivity, {name}"),
            Gain(feedback(C, plant), limit=NOISE, name=f"noise, {name}"),
        ]
    return found


def main(quick: bool = False, out: Path = Path("figures")):
    start = {"kp": 0.0, "ki": 0.0, "kd": 0.0}
    tuned = tune(goals, start, bounds=(0, None), restarts=2 if quick else 4)
    print(tuned)
    print({name: round(float(gain), 4) for name, gain in tuned.params.items()})

    # The margins hold with the true delays too, and not only with their approximations.
    w = np.geomspace(1e-3, 10, 2000)
    C = np.ravel(controller(tuned.params).response(w))
    for gain, lag, delay in FLOWS.values():
        G = gain * np.exp(-1j * w * delay) / ((1j * w * lag + 1) * (4j * w + 1))
        assert abs(1 / (1 + G * C)).max() < 1.001 * PEAK
    assert tuned.value < 0.3

    figure, axes = plt.subplots(2, 2, figsize=(10, 7), layout="constrained")
    *panels, steps = axes.ravel()
    dl.plot.goals(tuned, ax=panels)
    for name, goal in zip(FLOWS, tuned.goals[::3], strict=True):
        loop = goal.system
        t, y = scipy.signal.step((loop.A, loop.B, loop.C, loop.D), T=np.linspace(0, 200, 400))
        steps.plot(t, y, label=name)
    steps.set(xlabel="time (s)", ylabel="temperature", title="a step disturbance at the valve")
    steps.legend(fontsize="small")
    out.mkdir(parents=True, exist_ok=True)
    figure.savefig(out / "robust_pid.png", dpi=120)
    plt.close(figure)


if __name__ == "__main__":
    main()
