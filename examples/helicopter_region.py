"""Push a helicopter's poles as far as a gain budget allows.

Optax moves the decay rate, the damping ratio and the radius of the region. The gradient of the
least gain that the region needs tells it what each of them costs.
"""

from pathlib import Path

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
import optax

import difflmi as dl

jax.config.update("jax_enable_x64", True)

# The longitudinal motion of a VTOL helicopter: HE1 of COMPleib (F. Leibfritz).
A = np.array(
    [
        [-0.0366, 0.0271, 0.0188, -0.4555],
        [0.0482, -1.01, 0.0024, -4.0208],
        [0.1002, 0.3681, -0.707, 1.42],
        [0.0, 0.0, 1.0, 0.0],
    ]
)
B = np.array([[0.4422, 0.1761], [3.5446, -7.5922], [-5.52, 4.49], [0.0, 0.0]])
BUDGET = 3.0


def specification(params):
    """Decay rate, radius and damping ratio, from parameters that need no bounds."""
    return jnp.exp(params[0]), jnp.exp(params[1]), jax.nn.sigmoid(params[2])


def region_of(params):
    decay, radius, damping = specification(params)
    return dl.regions.damped(decay, radius, jnp.arccos(damping))


def loss(params):
    """Reward fast, well damped poles in a small disk, and pay dearly near the budget."""
    decay, radius, damping = specification(params)
    gain = dl.regions.place(A, B, region_of(params), cost="gain", throw=False).value
    excess = jax.nn.relu(jnp.log(gain / (0.98 * BUDGET)))
    return -jnp.log(decay * damping) + 0.2 * jnp.log(radius) + 4 * excess


def main(quick: bool = False, out: Path = Path("figures")):
    steps = 80 if quick else 200
    start = jnp.array([np.log(0.1), np.log(6.0), -1.0])
    optimizer = optax.adam(optax.cosine_decay_schedule(0.2, steps), b1=0.6)
    tuned = dl.design(loss, start, optimizer, steps=steps)

    figure, axes = plt.subplots(1, 3, figsize=(13, 4), layout="constrained")
    for ax, title, params in zip(axes, ("start", "tuned"), (start, tuned.params), strict=False):
        region = region_of(params)
        design = dl.regions.place(A, B, region, cost="gain")
        poles, norm = np.linalg.eigvals(A - B @ design.gain), np.linalg.norm(design.gain, 2)
        decay, radius, damping = map(float, specification(params))
        summary = f"decay {decay:.2f}, damping {damping:.2f}, radius {radius:.1f}"
        print(f"{title}: {summary}; |K| = {norm:.2f}, bound {design.value:.2f} of {BUDGET}")
        assert np.all((poles.real < -decay) & (abs(poles) < radius))
        assert np.all(-poles.real > damping * abs(poles))
        assert norm <= design.value <= BUDGET
        dl.plot.region(region, poles, limits=(-6.5, 1, 6), ax=ax)
        ax.set_title(f"{title}: {summary}\ngain bound {design.value:.2f}", fontsize="medium")
    assert decay > 0.4 and design.value > 0.9 * BUDGET

    axes[2].plot(tuned.history)
    axes[2].set(xlabel="step", ylabel="loss", title=f"gain budget {BUDGET}")
    out.mkdir(parents=True, exist_ok=True)
    figure.savefig(out / "helicopter_region.png", dpi=130)
    plt.close(figure)


if __name__ == "__main__":
    main()
