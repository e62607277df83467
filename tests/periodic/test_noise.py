"""An unknown that no constraint sees has coefficients of exactly zero, and changes nothing."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from numpy.testing import assert_allclose

import difflmi as dl
from difflmi import periodic
from difflmi.periodic import PeriodicMatrix
from tests.periodic import oracles
from tests.periodic.properties import generators, quick

ORDER = 5


def wave(t):
    return 1 + 0.5 * np.sin(2 * np.pi * t)


def by_fft(samples):
    return PeriodicMatrix(np.fft.fftshift(np.fft.fft(samples)) / len(samples), 1.0)


SAMPLES = wave(np.arange(2 * ORDER + 1) / (2 * ORDER + 1))
FORMS = {
    "padded": lambda: PeriodicMatrix.from_series(1.0, sin=[0.5], period=1.0).band(ORDER),
    "function": lambda: PeriodicMatrix.from_function(wave, 1.0, ORDER, samples=50),
    "samples": lambda: PeriodicMatrix.from_samples(SAMPLES, 1.0),
    "float32": lambda: PeriodicMatrix.from_samples(SAMPLES.astype(np.float32), 1.0),
    "own FFT": lambda: by_fft(SAMPLES),
    "difference": lambda: by_fft(SAMPLES + SAMPLES**5) - by_fft(SAMPLES**5),
}


@pytest.mark.parametrize("form", FORMS)
def test_lqr_with_harmonics_beyond_the_truncation(form):
    """Harmonics above 3 enter no constraint, and 2.379017 is the value at order 3."""
    result = periodic.lqr(1, FORMS[form](), 1, 1, truncation=1, order=8)
    assert_allclose(result.value, 2.379017, rtol=1e-6)
    assert np.abs(result.P.phasors).max() < 10


@jax.jit
def least_moments(B):
    def problem(x):
        S, W, Y = x
        sides = periodic.block([[W, Y], [Y, S]]), S.derivative() - 2 * (S - B @ Y) - 1
        return (S + W).mean_trace(), [periodic.psd(M, truncation=1) for M in sides]

    unknowns = *[periodic.Symmetric(1, 1, 1.0)] * 2, periodic.Matrix(1, 1, 4, 1.0)
    return dl.minimize(problem, unknowns)


@pytest.mark.parametrize("form", FORMS)
def test_a_problem_written_by_hand(form):
    solution = least_moments(FORMS[form]())
    assert_allclose(solution.value, 2.297137, rtol=1e-6)
    assert np.abs(solution.variables[2].phasors).max() < 10


def series(x):
    return PeriodicMatrix.from_series(x[0], x[1:7], x[7:], period=1.0)


@jax.jit
def low_harmonics(B):
    """The coefficients of an unknown of order 6 in the harmonics of products, up to the first."""

    def products(x):
        X = series(x)
        return jnp.stack([M.band(1).phasors.ravel() for M in (B @ X, X @ B, X * B)])

    return jax.jacfwd(products)(jnp.zeros(13))


@quick
@given(generators)
def test_coefficients_are_exactly_zero_where_they_should_be(rng):
    order, size = rng.integers(1, 4), 10 ** rng.uniform(-12, 12)
    B = oracles.function(oracles.random_matrix(rng, 1, 1, order, size=size))
    coefficients = low_harmonics(by_fft(B(np.arange(11) / 11).ravel()))
    harmonics = np.r_[0:7, 1:7]
    assert np.array_equal(np.any(coefficients, axis=(0, 1)), harmonics <= order + 1)


def test_terms_that_cancel_leave_no_coefficient():
    t = 2 * np.pi * np.arange(11) / 11
    assert not np.any(low_harmonics(by_fft(0.7 * np.cos(t) - 0.7 * np.cos(3 * t)))[..., 2])
    turn = PeriodicMatrix.from_series(
        np.zeros((2, 2)), [[[0.6, 0.8], [-0.8, 0.6]]], [[[0.8, -0.6], [0.6, 0.8]]], period=1.0
    )
    assert np.count_nonzero((turn.T @ turn).phasors) == 2


def test_a_sine_is_zero_at_its_roots():
    def values(x):
        return jnp.append(series(x).samples(2), series(x)(0.5))

    assert not np.any(jax.jit(jax.jacfwd(values))(jnp.zeros(13))[:, 7:])


def test_a_phasor_that_is_zero_keeps_its_derivatives():
    def power(x):
        def signal(t):
            return 1 + x * jnp.cos(6 * np.pi * t)

        M = PeriodicMatrix.from_function(signal, 1.0, 4)
        return (M @ (2 * M) @ series(np.eye(13)[0] + np.eye(13)[3])).mean_trace()

    # The mean of 2 (1 + x c)² (1 + c) is 2 + 2x + x².
    orders = jax.jit(jax.vmap(lambda x: (jax.grad(power)(x), jax.hessian(power)(x))))
    assert_allclose(orders(np.array([0.0, 0.5])), [[2, 3], [2, 2]], rtol=1e-12)


def test_long_series_multiply_too():
    rng = np.random.default_rng(0)
    left, right = (oracles.random_matrix(rng, 1, 1, order) for order in (2000, 2500))
    expected = np.convolve(*(np.ravel(M.phasors) for M in (left, right)))
    assert_allclose(np.ravel((left @ right).phasors), expected, atol=1e-13)
