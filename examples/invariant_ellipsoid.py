"""Tune a gain so that an unstable plant recovers from as many states as its actuator allows.

For u = K x, the ellipsoid xᵀQ⁻¹x ≤ 1 is safe if no trajectory leaves it and |u| ≤ 1 all over it.
The largest one has the greatest log det Q under two LMIs, and the gradient of that value tunes K.
With a free gain the substitution Y = K Q gives the best K at once, which checks the result. The
gradient also serves where that does not: for a gain with a structure, or a plant with parameters.
"""

from pathlib import Path

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
import optax
import scipy.integrate

import difflmi as dl

jax.config.update("jax_enable_x64", True)

A, B = np.array([[0.0, 1.0], [-1.0, 0.6]]), np.array([[0.0], [1.0]])
DECAY = 0.2
START = np.array([[-4.0, -5.0]])


def safe(Q, Y):
    """The LMIs of a safe ellipsoid, for Y = K Q."""
    flow = A @ Q + B @ Y + DECAY * Q
    return [
        dl.nsd(flow + flow.T, name="invariance"),
        dl.psd(jnp.block([[jnp.eye(1), Y], [Y.T, Q]]), name="input limit"),
    ]


@jax.jit
def largest(K):
    return dl.maximize(lambda Q: (dl.logdet(Q), safe(Q, K @ Q)), dl.Symmetric(2), throw=False)


def boundary(Q, count):
    angles = np.linspace(0, 2 * np.pi, count)
    return np.linalg.cholesky(Q) @ np.array([np.cos(angles), np.sin(angles)])


def simulate(K, start):
    def slope(t, x):
        return A @ x + B @ np.clip(K @ x, -1, 1)

    times = np.linspace(0, 12, 400)
    return scipy.integrate.solve_ivp(slope, (0, 12), start, t_eval=times, rtol=1e-9, atol=1e-12).y


def main(quick: bool = False, out: Path = Path("figures")):
    steps = 120
    optimizer = optax.adam(optax.cosine_decay_schedule(0.1, steps))
    tuned = dl.design(lambda K: -largest(K).value, START, optimizer, steps=steps)
    K = np.asarray(tuned.params)
    before, after = (np.asarray(largest(gain).variables) for gain in (START, K))
    areas = np.pi * np.sqrt(np.linalg.det([before, after]))
    print(f"K = {K.round(3)} keeps an area of {areas[1]:.2f} safe, against {areas[0]:.2f} at first")
    assert areas[1] > 5 * areas[0]
    if not quick:
        best = dl.maximize(
            lambda x: (dl.logdet(x[0]), safe(*x)), (dl.Symmetric(2), dl.Matrix(1, 2))
        )
        print(f"No gain keeps more than {np.pi * np.exp(best.value / 2):.2f}")
        assert areas[1] > 0.99 * np.pi * np.exp(best.value / 2)

    figure, (plane, history) = plt.subplots(1, 2, figsize=(9.5, 4.2), layout="constrained")
    for start in boundary(after, 7).T[:-1]:
        path = simulate(K, start)
        assert np.sum(path * np.linalg.solve(after, path), axis=0).max() < 1 + 1e-6
        assert abs(K @ path).max() < 1 + 1e-6
        plane.plot(*path, color="0.7", linewidth=0.7)
    plane.plot(*boundary(before, 200), label="first gain")
    plane.plot(*boundary(after, 200), label="tuned gain")
    plane.set(xlabel="position", ylabel="velocity", aspect="equal", title="safe ellipses")
    plane.legend(loc="upper right")
    history.plot(np.pi * np.exp(-np.asarray(tuned.history) / 2))
    history.set(xlabel="step", ylabel="area", title="tuning")
    out.mkdir(parents=True, exist_ok=True)
    figure.savefig(out / "invariant_ellipsoid.png", dpi=130)
    plt.close(figure)


if __name__ == "__main__":
    main()
