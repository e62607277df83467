"""The peak gain with its gradient, against the value alone from SLICOT's AB13DD through slycot."""

import statistics
from pathlib import Path

import control
import jax
import numpy as np

import difflmi as dl

from .harness import Row, relative_error, timed

# States, and inputs and outputs.
SIZES = [(10, 1), (10, 2), (50, 1), (50, 2), (200, 2)]
SYSTEMS, ROUNDS = 8, 15


def plant(seed, n, m):
    """A dense random system whose slowest pole decays at the rate 0.1."""
    rng = np.random.default_rng(seed)
    A = rng.normal(size=(n, n)) / np.sqrt(n)
    A -= (np.linalg.eigvals(A).real.max() + 0.1) * np.eye(n)
    return control.ss(A, rng.normal(size=(n, m)), rng.normal(size=(m, n)), np.zeros((m, m)))


def row(case, plants):
    """The mean over the plants of each one's median time."""
    layer = jax.jit(jax.value_and_grad(lambda system: dl.kyp.peak_gain(system).value))
    systems = [dl.as_state_space(G) for G in plants]
    _, first = timed(lambda: layer(systems[0]))
    times, errors = [], []
    for G, system in zip(plants, systems, strict=True):
        calls = (lambda s=system: layer(s)), (lambda G=G: control.linfnorm(G))
        errors.append(relative_error(calls[0]()[0], calls[1]()[0]))
        # In turn, so that a drift in the machine's speed falls on both.
        rounds = [[timed(call)[1] for call in calls] for _ in range(ROUNDS)]
        times.append([statistics.median(side) for side in zip(*rounds, strict=True)])
    ours, peer = np.mean(times, axis=0)
    note = "error against slycot"
    return Row(case, ours, "slycot, value alone", peer, max(errors), first=first, note=note)


def run(data: Path | None = None) -> list[Row]:
    rows = [
        row(
            f"peak gain and gradient, {n} states, {m} × {m}",
            [plant(seed, n, m) for seed in range(SYSTEMS if n < 100 else 1)],
        )
        for n, m in SIZES
    ]
    for name in ("build", "CDplayer") if data else ():
        system = dl.io.load_mat(data / "slicot" / f"{name}.mat")
        case = f"peak gain and gradient, SLICOT's {name}, {system.n_states} states"
        rows.append(row(case, [system.to_control()]))
    return rows
