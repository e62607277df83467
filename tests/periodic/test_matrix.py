import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from difflmi import periodic
from difflmi.periodic import PeriodicMatrix
from tests.periodic.oracles import function, random_matrix

T = 2.5
TIMES = np.linspace(-1.0, 4.0, 37)


def matrices(seed=0):
    rng = np.random.default_rng(seed)
    return random_matrix(rng, 2, 3, 3, T), random_matrix(rng, 3, 2, 2, T)


def test_algebra_is_exact_at_every_time():
    A, B = matrices()
    C = np.arange(6).reshape(3, 2)

    def expressions(A, B, transpose):
        return A @ B, C @ A - np.eye(3) + B @ A, transpose(A) * B / 4, C - 2 * B, -A @ jnp.array(C)

    expected = expressions(function(A)(TIMES), function(B)(TIMES), lambda M: M.mT)
    actual = jax.jit(lambda A, B: [M(TIMES) for M in expressions(A, B, lambda M: M.T)])(A, B)
    for ours, theirs in zip(actual, expected, strict=True):
        assert_allclose(ours, theirs, atol=1e-12)


def test_derivative_mean_reversal_and_indexing():
    A, B = matrices()
    f = function(A)
    assert_allclose(A.derivative()(TIMES), (f(TIMES + 1e-6) - f(TIMES - 1e-6)) / 2e-6, atol=1e-7)
    assert_allclose(A.reversed()(TIMES), f(-TIMES), atol=1e-12)
    assert_allclose(A[1, ::2](TIMES), f(TIMES)[:, 1:, ::2], atol=1e-12)
    grid = T * np.arange(50) / 50
    assert_allclose((A @ B).mean_trace(), np.einsum("tij,tji", f(grid), function(B)(grid)) / 50)


@pytest.mark.parametrize("count", [1, 4, 7, 50_000])
def test_samples_on_coarse_and_fine_grids(count):
    A, _ = matrices()
    assert_allclose(A.samples(count), function(A)(T * np.arange(count) / count), atol=1e-12)


@pytest.mark.parametrize("count", [7, 8, 1000])
def test_samples_are_interpolated(count):
    samples = np.random.default_rng(1).normal(size=(count, 2, 1))
    M = PeriodicMatrix.from_samples(samples, T)
    assert_allclose(function(M)(T * np.arange(count) / count), samples, atol=1e-10)


def test_series_and_functions():
    M = PeriodicMatrix.from_series(1, cos=[0, 2], sin=[3], period=2 * np.pi)
    assert_allclose(M(TIMES)[:, 0, 0], 1 + 2 * np.cos(2 * TIMES) + 3 * np.sin(TIMES), atol=1e-12)
    square = PeriodicMatrix.from_function(lambda t: 1.0 if t < T / 2 else -1.0, T, 3)
    assert_allclose(square.phasors[3:, 0, 0], [0, -2j / np.pi, 0, -2j / (3 * np.pi)], atol=1e-5)

    def mean_square(a):
        M = PeriodicMatrix.from_function(lambda t: a * jnp.sin(t), 2 * np.pi, 1)
        return (M @ M).mean_trace()

    assert_allclose(jax.jit(jax.vmap(jax.grad(mean_square)))(np.array([1.0, 3.0])), [1, 3])


def test_block_matrices():
    A, B = matrices()
    M = periodic.block([[A, None], [np.eye(3), B]])
    expected = np.block([[function(A)(0.3), np.zeros((2, 2))], [np.eye(3), function(B)(0.3)]])
    assert_allclose(M(0.3), expected, atol=1e-12)


def test_inverse_of_a_nearly_singular_matrix_in_mixed_units():
    units = np.outer([1e6, 1.0], [1.0, 1e-9])
    M = PeriodicMatrix.from_series([[1.2, 0.3], [0, 1]], [[[1, 0], [0.2, 0]]], period=T) * units
    expected = np.linalg.inv(function(M)(TIMES))
    assert_allclose(periodic.inverse(M)(TIMES) * units.T, expected * units.T, atol=1e-8)


def test_inverse_is_differentiable():
    def mean(a):
        return periodic.inverse(PeriodicMatrix.from_series(a, [1.0], period=T)).mean_trace()

    a = np.array([2.0, 3.0])  # the mean of 1 / (a + cos) is 1 / √(a² - 1)
    assert_allclose(jax.jit(jax.vmap(jax.grad(mean)))(a), -a / (a**2 - 1) ** 1.5)


def test_bounds_hold_between_samples_and_are_tight():
    dense = T * np.arange(20_000) / 20_000
    bounds = jax.jit(lambda M: (periodic.band_error(M, 2), periodic.least_eigenvalue(M + M.T)))
    for seed in range(5):
        M = random_matrix(np.random.default_rng(seed), 2, 2, 5, T)
        error, least = bounds(M)
        values = function(M)(dense)
        rest = values - function(PeriodicMatrix(M.phasors[3:-3], T))(dense)
        assert 1 <= error / np.linalg.norm(rest, 2, axis=(1, 2)).max() <= 1.002
        assert 0 <= np.linalg.eigvalsh(values + values.mT).min() - least <= 1e-3
    assert periodic.band_error(M, 5) == 0


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: PeriodicMatrix([1, 0, 2], 1), "conjugate-symmetric"),
        (lambda: PeriodicMatrix([1j], 1), "conjugate-symmetric"),
        (lambda: PeriodicMatrix([[0, 1e-9j], [1, 0], [0, 1e-9j]], 1), "conjugate-symmetric"),
        (lambda: PeriodicMatrix([1, 1], 1), "odd number"),
        (lambda: PeriodicMatrix([1], -1), "period must be positive"),
        (lambda: PeriodicMatrix([1], 1) + PeriodicMatrix([1], 2), "different periods"),
        (lambda: matrices()[0] + matrices()[1], "cannot add"),
        (lambda: matrices()[0] @ matrices()[0], "cannot multiply"),
        (lambda: PeriodicMatrix.from_samples(np.ones(4), 1, order=3), "more samples"),
        (lambda: periodic.block([[np.eye(2), np.eye(3)]]), r"block \[0\]\[1\]"),
        (lambda: periodic.inverse(PeriodicMatrix([1, 0.3, 1], 1)), "singular"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_different_periods_are_refused_under_jit():
    total = jax.jit(lambda A, B: (A + B).mean())
    with pytest.raises(Exception, match="different periods"):
        jax.block_until_ready(total(PeriodicMatrix([1], 1), PeriodicMatrix([1], 2)))
