import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.linalg
from hypothesis import given
from numpy.testing import assert_allclose

import difflmi as dl
from difflmi import periodic
from difflmi.periodic import PeriodicMatrix
from tests.modes import three_orders
from tests.periodic import oracles
from tests.periodic.checks import assert_close, check_layer, flat
from tests.periodic.properties import coordinates, generators, quick, scales, units

ORDER = 12


@pytest.mark.parametrize(
    ("m", "p", "value"),
    [(15, 30, 331.1260), (20, 40, 330.9087), (10, 10, 324.4887), (20, 20, 327.9186)],
)
def test_values_of_the_paper(m, p, value):
    result = periodic.lqr(*oracles.paper_system(p), 100, 1, truncation=m, order=p)
    assert_allclose(result.value, value, rtol=1e-6)
    assert result.upper is None and result.P.order == p


def test_gradient_on_the_example_of_the_paper():
    A, B = oracles.paper_phasors(20)
    rng = np.random.default_rng(0)
    dA, dB = (np.asarray(oracles.random_matrix(rng, 2, c, p).phasors) for c, p in [(2, 20), (1, 3)])

    @jax.jit
    @jax.value_and_grad
    def cost(x):
        s, r, period, a, b = x
        system = PeriodicMatrix(A + a * dA, period), PeriodicMatrix(B + b * dB, period)
        return periodic.lqr(*system, s, r, truncation=10).value

    point = np.array([100.0, 1.0, 1.0, 0.0, 0.0])
    value, gradient = cost(point)
    assert_allclose(value, 332.2235, rtol=1e-6)
    assert_allclose(gradient[0], 3.0895, rtol=2e-5)
    assert_allclose(gradient, oracles.central_difference(lambda x: cost(x)[0], point, 1e-4), 1e-4)


def test_the_bracket_closes_on_the_example_of_the_paper():
    result = periodic.lqr(*oracles.paper_system(20), 100, 1)
    assert result.ok and result.lower <= 331.00311 <= result.upper
    assert result.upper - result.lower <= 1e-3 * result.lower


def general(seed):
    """A, B, Q, R and N, all periodic. Tests share these shapes, and so one compilation."""
    rng = np.random.default_rng(seed)
    A, B = oracles.random_matrix(rng, 2, 2, 2, 2.0, 0.5), oracles.random_matrix(rng, 2, 1, 1, 2.0)
    Q, R, N = (oracles.random_matrix(rng, r, c, 1, 2.0, 0.1) for r, c in [(2, 2), (1, 1), (2, 1)])
    return A, B, Q + Q.T + 2 * np.eye(2), R + 1, N


def padded(A, B, Q, R, period):
    """With the shapes of `general`."""
    zero = PeriodicMatrix(np.zeros(3), period)
    A, B, Q, R, N = (zero * np.ones(M.shape) + M for M in (A, B, Q, R, np.zeros((2, 1))))
    return A.band(2), B.band(1), Q, R, N


@pytest.mark.parametrize("seed", range(3))
def test_periodic_and_cross_weights_against_the_riccati_equation(seed):
    A, B, Q, R, N = general(seed)
    result = periodic.lqr(A, B, Q, R, N, order=ORDER)
    P, true = oracles.riccati(A, B, Q, R, 2.0, N)
    assert result.ok and result.lower <= true * (1 + 1e-8) and true <= result.upper * (1 + 1e-8)
    assert result.upper - result.lower < 1e-3 * true
    b, r, n = (oracles.function(M)(0.7) for M in (B, R, N))
    assert_close(result.P(0.7), P(0.7), 1e-3)
    assert_close(result.gain(0.7), (P(0.7) @ b + n).T / r, 1e-3)


@pytest.mark.parametrize(
    ("time", "states", "inputs", "cost"),
    [(1, [1, 1], 1, 1), (6e3, [1e-3, 1e2], 1e7, 1e-9), (1e-6, [1e5, 1e-4], 1e-5, 1e8)],
)
def test_a_rotating_frame_in_any_units(time, states, inputs, cost):
    A0, B0, J = np.array([[1, 0.5], [3, 5]]), np.array([[3.0], [1]]), np.array([[0, -1], [1, 0]])
    X0 = scipy.linalg.solve_continuous_are(A0, B0, np.eye(2), np.eye(1))
    assert_allclose(np.trace(X0), 4.688358, rtol=1e-6)
    G = PeriodicMatrix.from_series(np.zeros((2, 2)), [np.eye(2)], [J], period=time)
    d = np.array(states, float)
    A = (G @ A0 @ G.T + 2 * np.pi * J) * (d / d[:, None] / time)
    B = G @ B0 * (inputs / d[:, None] / time)
    Q, R = np.diag(d**2) * cost / time, np.eye(1) * inputs**2 * cost / time
    result = periodic.lqr(*padded(A, B, Q, R, time), order=ORDER)
    expected = cost * np.trace(X0) * np.mean(d**2)
    assert_allclose([result.lower, result.upper], expected, rtol=1e-7)
    turn = oracles.function(G)(0.3 * time)
    assert_close(result.gain(0.3 * time) * inputs / d, B0.T @ X0 @ turn.T, 1e-4)


def test_kalman_gain_against_the_riccati_equation():
    A, Ct, W, V, N = general(0)
    result = periodic.kalman(A, Ct.T, W, V, N, order=ORDER)
    a, ct, w, v, n = map(oracles.function, (A, Ct, W, V, N))

    def slope(t, P):
        cross = P @ ct(t) + n(t)
        return a(t) @ P + P @ a(t).T + w(t) - cross @ cross.T / v(t)

    P, mean = oracles.periodic_solution(slope, 2, 2.0, direction=1)
    assert_allclose([result.lower, result.upper], np.trace(mean), rtol=1e-3)
    assert_close(result.gain(0.7), (P(0.7) @ ct(0.7) + n(0.7)) / v(0.7), 1e-3)


def test_a_plant_that_cannot_be_stabilised():
    data = padded(np.diag([1.0, -1.0]), np.array([[0.0], [1.0]]), np.eye(2), np.eye(1), 1.0)
    with pytest.raises(dl.SolveError, match="not stabilisable"):
        periodic.lqr(*data, order=ORDER)
    assert periodic.lqr(*data, order=ORDER, throw=False).value == np.inf


def test_the_order_rises_and_the_cap_warns():
    A, B, Q, R, N = general(0)
    with pytest.warns(periodic.OrderWarning, match=f"order {ORDER}"):
        result = periodic.lqr(A, B, Q, R, N, tolerance=1e-14, max_order=ORDER)
    assert result.status == dl.Status.SUBOPTIMAL and result.lower < result.upper < np.inf
    sharp = PeriodicMatrix.from_series(0.0, [0.0, 0.0, 12.0], period=2 * np.pi)
    result = periodic.lqr(sharp, 1, 1, 1, tolerance=1e-2, max_order=64)
    assert result.ok and result.P.order > 16
    assert result.lower <= oracles.riccati(sharp, 1, 1, 1, 2 * np.pi)[1] <= result.upper


def test_a_traced_kalman_filter_warns_of_its_one_order_and_has_a_derivative():
    def error(swing):
        A = PeriodicMatrix.from_series(-0.5, sin=[swing], period=2.0)
        result = periodic.kalman(A, 1, 1, 1, tolerance=1e-4, max_order=3)
        return result.gain(0.3)[0, 0], result.status

    layer = jax.jit(jax.vmap(jax.value_and_grad(error, has_aux=True)))
    (gains, status), slopes = jax.block_until_ready(layer(np.array([0.299, 0.3, 0.301])))
    assert not status.any()
    assert_allclose(slopes[1], (gains[2] - gains[0]) / 0.002, rtol=1e-4)
    with pytest.warns(periodic.OrderWarning, match="cap of order 3"):
        (_, status), _ = jax.block_until_ready(layer(np.array([0.3, 5.0, 0.3])))
    assert status.tolist() == [0, dl.Status.SUBOPTIMAL, 0]


def test_cost_of_a_given_gain():
    A, B, Q, R, N = general(1)
    K = periodic.lqr(A, B, Q, R, N, order=ORDER).gain.band(2) * 1.3
    a, b, q, r, n, k = map(oracles.function, (A, B, Q, R, N, K))

    def slope(t, X):
        half = X @ (a(t) - b(t) @ k(t)) - n(t) @ k(t)
        return -half - half.T - q(t) - k(t).T @ r(t) @ k(t)

    true = np.trace(oracles.periodic_solution(slope, 2, 2.0)[1])
    assert -1e-9 < periodic.lqr_cost(A, B, Q, R, N, gain=K) / true - 1 < 1e-6
    assert periodic.lqr_cost(A + 9 * np.eye(2), B, Q, R, N, gain=K) == np.inf


def test_the_slope_of_the_cost_of_a_gain():
    cost = jax.value_and_grad(lambda k: periodic.lqr_cost(1, 1, 1, 1, gain=k))
    values, slopes = jax.jit(jax.vmap(cost))(np.array([3.0, 0.5, np.nan]))
    # The cost is (1 + k²) / (2k - 2) for k > 1.
    assert_allclose([values, slopes], [[2.5, np.inf, np.inf], [0.25, 0, 0]], rtol=1e-9)


def test_derivatives_of_everything_returned():
    def layer(x, solver):
        a, b, q, r, period = x
        A = PeriodicMatrix.from_series(
            jnp.array([[0, 1], [a, -1]]), [np.diag([0.5, 0])], period=period
        )
        B = PeriodicMatrix.from_series([0, 1], sin=[jnp.array([0, b])], period=period)
        result = periodic.lqr(A, B, q, r, order=3, solver=solver, throw=False)
        return result, flat(result.value, result.upper, result.P.mean(), result.gain.samples(3))

    # The gain carries noise of 1e-6 where the number of steps changes, so the step is not small.
    check_layer(layer, [1.0, 0.5, 2.0, 0.7, 1.5], step=3e-3, forward=True)


def test_scalar_problem_and_its_hessian():
    def cost(a):
        return periodic.lqr(a, 1, 1, 1).value

    value, gradient, curvature = jax.jit(three_orders(cost))(1.0)
    assert_allclose([value, gradient, curvature], [2.41421356, 1.70710678, 2**-1.5], rtol=1e-6)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"R": -1}, r"R\(t\) must be positive definite"),
        ({"R": PeriodicMatrix.from_series(1, [0.6], [0.8], period=1)}, "positive definite"),
        ({"Q": [[1, 4], [0, 1]]}, "Q must be symmetric"),
        ({"B": np.ones((3, 1))}, r"B must have shape \(2, any\)"),
        ({"N": np.ones((2, 2))}, "N must have shape"),
        ({"A": np.ones((2, 3))}, "A must be square"),
        ({"B": PeriodicMatrix(np.ones((1, 2, 1)), 2.0)}, "different periods"),
        ({"truncation": -1}, "truncation must be at least 0"),
        ({"tolerance": 0}, "tolerance must be positive"),
    ],
)
def test_bad_input_is_named(change, message):
    arguments = {"A": PeriodicMatrix(np.ones((1, 2, 2)), 1.0), "B": [0, 1], "Q": 1, "R": 1}
    with pytest.raises(ValueError, match=message):
        periodic.lqr(**arguments | change)


@pytest.mark.parametrize("e", [0.0, 1e-8, 1e-6, 1e-3])
def test_the_bracket_holds_where_the_optimal_loop_is_marginal(e):
    """CAREX 11, whose solution is [[2, 1], [1, 1]], with closed-loop poles -e ± j."""
    A, Q = [[3 - e, 1], [4, 2 - e]], [[4 * e - 11, 2 * e - 5], [2 * e - 5, 2 * e - 2]]
    result = periodic.lqr(A, [1, 1], Q, 1)
    assert 2.997 < result.lower <= 3 <= result.upper < 3.003
    assert result.lower <= result.value <= result.upper


@pytest.mark.filterwarnings("ignore::difflmi.periodic.OrderWarning")
@pytest.mark.parametrize("loop", [[[0, 1], [-1, 0]], [[0, 1], [0, 0]], [[0, 1], [0, -1]]])
def test_the_bracket_holds_for_planted_marginal_loops(loop):
    """All data are whole numbers, so the planted X is exact."""
    rng, B, finite = np.random.default_rng(0), np.array([[0.0], [1]]), 0
    for _ in range(15):
        root = rng.integers(-2, 3, (2, 2))
        X = root @ root.T + np.eye(2)
        A = loop + B @ B.T @ X
        result = periodic.lqr(A, B, X @ B @ B.T @ X - A.T @ X - X @ A, 1, throw=False)
        assert not result.lower > np.trace(X) and not result.upper < np.trace(X)
        finite += np.isfinite(result.lower)
    assert finite


@quick
@given(generators, units(2, 4), scales(4), scales(6))
def test_the_bracket_and_the_gain_in_any_coordinates(rng, d, e, time):
    """With x = T z, u = e v and a new unit of time, P becomes Tᵀ P T and K becomes K T / e."""
    (A, B, Q, R, N), (P, mean) = general(1), solved_general()
    T = coordinates(rng, 2)
    T, inverse = T * d, np.linalg.inv(T) / d[:, None]
    moved = inverse @ A @ T, inverse @ B * e, T.T @ Q @ T, R * e**2, T.T @ N * e
    moved = [PeriodicMatrix(M.phasors / time, 2.0 * time) for M in moved]
    result, true = periodic.lqr(*moved, order=ORDER), np.trace(T.T @ mean @ T)
    assert result.ok and true * (1 - 1e-4) < result.lower <= true * (1 + 1e-9)
    assert true * (1 - 1e-9) <= result.upper < true * (1 + 1e-4)
    b, r, n = (oracles.function(M)(0.7) for M in (B, R, N))
    assert_close(result.gain(0.7 * time) @ inverse * e, (P(0.7) @ b + n).T / r, 1e-2)


@functools.cache
def solved_general():
    A, B, Q, R, N = general(1)
    P, _ = oracles.riccati(A, B, Q, R, 2.0, N)
    return P, np.mean([P(t) for t in np.arange(64) / 32], axis=0)
