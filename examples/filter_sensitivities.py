"""The band-pass filter of Pipeleers, Iwasaki and Hara, and what each specification costs."""

from pathlib import Path

import jax
import matplotlib.pyplot as plt
import numpy as np
import scipy.signal

import difflmi as dl
from difflmi.kyp import Band, design_fir

jax.config.update("jax_enable_x64", True)

ORDER, DELAY = 30, 15.0
SPECIFICATION = {
    "stop limit": 5e-3,
    "lower stop edge": 0.1 * np.pi,
    "lower pass edge": 0.3 * np.pi,
    "upper pass edge": 0.5 * np.pi,
    "upper stop edge": 0.7 * np.pi,
}


def bands_of(spec):
    return [
        Band(0.0, spec["lower stop edge"], limit=spec["stop limit"]),
        Band(spec["lower pass edge"], spec["upper pass edge"], gain=1.0, delay=DELAY),
        Band(spec["upper stop edge"], np.pi, limit=spec["stop limit"]),
    ]


def passband_error(spec):
    design = design_fir(ORDER, bands_of(spec))
    return design.value, design


def main(quick: bool = False, out: Path = Path("figures")):
    solve = jax.jit(jax.value_and_grad(passband_error, has_aux=True))
    (error, design), slopes = solve(SPECIFICATION)
    elasticity = {name: float(slopes[name] * x / error) for name, x in SPECIFICATION.items()}
    print(f"passband error {error:.5e}, gain between the bands {design.transition_gain:.4f}")
    for name in SPECIFICATION:
        print(f"{name:>16}: derivative {slopes[name]:+.5f}, elasticity {elasticity[name]:+.2f}")

    passband = np.linspace(0.3 * np.pi, 0.5 * np.pi, 2000 if quick else 100_000)
    H = scipy.signal.freqz(np.asarray(design.taps), worN=passband)[1]
    deviation = np.abs(H - np.exp(-1j * DELAY * passband))
    assert deviation.max() <= error * (1 + 1e-6) and abs(error / 1.5392e-4 - 1) < 1e-3

    figure, (left, middle, right) = plt.subplots(1, 3, figsize=(13, 3.6), layout="constrained")
    dl.plot.response(design, bands_of(SPECIFICATION), ax=left).set_title("Response and limits")
    middle.plot(passband, 1e4 * deviation)
    middle.axhline(1e4 * error, color="C3", linestyle="--", lw=1)
    middle.set(title="Passband error", xlabel="frequency (rad/sample)", ylabel="error × 10⁴")
    names = sorted(elasticity, key=lambda name: abs(elasticity[name]))
    right.barh(names, [elasticity[name] for name in names])
    right.axvline(0, color="k", lw=0.8)
    right.set(title="Sensitivities", xlabel="% change of the error per 1% change")
    out.mkdir(parents=True, exist_ok=True)
    figure.savefig(out / "filter_sensitivities.png", dpi=130)
    plt.close(figure)


if __name__ == "__main__":
    main()
