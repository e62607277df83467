"""SciPy's discrete tuples, second-order sections, and conversions of random systems."""

import io
import warnings

import control
import jax
import numpy as np
import pytest
import scipy.io
import scipy.signal as signal
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st

import difflmi as dl
from difflmi.systems import as_state_space

POINT = 0.3 + 1.7j


def at(system, point=POINT):
    A, B, C, D = (np.asarray(M) for M in (system.A, system.B, system.C, system.D))
    return C @ np.linalg.solve(point * np.eye(len(A)) - A, B) + D


def random_roots(rng, count):
    pairs = rng.normal(size=(rng.integers(count // 2 + 1), 2)) @ [1, 1j]
    real = rng.choice([0.0, 1.0, -1.0, *rng.normal(size=4)], count - 2 * len(pairs))
    return rng.permutation(np.concatenate([pairs, pairs.conj(), real]))


@settings(derandomize=True, database=None, deadline=None, max_examples=100)
@given(st.integers(0, 2**32), st.integers(1, 5), st.sampled_from([0, 0.1]))
def test_every_conversion_keeps_the_response(seed, order, dt):
    rng = np.random.default_rng(seed)
    z, p, k = random_roots(rng, rng.integers(order + 1)), random_roots(rng, order), rng.normal()
    num, den = k * np.atleast_1d(np.poly(z).real), np.poly(p).real
    timing, first = {"dt": dt} if dt else {}, as_state_space((z, p, k), dt=dt)
    file = io.BytesIO()
    scipy.io.savemat(file, {"num": num, "den": den, "Ts": dt})
    sources = [
        first,
        first.to_scipy(),
        first.to_control(),
        signal.ZerosPolesGain(z, p, k, **timing),
        signal.TransferFunction(num, den, **timing),
        control.tf(num, den, dt),
        as_state_space((num, den), dt=dt),
        dl.io.load_mat(io.BytesIO(file.getvalue())),
    ]
    expected = k * np.prod(POINT - z) / np.prod(POINT - p)
    for system in map(as_state_space, sources):
        assert system.dt == (dt or None) and system.n_states == order
        assert all(leaf.dtype == np.float64 for leaf in jax.tree.leaves(system))
        np.testing.assert_allclose(at(system), [[expected]], rtol=1e-9)
    sos = rng.normal(size=(order, 6))
    expected = np.prod(np.polyval(sos[:, :3].T, POINT) / np.polyval(sos[:, 3:].T, POINT))
    np.testing.assert_allclose(at(as_state_space(sos, dt=dt)), [[expected]], rtol=1e-9)


def test_a_pair_of_zeros_over_real_poles():
    system = as_state_space(([-1, 2j, -2j], [-1.5, -2, -3], 1))
    assert at(system, 1.0) == pytest.approx(2 * 5 / (2.5 * 3 * 4))
    np.testing.assert_allclose(np.sort(np.linalg.eigvals(system.A)), [-3, -2, -1.5])


@pytest.mark.parametrize(
    "source", [([1], [1, 3, 2]), ([[1], [2]], [1, 1]), ([], [-1, -2], 3), ([-3], [-1, -2], 1)]
)
def test_what_cont2discrete_returns(source):
    with warnings.catch_warnings(action="ignore", category=signal.BadCoefficients):
        sampled = signal.cont2discrete(source, 0.1)
        expected = signal.dlti(*sampled[:-1], dt=0.1).to_ss()
    system = as_state_space(sampled)
    assert system.dt == 0.1
    np.testing.assert_allclose(at(system), at(expected), rtol=1e-9)


@pytest.mark.parametrize(
    ("source", "continuous", "discrete"),
    [(([1], [1, -0.5], 0.1), 0.1 / 2.5, 1 / 1.5), (([0.2], [0.5], 1, 0.1), 0.5 / 1.8 + 0.1, 1.2)],
)
def test_a_tuple_with_two_readings(source, continuous, discrete):
    with pytest.warns(UserWarning, match=r"continuous time, but looks like.*dt=0\.1"):
        system = as_state_space(source)
    for same in (system, as_state_space(source, dt=0)):
        assert same.dt is None and at(same, 2.0) == pytest.approx(continuous)
    for said in (as_state_space(source, dt=0.1), as_state_space(source[:-1], dt=0.1)):
        assert said.dt == 0.1 and at(said, 2.0) == pytest.approx(discrete)
    assert as_state_space((*source[:-1], True)).dt is True


def test_a_bare_digital_filter_gets_a_warning():
    with pytest.warns(UserWarning, match=r"digital filter.*dt=True"):
        assert as_state_space(signal.butter(4, 0.1)).dt is None
    with warnings.catch_warnings(action="error"):
        assert as_state_space(signal.butter(4, 0.1), dt=0).dt is None
        assert as_state_space(([1, -0.2, 1], [1, 0.2, 1])).dt is None


def test_traced_sections_and_roots():
    z, p, k = signal.cheby1(4, 1, 1e-3, output="zpk")
    sos, point = signal.zpk2sos(z, p, k), np.exp(2e-3j)

    def gains(sos, p):
        forms = as_state_space(sos, dt=True), as_state_space((z, p, k), dt=True)
        return [abs(system(point)[0, 0]) for system in forms]

    def both(scale):
        return jax.jvp(lambda s: gains(sos * (1 + s * np.eye(2, 6)), p + s), (scale,), (1.0,))

    values, slopes = jax.jit(jax.vmap(both))(np.zeros(1))
    gain = abs(k * np.prod(point - z) / np.prod(point - p))
    np.testing.assert_allclose(values, gain, rtol=1e-9)
    shares = np.diag(sos)[:2] * [point**2, point] / np.polyval(sos[:, :3].T, point)
    expected = [shares.sum().real, np.sum(1 / (point - p)).real]
    np.testing.assert_allclose(np.ravel(slopes), gain * np.array(expected), rtol=1e-7)


@pytest.mark.parametrize(
    ("source", "dt", "error", "message"),
    [
        (signal.butter(4, 0.3, output="sos"), None, TypeError, r"as_state_space\(sos, dt=True\)"),
        (np.zeros((1, 6)), 1, ValueError, "denominator that is not zero"),
        (signal.lti([1], [1, 1]), 0.1, ValueError, "is in continuous time"),
        ((0.5, 1, 1, 0, 0.2), 0.1, ValueError, "has the sample time 0.2"),
        (([[0, 1], [2, 3]], [1, 0], 1), None, ValueError, "C needs one column"),
        (([1, 2, 1], [1]), True, ValueError, "pad the denominator"),
        (signal.butter(10, 0.005), True, ValueError, "lose the filter.*zpk.*sos"),
        (([], -np.ones(10**5), 1), None, ValueError, "poles is limited to 2,000"),
        (([1], np.ones(10**5)), None, ValueError, "denominator is limited to 10,000"),
        ((scipy.sparse.eye_array(10**5), 1, 1), None, ValueError, "limited to 10,000"),
    ],
)
def test_bad_input_is_named(source, dt, error, message):
    with pytest.raises(error, match=message):
        as_state_space(source, dt=dt)
