import equinox as eqx
import jax
import numpy as np
import pytest
from scipy import linalg

import difflmi as dl
from difflmi import regions
from tests.regions import oracles

close = np.testing.assert_allclose
A, B = np.array([[0.5, 1.0], [-1.0, 0.8]]), np.array([[0.2], [1.0]])
Bw, Cz, D = np.array([[1.0, 0.3], [0.0, 1.0]]), np.eye(3, 2), np.eye(3, 1, -2)
Dw = np.array([[0.1, 0.0], [0.0, 0.2], [0.0, 0.0]])


def h2_norm(gain, discrete):
    solve = linalg.solve_discrete_lyapunov if discrete else linalg.solve_continuous_lyapunov
    gramian = solve(A - B @ np.asarray(gain), Bw @ Bw.T * (1 if discrete else -1))
    return np.sqrt(np.trace((Cz - D @ gain) @ gramian @ (Cz - D @ gain).T))


def hinf_norm(gain, discrete):
    return oracles.peak_gain(A - B @ np.asarray(gain), Bw, Cz - D @ np.asarray(gain), Dw, discrete)


def mixed(limit, discrete, region, weight=1.0, data=(A, B, Bw, Cz, D, Dw), solver=None):
    A, B, Bw, Cz, D, Dw = data
    cost = [regions.H2(Bw, Cz, D, weight=weight), regions.Hinf(Bw, Cz, D, Dw, limit=limit)]
    return regions.place(A, B, region, cost=cost, dt=discrete or None, solver=solver, throw=False)


@pytest.mark.parametrize("discrete", [False, True])
def test_mixed_designs_run_from_the_regulator_to_the_least_peak(discrete):
    region = regions.disk(0, 20.0)
    riccati = linalg.solve_discrete_are if discrete else linalg.solve_continuous_are
    P = riccati(A, B, np.eye(2), np.eye(1))
    regulator = np.linalg.solve(1 + B.T @ P @ B, B.T @ P @ A) if discrete else B.T @ P
    loose = mixed(1e3, discrete, region)
    close(loose.value, np.sqrt(np.trace(Bw.T @ P @ Bw)), rtol=1e-5)
    close(loose.gain, regulator, rtol=1e-3)

    least = regions.place(A, B, region, cost=regions.Hinf(Bw, Cz, D, Dw), dt=discrete or None)
    assert 0.97 * least.value < hinf_norm(least.gain, discrete) <= least.value * (1 + 1e-6)
    limit = (least.value + hinf_norm(regulator, discrete)) / 2
    design = mixed(limit, discrete, region)
    assert design.ok and hinf_norm(design.gain, discrete) <= limit
    assert loose.value < h2_norm(design.gain, discrete) <= design.value
    assert mixed(0.99 * least.value, discrete, region).status == dl.Status.INFEASIBLE


def test_derivatives_of_a_mixed_design_on_both_solvers():
    def numbers(point, solver=None):
        limit, radius, weight, data = point
        design = mixed(limit, False, regions.disk(0, radius), weight, data, solver)
        return design.value + design.gain[0, 0], design.value

    point = 3.5, 2.5, 2.0, (A, B, Bw, Cz, D, Dw)
    direction = oracles.random_like(point, np.random.default_rng(0))
    expected = oracles.slope(numbers, point, direction, 1e-4)
    for solver, tolerance in ((None, 1e-4), (dl.CvxpyLayers(), 2e-3)):
        (_, value), gradient = eqx.filter_jit(jax.value_and_grad(numbers, has_aux=True))(
            jax.tree.map(np.asarray, point), solver
        )
        close(value, numbers(point)[1], rtol=1e-6)
        close(oracles.along(gradient, direction), expected[0], rtol=tolerance)


def test_the_h2_observer_is_the_kalman_filter():
    noise, C = np.hstack([Bw, np.zeros((2, 1))]), np.array([1.0, 0.5])
    cost = regions.H2(noise, np.eye(2), [0, 0, 1])
    design = regions.place_observer(A, C, regions.half_plane(), cost=cost)
    P = linalg.solve_continuous_are(A.T, C[:, None], Bw @ Bw.T, np.eye(1))
    close(design.value, np.sqrt(np.trace(P)), rtol=1e-5)
    close(design.gain[:, 0], P @ C, rtol=1e-3)


def test_the_least_gain_of_a_scalar_plant():
    def least(a, b):
        design = regions.place(a, b, regions.half_plane(-1), cost="gain")
        return design.value, design.gain

    # Two inputs share the work: K = (a + 1) bᵀ / |b|².
    compiled = jax.jit(jax.value_and_grad(least, (0, 1), has_aux=True))
    b = np.array([[3.0, 4.0]])
    (value, gain), (by_a, by_b) = compiled(2.0, b)
    close(value, 0.6, rtol=1e-6)
    close(gain, 3 * b.T / 25, rtol=1e-4)
    close(by_a, 0.2, rtol=1e-4)
    close(by_b, -3 * b / 125, rtol=1e-4)
    (value, _), (by_a, _) = compiled(-2.0, b)
    close([value, by_a], 0, atol=1e-4)
