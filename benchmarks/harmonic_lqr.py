"""Harmonic LQR on the plant of Vernerey et al., with p = q = 2m, beside general solvers.

The peers get the same real LMI as we do, in its sparse cosine and sine form.
"""

import functools
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import scipy.sparse

import difflmi as dl
from examples.harmonic_lqr import PAPER_ACTUATOR, Q, R, input_matrix, state_matrix

from .harness import Row, first_and_warm, in_turn, peak_memory, relative_error, timed

# CVXOPT and a second solver agree on these to seven digits.
REFERENCE = {10: 332.2235, 20: 330.9087}


def plant(m, seed=None):
    """The paper's plant, or with a seed the same with another actuator."""
    noise = 0.0 if seed is None else np.random.default_rng(seed).normal(size=len(PAPER_ACTUATOR))
    return state_matrix(2 * m), input_matrix(PAPER_ACTUATOR + 0.3 * noise)


@functools.cache
def layer(m):
    return jax.jit(jax.value_and_grad(lambda AB: dl.periodic.lqr(*AB, Q, R, truncation=m).value))


def ours(m, seed=None):
    """The value and its gradient in every phasor of A and B and in the period."""
    return functools.partial(layer(m), plant(m, seed))


def waves(order, count):
    """Orthonormal cosines and sines at equally spaced phases."""
    angles = np.outer(2 * np.pi * np.arange(count) / count, np.arange(1, order + 1))
    return np.hstack([np.ones((count, 1)), 2**0.5 * np.cos(angles), 2**0.5 * np.sin(angles)])


def multipliers(A, B, m):
    """For a11, a12, a21, a22 and b1, the matrix that multiplies a series of order 2m by it."""
    count = 6 * m + 1
    entries = jnp.hstack([A.samples(count).reshape(count, 4), B.samples(count)[:, 0]])
    W = waves(2 * m, count)
    return [W.T @ (entry[:, None] * W) / count for entry in entries.T]


def without_noise(M):
    return scipy.sparse.csr_array(np.where(np.abs(M) > 1e-12, M, 0.0))


def cvxpy_problem(m, a11, a12, a21, a22, b):
    """COP(m, 2m, 2m) and its unknown, the series of P's entries."""
    import cvxpy as cp

    count, size = 4 * m + 1, 2 * m + 1
    V, W = waves(m, count), waves(2 * m, count)
    to_block = without_noise(np.einsum("ti,tj,tk->ijk", V, V, W).reshape(size**2, -1) / count)
    rates = np.diag(2 * np.pi * np.arange(1, 2 * m + 1))
    derivative = scipy.sparse.block_diag([[[0.0]], np.kron([[0, 1], [-1, 0]], rates)]).tocsr()
    one = np.eye(count)[0]

    def truncated(rows):
        blocks = [[cp.reshape(to_block @ s, (size, size), "C") for s in row] for row in rows]
        return cp.bmat(blocks) >> 0

    P = cp.Variable((3, count))
    p11, p12, p22 = P[0], P[1], P[2]
    l11 = derivative @ p11 + 2 * (a11 @ p11 + a21 @ p12) + Q[0, 0] * one
    l12 = derivative @ p12 + a12 @ p11 + a11 @ p12 + a22 @ p12 + a21 @ p22
    l22 = derivative @ p22 + 2 * (a12 @ p12 + a22 @ p22) + Q[1, 1] * one
    riccati = [[l11, l12, b @ p11], [l12, l22, b @ p12], [b @ p11, b @ p12, R[0, 0] * one]]
    constraints = [truncated(riccati), truncated([[p11, p12], [p12, p22]])]
    return cp.Problem(cp.Maximize(p11[0] + p22[0]), constraints), P


def stock_layer(m):
    """The same value and gradient from cvxpylayers at its default settings."""
    import cvxpy as cp
    from cvxpylayers.jax import CvxpyLayer

    built = []

    def value(AB):
        if not built:
            parameters = [cp.Parameter((4 * m + 1,) * 2) for _ in range(5)]
            problem, P = cvxpy_problem(m, *parameters)
            built.append(CvxpyLayer(problem, parameters, [P], solver="DIFFCP"))
        (P,) = built[0](*multipliers(*AB, m))
        return P[0, 0] + P[2, 0]

    data = plant(m)
    return lambda: jax.value_and_grad(value)(data)


def against_cvxpylayers(m):
    (value, (gradient, _)), first, warm = first_and_warm(ours(m))
    (theirs, (other, _)), peer_first, peer = first_and_warm(stock_layer(m), repeats=1)
    errors = relative_error(value, REFERENCE[m]), relative_error(theirs, REFERENCE[m])
    assert errors[0] < 1e-6
    distance = np.linalg.norm(other.phasors - gradient.phasors) / np.linalg.norm(gradient.phasors)
    note = f"the gradients differ by {distance:.0e}"
    case = f"harmonic LQR, m = {m}"
    return Row(case, warm, "stock cvxpylayers", peer, *errors, first, peer_first, note=note)


def against_solvers(m, seed):
    """Against the quicker of CVXOPT and SDPA. Errors are against the former."""
    (value, _), first = timed(ours(m, seed))
    problem, _ = cvxpy_problem(m, *map(without_noise, multipliers(*plant(m, seed), m)))
    warm, peers = in_turn(ours(m, seed), problem, ("CVXOPT", "SDPA"), rounds=2)
    best = min(peers, key=lambda name: peers[name][1])
    errors = [relative_error(each, peers["CVXOPT"][0]) for each in (value, peers["SDPA"][0])]
    assert max(errors) < 1e-5
    return Row(
        f"harmonic LQR, m = {m}" + ("" if seed is None else f", actuator of seed {seed}"),
        warm,
        f"{best}, solve alone",
        peers[best][1],
        *errors[: 1 + (best == "SDPA")],
        first=first if seed is None else None,
        note=", ".join(f"{name} {peers[name][1]:.3g} s" for name in peers if name != best),
    )


def run(data: Path | None = None) -> list[Row]:
    rows = [against_cvxpylayers(10), *(against_solvers(20, seed) for seed in (None, 0, 1))]
    (value, _), first, warm = first_and_warm(ours(40), repeats=1)
    memory = peak_memory("from benchmarks.harmonic_lqr import ours; float(ours(40)()[0])")
    case, note = "harmonic LQR, m = 40", f"value {value:.4f}"
    return [*rows, Row(case, warm, first=first, memory=memory, note=note)]
