"""Random problems of one shape whose answer is known by construction.

minimise cᵀx  with  H + Σ xₖ Fₖ ⪰ 0 (two blocks),  G x + g ≥ 0,  A x + b = 0
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

import difflmi as dl

UNKNOWNS, SIZE, ROWS, EQUALITIES = 12, 5, 6, 4


class Data(NamedTuple):
    c: np.ndarray
    F: np.ndarray
    H: np.ndarray
    G: np.ndarray
    g: np.ndarray
    A: np.ndarray
    b: np.ndarray


def problem(x, data):
    constraints = [dl.psd(data.H + jnp.tensordot(x, data.F, 1)), dl.nonneg(data.G @ x + data.g)]
    return data.c @ x, [*constraints, dl.zero(data.A @ x + data.b)]


def _coefficients(rng, equalities):
    F = rng.normal(size=(UNKNOWNS, 2, SIZE, SIZE))
    return F + F.mT, rng.normal(size=(ROWS, UNKNOWNS)), rng.normal(size=(equalities, UNKNOWNS))


def _complementary(rng, rank, both_zero):
    """Matrices S and Z, and vectors s and z, with S Z = 0 and s z = 0."""
    V = np.linalg.qr(rng.normal(size=(2, SIZE, SIZE)))[0]
    index, weights = np.arange(SIZE), rng.uniform(0.5, 2, (2, 1, SIZE))
    S = (V * weights * (index < rank)) @ V.mT
    Z = (V * weights * (index >= rank + both_zero)) @ V.mT
    entries, rows = rng.uniform(0.5, 2, ROWS), np.arange(ROWS)
    return S, Z, entries * (rows < 4), entries * (rows >= 4 + both_zero)


def _adjoint(F, G, A, Z, z, y):
    return np.einsum("kbij,bij->k", F, Z) + z @ G + y @ A


def solvable(rng, kind="plain", equalities=EQUALITIES):
    """(data, optimal value)."""
    F, G, A = _coefficients(rng, equalities)
    S, Z, s, z = _complementary(rng, 4 if kind == "flat" else 3, int(kind == "weak"))
    if kind == "redundant" and equalities:
        A[2], A[3] = A[0], A[0] - 2 * A[1]
    if kind == "unused":
        F[:3], G[:, :3], A[:, :3] = 0, 0, 0
    if kind == "dependent":
        F[0], G[:, 0], A[:, 0] = F[1] - F[2], G[:, 1] - G[:, 2], A[:, 1] - A[:, 2]
    if kind == "repeated":
        F[:, 1], S[1], G[5] = F[:, 0], S[0], G[4]
        Z[1] = Z[0]
    x, y = rng.normal(size=UNKNOWNS), rng.normal(size=equalities)
    c = _adjoint(F, G, A, Z, z, y)
    return Data(c, F, S - np.tensordot(x, F, 1), G, s - G @ x, A, -A @ x), c @ x


def infeasible(rng, equalities=EQUALITIES):
    """Multipliers are planted that cancel x and leave a negative constant."""
    F, G, A = _coefficients(rng, equalities)
    _, Z, _, z = _complementary(rng, 2, 0)
    y = rng.normal(size=equalities)
    F -= _adjoint(F, G, A, Z, z, y)[:, None, None, None] * Z / np.sum(Z**2)
    S, _, s, _ = _complementary(rng, SIZE, 0)
    b = rng.normal(size=equalities)
    H = S - (np.sum(S * Z) + s @ z + b @ y + 1) * Z / np.sum(Z**2)
    return Data(_adjoint(F, G, A, S, s + 1, y), F, H, G, s, A, b)


def unbounded(rng, equalities=EQUALITIES):
    """A feasible problem with a planted direction that keeps it so and lowers the cost."""
    F, G, A = _coefficients(rng, equalities)
    S, _, s, _ = _complementary(rng, 3, 0)
    ray = rng.normal(size=UNKNOWNS)
    ray /= np.linalg.norm(ray)
    F += np.multiply.outer(ray, S - np.tensordot(ray, F, 1))
    G += np.outer(s - G @ ray, ray)
    A -= np.outer(A @ ray, ray)
    c, x = rng.normal(size=(2, UNKNOWNS))
    c -= (c @ ray + 1) * ray
    return Data(c, F, np.eye(SIZE) - np.tensordot(x, F, 1), G, 1 - G @ x, A, -A @ x)


def rescaled(rng, data, decades=8):
    """(the same problem in other units, the factor on its value)."""

    def factors(*shape, share=1.0):
        return 10.0 ** (share * rng.uniform(-decades, decades, shape))

    x, rows, equalities = factors(UNKNOWNS), factors(ROWS), factors(len(data.b))
    d, cost, constant = factors(2, SIZE, share=0.5), factors(), factors()
    congruence = d[:, :, None] * d[:, None, :]
    scaled = Data(
        data.c * x * cost,
        data.F * congruence * x[:, None, None, None],
        data.H * congruence * constant,
        data.G * x * rows[:, None],
        data.g * rows * constant,
        data.A * x * equalities[:, None],
        data.b * equalities * constant,
    )
    return scaled, cost * constant


KINDS = ["plain", "flat", "weak", "redundant", "unused", "dependent", "repeated"]


def mixed_batch(equalities, seed=0):
    """(stacked data, values): two problems of each kind, the second in wild units, and one more.

    That is one more than a multiple of every number of lanes, so the last runs on its own.
    """
    rng = np.random.default_rng(seed)
    cases = [solvable(rng, kind, equalities) for kind in [*KINDS[:6], *KINDS]]
    cases[6:6] = [(infeasible(rng, equalities), np.inf), (unbounded(rng, equalities), -np.inf)] * 2
    for index in (6, 7, *range(10, 16)):
        data, factor = rescaled(rng, cases[index][0], decades=4)
        cases[index] = data, cases[index][1] * factor
    problems, values = zip(*cases, strict=True)
    return Data(*map(np.stack, zip(*problems, strict=True))), np.array(values)
