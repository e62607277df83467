"""Harmonic LQR, then a better actuator by gradient descent through the LMI.

The plant is the unstable periodic system of Vernerey, Riedinger and Daafouz, "Solving
infinite-dimensional Toeplitz Block LMIs", section V. BFGS reshapes the harmonics of the actuator's
gain b(t) at a fixed mean square. Integrating the Riccati equation confirms both costs.
"""

from pathlib import Path

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
from scipy.integrate import solve_ivp

import difflmi as dl
from difflmi.periodic import PeriodicMatrix

jax.config.update("jax_enable_x64", True)

Q, R = 100 * np.eye(2), np.eye(1)
# The mean of b(t), three cosines and three sines: b = 1 + 2 cos 2ωt + 4 sin 3ωt.
PAPER_ACTUATOR = np.array([1.0, 0.0, 2.0, 0.0, 0.0, 0.0, 4.0])


def state_matrix(order):
    """The paper's A(t), a square wave, a triangle and a sawtooth among its entries."""
    k = np.arange(1, max(order, 5) + 1)
    cos, sin = np.zeros((2, len(k), 2, 2))
    sin[:, 0, 0] = k % 2 * 4 / (np.pi * k)
    cos[:, 0, 1] = k % 2 * 16 / (np.pi * k) ** 2
    cos[:, 1, 0] = sin[:, 1, 0] = np.sqrt(2) * (-1.0) ** k / (np.pi * k)
    cos[[2, 4], 1, 1], sin[[0, 2], 1, 1] = 2, -2
    return PeriodicMatrix.from_series([[1, 2], [-1, 1]], cos[:order], sin[:order], period=1.0)


def input_matrix(harmonics):
    """B = [b(t), 0]ᵀ, with b scaled to the mean square of the paper's, 11."""
    energy = harmonics[0] ** 2 + jnp.sum(harmonics[1:] ** 2) / 2
    b = jnp.outer(harmonics * jnp.sqrt(11 / energy), jnp.array([1.0, 0.0]))
    return PeriodicMatrix.from_series(b[0], b[1:4], b[4:], period=1.0)


def integrate_riccati(A, B, Q, R, tolerance=1e-9):
    """The mean trace of the periodic Riccati solution, by SciPy alone, backwards from P = 0."""
    n, period = len(Q), float(A.period)

    def in_numpy(M):
        rates, phasors = 2j * np.pi / period * np.arange(-M.order, M.order + 1), np.array(M.phasors)
        return lambda t: (phasors.T @ np.exp(rates * t)).real.T

    A, B, weight = in_numpy(A), in_numpy(B), np.linalg.inv(R)

    def slope(t, y):
        P = y[1:].reshape(n, n)
        PA, PB = P @ A(t), P @ B(t)
        return np.append(-np.trace(P) / period, PB @ weight @ PB.T - PA - PA.T - Q)

    y = np.zeros(1 + n * n)
    for _ in range(1000):
        before = y[0]
        y = solve_ivp(slope, (period, 0), np.append(0, y[1:]), "DOP853", rtol=tolerance).y[:, -1]
        if abs(y[0] - before) <= 10 * tolerance * y[0]:
            return y[0]
    raise RuntimeError("the Riccati equation did not become periodic")


def main(quick: bool = False, out: Path = Path("figures")):
    m, steps = (8, 4) if quick else (20, 100)
    A = state_matrix(2 * m)

    def cost(harmonics):
        return dl.periodic.lqr(A, input_matrix(harmonics), Q, R, truncation=m).value

    print("Tuning the actuator of an unstable periodic plant, by the gradient of its LQR cost.")
    tuned = dl.design(cost, PAPER_ACTUATOR, dl.bfgs(), steps=steps, tolerance=1e-5)
    before, after = input_matrix(PAPER_ACTUATOR), input_matrix(tuned.params)
    costs = float(tuned.history[0]), float(tuned.value)
    checks = [integrate_riccati(A, B, Q, R) for B in (before, after)]
    print(f"The cost is the mean trace of P, for m = {m} and p = q = {2 * m}:")
    for name, value, check in zip(("paper's", "tuned"), costs, checks, strict=True):
        print(f"  {name:7} actuator: {value:9.4f} by the LMI, {check:9.4f} by the Riccati equation")
    np.testing.assert_allclose(costs, checks, rtol=3e-2 if quick else 2e-3)
    assert checks[1] < checks[0] and (quick or tuned.converged)

    figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.6), layout="constrained")
    left.plot(tuned.history, label="harmonic LMI")
    ends = [0, np.nanargmin(tuned.history)]
    left.plot(ends, checks, "ko", fillstyle="none", label="Riccati equation")
    left.set(title="LQR cost", xlabel="step", ylabel="mean trace of P")
    left.legend()
    dl.plot.waveforms(before[0], name="paper's", ax=right, color="0.6")
    dl.plot.waveforms(after[0], name="tuned", ax=right)
    right.set(title="Actuator gain b(t), at equal energy")
    out.mkdir(parents=True, exist_ok=True)
    figure.savefig(out / "harmonic_lqr.png", dpi=150)
    plt.close(figure)
    ending, saving = "converged" if tuned.converged else "was stopped", 1 - checks[1] / checks[0]
    print(f"\nThe search {ending} after {len(tuned.history)} steps.")
    print("It designed how the actuator's strength varies over one period, at the same energy.")
    print(f"With the best feedback for each, the new actuator's cost is {saving:.0%} lower.")
    print(f"The figure, with the cost and both actuators, is {out.resolve() / 'harmonic_lqr.png'}")


if __name__ == "__main__":
    main()
