"""References that share no code with the library: grids, cone programs and differences."""

import cvxpy as cp
import numpy as np
import scipy.signal
from scipy.optimize import minimize_scalar


def random_system(rng, n, p, m, discrete=False, complex_data=False):
    def draw(*shape):
        return rng.normal(size=shape) + (1j * rng.normal(size=shape) if complex_data else 0)

    A = draw(n, n)
    poles = np.linalg.eigvals(A)
    A = A / (1.1 * np.abs(poles).max()) if discrete else A - (poles.real.max() + 0.1) * np.eye(n)
    return A, draw(n, m), draw(p, n), draw(p, m)


def transfer(matrices, points):
    A, B, C, D = (np.asarray(M) for M in matrices)
    return C @ np.linalg.solve(np.reshape(points, (-1, 1, 1)) * np.eye(len(A)) - A, B) + D


def maximum(f, bands, points=4001):
    """The maximum of a vectorised function, from a grid refined at its best points."""
    best = -np.inf
    for lo, hi in bands:
        grid = np.linspace(*np.arcsinh(np.clip([lo, hi], -1e9, 1e9)), points)
        values = f(np.sinh(grid))
        best = max(best, values.max())
        for i in np.argsort(values)[-5:] if lo < hi else []:
            step = (grid[max(i - 1, 0)] - grid[i], grid[min(i + 1, points - 1)] - grid[i])
            found = minimize_scalar(
                lambda d, x=grid[i]: -f(np.sinh([x + d]))[0], bounds=step, options={"xatol": 1e-13}
            )
            best = max(best, -found.fun)
    return best


def measure(name, G):
    if name == "passivity_index":
        return np.linalg.eigvalsh((G + G.conj().swapaxes(1, 2)) / 2)[:, 0]
    return np.linalg.svd(G, compute_uv=False)[:, 0 if name == "peak_gain" else -1]


def on_axis(frequency, discrete):
    return np.exp(1j * np.asarray(frequency)) if discrete else 1j * np.asarray(frequency)


def extreme(name, matrices, bands, discrete=False):
    sign = 1 if name == "peak_gain" else -1
    return sign * maximum(
        lambda w: sign * measure(name, transfer(matrices, on_axis(w, discrete))), bands
    )


def band_errors(taps, bands, points=100_000):
    errors = []
    for band in bands:
        w = np.linspace(band.lo, band.hi, points)
        H = scipy.signal.freqz(np.asarray(taps), worN=w)[1]
        errors.append(np.abs(H - band.gain * np.exp(-1j * band.delay * w)).max())
    return np.array(errors)


def grid_minimax(order, bands, denominator=(1.0,), points=300, unit=1.0):
    """A lower bound on the design's value: the cone program on a Chebyshev grid of each band."""
    h, t, constraints = cp.Variable(order + 1), cp.Variable(), []
    for band in bands:
        w = band.lo + (band.hi - band.lo) * (1 - np.cos(np.linspace(0, np.pi, points))) / 2
        M = np.exp(-1j * np.outer(w, np.arange(order + 1)))
        M = M * scipy.signal.freqz(1, denominator, worN=w)[1][:, None]
        wanted = band.gain * np.exp(-1j * band.delay * w)
        scale = band.weight / unit if band.limit is None else 1 / band.limit
        error = cp.vstack([M.real @ h - wanted.real, M.imag @ h - wanted.imag]) * scale
        constraints.append(cp.norm(error, axis=0) <= (t if band.limit is None else 1))
    return unit * cp.Problem(cp.Minimize(t), constraints).solve("CLARABEL")


def differences(f, x, step=1e-5):
    """The Jacobian by central differences, with the parameters along the last axis."""
    x = np.asarray(x, float)
    columns = [np.asarray(f(x + d)) - np.asarray(f(x - d)) for d in step * np.eye(len(x))]
    return np.stack(columns, axis=-1) / (2 * step)
