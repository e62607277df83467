"""Periodic unknowns and inequalities inside `minimize`."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import difflmi as dl
from difflmi import periodic
from tests.periodic import oracles


def test_the_two_meanings_of_a_largest_eigenvalue():
    M = oracles.random_matrix(np.random.default_rng(0), 2, 2, 3, 2.0)
    M = M + M.T

    def problem(t):
        exact, truncated = (M - bound * np.eye(2) for bound in t)
        return t.sum(), [periodic.nsd(exact), periodic.nsd(truncated, truncation=2)]

    exact, truncated = jax.jit(lambda: dl.minimize(problem, dl.Vector(2)).variables)()
    dense = oracles.function(M)(np.linspace(0, 2, 50_000))
    assert_allclose(exact, np.linalg.eigvalsh(dense).max(), rtol=1e-6)
    assert_allclose(truncated, np.linalg.eigvalsh(periodic.toeplitz(M, 2)).max(), rtol=1e-6)
    assert truncated < exact - 0.05


def test_a_truncated_lyapunov_inequality_passes_an_unstable_system():
    A, _ = oracles.paper_system(6)

    def lyapunov(P, A):
        decrease = P.derivative() + A.T @ P + P @ A + np.eye(2)
        constraints = [periodic.nsd(decrease, truncation=3), periodic.psd(P, truncation=3)]
        return 0.0, constraints

    solve = jax.jit(lambda A: dl.minimize(lyapunov, periodic.Symmetric(2, 12, A.period), A))
    P = solve(A).variables
    t = np.linspace(0, 1, 1000)
    assert oracles.true_decay(A, 1.0) < -0.9
    assert np.linalg.eigvalsh(periodic.toeplitz(P, 3)).min() > -1e-6
    PA = oracles.function(P)(t) @ oracles.function(A)(t)
    assert np.linalg.eigvalsh(P.derivative()(t) + PA + PA.mT).max() > 1


def test_bad_inequalities_are_named():
    unknown = periodic.Matrix(2, 2, 1, period=1.0)
    with pytest.raises(ValueError, match="not affine"):
        dl.minimize(lambda X: (0.0, [periodic.psd(X @ X.T)]), unknown)
    with pytest.raises(ValueError, match="square"):
        dl.minimize(lambda X: (0.0, [periodic.psd(X[0])]), unknown)
    with pytest.raises(ValueError, match="different periods"):
        dl.minimize(lambda X: (0.0, [periodic.psd(X * periodic.PeriodicMatrix([1], 2))]), unknown)
    with pytest.raises(ValueError, match="order must be at least 0"):
        periodic.Symmetric(2, -1, 1.0)
