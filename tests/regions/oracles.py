"""Brute force in NumPy, from nothing but L and M."""

import jax
import numpy as np
from scipy.optimize import minimize_scalar

from difflmi import regions


def top(region, z):
    """The largest eigenvalue of f at each z."""
    L, M, z = np.asarray(region.L), np.asarray(region.M), np.asarray(z)[..., None, None]
    return np.linalg.eigvalsh(L + M * z + M.T * z.conj())[..., -1]


def exits(region, start, directions, far=1e5):
    """How far rays from a point inside run before they leave, by bisection."""
    L, M, directions = np.asarray(region.L), np.asarray(region.M), np.asarray(directions)

    def inside(s):
        z = (start + s * directions)[..., None, None]
        return np.linalg.eigvalsh(L + M * z + M.T * z.conj())[..., -1] < 0

    lo, hi = np.zeros(directions.shape), np.full(directions.shape, far)
    endless = inside(hi)
    for _ in range(58):
        middle = (lo + hi) / 2
        ok = inside(middle)
        lo, hi = np.where(ok, middle, lo), np.where(ok, hi, middle)
    return np.where(endless, np.inf, lo)


def distances(region, start, points):
    """Distance from each point to the boundary, by zooming in on a fan of rays."""
    points = np.asarray(points)[:, None]
    angles = np.linspace(-np.pi, np.pi, 721)[None]
    for level in range(12):
        rays = np.exp(1j * angles)
        gaps = np.abs(start + np.minimum(exits(region, start, rays), 1e9) * rays - points)
        best = np.take_along_axis(np.broadcast_to(angles, gaps.shape), gaps.argmin(1)[:, None], 1)
        angles = best + np.pi / 360 / 4**level * np.linspace(-1, 1, 9)
    return gaps.min(1)


def random_region(rng, kind):
    """A region of order 3 and a real point inside, with Sym(M) of the given kind."""
    signs = {"indefinite": [1, -1, 1], "definite": [1, 1, 1], "singular": [1, 1, 0]}[kind]
    Q, N, C = (rng.normal(size=(3, 3)) for _ in range(3))
    M = rng.choice([-1, 1]) * Q @ np.diag(signs) @ Q.T + N - N.T
    x = 3 * rng.normal()
    return regions.Region(-C @ C.T - 0.5 * np.eye(3) - x * (M + M.T), M), x


def scrambled(region, rng):
    """The same set as one dense block, of order at least 3."""
    pad = max(0, 3 - len(region.L))
    L, M = np.pad(region.L, (0, pad)), np.pad(region.M, (0, pad))
    L[len(L) - pad :, len(L) - pad :] = -np.eye(pad)
    S = np.linalg.qr(rng.normal(size=L.shape))[0] * rng.uniform(0.5, 2, len(L))
    return regions.Region(S.T @ L @ S, S.T @ M @ S)


def slope(fn, point, direction, step=1e-6):
    """Central difference of `fn` along a direction in a pytree."""
    ahead, behind = (
        fn(jax.tree.map(lambda p, d, s=s: p + s * d, point, direction)) for s in (step, -step)
    )
    return jax.tree.map(lambda a, b: (np.asarray(a) - np.asarray(b)) / (2 * step), ahead, behind)


def random_like(tree, rng):
    return jax.tree.map(lambda leaf: rng.normal(size=np.shape(leaf)), tree)


def along(jacobian, direction):
    """Contract a reverse-mode Jacobian with a direction."""
    pairs = zip(jax.tree.leaves(jacobian), jax.tree.leaves(direction), strict=True)
    return sum(np.tensordot(J, d, np.ndim(d)) for J, d in pairs)


def near(found, expected, share):
    """Agreement relative to the largest entry."""
    np.testing.assert_allclose(found, expected, rtol=0, atol=share * np.abs(expected).max())


def inequality(region, A, X):
    """The Chilali-Gahinet matrix."""
    L, M, AX = np.asarray(region.L), np.asarray(region.M), np.asarray(A) @ np.asarray(X)
    return np.kron(L, X) + np.kron(M, AX) + np.kron(M, AX).T


def poles_inside(region, A):
    return bool(np.all(top(region, np.linalg.eigvals(np.asarray(A))) < 0))


def peak_gain(A, B, C, D, discrete):
    """The H∞ norm on a grid, refined about its best point."""

    def loss(angle):
        z = np.exp(1j * angle) if discrete else 1j * np.tan(angle / 2)
        return -np.linalg.norm(C @ np.linalg.solve(z * np.eye(len(A)) - A, B) + D, 2)

    grid = np.linspace(0, np.pi, 400)
    best = grid[np.argmin([loss(angle) for angle in grid])]
    return -minimize_scalar(loss, bounds=(best - 0.01, best + 0.01), method="bounded").fun
