"""Design the stiffness of a building together with the controller that damps it.

Two storeys share a fixed total stiffness. A tendon pushes on the first floor, and a noisy sensor
reads the drift of the ground storey. The usual way is to find the best building first and to add
the best controller afterwards. Here the norm that the best controller reaches is the loss, and its
gradient moves the stiffness.
"""

from pathlib import Path

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
import optax

import difflmi as dl

jax.config.update("jax_enable_x64", True)

STIFFNESS, DAMPING = 800.0, 0.6  # per unit of a floor's mass: both storeys together, and each
DRIFTS = np.array([[1.0, 0.0], [-1.0, 1.0]])  # of the storeys, from the floors' positions
EFFORT, NOISE = 0.5, 0.1  # the weight on the tendon's force, and the sensor's noise in cm
FREQUENCIES = np.logspace(0.3, 2, 1500)


def building(share, xp=jnp):
    """From (ground acceleration, noise, force) to (both drifts in cm, effort, measurement).

    The ground storey has this share of the stiffness.
    """
    springs = STIFFNESS * (DRIFTS.T * xp.array([share, 1 - share])) @ DRIFTS
    A = xp.block([[np.zeros((2, 2)), np.eye(2)], [-springs, -DAMPING * DRIFTS.T @ DRIFTS]])
    B = np.array([[0, 0, 0], [0, 0, 0], [-1, 0, 1], [-1, 0, 0.0]])
    C = np.pad(100 * np.vstack([DRIFTS, [0, 0], DRIFTS[0]]), ((0, 0), (0, 2)))
    D = np.array([[0, 0, 0], [0, 0, 0], [0, 0, EFFORT], [0, NOISE, 0]])
    return A, B, C, D


def controlled(share):
    return dl.synthesis.output_feedback(building(share), n_measurements=1, n_controls=1)


def gains(A, B, C, D):
    """The largest singular value at each frequency."""
    states = np.linalg.solve(1j * FREQUENCIES[:, None, None] * np.eye(len(A)) - A, B[None])
    return np.linalg.norm(C @ states + D, 2, axis=(1, 2))


def passive_gains(share):
    A, B, C, D = building(share, np)
    return gains(A, B[:, :1], C[:2], D[:2, :1])


def main(quick: bool = False, out: Path = Path("figures")):
    first = min(np.linspace(0.05, 0.95, 19), key=lambda share: passive_gains(share).max())
    # The share is a sigmoid of the parameter, which keeps both storeys standing.
    tuned = dl.design(
        lambda logit: jnp.log(controlled(jax.nn.sigmoid(logit)).value),
        np.log(first / (1 - first)),
        optax.sgd(1.5, momentum=0.4),
        steps=5 if quick else 25,
    )
    together, norms = 1 / (1 + np.exp(-float(tuned.params))), np.exp(tuned.history)
    for name, share, norm in [
        ("building first", first, norms[0]),
        ("together", together, norms.min()),
    ]:
        print(f"{name}: {share:.0%} of the stiffness in the ground storey, H∞ norm {norm:.3f}")
    assert norms.min() < 0.5 * norms[0]

    figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4), layout="constrained")
    left.plot(norms, "o-", markersize=4)
    left.set(xlabel="step", ylabel="H∞ norm with the best controller", ylim=(0, None))
    for name, share, color in [("building first", first, "C3"), ("together", together, "C0")]:
        right.loglog(FREQUENCIES, passive_gains(share), ":", color=color, label=f"{name}, passive")
        if not quick:
            design = controlled(share)
            T = dl.systems.lft(building(share), design.controller)
            closed = gains(*map(np.asarray, (T.A, T.B, T.C, T.D)))
            assert closed.max() <= design.value
            right.loglog(FREQUENCIES, closed, color=color, label=f"{name}, controlled")
    right.set(xlabel="rad/s", ylabel="gain from the ground's acceleration", ylim=(0.1, None))
    right.legend()
    out.mkdir(parents=True, exist_ok=True)
    figure.savefig(out / "structure_and_controller.png", dpi=130)
    plt.close(figure)


if __name__ == "__main__":
    main()
