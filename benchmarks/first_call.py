"""Seconds from starting Python to a first gradient, each in a process of its own."""

import statistics
import subprocess
import sys
import time
from pathlib import Path

from .harness import Row, relative_error

START = """
import jax, jax.numpy as jnp, numpy as np
jax.config.update("jax_enable_x64", True)
rng = np.random.default_rng({seed})
A, B = rng.normal(size=(4, 4)) / 2, rng.normal(size=(4, 2))
I, sin, cos = np.eye(4), np.sin(np.pi / 3), np.cos(np.pi / 3)

def inequalities(X, Y, t, A, B, block):
    F = A @ X - B @ Y
    even, odd = sin * (F + F.T), cos * (F - F.T)
    disk, sector = block([[8 * X, -F], [-F.T, 8 * X]]), -block([[even, odd], [-odd, even]])
    return [X - I, t * I - X, -(F + F.T) - 0.6 * X, disk, sector]
"""
MINIMIZE = """
import difflmi as dl

def problem(x, A, B):
    return x[2], [dl.psd(M) for M in inequalities(*x, A, B, jnp.block)]

def value(A, B):
    return dl.minimize(problem, (dl.Symmetric(4), dl.Matrix(2, 4), dl.Scalar()), A, B).value
"""
PLACE = """
import difflmi as dl

def value(A, B):
    return dl.regions.place(A, B, dl.regions.damped(0.3, 8, np.pi / 3)).value
"""
PEER = """
import cvxpy as cp
from cvxpylayers.jax import CvxpyLayer

x = cp.Variable((4, 4), symmetric=True), cp.Variable((2, 4)), cp.Variable()
data = cp.Parameter((4, 4)), cp.Parameter((4, 2))
problem = cp.Problem(cp.Minimize(x[2]), [M >> 0 for M in inequalities(*x, *data, cp.bmat)])
layer = CvxpyLayer(problem, list(data), [x[2]], solver="DIFFCP")

def value(A, B):
    return layer(A, B)[0]
"""
END = """
t, slopes = {wrap}(jax.value_and_grad(value, (0, 1)))(jnp.asarray(A), jnp.asarray(B))
print(t, *np.ravel(slopes[0]), flush=True)
"""
CASES = {
    "`minimize` under `jit`": (MINIMIZE, "jax.jit"),
    "`minimize` without `jit`": (MINIMIZE, ""),
    "`regions.place` under `jit`": (PLACE, "jax.jit"),
}


def first_gradient(body, wrap, seed):
    """(value, gradient in A, seconds until they are printed)."""
    script = START.format(seed=seed) + body + END.format(wrap=wrap)
    start = time.perf_counter()
    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE) as child:
        value, *slopes = map(float, child.stdout.readline().split())
        return value, slopes, time.perf_counter() - start


def run(data: Path | None = None) -> list[Row]:
    first_gradient(PEER, "", 0)  # Python compiles its modules once, for both sides
    seconds, distances = {case: [] for case in ["peer", *CASES]}, dict.fromkeys(CASES, 0.0)
    for seed in range(3):
        reference, wanted, elapsed = first_gradient(PEER, "", seed)
        seconds["peer"].append(elapsed)
        for case, (body, wrap) in CASES.items():
            value, slopes, elapsed = first_gradient(body, wrap, seed)
            seconds[case].append(elapsed)
            distances[case] = max(distances[case], relative_error(value, reference))
            assert distances[case] < 1e-2
            assert max(abs(a - b) for a, b in zip(slopes, wanted, strict=True)) < 0.1 * max(
                map(abs, wanted)
            )
    peer = statistics.median(seconds["peer"])
    return [
        Row(
            f"four-state placement by {case}",
            statistics.median(seconds[case]),
            "stock cvxpylayers",
            peer,
            note=f"the values differ by {distances[case]:.0e}",
        )
        for case in CASES
    ]
