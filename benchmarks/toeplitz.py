"""The tightest box of a Toeplitz system with N = 50 and 200 samples, beside HiGHS."""

import time

import jax
import numpy as np
import scipy.linalg
import scipy.optimize

import difflmi as dl

from .harness import Row, first_and_warm, peak_memory

N, SAMPLES = 50, 200


def random_system():
    """Independent samples, around a planted solution."""
    rng = np.random.default_rng(0)
    a = rng.normal(size=(SAMPLES, N))
    b = dl.toeplitz.convolve(a, rng.normal(size=N)) - rng.uniform(0.1, 1, a.shape)
    return a, np.asarray(b)


def matrix(a):
    return np.vstack([scipy.linalg.toeplitz(column, np.zeros(N)) for column in a])


def highs(cost, G, h):
    result = scipy.optimize.linprog(cost, -G, -h, bounds=(None, None), method="highs")
    assert result.success, result.message
    return result.fun


def difference(ours, theirs):
    error = np.max(np.abs(ours - theirs) / np.abs(theirs).max())
    assert error < 1e-6, error
    return float(error)


def run(data=None):
    a, b = random_system()
    G, h = matrix(a), b.ravel()
    size = f"N = {N}, {SAMPLES} samples"

    box, first, warm = first_and_warm(lambda: dl.toeplitz.bounds(a, b), repeats=3)
    start = time.perf_counter()
    lower, upper = ([s * highs(s * unit, G, h) for unit in np.eye(N)] for s in (1, -1))
    peer = time.perf_counter() - start
    memory = peak_memory("from benchmarks.toeplitz import *\ndl.toeplitz.bounds(*random_system())")
    error = difference(np.array([box.lower, box.upper]), np.array([lower, upper]))
    rows = [Row(f"tightest box, {size}", warm, "HiGHS", peer, error, first=first, memory=memory)]

    cost = np.random.default_rng(1).normal(size=N)
    layer = jax.jit(jax.value_and_grad(lambda a, b: dl.toeplitz.minimize(cost, a, b).value, (0, 1)))
    (value, _), first, warm = first_and_warm(lambda: layer(a, b))
    reference, _, peer = first_and_warm(lambda: highs(cost, G, h), repeats=3)
    case = f"least cost and its gradient, {size}"
    rows.append(
        Row(case, warm, "HiGHS, no gradient", peer, difference(value, reference), first=first)
    )
    return rows
