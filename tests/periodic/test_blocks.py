import jax
import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose

from difflmi import periodic
from tests.periodic.oracles import function, random_matrix


def pair(p, q):
    rng = np.random.default_rng(p)
    return random_matrix(rng, 2, 3, p), random_matrix(rng, 3, 2, q)


def test_blocks_against_scipy():
    A, _ = pair(7, 0)
    a = np.asarray(A.phasors)[:, 1, 2]
    assert_allclose(periodic.toeplitz(A, 1)[3:, 6:], scipy.linalg.toeplitz(a[7:10], a[7:4:-1]))
    assert_allclose(periodic.hankel(A, 1, 2)[3:, 10:], scipy.linalg.hankel(a[8:11], a[10:]))
    assert_allclose(periodic.hankel(A, 1, 2, -1), np.conj(periodic.hankel(A, 1, 2)))


@pytest.mark.parametrize(("m", "p", "q"), [(4, 2, 3), (2, 7, 9), (0, 1, 1)])
def test_theorem_1(m, p, q):
    """The product of truncations misses two Hankel corners of the truncated product."""
    A, B = pair(p, q)
    t = np.arange(64) / 64
    v = np.exp(2j * np.pi * np.outer(t, np.arange(-m, m + 1)))
    product = function(A)(t) @ function(B)(t)
    expected = np.einsum("tab,ti,tj->aibj", product, v.conj(), v).reshape(4 * m + 2, -1) / 64

    @jax.jit
    def three_ways(A, B):
        naive = periodic.toeplitz(A, m) @ periodic.toeplitz(B, m)
        return periodic.truncated_product(A, B, m), periodic.toeplitz(A @ B, m), naive

    corrected, exact, naive = three_ways(A, B)
    assert_allclose(corrected, expected, atol=1e-12)
    assert_allclose(exact, expected, atol=1e-12)
    assert np.abs(naive - expected).max() > 1e-2


def test_harmonic_state_matrix_has_the_floquet_exponents():
    A = periodic.PeriodicMatrix.from_series(-1.0, [2.0], period=2.0)
    values = np.linalg.eigvals(periodic.harmonic_state_matrix(A, 10))
    assert np.abs(values - (-1 + 1j * np.pi)).min() < 1e-9
    assert_allclose(periodic.harmonic_state_matrix(A, 1)[0, 0], -1 + 1j * np.pi)


def test_block_toeplitz_order():
    A, _ = pair(2, 0)
    X = periodic.toeplitz(A, 1)
    expected = np.block([[np.asarray(A.phasors)[2 + i - j] for j in range(3)] for i in range(3)])
    assert_allclose(periodic.to_block_toeplitz(X, 1), expected)
    assert_allclose(periodic.to_toeplitz_block(expected, 1), X)
    assert periodic.to_block_toeplitz(np.arange(6), 1).tolist() == [0, 3, 1, 4, 2, 5]
    with pytest.raises(ValueError, match="divisible"):
        periodic.to_block_toeplitz(np.eye(4), 1)
