"""The same problems for HiGHS, from SciPy's own Toeplitz matrices."""

import jax.numpy as jnp
import numpy as np
import scipy.linalg
import scipy.optimize


def stacked(a):
    return np.vstack([scipy.linalg.toeplitz(column, np.zeros_like(column)) for column in a])


def least(cost, G, h, **options):
    """The least cost with G x ≥ h: inf if infeasible, -inf if unbounded."""
    rows = h > -np.inf
    result = scipy.optimize.linprog(cost, -G[rows], -h[rows], **{"bounds": (None, None)} | options)
    assert result.status in (0, 2, 3), result.message
    return {0: result.fun, 2: np.inf, 3: -np.inf}[result.status]


def tightest_box(a, b):
    """(lower, upper), or None if there is no solution."""
    G, h = stacked(a), np.ravel(b)
    if least(np.zeros(G.shape[1]), G, h) == np.inf:
        return None
    # HiGHS's presolve may call an unbounded problem infeasible.
    ends = np.array([[least(s * e, G, h) for e in np.eye(G.shape[1])] for s in (1, -1)])
    ends[ends == np.inf] = -np.inf
    return ends[0], -ends[1]


KINDS = ("bounded", "one-signed", "weakly one-signed", "arbitrary", "integer")


def random_system(seed, samples, N, kind):
    rng = np.random.default_rng(seed)
    if kind == "integer":  # degenerate: zeros, ties, and sets without an interior
        a = rng.integers(-1, 2, (samples, N)) * 1.0
        x = rng.integers(-2, 3, N)
        return a, (stacked(a) @ x).reshape(samples, N) - rng.integers(0, 2, (samples, N))
    a = rng.normal(size=(samples, N))
    a[:, 0] = rng.uniform(0.5, 1.5, samples) * rng.choice([-1, 1])
    if kind in ("bounded", "arbitrary"):
        a[::2, 0] *= -1
    if kind == "weakly one-signed":
        a[0, 0] = 0
    slack = rng.normal(0.5, 1, a.shape) if kind == "arbitrary" else rng.uniform(0.1, 1, a.shape)
    return a, (stacked(a) @ rng.normal(size=N)).reshape(samples, N) - slack


COUNTEREXAMPLE = np.array([[[1.0, -1, -1], [-1, -1, 1]], [[-1, 2, -1], [1, 0, 2]]])


def paper_a(t):
    """The example of Mertzios's section 4, on T = [0, 9)."""
    return jnp.stack([1 - jnp.floor(t / 3), 1 - jnp.floor(t) % 3])


def paper_b(t):
    return jnp.stack([t**2 - 82, t - 10])
