"""What a layer costs around its solve: the backward pass, warm starts, and memory over time."""

import gc
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np

import difflmi as dl
from difflmi.kyp import Band, design_fir
from examples.harmonic_lqr import Q, R

from . import harmonic_lqr, pole_placement
from .harness import Row, first_and_warm, timed

SOLVES = 2000


def feedback(scale):
    A, B = pole_placement.plant(10)
    return dl.regions.place(scale * A, B, dl.regions.damped(0.3, 8.0, np.pi / 3)).gain


def taps(scale):
    bands = [Band(0, 0.3 * np.pi * scale, 1.0, 12.0), Band(0.5 * np.pi, np.pi)]
    return design_fir(30, bands).taps


def riccati(scale):
    return dl.periodic.lqr(*harmonic_lqr.plant(10), scale * Q, R, truncation=10).P(0.3)


def backward_row(case, solution):
    """The whole extra time of a gradient of the solution, its factorisation included."""

    def loss(scale):
        return jnp.sum(solution(scale) ** 2)

    forward, both = jax.jit(loss), jax.jit(jax.value_and_grad(loss))
    (_, slope), _ = timed(lambda: both(1.0))
    difference = (forward(1.001) - forward(0.999)) / 0.002
    # In turn, so that a drift in the machine's speed does not pass for a difference.
    pairs = [[timed(lambda f=f: f(1.0))[1] for f in (forward, both)] for _ in range(15)]
    alone, extra = np.median(pairs, axis=0)[0], np.median(np.diff(pairs))
    error = abs(float(slope / difference) - 1)
    assert error < 1e-4
    note = f"{max(extra, 0) / alone:.0%} of the forward time; error against central differences"
    case = f"backward pass through {case}"
    return Row(case, max(extra, 0.01 * alone), "forward solve", alone, error, note=note)


def warm_start_row(n=6, count=20):
    """A path of problems like a design loop's, with the decay rate up by 0.01 at each step."""
    (A, B), I = pole_placement.plant(n), np.eye(n)
    variables = {"X": dl.Symmetric(n), "Y": dl.Matrix(n // 2, n), "t": dl.Scalar()}

    @jax.jit
    def solve(decay, previous):
        def problem(x):
            region = dl.regions.damped(decay, 8.0, np.pi / 3)
            inside = dl.regions.constraints(A, region, x["X"], B=B, Y=x["Y"])
            return x["t"], [inside, dl.psd(x["X"] - I), dl.psd(x["t"] * I - x["X"])]

        return dl.minimize(problem, variables, warm_start=previous)

    start = solve(0.3, None)

    def path(warm):
        solutions = [start]
        for decay in (0.3 + 0.01 * np.arange(1, count + 1)).tolist():
            solutions.append(solve(decay, solutions[-1] if warm else None))
        return np.array([(s.value, s.steps) for s in solutions[1:]]).T

    (values, steps), _, warm = first_and_warm(lambda: path(True))
    (cold_values, cold_steps), _, cold = first_and_warm(lambda: path(False))
    error = np.abs(values / cold_values - 1).max()
    note = f"{steps.mean():.1f} steps against {cold_steps.mean():.1f}; error against the cold start"
    case = f"pole placement, n = {n}, warm start"
    return Row(case, warm / count, "cold start", cold / count, error, note=note)


def resident():
    gc.collect()
    return 1024.0 * float(Path("/proc/self/status").read_text().split("VmRSS:")[1].split()[0])


def memory_row(solver):
    def problem(P, A):
        return jnp.trace(P), [dl.nsd(A.T @ P + P @ A + jnp.eye(4)), dl.psd(P)]

    def value(A):
        return dl.minimize(problem, dl.Symmetric(4), A, solver=solver).value

    layer, rng = jax.jit(jax.value_and_grad(value)), np.random.default_rng(0)

    def solve(count):
        for decay in rng.uniform(1, 2, count):
            result, _ = layer(-decay * np.eye(4))
            assert abs(result - 2 / decay) < 1e-6

    _, first, _ = first_and_warm(lambda: solve(1), repeats=200)
    before = resident()
    _, seconds = timed(lambda: solve(SOLVES))
    note = f"memory changed by {(resident() - before) / 1e6:+.1f} MB over {SOLVES:,} solves"
    case = f"Lyapunov, n = 4, value and gradient, {type(solver).__name__}"
    return Row(case, seconds / SOLVES, first=first, note=note)


def run(data: Path | None = None) -> list[Row]:
    cases = {"a gain, n = 10": feedback, "31 taps": taps, "P(t), m = 10": riccati}
    rows = [backward_row(*case) for case in cases.items()]
    return [*rows, warm_start_row(), memory_row(dl.InteriorPoint()), memory_row(dl.CvxpyLayers())]
