"""Seconds from starting Python to a first gradient, each in a process of its own."""

import os
import statistics
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

from .harness import Row, relative_error

START = """
import jax, jax.numpy as jnp, numpy as np
jax.config.update("jax_enable_x64", True)
rng = np.random.default_rng({seed})
"""
END = """
result, slopes = {wrap}(jax.value_and_grad(value))(data)
print(result, *np.ravel(jax.tree.leaves(slopes)[0]), flush=True)
"""
PLACEMENT = """
data = rng.normal(size=(4, 4)) / 2, rng.normal(size=(4, 2))
I, sin, cos = np.eye(4), np.sin(np.pi / 3), np.cos(np.pi / 3)

def inequalities(X, Y, t, A, B, block):
    F = A @ X - B @ Y
    even, odd = sin * (F + F.T), cos * (F - F.T)
    disk, sector = block([[8 * X, -F], [-F.T, 8 * X]]), -block([[even, odd], [-odd, even]])
    return [X - I, t * I - X, -(F + F.T) - 0.6 * X, disk, sector]
"""
PEER = f"""{PLACEMENT}
import cvxpy as cp
from cvxpylayers.jax import CvxpyLayer

x = cp.Variable((4, 4), symmetric=True), cp.Variable((2, 4)), cp.Variable()
plant = cp.Parameter((4, 4)), cp.Parameter((4, 2))
problem = cp.Problem(cp.Minimize(x[2]), [M >> 0 for M in inequalities(*x, *plant, cp.bmat)])
layer = CvxpyLayer(problem, list(plant), [x[2]], solver="DIFFCP")
data = tuple(map(jnp.asarray, data))

def value(plant):
    return layer(*plant)[0]
"""
# cvxpylayers can miss the gradient by a third even at a tight tolerance, so it is no reference.
REFERENCE = f"""{PLACEMENT}
import cvxpy as cp

def value(A):
    x = cp.Variable((4, 4), symmetric=True), cp.Variable((2, 4)), cp.Variable()
    constraints = [M >> 0 for M in inequalities(*x, A, data[1], cp.bmat)]
    return cp.Problem(cp.Minimize(x[2]), constraints).solve("CLARABEL")

A, h = data[0], 1e-3
slopes = [(value(A + E) - value(A - E)) / (2 * h) for E in h * np.eye(16).reshape(16, 4, 4)]
print(value(A), *slopes, flush=True)
"""
MINIMIZE = f"""{PLACEMENT}
import difflmi as dl

def problem(x, A, B):
    return x[2], [dl.psd(M) for M in inequalities(*x, A, B, jnp.block)]

def value(plant):
    return dl.minimize(problem, (dl.Symmetric(4), dl.Matrix(2, 4), dl.Scalar()), *plant).value
"""
PLACE = f"""{PLACEMENT}
import difflmi as dl

def value(plant):
    return dl.regions.place(*plant, dl.regions.damped(0.3, 8, np.pi / 3)).value
"""
FILTER = """
from difflmi.kyp import Band, design_fir

data = np.array([5e-3, 0.1 * np.pi, 0.7 * np.pi, 0.3 * np.pi, 0.5 * np.pi])

def value(specification):
    limit, low, high, lo, hi = specification
    bands = [Band(0, low, limit=limit), Band(lo, hi, 1.0, 15), Band(high, np.pi, limit=limit)]
    return design_fir(30, bands).value
"""
LQR = """
from difflmi.periodic import PeriodicMatrix, lqr

k = np.arange(1, 21)
cos, sin = np.zeros((2, 20, 2, 2))
sin[:, 0, 0], cos[:, 0, 1] = k % 2 * 4 / (np.pi * k), k % 2 * 16 / (np.pi * k) ** 2
cos[:, 1, 0] = sin[:, 1, 0] = np.sqrt(2) * (-1.0) ** k / (np.pi * k)
cos[[2, 4], 1, 1], sin[[0, 2], 1, 1] = 2, -2
b = np.multiply.outer([1.0, 0, 2, 0, 0, 0, 4], [[1.0], [0]])
data = np.array(100.0), cos, sin, b

def value(data):
    weight, cos, sin, b = data
    A = PeriodicMatrix.from_series(np.array([[1.0, 2], [-1, 1]]), cos, sin, period=1.0)
    B = PeriodicMatrix.from_series(b[0], b[1:4], b[4:], period=1.0)
    return lqr(A, B, weight * np.eye(2), np.eye(1), truncation=10).value
"""
# x' = (-a I + s(t) J) x + u only turns with s, so its norms are those of -a I, at a = 2.
NORM = """
from difflmi.periodic import PeriodicMatrix, {name}

data, I, J = np.array(2.0), np.eye(2), np.array([[0.0, 1], [-1, 0]])

def value(a):
    return {name}(PeriodicMatrix.from_series(-a * I, J[None], 0 * J[None], period=1.0), I, I).value
"""
# The running sums of x are at least b, and the last one is minimised.
TOEPLITZ = """
import difflmi as dl

data = np.arange(10.0, 0, -1)[None]

def value(b):
    return dl.toeplitz.minimize(np.ones(10), np.ones((1, 10)), b).value
"""
# Per case: the script, its wrapper, and the value with the first slopes, if not the reference's.
CASES = {
    "four-state placement by `minimize`": (MINIMIZE, "jax.jit", None),
    "the same without `jit`": (MINIMIZE, "", None),
    "four-state placement by `regions.place`": (PLACE, "jax.jit", None),
    "`kyp.design_fir`, 31 taps": (FILTER, "jax.jit", [1.5392e-4, -0.329]),
    "`periodic.lqr`, m = 10": (LQR, "jax.jit", [332.2235, 3.0895]),
    "`periodic.h2_norm`": (NORM.format(name="h2_norm"), "jax.jit", [2**-0.5, -(2**-2.5)]),
    "`periodic.l2_gain`": (NORM.format(name="l2_gain"), "jax.jit", [0.5, -0.25]),
    "`toeplitz.minimize`, N = 10": (TOEPLITZ, "jax.jit", [1.0, *np.eye(10)[-1]]),
}


def first_gradient(body, wrap, seed):
    """(the value followed by the gradient in the first array, seconds until they are printed)."""
    return first_line(body + END.format(wrap=wrap), seed)


def first_line(body, seed):
    """(the numbers that a script prints first, seconds until then)."""
    script = START.format(seed=seed) + body
    # Both sides may keep their bytecode, as an installed package does.
    environment = os.environ | {"PYTHONDONTWRITEBYTECODE": ""}
    start, command = time.perf_counter(), [sys.executable, "-c", script]
    with subprocess.Popen(command, stdout=subprocess.PIPE, env=environment) as child:
        numbers = np.array(child.stdout.readline().split(), float)
        return numbers, time.perf_counter() - start


def run(data: Path | None = None) -> list[Row]:
    first_gradient(PEER, "", 0)  # Python compiles its modules once
    seconds = {case: [] for case in ["peer", *CASES]}
    errors = dict.fromkeys(seconds, 0.0)
    for seed in range(5):
        reference, _ = first_line(REFERENCE, seed)
        peers, elapsed = first_gradient(PEER, "", seed)
        seconds["peer"].append(elapsed)
        errors["peer"] = max(errors["peer"], relative_error(peers[0], reference[0]))
        for case, (body, wrap, known) in CASES.items():
            found, elapsed = first_gradient(body, wrap, seed)
            seconds[case].append(elapsed)
            wanted = reference if known is None else np.array(known)
            errors[case] = max(errors[case], relative_error(found[0], wanted[0]))
            assert errors[case] < 1e-4, case
            assert abs(found[1 : len(wanted)] - wanted[1:]).max() < 0.02 * abs(wanted[1:]).max()
    peer = statistics.median(seconds["peer"])
    name = "stock cvxpylayers, four-state placement"
    return [
        Row(case, statistics.median(seconds[case]), name, peer, errors[case], errors["peer"])
        for case in CASES
    ]
