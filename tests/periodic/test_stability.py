"""Certificates, decay rates and stabilising feedback."""

import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import difflmi as dl
from difflmi import periodic
from difflmi.periodic import PeriodicMatrix
from tests.periodic import oracles
from tests.periodic.checks import check_layer, flat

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
