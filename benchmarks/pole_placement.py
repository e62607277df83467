"""Pole placement in damped(0.3, 8, π/3) for random plants with one input per two states.

Our side is the value and its gradient in A, B and the decay rate, with all checks of the gain.
"""

import functools
import tempfile
from pathlib import Path

import cvxpy as cp
import jax
import jax.numpy as jnp
import numpy as np
from cvxpylayers.jax import CvxpyLayer

import difflmi as dl

from .harness import Row, first_and_warm, in_turn, peak_memory, relative_error, solve_alone, timed

DECAY, RADIUS, ANGLE = 0.3, 8.0, np.pi / 3
BATCH = 256


def plant(n, seed=0):
    rng = np.random.default_rng(seed)
    return rng.normal(size=(n, n)) / np.sqrt(n), rng.normal(size=(n, n // 2))


def value(A, B, decay):
    design = dl.regions.place(A, B, dl.regions.damped(decay, RADIUS, ANGLE), throw=False)
    return jnp.where(design.ok, design.value, jnp.nan)


value_and_gradient = jax.value_and_grad(value, argnums=(0, 1, 2))


def textbook(A, B, decay):
    """The same problem in cvxpy, on numbers or parameters, and its unknown t."""
    n, m = B.shape
    X, Y, t = cp.Variable((n, n), symmetric=True), cp.Variable((m, n)), cp.Variable()
    F, I = A @ X - B @ Y, np.eye(n)
    even, odd = np.sin(ANGLE) * (F + F.T), np.cos(ANGLE) * (F - F.T)
    inequalities = [
        X - I,
        t * I - X,
        -(F + F.T) - 2 * decay * X,
        cp.bmat([[RADIUS * X, -F], [-F.T, RADIUS * X]]),
        -cp.bmat([[even, odd], [-odd, even]]),
    ]
    return cp.Problem(cp.Minimize(t), [M >> 0 for M in inequalities]), t


def single(n, seed):
    """Against the solve alone of the quicker of Clarabel and SDPA."""
    A, B = plant(n, seed)
    compiled = jax.jit(value_and_gradient)
    (ours, _), first = timed(lambda: compiled(A, B, DECAY))
    problem, _ = textbook(A, B, DECAY)
    warm, peers = in_turn(lambda: compiled(A, B, DECAY), problem, ("Clarabel", "SDPA"), rounds=2)
    reference = peers["Clarabel"][0]
    name = min(peers, key=lambda name: peers[name][1])
    return Row(
        f"pole placement, n = {n}, seed {seed}",
        warm,
        f"{name}, solve alone",
        peers[name][1],
        relative_error(ours, reference),
        None if name == "Clarabel" else relative_error(peers[name][0], reference),
        None if seed else first,
        note="errors against Clarabel",
    )


def stock_layer():
    """The values and gradients of a batch by cvxpylayers, as a function of its settings too."""
    parameters = [cp.Parameter((4, 4)), cp.Parameter((4, 2)), cp.Parameter()]
    problem, t = textbook(*parameters)
    layer = CvxpyLayer(problem, parameters, [t], solver="DIFFCP")

    def total(*data, **settings):
        (values,) = layer(*data, solver_args=settings)
        return jnp.sum(values), values

    both = jax.value_and_grad(total, argnums=(0, 1, 2), has_aux=True)
    return lambda *data, **settings: both(*data, **settings)[0][::-1]


def batched():
    """Per problem, against cvxpylayers on the same batch. Errors are those of its first members."""
    compiled, peer = jax.jit(jax.vmap(value_and_gradient)), stock_layer()
    spread = functools.partial(dl.batch_map, value_and_gradient, chunk_size=BATCH, progress=False)
    cases = [(start, "`vmap`", compiled, {}) for start in range(0, 3 * BATCH, BATCH)]
    cases += [(0, "`vmap`", compiled, {"eps": 1e-8})]
    cases += [(0, f"`batch_map` on {jax.device_count()} CPU devices", spread, {})]
    for start, form, ours, settings in cases:
        plants = [plant(4, start + seed) for seed in range(BATCH)]
        data = *map(jnp.stack, zip(*plants, strict=True)), jnp.full(BATCH, DECAY)
        references = [solve_alone(textbook(*one, DECAY)[0], "CLARABEL")[0] for one in plants[:32]]
        (values, _), first, warm = first_and_warm(functools.partial(ours, *data), repeats=15)
        (theirs, _), _, other = first_and_warm(functools.partial(peer, *data, **settings), 1)
        yield Row(
            f"n = 4, per problem of {BATCH}, seeds from {start}, {form}",
            warm / BATCH,
            "cvxpylayers, batched, eps = 1e-8" if settings else "stock cvxpylayers, batched",
            other / BATCH,
            max(map(relative_error, values, references)),
            max(map(relative_error, theirs, references)),
            None if start or settings else first,
            note=f"{np.isfinite(values).sum()} optimal; errors against Clarabel",
        )


def run_large(record):
    """n = 60, once. It has a process of its own, for the sake of the peak memory."""
    data = *plant(60), DECAY
    compiled, compiling = timed(lambda: jax.jit(value_and_gradient).lower(*data).compile())
    (result, _), seconds = timed(lambda: compiled(*data))
    np.savetxt(record, [result, compiling, seconds])


def large():
    with tempfile.TemporaryDirectory() as folder:
        record = str(Path(folder) / "record.txt")
        memory = peak_memory(f"from benchmarks.pole_placement import *; run_large({record!r})")
        result, compiling, seconds = np.loadtxt(record)
    note = f"t = {result:.6g}" if np.isfinite(result) else "not solved to optimality"
    return Row(
        "pole placement, n = 60", seconds, first=compiling + seconds, memory=memory, note=note
    )


def run(data: Path | None = None) -> list[Row]:
    return [*(single(20, seed) for seed in range(4)), *batched(), large()]
