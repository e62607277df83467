"""Compare `toeplitz.bounds` with HiGHS on random systems: python -m benchmarks.stress_toeplitz."""

import collections

import jax
import numpy as np

import difflmi as dl
from tests.toeplitz.oracles import KINDS, random_system, tightest_box

jax.config.update("jax_enable_x64", True)


def verdict(a, b):
    result, expected = dl.toeplitz.bounds(a, b, throw=False), tightest_box(a, b)
    status = dl.Status(int(result.status))
    if status not in (dl.Status.OPTIMAL, dl.Status.INFEASIBLE):
        return status.name.lower()
    if expected is None or not result.ok:
        return "agrees" if expected is None and not result.ok else "differs"
    return (
        "agrees" if np.allclose([result.lower, result.upper], expected, 1e-6, 1e-6) else "differs"
    )


if __name__ == "__main__":
    for samples, N in [(40, 15), (70, 6), (3, 12)]:
        for kind in KINDS:
            found = [verdict(*random_system(seed, samples, N, kind)) for seed in range(10)]
            print(
                f"{samples} samples, N = {N}, {kind}:", dict(collections.Counter(found)), flush=True
            )
