"""How the time and memory of harmonic LQR grow with m and with n, beside Riccati integration.

Each case runs in a fresh process. Integration gives no gradient, so its time is for the value
alone; a gradient by differences would take one integration per phasor entry. Our error is that of
the truncation.
"""

import json
import tempfile
from pathlib import Path

import jax
import numpy as np

import difflmi as dl
from difflmi.periodic import PeriodicMatrix
from examples import harmonic_lqr as paper

from .harness import Row, first_and_warm, peak_memory, relative_error, timed

CASES = [(2, 10), (2, 30), (2, 100), (2, 5), (4, 5), (10, 5), (4, 20)]  # (n, m)


def plant(n, m):
    """The paper's plant for n = 2, and otherwise a random one with two harmonics."""
    if n == 2:
        return paper.state_matrix(2 * m), paper.input_matrix(paper.PAPER_ACTUATOR), paper.Q, paper.R
    rng = np.random.default_rng(n)
    A, B = (rng.normal(size=(5, n, columns)) / np.sqrt(n) for columns in (n, n // 2))
    A, B = (PeriodicMatrix.from_series(M[0], M[1:3] / 2, M[3:] / 2, period=1.0) for M in (A, B))
    return A, B, np.eye(n), np.eye(n // 2)


def measure(n, m, path):
    A, B, Q, R = plant(n, m)
    layer = jax.value_and_grad(lambda AB: dl.periodic.lqr(*AB, Q, R, truncation=m).value)
    compiled, compiling = timed(lambda: jax.jit(layer).lower((A, B)).compile())
    (value, _), first = timed(lambda: compiled((A, B)))
    # In a long solve, what a first run adds does not show.
    seconds = first if first > 10 else first_and_warm(lambda: compiled((A, B)))[2]
    Path(path).write_text(json.dumps([float(value), seconds, compiling + first]))


def run(data: Path | None = None) -> list[Row]:
    rows = []
    for n, m in CASES:
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "result.json")
            memory = peak_memory(
                f"from benchmarks.periodic_scaling import measure; measure({n}, {m}, {str(path)!r})"
            )
            value, seconds, first = json.loads(path.read_text())
        system = plant(n, m)
        true, integrating = timed(lambda system=system: paper.integrate_riccati(*system))
        case, peer = f"harmonic LQR, n = {n}, m = {m}", "Riccati integration, value alone"
        error = relative_error(value, true)
        rows.append(Row(case, seconds, peer, integrating, error, first=first, memory=memory))
    return rows
