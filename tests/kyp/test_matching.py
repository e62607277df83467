import cvxpy as cp
import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.signal

import difflmi as dl
from difflmi import kyp
from tests.kyp import oracles
from tests.kyp.derivatives import check_jacobians


def test_iir_numerator_with_a_fractional_delay():
    denominator = scipy.signal.butter(4, 0.35)[1]
    bands = [kyp.Band(0, 0.8, 1.0, 3.5), kyp.Band(1.6, np.pi, limit=0.05)]
    result = kyp.match_model(1, scipy.signal.dlti([1], denominator), bands)
    assert result.value == pytest.approx(oracles.grid_minimax(4, bands, denominator), rel=1e-3)
    K = result.system
    assert K.is_discrete and result.errors[1] <= 0.05
    peak = oracles.extreme("peak_gain", (K.A, K.B, K.C, K.D), [(1.6, np.pi)], True)
    assert result.errors[1] == pytest.approx(peak)


def test_multivariable_feedforward():
    rng, bands = np.random.default_rng(0), [(0, 1), (3, np.inf)]
    target, plant, template = (oracles.random_system(rng, 1, 2, 2) for _ in range(3))
    result = kyp.match_model(target, template, bands, left=plant)

    def error(w, C, D):
        X = oracles.transfer((*template[:2], np.eye(1), 0), 1j * w)
        T, P = oracles.transfer(target, 1j * w), oracles.transfer(plant, 1j * w)
        return [t - p @ (C @ x + D) for t, p, x in zip(T, P, X, strict=True)]

    C, D = np.asarray(result.system.C), np.asarray(result.system.D)
    reached = oracles.maximum(lambda w: np.linalg.norm(error(w, C, D), 2, axis=(1, 2)), bands, 401)
    assert result.value == pytest.approx(reached, rel=1e-6)
    w = np.append(np.linspace(0, 1, 25), 3 / np.linspace(1e-6, 1, 10))
    errors = error(w, cp.Variable((2, 1)), cp.Variable((2, 2)))
    norms = [
        cp.sigma_max(cp.bmat([[cp.real(E), -cp.imag(E)], [cp.imag(E), cp.real(E)]])) for E in errors
    ]
    lower = cp.Problem(cp.Minimize(cp.max(cp.hstack(norms)))).solve("CLARABEL")
    assert result.value == pytest.approx(lower, rel=1e-3)


def match(x, solver=None):
    result = kyp.match_model(
        ([1], [1, x[0]]),
        (-x[1], 1, 1),
        [(0, x[2])],
        right=([-1, x[3]], [1, 2]),
        solver=solver,
        throw=False,
    )
    return jnp.array([result.system.C[0, 0], result.system.D[0, 0], result.value])


def test_derivatives_failures_and_the_other_solver():
    x = jnp.array([1.0, 3.0, 2.0, 1.5])
    ours, jacobian = check_jacobians(match, [x], [x.at[0].set(0.0)])  # a pole on the band
    value, slope = jax.jit(jax.value_and_grad(lambda x: match(x, dl.CvxpyLayers())[2]))(x)
    assert value == pytest.approx(ours[2], rel=1e-6)
    np.testing.assert_allclose(slope, jacobian[2], rtol=1e-3)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (((-1, 1, 1), (0.5, 1, 1, 0, 0.1)), "dt="),
        (((-1, [1, 1], 1), (-2, 1, 1)), "shape"),
        (((-1j, 1, 1), (-2, 1, 1)), "real system"),
        ((1, (-2, 1, 1), [kyp.Band(0, 1, 1, 2)]), "Padé"),
        ((1, (0.5, 1, 1, 0, 1), [kyp.Band(0, 1, 1, 1e9)]), "delay is limited to 984"),
        ((1, (-np.eye(1001), np.ones(1001), np.ones(1001))), "states.*limited to 1,000"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        kyp.match_model(*arguments)


def test_an_integrator_in_the_plant_and_a_factor_that_cancels():
    # With the plant 1 / s, K = s / (s + 3) = 1 - 3 / (s + 3) gives the target exactly.
    def solve(plant, band):
        return kyp.match_model(([1, 0], [1, 3, 0]), (-3, 1, 1), [band], left=plant, throw=False)

    result = solve(([1, 1], [1, 1, 0]), (0.01, np.inf))
    assert result.ok and result.value < 1e-9
    np.testing.assert_allclose([result.system.C, result.system.D], [[[-3]], [[1]]], rtol=1e-7)
    assert solve(([1, 1], [1, 1, 0]), (0, 1)).status == dl.Status.POLE_ON_BAND
    result = solve(([1, 0], [1, 1, 0]), (0, np.inf))  # K = (s + 1) / (s + 3)
    assert result.ok and result.value < 1e-9
    np.testing.assert_allclose([result.system.C, result.system.D], [[[-2]], [[1]]], rtol=1e-7)

    # Two equal paths that cancel up to rounding are no plant, and K must not grow to use them.
    result = solve((-np.eye(2), [0.1, 0.3], [3, -1]), (0, np.inf))
    assert result.ok and result.value == pytest.approx(1 / 3)
    assert np.abs(result.system.C).max() < 1e-6
