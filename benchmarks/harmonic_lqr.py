"""Harmonic LQR on the plant of Vernerey et al., with p = q = 2m, beside general solvers.

The peers get the same real LMI as we do, in its sparse cosine and sine form.
"""

from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import scipy.sparse

import difflmi as dl
from examples.harmonic_lqr import PAPER_ACTUATOR, Q, R, input_matrix, state_matrix

from .harness import Row, first_and_warm, in_turn, peak_memory, relative_error

# CVXOPT and a second solver agree on these to seven digits.
REFERENCE = {10: 332.2235, 20: 330.9087}


def plant(m):
    return state_matrix(2 * m), input_matrix(PAPER_ACTUATOR)


def ours(m):
    """The value and its gradient in every phasor of A and B and in the period."""
    A, B = plant(m)
    layer = jax.jit(jax.value_and_grad(lambda AB: dl.periodic.lqr(*AB, Q, R, truncation=m).value))
    return lambda: layer((A, B))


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


def run(data: Path | None = None) -> list[Row]:
    layers = {m: ours(m) for m in REFERENCE}

    def row(m, **peer):
        (value, gradient), first, warm = first_and_warm(layers[m])
        error = relative_error(value, REFERENCE[m])
        assert error < 1e-6
        case = f"harmonic LQR, m = {m}, value and gradient"
        return Row(case, warm, our_error=error, first=first, **peer), gradient[0].phasors

    small, gradient = row(10, peer_name="stock cvxpylayers", target=50)
    (value, (theirs, _)), small.peer_first, small.peer = first_and_warm(stock_layer(10), repeats=1)
    small.peer_error = relative_error(value, REFERENCE[10])
    distance = np.linalg.norm(theirs.phasors - gradient) / np.linalg.norm(gradient)
    small.note = f"the gradients differ by {distance:.0e}"

    large, _ = row(20, target=25)
    problem, _ = cvxpy_problem(20, *map(without_noise, multipliers(*plant(20), 20)))
    large.ours, peers = in_turn(layers[20], problem, ("CVXOPT", "SDPA"))
    right = [name for name, (value, _) in peers.items() if np.isfinite(value)]
    best = min(right, key=lambda name: peers[name][1])
    large.peer_name, large.peer = f"{best}, solve alone", peers[best][1]
    large.peer_error = relative_error(peers[best][0], REFERENCE[20])
    large.note = ", ".join(f"{name} {peers[name][1]:.3g} s" for name in peers if name != best)

    (value, _), first, warm = first_and_warm(ours(40), repeats=1)
    memory = peak_memory("from benchmarks.harmonic_lqr import ours; float(ours(40)()[0])")
    case, note = "harmonic LQR, m = 40, value and gradient", f"value {value:.4f}"
    return [small, large, Row(case, warm, first=first, memory=memory, note=note)]
