"""Mixed sensitivity for a distillation column, with every pole well damped and none fast.

The column is that of Skogestad, Morari and Doyle (1988). Reflux and boil-up set the purity at the
top and at the bottom, and time is in minutes. Its gain is 140 times larger in one direction than in
the other. Left to itself, an H∞ design places a pole that is far faster than any valve. A region
removes it, and `lower` shows what that costs.
"""

from pathlib import Path

import jax
import matplotlib.pyplot as plt
import numpy as np
import scipy.signal

import difflmi as dl
from difflmi.systems import append, block, feedback, tf

jax.config.update("jax_enable_x64", True)

GAINS = np.array([[87.8, -86.4], [108.2, -109.6]])
DAMPING, TOP_SPEED = 0.9, 2.5  # the latter in rad/min


def twice(numerator, denominator):
    return append(tf(numerator, denominator), tf(numerator, denominator))


@jax.jit
def models():
    """The column, and the plant from (input error, set point, u) to (z₁, z₂, y)."""
    I, O = np.eye(2), np.zeros((2, 2))
    column = twice(1, [75, 1]) * GAINS
    # The valves are uncertain by 20% at rest. The error must be small below 0.05 rad/min.
    uncertainty, performance = twice([2, 0.4], [1, 2]), twice([0.5, 0.05], [1, 1e-6])
    signals = block([[O, O, I], [I, O, I], [O, I, O]])  # u, what the valves do, the set point
    errors = block([[I, O, O], [O, column, I]]) * signals
    return column, block([[uncertainty, O], [O, performance], [O, -I]]) * errors


def main(quick: bool = False, out: Path = Path("figures")):
    column, P = models()
    region = dl.regions.sector(np.arccos(DAMPING)) & dl.regions.disk(0.0, TOP_SPEED)
    designs = {"in the region": dl.synthesis.output_feedback(P, 2, 2, region=region)}
    if not quick:
        designs["no region"] = dl.synthesis.output_feedback(P, 2, 2)

    figure, (left, middle, right) = plt.subplots(1, 3, figsize=(13, 4), layout="constrained")
    frequencies, times = np.logspace(-3, 3, 200), np.linspace(0, 100, 400)
    for index, (name, design) in enumerate(designs.items()):
        poles, gains, tracking = jax.tree.map(np.asarray, examine(column, design, frequencies))
        print(
            f"{name}: H∞ norm {design.norms[0]:.4f}, proved {design.value:.4f}, "
            f"fastest pole {abs(poles).max():.1f} rad/min"
        )
        if index == 0:
            assert abs(poles).max() < TOP_SPEED and np.all(-poles.real > DAMPING * abs(poles))
            assert design.value < 1.05 * 1.17978  # the optimum without a region
            dl.plot.region(region, poles, limits=(-3, 0.3, 1.5), ax=left)
        style = {"color": f"C{index}", "linestyle": ["-", "--"][index]}
        middle.loglog(frequencies, gains, label=name, **style)
        matrices = tracking.A, tracking.B[:, :1], tracking.C, tracking.D[:, :1]
        purities = scipy.signal.step(matrices, T=times)[1]
        assert np.allclose(purities[-1], [1, 0], atol=0.1)
        right.plot(times, purities, **style)

    left.set(title="Closed-loop poles (rad/min)")
    middle.set(title="Largest gain of the controller", xlabel="rad/min")
    right.set(title="Both purities after a step of the top one", xlabel="minutes")
    middle.legend()
    out.mkdir(parents=True, exist_ok=True)
    figure.savefig(out / "distillation_column.png", dpi=130)
    plt.close(figure)


@jax.jit
def examine(column, design, frequencies):
    """The poles of the loop, the controller's gain, and the loop from set points to purities."""
    K = design.controller
    tracking = feedback(column * K)
    return tracking.poles(), jax.numpy.linalg.norm(K.response(frequencies), 2, (1, 2)), tracking


if __name__ == "__main__":
    main()
