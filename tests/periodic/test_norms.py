import jax.numpy as jnp
import numpy as np
import pytest
import scipy.linalg
import scipy.signal
from hypothesis import given
from numpy.testing import assert_allclose

import difflmi as dl
from difflmi import periodic
from difflmi.periodic import PeriodicMatrix
from tests.periodic import oracles
from tests.periodic.checks import check_layer, flat
from tests.periodic.properties import coordinates, generators, quick, scales, units, with_abscissa

POINT = [1.3, 0.4, 0.5, 2.0]


def system(x):
    stiffness, b, c, period = x
    mean = jnp.array([[0, 1], [-stiffness, -1]])
    A = PeriodicMatrix.from_series(mean, [[[0, 0], [0.5, 0]]], period=period)
    B = PeriodicMatrix.from_series([0, 1], sin=[jnp.array([0, b])], period=period)
    return A, B, jnp.array([[1, c]])


def test_h2_norm_against_the_covariance():
    def layer(x, solver):
        result = periodic.h2_norm(*system(x), order=4, solver=solver, throw=False)
        return result, flat(result.value)

    result, _ = check_layer(layer, POINT)
    A, B, C = system(POINT)
    a, b = oracles.function(A), oracles.function(B)
    _, mean = oracles.periodic_solution(lambda t, X: a(t) @ X + X @ a(t).T + b(t) @ b(t).T, 2, 2, 1)
    assert -1e-8 < result.value / np.sqrt(np.trace(C @ mean @ C.T)) - 1 < 1e-4


def test_l2_gain_against_the_harmonic_transfer_function():
    def layer(x, solver):
        result = periodic.l2_gain(*system(x), 0.3, order=5, solver=solver, throw=False)
        return result, flat(result.value)

    result, _ = check_layer(layer, POINT)
    t, k = np.arange(64) / 32, np.arange(-10, 11)
    v = np.exp(1j * np.pi * np.outer(t, k))

    def lifted(M):
        values = np.array([oracles.function(M)(time) for time in t])
        return (
            np.einsum("tab,ti,tj->aibj", values, v.conj(), v).reshape(21 * len(values[0]), -1) / 64
        )

    A, B, C = map(lifted, system(POINT))
    shifts = 1j * (np.linspace(0, np.pi / 2, 800)[:, None] + np.pi * np.tile(k, 2))
    response = C @ np.linalg.solve(shifts[:, None] * np.eye(42) - A, B) + 0.3 * np.eye(21)
    assert -1e-8 < result.value / np.linalg.norm(response, 2, axis=(1, 2)).max() - 1 < 1e-4


def test_time_invariant_systems_in_any_units():
    assert_allclose(periodic.l2_gain(scipy.signal.lti([1], [1, 0.2, 1])).value, 5.025189, 1e-6)
    assert_allclose(periodic.l2_gain(np.diag([-3e12, -2e12]), [0, 1], [-1, 2]).value, 1e-12, 1e-6)
    assert_allclose(periodic.l2_gain(np.diag([-1, -1000]), [1, 1], [1, 1000]).value, 2, 1e-6)
    with pytest.raises(dl.SolveError, match="unstable"):
        periodic.l2_gain(np.diag([1, -1]), [1, 1], [1, 1])
    with pytest.raises(ValueError, match="unless D is zero"):
        periodic.h2_norm((-1, 1, 1, 1))
    with pytest.raises(ValueError, match="continuous time"):
        periodic.h2_norm((0.5, 1, 1, 0, 0.1))


def test_the_order_rises_until_the_norm_settles():
    A = PeriodicMatrix.from_series(-1.0, [3.0], period=2 * np.pi)
    a = oracles.function(A)
    _, mean = oracles.periodic_solution(lambda t, X: 2 * a(t) * X + 1, 1, 2 * np.pi, 1)
    with pytest.warns(periodic.OrderWarning):
        rough = periodic.h2_norm(A, 1, 1, max_order=8)
    result = periodic.h2_norm(A, 1, 1, tolerance=0.05)
    assert result.ok and rough.status == dl.Status.SUBOPTIMAL
    assert result.P.order == 16 and result.value < rough.value
    assert_allclose(result.value, np.sqrt(mean[0, 0]), rtol=1e-5)


@quick
@given(generators, units(2, 5), scales(5), scales(6))
def test_norms_in_any_coordinates(rng, d, gain, time):
    A, T = with_abscissa(rng, 2, -rng.uniform(0.05, 1)), coordinates(rng, 2)
    B, C = rng.normal(size=(2, 1)), rng.normal(size=(1, 2))
    T, inverse = T * d, np.linalg.inv(T) / d[:, None]
    moved = time * inverse @ A @ T, time * inverse @ B, gain * C @ T
    square = C @ scipy.linalg.solve_continuous_lyapunov(A, -B @ B.T) @ C.T
    assert_allclose(periodic.h2_norm(*moved).value, gain * np.sqrt(time * square[0, 0]), rtol=1e-5)
    assert_allclose(periodic.l2_gain(*moved).value, gain * periodic.l2_gain(A, B, C).value, 1e-5)
