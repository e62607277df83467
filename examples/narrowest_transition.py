"""Optax moves a low-pass filter's band edges and delay to the narrowest transition.

The filter has 21 taps, must meet a ripple target, and may delay by at most 7 samples, which rules
out linear phase. The transition must contain the cut-off frequency.
"""

from pathlib import Path

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
import optax

import difflmi as dl
from difflmi.kyp import Band, design_fir

jax.config.update("jax_enable_x64", True)

ORDER, CUTOFF, RIPPLE, MAX_DELAY = 20, 1.0, 1e-2, 7.0


def bands_of(params):
    """The parameters are unconstrained: two log distances from the cut-off, and a logit."""
    delay = MAX_DELAY * jax.nn.sigmoid(params["delay"])
    return [
        Band(0.0, CUTOFF - jnp.exp(params["below"]), gain=1.0, delay=delay),
        Band(CUTOFF + jnp.exp(params["above"]), np.pi),
    ]


def loss(params):
    passband, stopband = bands = bands_of(params)
    # Aiming just below the target leaves room for what the quadratic penalty lets through.
    excess = jnp.log(design_fir(ORDER, bands).value / (0.97 * RIPPLE))
    return jnp.log(stopband.lo - passband.hi) + 10 * jax.nn.relu(excess) ** 2


def main(quick: bool = False, out: Path = Path("figures")):
    start = {"below": jnp.log(0.5), "above": jnp.log(0.5), "delay": jnp.array(0.0)}
    steps = 15 if quick else 120
    result = dl.design(
        loss, start, optax.adam(optax.cosine_decay_schedule(0.1, steps)), steps=steps
    )

    figure, (left, right) = plt.subplots(1, 2, figsize=(11, 3.8), layout="constrained")
    widths = []
    for name, params in (("start", start), ("narrowest", result.params)):
        passband, stopband = bands = bands_of(params)
        design = design_fir(ORDER, bands)
        widths.append(stopband.lo - passband.hi)
        print(
            f"{name:>9}: transition {passband.hi:.3f} to {stopband.lo:.3f} "
            f"(width {widths[-1]:.3f}), delay {passband.delay:.2f}, ripple {design.value:.3e}"
        )
        shown = bands if name == "narrowest" else ()
        dl.plot.response(design, shown, level=RIPPLE, ax=left, label=name)
    assert design.errors.max() <= RIPPLE and widths[1] < widths[0]

    left.legend()
    left.set_title("Response and ripple target")
    right.plot(result.history)
    right.set(title="Design history", xlabel="step", ylabel="log width + penalty")
    out.mkdir(parents=True, exist_ok=True)
    figure.savefig(out / "narrowest_transition.png", dpi=130)
    plt.close(figure)


if __name__ == "__main__":
    main()
