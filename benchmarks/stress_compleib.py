"""Pole placement on plants from COMPleib (F. Leibfritz), each gain checked in NumPy.

    python -m benchmarks.stress_compleib DATA_FOLDER

The folder holds `compleib.json`, which maps each name to its A and B. With r = 2 max(1, ρ(A)) the
region is damped(r/50, r, π/4).
"""

import argparse
import json
from pathlib import Path

import jax
import numpy as np

import difflmi as dl

jax.config.update("jax_enable_x64", True)


def main(data: Path, cost: str = "conditioning") -> bool:
    """Print one line per plant. Passes if no gain is wrong and at most one is missing."""
    plants = json.loads((data / "compleib.json").read_text())
    placed = wrong = 0
    print(f"{'plant':6} {'n':>3} {'m':>2}  {'status':14} {'value':>12} {'|K|':>9}  poles")
    for name, plant in plants.items():
        A, B = np.array(plant["A"]), np.array(plant["B"])
        r = 2 * max(1, np.abs(np.linalg.eigvals(A)).max())
        region = dl.regions.damped(r / 50, r, np.pi / 4)
        design = dl.regions.place(A, B, region, cost=cost, throw=False)
        K = np.asarray(design.gain)
        z = np.linalg.eigvals(A - B @ K)
        inside = np.all((z.real < -r / 50) & (np.abs(z) < r) & (np.abs(z.imag) < -z.real))
        verdict = ("inside" if inside else "WRONG") if design.verified else "no gain"
        placed, wrong = placed + (verdict == "inside"), wrong + (verdict == "WRONG")
        print(
            f"{name:6} {len(A):3} {B.shape[1]:2}  {dl.Status(int(design.status)).name:14} "
            f"{float(design.value):12.6g} {np.linalg.norm(K, 2):9.3g}  {verdict}",
            flush=True,
        )
    print(f"{placed} of {len(plants)} placed, {wrong} wrong")
    return wrong == 0 and placed >= len(plants) - 1


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path)
    parser.add_argument("--cost", choices=["conditioning", "gain"], default="conditioning")
    raise SystemExit(not main(**vars(parser.parse_args())))
