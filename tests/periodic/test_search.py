"""The choice of the order under jit and vmap, warm starts, and systems in place of matrices."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.linalg
import scipy.signal
from numpy.testing import assert_allclose

import difflmi as dl
from difflmi import periodic
from difflmi.periodic import PeriodicMatrix


def scalar(mean, swing):
    return PeriodicMatrix.from_series(mean, [0, 0, swing], period=2 * np.pi)


def test_a_batch_takes_the_orders_of_its_eager_calls():
    def certify(mean):
        return periodic.certify(scalar(mean, 3.0), max_order=16, throw=False)

    def value(mean):
        return (result := certify(mean)).value, result

    means, step = np.array([-1.0, -0.05, 0.05, np.nan]), 1e-5
    batch = np.r_[means, means[:2] + step, means[:2] - step]
    (values, results), slopes = jax.jit(jax.vmap(jax.value_and_grad(value, has_aux=True)))(batch)
    assert results.order[:3].tolist() == [8, 16, 8] and results.P.order == 16
    for index, mean in enumerate(means):
        eager = certify(mean)
        assert eager.status == results.status[index] and eager.P.order == results.order[index]
        assert_allclose(values[index], eager.value, rtol=1e-6)
        assert_allclose(results.P.mean()[index], eager.P.mean(), rtol=1e-5)
    assert_allclose(slopes[:2], (values[4:6] - values[6:]) / (2 * step), rtol=1e-3)
    assert not slopes[2:4].any()


def test_the_solution_at_each_order_has_its_derivative():
    def moments(swing):
        A = PeriodicMatrix.from_series(-1.0, [swing], period=2 * np.pi)
        result = periodic.h2_norm(A, 1, 1, tolerance=0.05, max_order=16)
        # With B = 1, the mean of P is the square of the norm.
        return result.P.mean_trace(), result

    swings, step = np.array([0.5, 3.0]), 1e-4
    batch = np.r_[swings, swings + step, swings - step]
    (_, results), slopes = jax.jit(jax.vmap(jax.value_and_grad(moments, has_aux=True)))(batch)
    assert results.order[:2].tolist() == [8, 16] and results.ok.all()
    squares = results.value**2
    assert_allclose(slopes[:2], (squares[2:4] - squares[4:]) / (2 * step), rtol=1e-3)


def test_orders_that_do_not_fit_into_memory_lower_the_cap():
    solver = dl.InteriorPoint(max_memory=4e6)
    with pytest.warns(periodic.OrderWarning, match="cap of order 16"):
        result = periodic.lqr(scalar(0.0, 12.0), 1, 1, 1, max_order=1000, solver=solver)
    assert result.verified and not result.optimal and not result.ok


A0, B0, C0 = np.array([[0.0, 1], [-2, -1]]), np.array([[0.0], [1]]), np.array([[1.0, 0.5]])
LAYERS = {
    "certify": lambda G, **options: periodic.certify(G, **options),
    "decay_rate": lambda G, **options: periodic.decay_rate([G, G], **options),
    "stabilize": lambda G, **options: periodic.stabilize(G, **options),
    "lqr": lambda G, **options: periodic.lqr(G, 1, R=1, **options),
    "kalman": lambda G, **options: periodic.kalman(G, 1, 1, **options),
    "h2_norm": periodic.h2_norm,
    "l2_gain": periodic.l2_gain,
}


def expected(name, A):
    def riccati(A, B):
        return np.trace(scipy.linalg.solve_continuous_are(A, B, np.eye(2), 1))

    lyapunov, s = scipy.linalg.solve_continuous_lyapunov, 1j * np.linspace(0, 3, 6000)
    return {
        "certify": np.trace(lyapunov(A.T, -np.eye(2))),
        "decay_rate": -np.linalg.eigvals(A).real.max(),
        "stabilize": riccati(A, B0),
        "lqr": riccati(A, B0),
        "kalman": riccati(A.T, C0.T),
        "h2_norm": np.sqrt(C0 @ lyapunov(A, -B0 @ B0.T) @ C0.T).item(),
        "l2_gain": abs(C0 @ np.linalg.solve(s[:, None, None] * np.eye(2) - A, B0)).max(),
    }[name]


@pytest.mark.parametrize("name", LAYERS)
def test_a_layer_takes_a_system_and_a_warm_start(name):
    layer, A = LAYERS[name], 1.001 * A0
    cold = layer(scipy.signal.lti(A0, B0, C0, 0))
    warm = layer(dl.systems.StateSpace(A, B0, C0, np.zeros((1, 1))), warm_start=cold)
    assert_allclose([cold.value, warm.value], [expected(name, A0), expected(name, A)], rtol=1e-5)
    assert warm.optimal and warm.verified and warm.residuals.primal < 1e-6
    again = layer(scipy.signal.lti(A0, B0, C0, 0), warm_start=cold)
    # `decay_rate` resumes its search for the rate, and reports the steps of one solve.
    assert name == "decay_rate" or again.steps < cold.steps
    assert "optimal after" in str(warm)


def test_systems_and_warm_starts_that_do_not_fit():
    G = scipy.signal.lti(A0, B0, C0, 0)
    assert_allclose(periodic.lqr_cost(G, 1, 1, gain=[0, 0]), expected("certify", A0), rtol=1e-9)
    assert periodic.stabilize(G, 2.0).value == periodic.stabilize(A0, B0, 2.0).value
    with pytest.raises(ValueError, match="same sizes"):
        periodic.certify(-jnp.eye(3), warm_start=periodic.certify(G))
    with pytest.raises(TypeError, match="or a system, Q and R"):
        periodic.lqr(A0, B0, 1)
    with pytest.raises(TypeError, match="or a system"):
        periodic.stabilize(A0)
    with pytest.raises(ValueError, match="continuous time"):
        periodic.lqr(G.to_discrete(0.1), 1, 1)
