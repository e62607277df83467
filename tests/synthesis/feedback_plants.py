"""Plants of one shape for output feedback, and closed loops by python-control."""

import control
import jax
import numpy as np
import scipy.linalg
import scipy.optimize

import difflmi as dl


def plant(A, B1, B2, C1, C2, D11, D12, D21, D22=0):
    """A plant with one w, padded to three states, two w and two z by parts that play no role."""
    n = len(A)
    whole = np.zeros((6, 6))
    whole[:3, :3] = scipy.linalg.block_diag(A, -np.eye(3 - n))
    z = slice(3, 3 + len(np.atleast_2d(C1)))
    whole[:n, 3], whole[:n, 5], whole[z, :n], whole[5, :n] = B1, B2, C1, C2
    whole[z, 3], whole[z, 5], whole[5, 3], whole[5, 5] = D11, D12, D21, D22
    return dl.StateSpace(whole[:3, :3], whole[:3, 3:], whole[3:, :3], whole[3:, 3:])


SCHERER = plant(
    [[0, 10, 2], [-1, 1, 0], [0, 2, -5]],
    B1=[1, 0, 1],
    B2=[0, 1, 0],
    C1=[[1, 0, 0], [0, 0, 0]],
    C2=[0, 1, 0],
    D11=0,
    D12=[0, 1],
    D21=2,
)
"""The example of Scherer, Gahinet and Chilali (1997), whose least H∞ norm is 9.5080855."""


def random_plant(seed, kind="regular", D11=True, dt=None):
    A, B, C, D = np.random.default_rng(seed).normal(size=(4, 3, 3))
    D[:2, :2] *= D11
    D[:2, 2] *= kind not in ("no D12", "neither")
    D[2, :2] *= kind not in ("no D21", "neither")
    return dl.StateSpace(A, B, C, D, dt)


def closed_loop(P, K):
    P, K = (control.ss(*map(np.array, (G.A, G.B, G.C, G.D)), G.dt or 0) for G in (P, K))
    return P.lft(K)


def true_norm(T, norm="hinf"):
    """The norm, which is infinite if the system is unstable."""
    if np.any(abs(T.poles()) >= 1 if T.dt else T.poles().real >= 0):
        return np.inf
    if norm == "hinf":
        return _peak(T)
    if T.dt:
        gramian = scipy.linalg.solve_discrete_lyapunov(T.A, T.B @ T.B.T)
    else:
        gramian = scipy.linalg.solve_continuous_lyapunov(T.A, -T.B @ T.B.T)
        assert abs(T.D).max() < 1e-12
    return np.sqrt(np.trace(T.C @ gramian @ T.C.T) + np.sum(T.D**2))


def _peak(T):
    """The largest gain on a fine grid, refined at its highest peaks."""

    def gain(exponents):
        s = 1j * 10 ** np.atleast_1d(exponents)[:, None, None]
        points = (1 + s) / (1 - s) if T.dt else s
        response = T.C @ np.linalg.solve(points * np.eye(T.nstates) - T.A, T.B[None]) + T.D
        return np.linalg.norm(response, 2, axis=(1, 2))

    grid = np.linspace(-9, 9, 901)
    gains = gain(grid)
    peaks = 1 + np.flatnonzero((gains[1:-1] >= gains[:-2]) & (gains[1:-1] >= gains[2:]))
    refined = [
        -scipy.optimize.minimize_scalar(lambda x: -gain(x)[0], bounds=grid[[k - 1, k + 1]]).fun
        for k in sorted(peaks, key=gains.__getitem__)[-3:]
    ]
    return max([gains.max(), *refined])


def concrete(result):
    """The result with NumPy arrays, which pytest can compare and XLA need not compile for."""
    return jax.tree.map(np.asarray, result)
