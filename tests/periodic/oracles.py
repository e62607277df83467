"""Systems with known answers, and references from NumPy and SciPy alone."""

import numpy as np
from scipy.integrate import solve_ivp

from difflmi.periodic import PeriodicMatrix


def paper_phasors(p):
    """The phasors of A, banded to p, and of B in section V of Vernerey et al. The period is 1."""
    A, B = np.zeros((max(p, 5) + 1, 2, 2), complex), np.zeros((4, 2, 1), complex)
    k = np.arange(1, len(A))
    odd = k % 2
    A[0] = [[1, 2], [-1, 1]]
    A[1:, 0, 0] = odd * 2 / (1j * np.pi * k)
    A[1:, 0, 1] = odd * 8 / (np.pi * k) ** 2
    A[1:, 1, 0] = (-1.0) ** k * np.exp(0.25j * np.pi) / (1j * np.pi * k)
    A[[1, 3, 5], 1, 1] = 1j, 1 + 1j, 1
    B[:, 0, 0] = 1, 0, 1, -2j
    return [np.concatenate([M[:0:-1].conj(), M]) for M in (A[: p + 1], B)]


def paper_system(p):
    return [PeriodicMatrix(phasors, 1.0) for phasors in paper_phasors(p)]


def random_matrix(rng, rows, columns, order, period=1.0, size=1.0):
    half = rng.normal(size=(order, rows, columns, 2)) @ [0.5, 0.5j]
    half /= np.arange(1, order + 1)[:, None, None]
    mean = rng.normal(size=(1, rows, columns))
    return PeriodicMatrix(size * np.concatenate([half[::-1].conj(), mean, half]), period)


def function(M):
    """t ↦ M(t) in NumPy."""
    if not isinstance(M, PeriodicMatrix):
        return lambda t: np.atleast_2d(M)
    phasors = np.asarray(M.phasors)
    rates = 2j * np.pi / float(M.period) * (np.arange(len(phasors)) - len(phasors) // 2)
    return lambda t: np.tensordot(np.exp(np.multiply.outer(t, rates)), phasors, 1).real


def integrate(slope, span, start, **options):
    shape = np.shape(start)
    return solve_ivp(
        lambda t, y: slope(t, y.reshape(shape)).ravel(),
        span,
        np.ravel(start),
        **{"method": "DOP853", "rtol": 1e-11, "atol": 1e-13, "dense_output": True, **options},
    )


def monodromy(A, period):
    """Of a periodic matrix or a function of time."""
    A = function(A) if isinstance(A, PeriodicMatrix) else A
    identity = np.eye(len(A(0.0)))
    end = integrate(lambda t, X: A(t) @ X, (0, period), identity, atol=1e-16).y[:, -1]
    return end.reshape(identity.shape)


def true_decay(A, period):
    return -np.log(np.abs(np.linalg.eigvals(monodromy(A, period))).max()) / period


def periodic_solution(slope, n, period, direction=-1, start=None, **options):
    """Integrate P' = slope(t, P) until it is periodic. Returns P(t) and its mean."""
    P = np.zeros((n, n)) if start is None else start
    for _ in range(500):
        path = integrate(slope, (0, period)[::direction], P, **options)
        before, P = P, path.y[:, -1].reshape(n, n)
        P = (P + P.T) / 2
        if np.abs(P - before).max() <= 10 * options.get("rtol", 1e-11) * np.abs(P).max():
            mean = path.sol(period * np.arange(2000) / 2000).mean(axis=1).reshape(n, n)
            return (lambda t, path=path: path.sol(t % period).reshape(n, n)), mean
    raise RuntimeError("no periodic solution")


def riccati(A, B, Q, R, period, N=None, **options):
    """The periodic solution of -P' = AᵀP + PA + Q - (PB + N) R⁻¹ (PB + N)ᵀ, and its mean trace."""
    A, B, Q, R = map(function, (A, B, Q, R))
    N = function(0 * B(0.0) if N is None else N)

    def slope(t, P):
        PA, cross = P @ A(t), P @ B(t) + N(t)
        return cross @ np.linalg.solve(R(t), cross.T) - PA - PA.T - Q(t)

    P, mean = periodic_solution(slope, len(A(0.0)), period, **options)
    return P, np.trace(mean)


def central_difference(f, x, step=1e-4):
    """The Jacobian of an array-valued f at the vector x, with the columns last."""
    columns = [
        (np.asarray(f(x + step * e)) - np.asarray(f(x - step * e))) / (2 * step)
        for e in np.eye(len(x))
    ]
    return np.stack(columns, axis=-1)
