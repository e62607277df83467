"""Pole placement in damped(0.3, 8, π/3) for random plants with one input per two states.

Our side is the value and its gradient in A, B and the decay rate, with all checks of the gain.
"""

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
BATCH, PEER_BATCH = 256, 16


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


def single(n, target=None):
    """Against the solve alone of the quicker of Clarabel and SDPA."""
    A, B = plant(n)
    compiled = jax.jit(value_and_gradient)
    (ours, _), first = timed(lambda: compiled(A, B, DECAY))
    problem, _ = textbook(A, B, DECAY)
    warm, peers = in_turn(lambda: compiled(A, B, DECAY), problem, ("Clarabel", "SDPA"))
    reference = peers["Clarabel"][0]
    name = min(peers, key=lambda name: peers[name][1])
    return Row(
        f"pole placement, n = {n}",
        warm,
        f"{name}, solve alone",
        peers[name][1],
        relative_error(ours, reference),
        None if name == "Clarabel" else relative_error(peers[name][0], reference),
        first,
        target=target,
        note="errors against Clarabel",
    )


def batched():
    """Per problem, against stock cvxpylayers, which is timed on the first members."""
    A, B = map(jnp.stack, zip(*(plant(4, seed) for seed in range(BATCH)), strict=True))
    decay = jnp.full(BATCH, DECAY)
    compiled = jax.jit(jax.vmap(value_and_gradient))
    forms = {
        "vmap": lambda: compiled(A, B, decay)[0],
        f"batch_map on {jax.device_count()} CPU devices": lambda: dl.batch_map(
            value_and_gradient, A, B, decay, chunk_size=BATCH, progress=False
        )[0],
    }
    ours = {form: first_and_warm(call) for form, call in forms.items()}

    parameters = [cp.Parameter((4, 4)), cp.Parameter((4, 2)), cp.Parameter()]
    problem, t = textbook(*parameters)
    layer, setup = timed(lambda: CvxpyLayer(problem, parameters, [t], solver="DIFFCP"))

    def total(*data, **settings):
        (values,) = layer(*data, solver_args=settings)
        return jnp.sum(values), values

    few = A[:PEER_BATCH], B[:PEER_BATCH], decay[:PEER_BATCH]
    members = list(zip(*few, strict=True))
    peer = jax.value_and_grad(total, argnums=(0, 1, 2), has_aux=True)
    calls = {
        "stock cvxpylayers, a call per problem": lambda: [peer(*one)[0][1] for one in members],
        "stock cvxpylayers, batched": lambda: peer(*few)[0][1],
        "cvxpylayers, batched, eps = 1e-8": lambda: peer(*few, eps=1e-8)[0][1],
    }
    references = [
        solve_alone(textbook(np.asarray(a), np.asarray(b), DECAY)[0], "CLARABEL")[0]
        for a, b, _ in members
    ]
    peers = {name: first_and_warm(call, repeats=3) for name, call in calls.items()}
    for form, (values, first, warm) in ours.items():
        for name, (theirs, peer_first, peer_warm) in peers.items():
            yield Row(
                f"n = 4, per problem of {BATCH}, {form}",
                warm / BATCH,
                name,
                peer_warm / PEER_BATCH,
                max(map(relative_error, values, references)),
                max(map(relative_error, theirs, references)),
                first,
                setup + peer_first,
                target=50,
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
    return [single(20, target=20), *batched(), large()]
