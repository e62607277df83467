"""The level-set method, which is the default."""

import control
import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.signal

import difflmi as dl
from difflmi import kyp
from tests.kyp import oracles
from tests.modes import three_orders

INF, PI = np.inf, np.pi
RESONANCE = ([1], [1, 0.2, 1])


def test_published_peaks():
    whole = kyp.peak_gain(control.tf(*RESONANCE))
    assert whole.value == pytest.approx(5.025189, rel=1e-6)
    assert whole.frequency == pytest.approx(np.sqrt(0.98), rel=1e-9)
    for bands in ([(0, 0.5), (2, 3)], [(2, 3), (0, 0.5)]):
        part = kyp.peak_gain(RESONANCE, bands)
        assert (part.value, part.frequency) == pytest.approx((1.321637, 0.5), rel=1e-6)


@pytest.mark.parametrize(
    ("name", "p", "m", "discrete", "complex_data"),
    [
        ("peak_gain", 2, 3, False, False),
        ("least_gain", 3, 2, True, False),
        ("passivity_index", 2, 2, False, True),
        ("passivity_index", 2, 2, True, False),
    ],
)
def test_random_systems_in_any_units(name, p, m, discrete, complex_data):
    rng = np.random.default_rng(0)
    for trial in range(8):
        A, B, C, D = oracles.random_system(rng, 6, p, m, discrete, complex_data)
        D = D * (trial % 2)
        bands = rng.uniform(-1, 5, size=(2, 2))
        bands = np.sort(bands, axis=1)
        speed, gain = (1 if discrete else 10.0 ** rng.integers(-8, 9)), 10.0 ** rng.integers(-8, 9)
        t = 10.0 ** rng.integers(-5, 6, size=6)
        scaled = (speed * A * t / t[:, None], speed * B / t[:, None], gain * C * t, gain * D)
        result = getattr(kyp, name)((*scaled, discrete or None), speed * bands)
        expected = oracles.extreme(name, (A, B, C, D), bands, discrete)
        assert result.value / gain == pytest.approx(expected, rel=1e-8)
        w = float(result.frequency / speed)
        assert np.any((bands[:, 0] - 1e-12 <= w) & (w <= bands[:, 1] + 1e-12))
        there = oracles.transfer((A, B, C, D), oracles.on_axis(w, discrete))
        assert oracles.measure(name, there)[0] == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize(
    ("system", "band", "value"),
    [
        (([1], [1, 2e-9, 1]), (0, INF), 5e8),
        (([1], [1, 0, 1]), (2, INF), 1 / 3),
        (([1, -1, 1], [1, 1, 1]), (0, INF), 1),
        (([1, 0, 0], [1, 2, 1]), (0, INF), 1),
        (([2, 0, 1], [1, 1, 1]), (INF, INF), 2),
        (([0], [1, 1, 1]), (0, INF), 0),
        (([1], [1, -0.2, 1]), (0, INF), 5 / np.sqrt(0.99)),
        ((np.diag([-3e12, -2e12]), [0, 1], [-1, 2]), (0, INF), 1e-12),
        (scipy.signal.butter(10, 1e4, analog=True), (5e4, INF), (1 + 5.0**20) ** -0.5),
        (([3], [1]), (0, 1), 3),
    ],
)
def test_degenerate_systems(system, band, value):
    assert kyp.peak_gain(system, [band]).value == pytest.approx(value, rel=1e-9, abs=0)


@pytest.mark.parametrize("denominator", [[1, 0, 1], [1, 0, 0], [1, 1, 0]])
def test_a_pole_on_a_band(denominator):
    result = kyp.peak_gain(([1], denominator), [(0, 2)], throw=False)
    assert result.status == dl.Status.POLE_ON_BAND and result.value == INF
    assert result.frequency == pytest.approx(denominator[2])
    with pytest.raises(dl.SolveError, match="pole lies on a band"):
        kyp.peak_gain(([1], denominator), [(0, 2)])


def test_a_double_pole_that_rounding_moves_off_the_band():
    T = np.array([[1, 0.3], [0.7, 2]])
    system = (T @ [[0, 1], [0, 0]] @ np.linalg.inv(T), [1, 0], [1, 1])
    assert kyp.peak_gain(system, [(0, 2)], throw=False).status == dl.Status.POLE_ON_BAND


def test_passivity_needs_stability_too():
    tiny = kyp.passivity_index((np.diag([-3e12, -2e12]), [0, 1], [-1, 2]))
    assert tiny.passive and tiny.value == 0 and tiny.frequency == INF
    assert kyp.passivity_index(RESONANCE, [(0, 0.9)]).passive
    assert not kyp.passivity_index(RESONANCE).passive
    unstable = kyp.passivity_index((np.diag([1, -1]), [1, 0], [-1, 0]), [(0, 1)])
    assert unstable.value == pytest.approx(0.5) and not unstable.passive


def test_a_batch_with_failed_members():
    def peak(a, lo, hi):
        result = kyp.peak_gain((-a, 1, 1), [(lo, hi)], throw=False)
        return result.value, result.status

    a = jnp.array([1, 2, 4, 2, 2, 0, np.nan, 1], jnp.float32)
    lo, hi = jnp.array([0.0, 0, 0, 1, 1, 0, 0, 3]), jnp.array([INF, INF, INF, 3, 1, 1, 1, 1])
    run = jax.jit(jax.vmap(jax.value_and_grad(peak, (0, 1), has_aux=True)))
    (value, status), (by_a, by_lo) = run(a, lo, hi)
    np.testing.assert_allclose(value[:5], [1, 0.5, 0.25, 0.447214, 0.447214], rtol=1e-6)
    assert list(status[5:]) == [dl.Status.POLE_ON_BAND, *[dl.Status.INVALID_INPUT] * 2]
    assert by_a.dtype == jnp.float32 and not np.isfinite(value[5:]).any()
    np.testing.assert_allclose(by_a[:3], [-1, -0.25, -0.0625])
    assert by_lo[3] == pytest.approx(-0.089443, rel=1e-5)
    assert not by_a[5:].any() and not by_lo[5:].any()
    assert run(a[:1], lo[:1], hi[:1])[1][0] == -1


def test_a_warm_start_and_the_common_fields():
    cold = kyp.peak_gain(RESONANCE)
    failed = kyp.peak_gain(([1], [1, np.nan, 1]), throw=False)
    assert failed.status == dl.Status.INVALID_INPUT and not failed.verified
    for start in (cold, failed):
        warm = kyp.peak_gain(([1], [1, 0.3, 1]), warm_start=start)
        assert warm.value == pytest.approx(1 / (0.3 * np.sqrt(1 - 0.3**2 / 4)), rel=1e-10)
    assert cold.verified and cold.optimal and cold.steps == 1 and cold.residuals.gap < 1e-9
    assert "frequency  0.989949" in str(cold)


def test_a_sampling_frequency_that_is_traced_and_bad():
    run = jax.jit(lambda fs: kyp.peak_gain((0.5, 1, 1, 0, True), fs=fs, throw=False).status)
    assert [run(10.0), run(-10.0)] == [dl.Status.OPTIMAL, dl.Status.INVALID_INPUT]


def test_gradient_of_a_stiff_system():
    def peak(poles):
        return kyp.peak_gain((-jnp.diag(poles), [1, 1000], [1, 1])).value

    value, slope = jax.jit(jax.value_and_grad(peak))(jnp.array([1.0, 1000.0]))
    np.testing.assert_allclose([value, *slope], [2, -1, -0.001])


def test_frequency_and_hessian_of_a_multivariable_peak():
    B, C = np.array([[1, 0.2], [0.3, 1]]), np.array([[1, 0.5], [-0.2, 0.7]])

    def peak(x):
        A = jnp.array([[0, 1], [-x[0], -x[1]]])
        result = kyp.peak_gain((A, B, x[2] * C, 0.3 * np.eye(2), 1.0), [(10, 50)], fs=100)
        return jnp.array([result.value, result.frequency])

    x, run = np.array([0.8, 0.5, 1.2]), jax.jit(three_orders(peak))
    for order in (1, 2):
        expected = oracles.differences(lambda x, order=order: run(x)[order - 1], x, 1e-4)
        np.testing.assert_allclose(run(x)[order], expected, rtol=1e-5)


def test_repeated_singular_values_have_a_derivative():
    def peak(damping):
        A = jnp.kron(jnp.eye(2), jnp.array([[0, 1], [-1, -2 * damping]]))
        return kyp.peak_gain((A, np.eye(4)[:, 1::2], np.eye(4)[::2])).value

    expected = jax.grad(lambda z: 1 / (2 * z * jnp.sqrt(1 - z**2)))(0.1)
    assert jax.jit(jax.grad(peak))(0.1) == pytest.approx(float(expected), rel=1e-8)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: kyp.peak_gain(RESONANCE, [(3, 1)]), "reversed"),
        (lambda: kyp.peak_gain(RESONANCE, fs=10), "discrete time"),
        (lambda: kyp.peak_gain(RESONANCE, method="grid"), "method must be"),
        (lambda: kyp.peak_gain(RESONANCE, form="grid"), "form must be"),
        (lambda: kyp.peak_gain(RESONANCE, method="level_sets", form="union"), "belong to"),
        (lambda: kyp.passivity_index((-1, [1, 1], 1)), "as many outputs"),
        (lambda: kyp.peak_gain(RESONANCE, np.ones((1001, 2))), "bands is limited to 1,000"),
        (lambda: kyp.lifting([[1]], [[1]], 10**6), "degree is limited to 100"),
        (lambda: kyp.union(np.arange(300).reshape(-1, 2)), "union is limited to 100"),
        (lambda: kyp.Curve(np.eye(30), np.eye(30)), "without R is limited to 20"),
        (lambda: kyp.Lemma(-np.eye(400), np.ones(400)), "cube of the states is limited"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
