"""`certify` on random periodic systems, against the monodromy matrix.

    python -m benchmarks.stress_periodic [--systems 240] [--seed 0]

Each system has 2 to 4 states, two harmonics and a period from 0.5 to 6. It is shifted to a chosen
decay rate, some of them a hair on the unstable side, and then written in arbitrary units.
"""

import argparse
from collections import Counter

import jax
import numpy as np

from difflmi import periodic
from tests.periodic import oracles

jax.config.update("jax_enable_x64", True)

CLASSES = {
    "unstable": (-1, -1e-3),
    "barely unstable": (-1e-6, 0),
    "decay below 0.05": (1e-3, 0.05),
    "decay 0.05 to 0.1": (0.05, 0.1),
    "decay above 0.1": (0.1, 1),
}


def main(systems, seed):
    rng = np.random.default_rng(seed)
    orders = {name: Counter() for name in CLASSES}
    for index in range(systems):
        name, n, period = list(CLASSES)[index % 5], 2 + index % 3, rng.uniform(0.5, 6)
        A = oracles.random_matrix(rng, n, n, 2, period)
        A += (oracles.true_decay(A, period) - rng.uniform(*CLASSES[name])) * np.eye(n)
        d, time = 10 ** rng.uniform(-4, 4, n), 10 ** rng.uniform(-4, 4)
        A = periodic.PeriodicMatrix(A.phasors * d / d[:, None] / time, period * time)
        result = periodic.certify(A)
        orders[name][f"order {result.P.order}" if result.ok else "no proof"] += 1
    for name, counts in orders.items():
        print(f"{name:18} {dict(counts)}")
    assert set(orders["unstable"] + orders["barely unstable"]) == {"no proof"}
    clear = orders["decay 0.05 to 0.1"] + orders["decay above 0.1"]
    assert clear["no proof"] <= 0.05 * clear.total()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--systems", type=int, default=240)
    parser.add_argument("--seed", type=int, default=0)
    main(**vars(parser.parse_args()))
