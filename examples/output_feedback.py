"""Tune a static output feedback from an unstable start until it has a certificate.

The problem is not convex, but the signed margin has a gradient on both sides of the boundary.
"""

from pathlib import Path

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
import optax

import difflmi as dl

jax.config.update("jax_enable_x64", True)

# An unstable chemical reactor, REA1 of COMPleib (F. Leibfritz), with two sensors for four states.
A = np.array(
    [
        [1.38, -0.2077, 6.715, -5.676],
        [-0.5814, -4.29, 0.0, 0.675],
        [1.067, 4.273, -6.654, 5.893],
        [0.048, 4.273, 1.343, -2.104],
    ]
)
B = np.array([[0.0, 0.0], [5.679, 0.0], [1.136, -3.146], [1.136, 0.0]])
C = np.array([[1.0, 0.0, 1.0, -1.0], [0.0, 1.0, 0.0, 0.0]])
DECAY, ANGLE = 1.0, np.pi / 4


def main(quick: bool = False, out: Path = Path("figures")):
    region = dl.regions.sliced_sector(-DECAY, ANGLE)
    optimizer = optax.adam(0.05)

    def closed_loop(gain):
        return A - B @ gain @ C

    @jax.jit
    def step(gain, state):
        margin, gradient = jax.value_and_grad(
            lambda gain: dl.regions.margin(closed_loop(gain), region).value
        )(gain)
        updates, state = optimizer.update(-gradient, state)
        return optax.apply_updates(gain, updates), state, margin

    gain = jnp.zeros((2, 2))
    state, margins, path = optimizer.init(gain), [], []
    for _ in range(300):
        following, state, margin = step(gain, state)
        margins.append(float(margin))
        path.append(np.linalg.eigvals(closed_loop(gain)))
        if margin > 0:
            break
        gain = following

    certificate, poles = dl.regions.certify(closed_loop(gain), region), path[-1]
    print(f"margin {margins[0]:.3f} at the start, {margins[-1]:.2g} after {len(path) - 1} steps")
    print(f"gain {np.round(np.asarray(gain), 3).tolist()}, poles {np.round(poles, 3)}")
    print(f"certified: {bool(certificate.ok)}, with cond X = {certificate.value:.1f}")
    assert path[0].real.max() > 0 and certificate.ok
    assert np.all((poles.real < -DECAY) & (abs(np.angle(-poles)) < ANGLE))

    figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4.2), layout="constrained")
    trail = np.array(path)
    left.plot(trail.real.ravel(), trail.imag.ravel(), ".", color="0.7", ms=3, label="on the way")
    left.plot(trail[0].real, trail[0].imag, "o", color="C3", mfc="none", label="open loop")
    dl.plot.region(region, poles, limits=(-15, 3, 7), ax=left)
    right.plot(margins)
    right.axhline(0, color="0.6", linewidth=0.8)
    right.set(xlabel="step", ylabel="signed margin")
    out.mkdir(parents=True, exist_ok=True)
    figure.savefig(out / "output_feedback.png", dpi=130)
    plt.close(figure)


if __name__ == "__main__":
    main()
