"""Certificates, decay rates and stabilising feedback."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from numpy.testing import assert_allclose
from scipy.linalg import solve_continuous_are, solve_continuous_lyapunov

import difflmi as dl
from difflmi import periodic
from difflmi.periodic import PeriodicMatrix
from tests.periodic import oracles
from tests.periodic.checks import check_layer, flat
from tests.periodic.properties import coordinates, generators, quick, scales, units, with_abscissa

TIMES = np.linspace(0, 1, 2001)


def assert_proof(P, A, decay=0.0):
    t = float(P.period) * TIMES
    p, h = oracles.function(P), 1e-6 * float(P.period)
    half = p(t) @ (oracles.function(A)(t) + decay * np.eye(P.shape[0]))
    assert np.linalg.eigvalsh(p(t)).min() > 0
    assert np.linalg.eigvalsh((p(t + h) - p(t - h)) / (2 * h) + half + half.mT).max() < 0


def test_sweep_of_random_systems():
    """Each system is shifted to a chosen decay rate, then put in other units.

    `benchmarks/stress_periodic.py` is the longer sweep.
    """
    rng = np.random.default_rng(0)
    passed, decays = [], []
    for _ in range(20):
        period = rng.uniform(0.5, 3)
        A = oracles.random_matrix(rng, 2, 2, 2, period)
        true = oracles.true_decay(A, period)
        d, time = 10 ** rng.uniform(-4, 4, 2), 10 ** rng.uniform(-4, 4)
        for decay in rng.uniform([-0.5, -1e-6, 0.05, 0.1], [0, 0, 0.1, 1]):
            phasors = (A + (true - decay) * np.eye(2)).phasors * d / d[:, None] / time
            passed.append(periodic.certify(PeriodicMatrix(phasors, period * time), order=8).ok)
            decays.append(decay)
    passed, decays = np.ravel(passed), np.ravel(decays)
    assert not passed[decays <= 0].any()
    assert passed[decays > 0.05].mean() >= 0.95


@pytest.mark.parametrize(
    ("A", "stable"),
    [
        ([[-1e-5, 0], [7.5, -50]], True),
        ([[-3e12, 0], [0, -2e12]], True),
        ([[-1e-9, 1], [0, -1e-9]], True),
        ([[0, 1], [-1, 0]], False),
        ([[1, 0], [0, -1]], False),
        ([[0, 0], [0, 0]], False),
    ],
)
def test_constant_matrices(A, stable):
    result = periodic.certify(A)
    assert result.ok == stable and np.isfinite(result.value) == stable


def test_invalid_input_is_no_answer():
    with pytest.raises(dl.SolveError, match="INVALID_INPUT"):
        periodic.certify([[np.nan, 0], [0, -1]])
    with pytest.raises(ValueError, match="one shape"):
        periodic.certify([PeriodicMatrix([1], 1), np.eye(2)])
    with pytest.raises(ValueError, match="2 vertices and B has 3"):
        periodic.stabilize(np.ones((2, 2, 2)), np.ones((3, 2, 1)))


def test_the_order_rises_only_for_a_stable_system():
    def scalar(mean):
        return PeriodicMatrix.from_series(mean, [0, 0, 3.0], period=2 * np.pi)

    result = periodic.certify(scalar(-0.05))
    assert result.ok and result.P.order > 8
    assert_proof(result.P, scalar(-0.05))
    result = periodic.certify(scalar(0.05))
    assert result.status == dl.Status.INFEASIBLE and result.P.order == 8


def oscillator(stiffness, swing, period):
    mean, cos = jnp.array([[0, 1], [-stiffness, -1]]), jnp.array([[[0, 0], [swing, 0]]])
    return PeriodicMatrix.from_series(mean, cos, period=period)


def test_certificate_and_its_derivatives():
    def layer(x, solver):
        result = periodic.certify(oscillator(*x[:3]), x[3], order=3, solver=solver, throw=False)
        return result, flat(result.value, result.P.samples(3))

    result, _ = check_layer(layer, [1.3, 0.5, 2.0, 0.1])
    A = oscillator(1.3, 0.5, 2.0)
    assert_proof(result.P, A, 0.1)
    a = oracles.function(A + 0.1 * np.eye(2))
    _, mean = oracles.periodic_solution(lambda t, P: -a(t).T @ P - P @ a(t) - np.eye(2), 2, 2.0)
    assert 0 < result.value / np.trace(mean) - 1 < 1e-2


def test_decay_rate_of_an_unstable_system_and_its_derivatives():
    def layer(x, solver):
        result = periodic.decay_rate(oscillator(*x), order=4, solver=solver, throw=False)
        return result, flat(result.value)

    result, _ = check_layer(layer, [-0.5, 0.5, 2.0])
    A = oscillator(-0.5, 0.5, 2.0)
    assert 0 < oracles.true_decay(A, 2.0) - result.value < 1e-4
    assert_proof(result.P, A, float(result.value))


def test_decay_rate_of_a_polytope():
    """Switching can destabilise two stable vertices, so no common proof may exist."""
    spin = np.array([[-0.1, 1], [-2, -0.1]])
    assert periodic.decay_rate([spin, spin.T]).value < 0
    assert_allclose(periodic.decay_rate([np.diag([-1, -3]), np.diag([-4, -2])]).value, 1, rtol=1e-5)


def test_feedback_for_a_polytope_and_its_derivatives():
    def plant(x):
        B = PeriodicMatrix.from_series([0, 1], sin=[jnp.array([0, x[1]])], period=x[2])
        return [oscillator(stiffness, 0.5, x[2]) for stiffness in (x[0], -0.2)], B

    def layer(x, solver):
        result = periodic.stabilize(*plant(x), x[3], order=1, solver=solver, throw=False)
        return result, flat(result.value, result.gain.samples(3))

    point = [-1.3, 0.5, 2.0, 0.4]
    result, _ = check_layer(layer, point)
    vertices, B = plant(point)
    first, second, b, k = map(oracles.function, (*vertices, B, result.gain))
    for share in lambda t: 0, lambda t: 1, lambda t: np.sin(np.pi * t) ** 2:

        def closed(t, share=share):
            return share(t) * first(t) + (1 - share(t)) * second(t) - b(t) @ k(t)

        assert oracles.true_decay(closed, 2.0) > 0.4


def test_feedback_in_physical_units_and_its_refusal():
    period = 6000.0
    A = np.array([[0, 1], [2e-6, 0]])
    B = PeriodicMatrix.from_series([0, 0], [[0, 1e-7]], period=period)
    k, b = oracles.function(periodic.stabilize(A, B, 2e-4).gain), oracles.function(B)
    assert oracles.true_decay(lambda t: A - b(t) @ k(t), period) > 2e-4
    with pytest.raises(dl.SolveError, match="stabilisable"):
        periodic.stabilize(np.diag([1e-3, -1e-3]), B, order=8)


def test_a_solver_that_gives_up_refutes_nothing():
    for steps, status in (1, dl.Status.MAX_STEPS), (100, dl.Status.INFEASIBLE):
        result = periodic.certify(np.diag([1.0, -1.0]), solver=dl.InteriorPoint(max_steps=steps))
        assert result.status == status and result.value == np.inf


def test_a_solver_that_stalls_refutes_nothing():
    """No solver reaches this tolerance."""
    result = periodic.certify(np.diag([1.0, -1.0]), solver=dl.InteriorPoint(tolerance=1e-30))
    assert result.status == dl.Status.STALLED and not result.ok


@quick
@given(generators, units(2, 5), scales(6))
def test_the_least_trace_in_any_units(rng, d, time):
    A = with_abscissa(rng, 2, -(10 ** rng.uniform(-3, 0)))
    P = solve_continuous_lyapunov(A.T, -np.diag(d**-2))
    result = periodic.certify(time * A * d / d[:, None])
    assert result.status == dl.Status.OPTIMAL
    assert_allclose(result.value, np.diag(P) @ d**2 / time, rtol=1e-5)


def test_the_least_trace_of_a_periodic_system_in_bad_units():
    A, d = oracles.random_matrix(np.random.default_rng(1), 2, 2, 2, size=0.3), np.array([1, 1e3])
    A = A - np.eye(2)
    a, source = oracles.function(A), np.diag(d**-2)
    _, mean = oracles.periodic_solution(lambda t, P: -a(t).T @ P - P @ a(t) - source, 2, 1.0)
    result = periodic.certify(A * (d / d[:, None]), order=8)
    assert result.status == dl.Status.OPTIMAL
    assert_allclose(result.value, np.diag(mean) @ d**2, rtol=1e-5)


@pytest.mark.parametrize("b", [1e-4, 0.01, 1.0, 100.0])
def test_feedback_has_the_cost_of_the_riccati_equation(b):
    A, B = np.array([[0, 1.0], [-1, 0]]), np.array([[0], [b]])
    result, X = periodic.stabilize(A, B), solve_continuous_are(A, B, np.eye(2), np.eye(1))
    assert result.status == dl.Status.OPTIMAL
    K = np.asarray(result.gain.mean())
    cost = np.trace(solve_continuous_lyapunov((A - B @ K).T, -np.eye(2) - K.T @ K))
    assert_allclose([result.value, cost], np.trace(X), rtol=1e-5)


@quick
@given(generators, units(2, 2), scales(2), scales(6))
def test_the_cost_of_feedback_in_any_units(rng, d, e, time):
    A, B = rng.normal(size=(2, 2)), rng.normal(size=(2, 1))
    X = solve_continuous_are(A, B, np.diag(d**-2), np.eye(1) / e**2)
    result = periodic.stabilize(time * A * d / d[:, None], time * B * e / d[:, None])
    assert result.status == dl.Status.OPTIMAL
    assert_allclose(result.value, np.diag(X) @ d**2 / time, rtol=1e-5)


def test_the_slope_of_a_cost_that_takes_a_second_attempt():
    def cost(b):
        return periodic.stabilize([[0, 1], [-1, 0]], jnp.array([[0], [b]])).value

    def riccati(b):
        return np.trace(solve_continuous_are([[0, 1], [-1, 0]], [[0], b], np.eye(2), np.eye(1)))

    points = np.array([0.01, 1.0])
    _, slopes = jax.jit(jax.vmap(jax.value_and_grad(cost)))(points)
    expected = [oracles.central_difference(riccati, np.array([b]), 1e-4 * b)[0] for b in points]
    assert_allclose(slopes, expected, rtol=1e-4)


@quick
@given(generators, units(2, 5), scales(6))
def test_the_decay_rate_in_any_coordinates(rng, d, time):
    rate, T = rng.choice([-1, 1]) * rng.uniform(0.3, 1), coordinates(rng, 2)
    A = time * (T @ with_abscissa(rng, 2, -rate) @ np.linalg.inv(T)) * d / d[:, None]
    result = periodic.decay_rate([A, A])
    error = (rate - result.value / time) / abs(rate)
    assert 0 < error < (1e-4 if result.status == dl.Status.OPTIMAL else 1e-2)


@pytest.mark.parametrize(("A", "rate"), [([[-1, 1], [0, -1]], 1), ([[-1e-9, 0], [0, -1]], 1e-9)])
def test_a_decay_rate_that_pays_for_its_margin_is_not_optimal(A, rate):
    result = periodic.decay_rate([A, A])
    assert result.ok and result.status == dl.Status.SUBOPTIMAL
    assert result.value < rate * (1 - 1e-4)
