"""Floquet exponents and simulation."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from difflmi import periodic
from difflmi.periodic import PeriodicMatrix
from tests.periodic import oracles


def test_exponents_of_the_paper():
    A, _ = oracles.paper_system(20)
    assert_allclose(periodic.floquet_exponents(A), [1 + 1.5861j, 1 - 1.5861j], atol=2e-4)


@pytest.mark.parametrize("seed", range(8))
def test_multipliers_against_the_monodromy_matrix_in_any_units(seed):
    A = oracles.random_matrix(np.random.default_rng(seed), 3, 3, 2, 1.7)
    units = np.array([1e-8, 1, 1e7])
    scaled = PeriodicMatrix(A.phasors * units / units[:, None] / 1e4, 1.7e4)
    multipliers = np.exp(1.7e4 * np.asarray(periodic.floquet_exponents(scaled)))
    expected = np.linalg.eigvals(oracles.monodromy(A, 1.7))
    assert np.abs(multipliers[:, None] / expected - 1).min(axis=0).max() < 1e-7


def test_multipliers_far_below_rounding():
    triangle = np.triu(np.ones((3, 3)))
    A = oracles.random_matrix(np.random.default_rng(0), 3, 3, 2) * triangle
    A = A - np.diag([900.0, 1.0, 60.0])
    V = np.random.default_rng(1).normal(size=(3, 3))
    exponents = periodic.floquet_exponents(V @ A @ np.linalg.inv(V))
    assert_allclose(exponents, np.sort(np.diag(A.mean()))[::-1], rtol=1e-7)
    with pytest.raises(ValueError, match="too few"):
        periodic.floquet_exponents(A, steps=64)


def mathieu(x):
    a, swing, period = x
    mean, cos = jnp.array([[0, 1], [-a, 0]]), jnp.array([[[0, 0], [swing, 0]]])
    return periodic.floquet_exponents(PeriodicMatrix.from_series(mean, cos, period=period))[0].real


def test_mathieu_boundaries_and_derivatives():
    edges = np.array([-1.513957, -1.390677, 2.379200, 3.672233])
    inwards = 1e-5 * np.array([1, -1, 1, -1])
    point, steps = np.array([1.0, 4.0, np.pi]), 1e-5 * np.eye(3)
    batch = [[a, 4, np.pi] for a in (*(edges + inwards), *(edges - inwards))]
    batch = np.vstack([batch, point, point + steps, point - steps])
    growth, gradients = jax.jit(jax.vmap(jax.value_and_grad(mathieu)))(batch)
    assert np.all(np.abs(growth[:4]) < 1e-9) and np.all(growth[4:8] > 1e-4)
    assert_allclose(gradients[8], (growth[9:12] - growth[12:]) / 2e-5, rtol=1e-5, atol=1e-8)
    assert_allclose(jax.jit(jax.jacfwd(mathieu))(point), gradients[8], rtol=1e-8, atol=1e-10)


def test_constant_matrices_give_eigenvalues():
    assert_allclose(periodic.floquet_exponents([[0, 10], [-10, 0]]), [10j, -10j], atol=1e-12)


def test_closed_loop_simulation_and_its_gradient():
    rng = np.random.default_rng(0)
    A, B, K = (oracles.random_matrix(rng, *shape, 1) for shape in [(2, 2), (2, 1), (1, 2)])
    times, x0 = np.linspace(0.5, 3, 6), np.array([1e-9, -2e-9])

    def final(x0):
        path = periodic.simulate(A, x0, times, B=B, gain=K, forcing=lambda t: 1e-9 * jnp.sin(t))
        return path.x[-1, 0], path

    (_, path), gradient = jax.jit(jax.value_and_grad(final, has_aux=True))(x0)
    a, b, k = map(oracles.function, (A, B, K))

    def slope(t, x, forced=1.0):
        return a(t) @ x + b(t) @ (forced * np.sin(t) - k(t) @ x)

    x = oracles.integrate(slope, (0.5, 3), 1e9 * x0).sol(times).T
    assert_allclose(1e9 * path.x, x, rtol=1e-6)
    assert_allclose(1e9 * path.u, np.sin(times)[:, None] - (k(times) @ x[..., None])[..., 0], 1e-6)
    transition = oracles.integrate(lambda t, X: slope(t, X, 0.0), (0.5, 3), np.eye(2)).y[:2, -1]
    assert_allclose(gradient, transition, rtol=1e-6)


def test_simulation_refuses_bad_input():
    with pytest.raises(ValueError, match="x0 needs"):
        periodic.simulate(np.eye(2), [1], [0, 1])
    with pytest.raises(ValueError, match="needs the input matrix"):
        periodic.simulate(1, 1, [0, 1], gain=1)
    with pytest.raises(ValueError, match="must increase"):
        periodic.simulate(1, 1, [1, 0])
