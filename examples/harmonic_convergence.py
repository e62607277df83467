"""Figures 3 and 4 of Vernerey, Riedinger and Daafouz, and how the truncation converges.

The phasors of the LQR gain, the closed-loop response, and the value's distance from the true cost
as m grows. The truncated value is no bound, but the cost of its gain is one.
"""

import sys
from pathlib import Path

import jax
import matplotlib.pyplot as plt
import numpy as np

import difflmi as dl

sys.path.insert(0, str(Path(__file__).parent))
from harmonic_lqr import PAPER_ACTUATOR, Q, R, input_matrix, integrate_riccati, state_matrix

jax.config.update("jax_enable_x64", True)


def main(quick: bool = False, out: Path = Path("figures")):
    truncations = [10] if quick else [5, 10, 15, 20, 30]
    B = input_matrix(PAPER_ACTUATOR)
    plant = state_matrix(20 if quick else 120)
    true = integrate_riccati(plant, B, Q, R)
    print(f"Riccati equation, with {plant.order} harmonics of A: {true:.4f}")

    designs, gain_costs = {}, []
    for m in truncations:
        designs[m] = dl.periodic.lqr(state_matrix(2 * m), B, Q, R, truncation=m)
        gain_costs.append(dl.periodic.lqr_cost(plant, B, Q, R, gain=designs[m].gain))
        print(
            f"m = {m:2}: value {designs[m].value:.4f}, its gain costs at most {gain_costs[-1]:.4f}"
        )
    errors = [abs(design.value / true - 1) for design in designs.values()]
    assert min(gain_costs) >= true * (1 - 1e-7) and errors[-1] < (5e-3 if quick else 2e-4)

    gain = designs[min(20, truncations[-1])].gain
    path = dl.periodic.simulate(plant, [1.0, 1.0], np.linspace(0, 3, 1500), B=B, gain=gain)
    assert np.abs(path.x[-1]).max() < 0.05

    figure, axes = plt.subplots(2, 2, figsize=(10, 7), layout="constrained")
    for i, ax in enumerate(axes[0]):
        for m in sorted({10, 15, 20} & set(designs), reverse=True):
            dl.plot.phasors(designs[m].gain[0, i], name=f"m = {m}", ax=ax)
        ax.set(title=f"Phasors of the gain $K_{i + 1}$ (figure 3)")
    dl.plot.trajectory(path, inputs=False, ax=axes[1, 0]).set(title="Closed loop (figure 4)")
    twin = axes[1, 0].twinx()
    twin.plot(path.t, path.u, color="0.6", linewidth=0.8)
    twin.set_ylabel("input u (grey)")
    axes[1, 1].semilogy(truncations, errors, "o-", label="value of the truncated LMI")
    axes[1, 1].semilogy(
        truncations, np.array(gain_costs) / true - 1, "s-", label="bound on the cost of its gain"
    )
    axes[1, 1].set(title="Distance from the true cost", xlabel="m", ylabel="relative")
    axes[1, 1].legend()
    out.mkdir(parents=True, exist_ok=True)
    figure.savefig(out / "harmonic_convergence.png", dpi=150)
    plt.close(figure)


if __name__ == "__main__":
    main()
