"""LMIs in plain jax.numpy and sparse SDPA problems, against SDPA and Clarabel.

Ours is the value and its gradient, and theirs the solve alone.
"""

import contextlib
import io
import warnings
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import scipy.linalg
import scipy.sparse

import difflmi as dl

from .harness import Row, first_and_warm, in_turn, peak_memory, relative_error, timed

PEERS = ("SDPA", "Clarabel")


def plant(n, m=3):
    rng = np.random.default_rng(n)
    A = rng.normal(size=(n, n)) / np.sqrt(n)
    A -= (np.linalg.eigvals(A).real.max() + 0.3) * np.eye(n)
    return A, *(rng.normal(size=shape) / np.sqrt(n) for shape in [(n, m), (m, n), (m, m)])


def bounded_real(xp, P, gamma, A, B, C, D):
    I = np.eye(len(D))
    return xp([[A.T @ P + P @ A, P @ B, C.T], [B.T @ P, -gamma * I, D.T], [C, D, -gamma * I]])


def gain(A, B, C, D):
    def problem(x):
        lemma = bounded_real(jnp.block, x["P"], x["gamma"], A, B, C, D)
        return x["gamma"], [dl.nsd(lemma), dl.psd(x["P"])]

    return dl.minimize(problem, {"P": dl.Symmetric(len(A)), "gamma": dl.Scalar()}).value


def gain_case(n):
    import cvxpy as cp

    data, P, gamma = plant(n), cp.Variable((n, n), symmetric=True), cp.Variable()
    peer = cp.Problem(cp.Minimize(gamma), [bounded_real(cp.bmat, P, gamma, *data) << 0, P >> 0])
    return gain, data, peer, peak(*data)


def peak(A, B, C, D):
    """The H∞ norm, from ever finer grids round the highest point."""
    grid = np.concatenate([[0.0], np.geomspace(1e-3, 1e3, 400)])
    for _ in range(5):
        responses = C @ np.linalg.solve(1j * grid[:, None, None] * np.eye(len(A)) - A, B) + D
        gains = np.linalg.norm(responses, 2, axis=(1, 2))
        best = np.argmax(gains)
        grid = np.linspace(grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)], 21)
    return gains.max()


def slack_matrices(xp, P, G, Y, W, A, B, C, D):
    """The H₂ conditions of de Oliveira, Geromel and Bernussou (2002), with the gain Y G⁻¹."""
    step, output, slack = A @ G + B @ Y, C @ G + D @ Y, G + G.T - P
    return xp([[P - np.eye(len(A)), step], [step.T, slack]]), xp([[W, output], [output.T, slack]])


def feedback(A, B, C, D):
    def problem(x):
        matrices = slack_matrices(jnp.block, *x, A, B, C, D)
        return jnp.trace(x[3]), [dl.psd(M) for M in matrices]

    n, m = B.shape
    variables = dl.Symmetric(n), dl.Matrix(n, n), dl.Matrix(m, n), dl.Symmetric(len(C))
    return dl.minimize(problem, variables).value


def feedback_case(n, m=4):
    import cvxpy as cp

    rng = np.random.default_rng(n)
    A, B = 1.1 * rng.normal(size=(n, n)) / np.sqrt(n), rng.normal(size=(n, m))
    C, D = np.vstack([rng.normal(size=(m, n)), np.zeros((m, n))]), np.eye(2 * m, m, -m)
    P, W = (cp.Variable((size, size), symmetric=True) for size in (n, 2 * m))
    matrices = slack_matrices(cp.bmat, P, cp.Variable((n, n)), cp.Variable((m, n)), W, A, B, C, D)
    peer = cp.Problem(cp.Minimize(cp.trace(W)), [M >> 0 for M in matrices])
    riccati = scipy.linalg.solve_discrete_are(A, B, C.T @ C, D.T @ D)
    return feedback, (A, B, C, D), peer, np.trace(riccati)


def distance(M):
    return dl.minimize(lambda X: (jnp.sum((X - M) ** 2), [dl.psd(X)]), dl.Symmetric(len(M))).value


def distance_case(n):
    import cvxpy as cp

    M = np.random.default_rng(n).normal(size=(n, n))
    M, X = M + M.T, cp.Variable((n, n), symmetric=True)
    peer = cp.Problem(cp.Minimize(cp.sum_squares(X - M)), [X >> 0])
    return distance, (M,), peer, np.sum(np.minimum(np.linalg.eigvalsh(M), 0) ** 2)


def layer_row(case, function, data, peer, reference):
    layer = jax.jit(jax.value_and_grad(function))
    (value, slope), first, _ = first_and_warm(lambda: layer(*data), repeats=1)
    seconds, found = in_turn(lambda: layer(*data), peer, PEERS)
    errors = {name: relative_error(own, reference) for name, (own, _) in found.items()}
    name = min(found, key=lambda name: (not errors[name] < 1e-4, found[name][1]))

    step = 1e-4 * slope / np.linalg.norm(slope)
    ahead, behind = (layer(data[0] + sign * step, *data[1:])[0] for sign in (1, -1))
    slope_error = relative_error(ahead - behind, 2 * np.sum(slope * step))
    error = relative_error(value, reference)
    assert error < 1e-6 and slope_error < 1e-2 and errors[name] < 1e-4
    note = f"gradient within {slope_error:.0e} of central differences"
    return Row(case, seconds, name, found[name][1], error, errors[name], first, note=note)


def large_gain(n):
    data = plant(n)
    layer = jax.jit(jax.value_and_grad(gain))
    (value, _), first, warm = first_and_warm(lambda: layer(*data), repeats=1)
    error = relative_error(value, peak(*data))
    assert error < 1e-6
    return Row(f"bounded real lemma, {n} states", warm, our_error=error, first=first)


def graph(n, edges):
    rows, columns = np.triu_indices(n, 1)
    chosen = np.random.default_rng(n).choice(len(rows), edges, replace=False)
    return list(zip(rows[chosen] + 1, columns[chosen] + 1, strict=True))


def as_problem(n, c, entries):
    lines = [len(c), 1, n, " ".join(map(str, c)), *(f"{k} 1 {i} {j} {v}" for k, i, j, v in entries)]
    return dl.io.read_sdpa(io.StringIO("\n".join(map(str, lines))))


def max_cut(n, edges):
    """The relaxation of Goemans and Williamson on a random graph, posed as in SDPLIB."""
    pairs = graph(n, edges)
    degrees = np.bincount(np.ravel(pairs), minlength=n + 1)
    entries = [(0, i, j, -0.25) for i, j in pairs]
    entries += [(k, i, i, v) for i in range(1, n + 1) for k, v in [(0, degrees[i] / 4), (i, 1)]]
    return as_problem(n, [1] * n, entries)


def theta(n, edges):
    """Lovász's number of a random graph, posed as in SDPLIB."""
    entries = [(0, i, j, 1) for i in range(1, n + 1) for j in range(i, n + 1)]
    entries += [(1, i, i, 1) for i in range(1, n + 1)]
    entries += [(k, i, j, 0.5) for k, (i, j) in enumerate(graph(n, edges), 2)]
    return as_problem(n, [1] + [0] * edges, entries)


# The sizes of SDPLIB's problems, for a random stand-in where the file is not given.
SDPLIB = {
    "mcp100": (max_cut, 100, 269),
    "mcp250-1": (max_cut, 250, 331),
    "mcp500-1": (max_cut, 500, 625),
    "theta1": (theta, 50, 103),
    "theta2": (theta, 100, 497),
    "theta3": (theta, 150, 1105),
}


def sdplib(name, data):
    path = data and Path(data) / "sdplib" / f"{name}.dat-s"
    if path and path.exists():
        return name, dl.io.read_sdpa(path)
    make, *sizes = SDPLIB[name]
    return f"a random graph of the size of {name}", make(*sizes)


def sdplib_layer(problem):
    def value(c, entries):
        return dl.io.SDPAProblem(c, problem.block_sizes, problem.indices, entries).solve().value

    layer = jax.jit(jax.value_and_grad(value, argnums=(0, 1)))
    return lambda: layer(problem.c, problem.entries)


def by_sdpa(problem):
    """The value, and the seconds of SDPA itself, which gets the file's own form."""
    import sdpap

    (n,), (k, _, i, j), m = problem.block_sizes, problem.indices.T, len(problem.c)
    halves = np.tile(problem.entries * np.where(i == j, 0.5, 1.0), 2)
    places = np.tile(k, 2), np.concatenate([i * n + j, j * n + i])
    F = scipy.sparse.csc_matrix((halves, places), (m + 1, n * n))
    cones = sdpap.SymCone(s=(n,)), sdpap.SymCone(f=m)
    # Its wrapper checks the answer by ARPACK afterwards, which may complain and is not timed.
    with warnings.catch_warnings(action="ignore"), contextlib.redirect_stdout(io.StringIO()):
        _, _, found, times, _ = sdpap.solve(F[1:], problem.c, -F[0].T, *cones, {"print": "no"})
    return -found["dualObj"], times["sdpa"]


def sdplib_row(name, data):
    case, problem = sdplib(name, data)
    ours = sdplib_layer(problem)
    (value, (x, _)), first, _ = first_and_warm(ours, repeats=1)
    rounds = [(timed(ours)[1], *by_sdpa(problem)) for _ in range(3)]
    seconds, reference, peer = np.median(rounds, axis=0)
    # The gradient by c is a solution, and so has the same cost.
    error = max(relative_error(own, reference) for own in (value, problem.c @ x))
    assert error < 1e-5
    row = Row(case, seconds, "SDPA", peer, error, first=first, note="error against SDPA")
    if name == "mcp500-1":
        call = f"sdplib_layer(sdplib({name!r}, {data and str(data)!r})[1])()"
        row.memory = peak_memory(f"from benchmarks.plain import *\nfloat({call}[0])")
    return row


def run(data: Path | None = None) -> list[Row]:
    rows = [
        layer_row("bounded real lemma, 30 states", *gain_case(30)),
        layer_row("discrete H₂ state feedback with a slack matrix, 20 states", *feedback_case(20)),
        layer_row("nearest positive semidefinite matrix, 30 × 30", *distance_case(30)),
        large_gain(100),
    ]
    call = "jax.jit(jax.value_and_grad(gain))(*plant(100))"
    rows[-1].memory = peak_memory(f"from benchmarks.plain import *\nfloat({call}[0])")
    return rows + [sdplib_row(name, data) for name in SDPLIB]
