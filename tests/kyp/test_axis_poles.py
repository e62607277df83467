"""Integrators, factors that cancel and lossless parts. Most systems have four states."""

import control
import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.linalg
import scipy.signal
from hypothesis import given, settings
from hypothesis import strategies as st

import difflmi as dl
from difflmi import kyp
from tests.kyp import oracles
from tests.modes import three_orders

INF = np.inf
s, z = control.tf("s"), control.tf([1, 0], [1], True)


def padded(G):
    """With stable factors that cancel, up to four states."""
    num, den = G.num[0][0], G.den[0][0]
    factor = np.poly([-0.3, -0.5, -0.7, -0.9][: 5 - len(den)])
    return dl.as_state_space((np.polymul(num, factor), np.polymul(den, factor)), dt=G.dt)


@pytest.mark.parametrize(
    "L",
    [
        (2 + 1 / s) / (s + 0.1),
        (0.2 * s + 1) / s**2,
        (s + 0.1) / (s**2 + 4),
        (0.3 * z - 0.2) / (z - 1) / (z - 0.9),
        (0.3 * z - 0.25) / (z - 1) ** 2,
        (0.003 * z - 0.00295) / (z - 1) / (z - 0.999),
        (0.3 * z - 0.2) / (z**2 - 1.8 * z + 1),
    ],
    ids=range(7),
)
def test_a_loop_written_as_a_quotient(L):
    minimal = control.ssdata(control.feedback(L, 1))
    band = [(0, np.pi if L.dt else INF)]
    for name in ("peak_gain", "least_gain", "passivity_index"):
        expected = oracles.extreme(name, minimal, band, bool(L.dt))
        quotient = L / (1 + L)
        series = control.ss(L) * control.feedback(1, control.ss(L))
        for system in (quotient, series):
            value = getattr(kyp, name)(system).value
            assert value == pytest.approx(expected, rel=1e-6, abs=1e-8)


@pytest.mark.parametrize("dt", [0.1, 0.01, 0.001])
@pytest.mark.parametrize(
    ("plant", "controller"),
    [(1 / s / (s + 2), 2 + 0.5 / s), (1 / (s + 1) / (s + 2), 5 + 9 / s + s / (0.05 * s + 1))],
    ids=["PI", "PID"],
)
def test_a_loop_that_is_sampled_fast(plant, controller, dt):
    def loop(form):
        return control.c2d(form(plant), dt) * control.c2d(form(controller), dt, "tustin")

    L, closed = loop(control.tf), control.feedback(loop(control.ss), 1)
    expected = np.abs(closed(np.exp(1j * dt * np.linspace(0, 4, 8001)))).max()
    assert expected > 1.01
    assert kyp.peak_gain(L / (1 + L)).value == pytest.approx(expected, rel=1e-6)


def test_a_loop_that_its_coefficients_lose():
    L = control.c2d((2 + 1 / s) / (s + 1) ** 4, 1e-4)
    for quotient in (L / (1 + L), 1 / (1 + L)):
        with pytest.raises(ValueError, match=r"fast sampling.*control\.ss"):
            kyp.peak_gain(quotient)


@pytest.mark.parametrize("factor", [[1, -2], [1, -4, 4], [1, -2, 5]])
def test_an_unstable_pole_that_cancels_leaves_the_index_and_is_not_passive(factor):
    G = control.tf(factor, factor) * (s + 2) / (s + 1)
    result = kyp.passivity_index(padded(G))
    assert result.value == pytest.approx(1) and not result.passive


@pytest.mark.parametrize("seed", range(8))
def test_a_hidden_triple_integrator_that_drives_a_slow_state(seed):
    rng = np.random.default_rng(seed)
    A = np.eye(4, k=1) - np.diag([0.05, 0, 0, 0])
    T = np.linalg.qr(rng.normal(size=(4, 4)))[0]
    system = (T.T @ A @ T, T[0], np.ones(4) @ T)
    assert kyp.peak_gain(system).value == pytest.approx(20, rel=1e-6)


@pytest.mark.parametrize(("exponent", "damping"), [(30, 0.5), (36, 0.125), (16, 2.0**-20)])
def test_a_slow_resonance_in_a_dense_stiff_model(exponent, damping):
    """Powers of two keep the change of coordinates exact, so the modal form is the oracle."""
    fast = 2.0**exponent
    A = scipy.linalg.block_diag([[-damping, 1], [-1, -damping]], -fast, -fast / 8)
    T, B, C = scipy.linalg.hadamard(4) / 2, np.eye(4)[0], np.eye(4)[1]
    system = (T @ A @ T, T @ (B + np.eye(4)[2]), (C + np.eye(4)[3]) @ T)
    assert kyp.peak_gain(system).value == pytest.approx(0.5 / damping, rel=1e-8)
    index = kyp.passivity_index(system).value
    assert index == pytest.approx(-0.25 / damping / (np.hypot(1, damping) - damping), rel=1e-8)


def test_a_pole_that_nearly_cancels_is_a_pole():
    assert kyp.peak_gain(([-3, -1.5, 0], [9, 6, 4, 1.5, 0])).value == pytest.approx(3, rel=1e-12)
    result = kyp.peak_gain(([-3, -1.5, 1e-10], [9, 6, 4, 1.5, 0]), throw=False)
    assert result.status == dl.Status.POLE_ON_BAND and result.value == INF


@pytest.mark.parametrize(
    ("G", "band", "index", "passive"),
    [
        (2 + 1 / s, (0, INF), 2, True),
        (2 - 1 / s, (0, INF), 2, False),
        (2 - 1 / s, (1e-6, INF), 2, False),
        (s / (s**2 + 1) + 3 * s / (s**2 + 5), (0, INF), 0, True),
        (1 / s - s / (s**2 + 1), (2, 3), 0, False),
        (1 / (s**2 + 1), (0, 0.5), 1, False),
        (-1 / s**2, (1, 2), 0.25, False),
        (s / (s**2 + 2e-9 * s + 1) - 1e-5 / (s + 1), (0, 2), -1e-5, False),
        (1 / (z - 1), (0, np.pi), -0.5, False),
        (z / (z - 1), (0, np.pi), 0.5, True),
        ((z - 1) / (z + 1), (0, np.pi), 0, True),
        ((1 - z) / (z + 1), (0, 1), 0, False),
        ((z**2 - 1) / (z**2 - z + 1) + 0.1, (0, np.pi), 0.1, True),
    ],
    ids=range(13),
)
def test_passivity_looks_at_residues(G, band, index, passive):
    result = kyp.passivity_index(padded(G), [band])
    assert result.value == pytest.approx(index, abs=1e-12) and result.passive == passive


@pytest.mark.parametrize("G", [1 / s**2, 1 / (s**2 + 1), z / (z**2 + 1)], ids=range(3))
def test_a_pole_that_is_not_lossless(G):
    result = kyp.passivity_index(padded(G), throw=False)
    assert result.status == dl.Status.POLE_ON_BAND and not result.passive


@pytest.mark.parametrize(
    ("G", "band", "least"),
    [
        (2 + 1 / s, (0, INF), 2),
        (1 / s**2, (0, 2), 0.25),
        (1 / (s**2 + 1), (0, 3), 1 / 8),
        (1 / (z - 1), (0, np.pi), 0.5),
    ],
    ids=range(4),
)
def test_least_gain_beside_a_pole(G, band, least):
    assert kyp.least_gain(padded(G), [band]).value == pytest.approx(least, rel=1e-9)


def test_least_gain_on_a_pole_alone():
    assert kyp.least_gain(padded(1 / s), [(0, 0)], throw=False).status == dl.Status.POLE_ON_BAND


def test_the_lemma_takes_both_kinds_of_pole():
    G = (2 + 1 / s) * (s**2 + 1) / (s**2 + 1)
    assert kyp.least_gain(G, [(0, 2)], method="lmi").value == pytest.approx(np.hypot(2, 0.5))


def test_derivatives_follow_a_lossless_pole_that_moves():
    def index(x):
        """x₁ (z² - 1) / (z² - x₀ z + 1) + x₁ / (z - x₂), whose index is -x₁ / (1 + x₂)."""
        ring, lag = jnp.array([1, -x[0], 1]), jnp.array([1, -x[2]])
        num = x[1] * (jnp.convolve(jnp.array([1.0, 0, -1]), lag) + jnp.append(0, ring))
        system = dl.as_state_space((num, jnp.convolve(ring, lag)), dt=True)
        return kyp.passivity_index(system).value[None]

    # In the second member the pole is close to the worst frequency.
    points = jnp.array([[1.0, 0.5, 0.3], [-1.99, 2.0, 0.6]])
    found = jax.jit(jax.vmap(three_orders(index)))(points)
    expected = jax.jit(jax.vmap(three_orders(lambda x: -x[1:2] / (1 + x[2]))))(points)
    for ours, theirs in zip(found, expected, strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-7)


@pytest.mark.parametrize("top", [0.02, INF])
def test_the_derivative_by_an_integral_gain_of_zero(top):
    """The integrator is hidden at that gain, and any change of it brings the pole back."""
    plant = 1 / (s + 1) ** 3

    def by_hand(gain):
        def size(w):
            return np.abs(1 / (1 + plant(1j * w) * (2 + gain[0] / (1j * w))))

        return oracles.maximum(size, [(0.01, top)])

    expected = oracles.differences(by_hand, [0.0], 1e-7)[0]
    assert sensitivity_slope(0.0, top) == pytest.approx(expected, rel=1e-5) and abs(expected) > 0.01


@jax.jit
@jax.grad
def sensitivity_slope(ki, top):
    L = 1 / (s + 1) ** 3 * dl.systems.pid(2.0, ki)
    return kyp.peak_gain(dl.systems.feedback(1, L), [(0, top)]).value


@settings(derandomize=True, database=None, deadline=None, max_examples=120)
@given(
    st.integers(0, 2**32),
    st.sampled_from(["peak_gain", "least_gain", "passivity_index"]),
    st.sampled_from(["damped", "integrators", "resonance"]),
    st.booleans(),
    st.lists(st.integers(-6, 6), min_size=6, max_size=6),
)
def test_coordinates_units_and_time_scale(seed, name, part, discrete, exponents):
    """The part is lossless for passivity, and unobservable for the gains."""
    rng = np.random.default_rng(seed)
    A, B, C, D = oracles.random_system(rng, 2, 1, 1)
    F = {"damped": -np.eye(2), "integrators": np.zeros((2, 2)), "resonance": [[0, 2], [-2, 0]]}
    G = rng.normal(size=(2, 1))
    H = G.T * (name == "passivity_index" and part != "damped")
    whole = scipy.linalg.block_diag(A, F[part]), np.vstack([B, G]), np.hstack([C, H]), D
    top = rng.uniform(0.5, 5)
    expected = oracles.extreme(name, (A, B, C, D), [(0, top)])

    gain, speed, *t = 10.0 ** np.array(exponents)
    if discrete:  # Tustin's map only relabels the frequencies
        whole = scipy.signal.cont2discrete(whole, 0.2, "bilinear")[:4]
        speed, top = 1, 2 * np.arctan(0.1 * top)
    A, B, C, D = whole
    T = np.linalg.qr(rng.normal(size=(4, 4)))[0] * [1, 2, 3, 4] if seed % 2 else np.eye(4)
    A, B, C, t = np.linalg.solve(T, A @ T), np.linalg.solve(T, B), C @ T, np.array(t)
    system = (speed * A * t / t[:, None], speed * B / t[:, None], gain * C * t, gain * D)
    result = getattr(kyp, name)((*system, discrete or None), [(0, speed * top)])
    assert result.value / gain == pytest.approx(expected, rel=1e-7)
    if name == "passivity_index":
        assert result.passive == (expected > 0)
