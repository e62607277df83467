"""Shape a step so that a resonant plant stays inside an envelope, whatever its natural frequency.

The shaper splits the step into smaller ones. The response is then a convolution of their sizes
with the plant's step response, and must keep to the envelope for a whole range of frequencies.
Optax widens that range until the margin is nearly spent.
"""

from pathlib import Path

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
import optax
import scipy.signal

import difflmi as dl

jax.config.update("jax_enable_x64", True)

DAMPING, BAND, SETTLED = 0.03, 0.05, 10.0
TIMES = 0.5 * np.arange(44)
IMPULSES = 20
LOWER, UPPER = np.where(TIMES >= SETTLED, 1 - BAND, -np.inf), 1 + BAND


def step_response(frequency):
    pole = frequency * (-DAMPING + 1j * np.sqrt(1 - DAMPING**2))
    return 1 - (jnp.exp(pole * TIMES) * pole.conj()).imag / pole.conj().imag


def is_shaper(x):
    return [dl.nonneg(x), dl.zero(jnp.sum(x) - 1)]


def shape(spread, samples=None):
    """The shaper of largest margin for all frequencies within `spread` of 1 rad/s, or a few."""
    if samples is None:
        over = dl.toeplitz.intervals((1 - spread, 1 + spread), grid=33)
    else:
        over = dl.toeplitz.points(jnp.linspace(1 - spread, 1 + spread, samples))
    return dl.toeplitz.margin(
        step_response, LOWER, over, upper=UPPER, size=IMPULSES, subject_to=is_shaper
    )


def loss(spread, samples):
    """Reward width. Where the margin is gone the logarithm fails, and the loop backs off."""
    return -spread - 0.002 * jnp.log(shape(spread, samples).value / BAND)


def simulate(x, frequency):
    """The response to the shaped step, by SciPy."""
    command = np.cumsum(np.pad(x, (0, len(TIMES) - len(x))))
    plant = [frequency**2], [1, 2 * DAMPING * frequency, frequency**2]
    return scipy.signal.lsim(plant, command, TIMES, interp=False)[1]


def main(quick: bool = False, out: Path = Path("figures")):
    start, steps, samples = (0.1, 6, 5) if quick else (0.1, 20, None)
    optimizer = optax.adam(optax.cosine_decay_schedule(0.05, steps), b1=0.5)
    tuned = dl.design(lambda spread: loss(spread, samples), start, optimizer, steps=steps)
    spread = float(tuned.params)
    shaper = shape(spread, samples)
    print(f"frequencies 1 ± {start} widened to 1 ± {spread:.4f} rad/s, margin {shaper.value:.2e}")

    frequencies = np.linspace(1 - spread, 1 + spread, samples or 201)
    responses = np.array([simulate(shaper.x, frequency) for frequency in frequencies])
    found = min((responses - LOWER).min(), (UPPER - responses).min())
    print(f"margin in simulations at {len(frequencies)} frequencies: {found:.2e}")
    assert spread > start and shaper.value > 0 and -1e-7 < found - shaper.value < 1e-4

    figure, (left, middle, right) = plt.subplots(1, 3, figsize=(13, 4), layout="constrained")
    left.plot(TIMES, simulate([1.0], 1.0), color="0.75", label="unshaped, 1 rad/s")
    lines = left.plot(TIMES, responses[::10].T, color="C0", linewidth=0.6)
    lines[0].set_label(f"shaped, 1 ± {spread:.2f} rad/s")
    left.plot(TIMES, np.full(len(TIMES), UPPER), "C3", TIMES, LOWER, "C3")
    left.set(title="Step responses and envelope", xlabel="time (s)")
    left.legend(loc="lower right")
    middle.stem(TIMES[:IMPULSES], shaper.x, basefmt="0.5")
    middle.set(title="The shaper", xlabel="time (s)", ylabel="share of the step")
    dl.plot.history(tuned, ax=right).set_title("Widening the range")
    out.mkdir(parents=True, exist_ok=True)
    figure.savefig(out / "input_shaper.png", dpi=130)
    plt.close(figure)


if __name__ == "__main__":
    main()
