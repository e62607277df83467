"""Oversized calls are refused, in the caller's terms, before anything large is allocated."""

import jax.numpy as jnp
import numpy as np
import pytest

import difflmi as dl
from difflmi import periodic
from difflmi.periodic import PeriodicMatrix

A = PeriodicMatrix.from_series(-np.eye(2), [np.ones((2, 2))], period=1.0)
WIDE = PeriodicMatrix.from_series(-np.eye(40), [np.eye(40)], period=1.0)
B, K, HUGE = np.ones((2, 1)), np.ones((1, 2)), 10**9

ONE_SIZE = {
    "order": [
        lambda: periodic.lqr_cost(A, B, 1, 1, gain=K, order=100_000),
        lambda: periodic.lqr(A, B, 1, 1, order=HUGE),
        lambda: periodic.kalman(A, K, 1, 1, truncation=2, order=HUGE),
        lambda: periodic.certify(A, order=HUGE),
        lambda: periodic.decay_rate(A, order=HUGE),
        lambda: periodic.stabilize(A, B, order=HUGE),
        lambda: periodic.h2_norm(A, B, K, order=HUGE),
        lambda: periodic.Symmetric(2, HUGE, 1.0),
        lambda: periodic.inverse(A + 9 * np.eye(2), HUGE),
        lambda: periodic.band_error(A, HUGE),
        lambda: PeriodicMatrix.from_function(jnp.sin, 1.0, HUGE),
        lambda: A.band(HUGE),
    ],
    "max_order": [lambda: periodic.l2_gain(A, B, K, max_order=HUGE)],
    "truncation": [
        lambda: periodic.lqr(A, B, 1, 1, truncation=HUGE),
        lambda: periodic.psd(A, truncation=HUGE),
    ],
    "samples": [lambda: PeriodicMatrix.from_function(jnp.sin, 1.0, 1, samples=HUGE)],
    "count": [lambda: A.samples(HUGE)],
    "steps": [lambda: periodic.floquet_exponents(A, steps=HUGE)],
    "m": [lambda: periodic.toeplitz(A, HUGE), lambda: periodic.to_block_toeplitz(B, HUGE)],
    "eta": [lambda: periodic.hankel(A, 1, HUGE)],
}


@pytest.mark.parametrize(
    ("name", "call"), [(name, call) for name, calls in ONE_SIZE.items() for call in calls]
)
def test_each_size_has_a_limit(name, call):
    with pytest.raises(ValueError, match=f"^{name} is limited to"):
        call()


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: periodic.lqr_cost(A, B, 1, 1, gain=K, order=1000), "2 states at order 1,000"),
        (lambda: periodic.lqr(WIDE, np.ones(40), 1, 1, order=9), "40 states at order"),
        (lambda: periodic.psd(A.band(5000)), "order 5,000 has 10,002 rows"),
        (lambda: periodic.psd(WIDE, truncation=900), "truncation 900"),
        (lambda: periodic.harmonic_state_matrix(A, 50_000), "m = 50,000"),
        (lambda: periodic.truncated_product(A, A, 50_000), "m = 50,000"),
        (lambda: periodic.hankel(A, 50_000, 50_000), "eta = 50,000"),
        (lambda: periodic.floquet_exponents(WIDE, steps=10**6), "1,000,000 steps"),
        (lambda: WIDE.samples(10**7), "10,000,000 samples"),
        (lambda: WIDE.band(10**5), "order 100,000"),
        (lambda: PeriodicMatrix.from_function(WIDE, 1.0, 10**5), "order 100,000"),
    ],
)
def test_products_of_sizes_have_a_limit(call, words):
    with pytest.raises(ValueError, match=f"{words}.* the limit is"):
        call()


def test_a_layer_that_does_not_fit_names_its_own_remedy():
    with pytest.raises(MemoryError, match=r"Lower the order.*max_memory") as refusal:
        periodic.certify(A, order=100, solver=dl.InteriorPoint(max_memory=1e6))
    assert "lyapunov_sum" not in str(refusal.value)
