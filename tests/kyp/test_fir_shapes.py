"""Bands whose gain, weight or limit varies with frequency, and antisymmetric taps."""

import cvxpy as cp
import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.signal
from hypothesis import given, settings
from hypothesis import strategies as st

import difflmi as dl
from difflmi.kyp import Band, design_fir, match_model
from tests.kyp.derivatives import check_jacobians

PI = np.pi


def along(shape, band, w):
    if callable(shape):
        return np.asarray(shape(w))
    values = np.atleast_1d(shape)
    places = np.linspace(band.lo, band.hi, len(values))
    return np.polyval(np.polyfit(places, values, len(values) - 1), w)


def weighted(band, order, linear_phase, points):
    """M and d such that |M taps - d| is the error over its limit, or times its weight."""
    share = np.maximum((1 - np.cos(np.linspace(0, PI, points))) / 2, 1e-5 * band.relative)
    w = band.lo + (band.hi - band.lo) * share
    gain = along(band.gain, band, w)
    scale = along(band.weight, band, w) if band.limit is None else 1 / along(band.limit, band, w)
    scale = scale / abs(gain) if band.relative else scale
    wanted = gain * np.exp(-1j * (order / 2 if linear_phase else band.delay) * w)
    return scale[:, None] * np.exp(-1j * np.outer(w, np.arange(order + 1))), scale * wanted


def assert_optimal(order, bands, linear_phase):
    """The taps reach the value between any grid's points, and a cone program does no better."""
    design = design_fir(order, bands, linear_phase=linear_phase)
    h, t, constraints = cp.Variable(order + 1), cp.Variable(), []
    for band in bands:
        M, d = weighted(band, order, linear_phase, 20_000)
        bound = design.value if band.limit is None else 1
        assert abs(M @ np.asarray(design.taps) - d).max() <= bound * (1 + 1e-5)
        M, d = weighted(band, order, linear_phase, 200)
        error = cp.norm(cp.vstack([M.real @ h - d.real, M.imag @ h - d.imag]), axis=0)
        constraints.append(error <= (t if band.limit is None else 1))
    lower = cp.Problem(cp.Minimize(t), constraints).solve("CLARABEL")
    assert design.ok and design.value == pytest.approx(lower, rel=1e-3)


def differentiator(order, lo, hi, fs, slope=1.0):
    band = Band(lo, hi, gain=[1j * slope * lo / fs, 1j * slope * hi / fs], relative=True)
    return design_fir(order, [band], fs=fs, linear_phase=True)


@pytest.mark.parametrize(("lo", "hi"), [(0, 400), (1e-5, 400), (20, 460), (0, 500)])
def test_differentiator_as_remez_designs_it(lo, hi):
    design = differentiator(15, lo, hi, 1000)
    remez = scipy.signal.remez(16, [lo, hi], [1], type="differentiator", fs=1000, grid_density=512)
    np.testing.assert_allclose(design.taps, remez, atol=1e-6)
    assert design.ok and np.array_equal(design.taps, -design.taps[::-1])


@settings(derandomize=True, database=None, deadline=None, max_examples=15)
@given(st.floats(0.3, 0.5), st.integers(-30, 30), st.integers(-9, 9))
def test_units_of_gain_and_frequency_leave_a_relative_error_alone(hi, gain, rate):
    plain = differentiator(15, 0, hi, 1.0)
    scaled = differentiator(15, 0, hi * 10.0**rate, 10.0**rate, 10.0**gain)
    assert scaled.ok and scaled.value == pytest.approx(float(plain.value), rel=1e-6)
    np.testing.assert_allclose(scaled.taps / 10.0**gain, plain.taps, atol=1e-8)


def test_hilbert_transformer_and_the_choice_of_symmetry():
    def design(lo, hi, gain):
        return design_fir(10, [Band(lo, hi, gain)], linear_phase=True)

    remez = scipy.signal.remez(11, [0.4, 2.6], [1], type="hilbert", fs=2 * PI, grid_density=512)
    np.testing.assert_allclose(design(0.4, 2.6, 1j).taps, remez, atol=1e-5)
    np.testing.assert_allclose(design(0.4, 2.6, np.exp(-0.5j * PI)).taps, -remez, atol=1e-5)
    np.testing.assert_allclose(design(-2.6, -0.4, 1j).taps, -remez, atol=1e-5)
    np.testing.assert_allclose(design(0.4, 2.6, 1 + 0j).taps, np.eye(11)[5], atol=1e-9)
    # Antisymmetric taps of even order have no response at π, only rounding noise.
    blind = design(PI, PI, 1j)
    assert blind.ok and blind.value == pytest.approx(1) and not blind.taps.any()


@pytest.mark.parametrize(
    ("gain", "weight", "limit"),
    [([1, 0.9, 0.5], [1, 100], [0.1, 1e-3]), ([0, 2, 1], [0, 1], [1e-6, 0.1])],
)
def test_equaliser_with_sloping_weight_and_limit(gain, weight, limit):
    assert_optimal(12, [Band(0, 1, gain, weight=weight), Band(1.8, PI, limit=limit)], True)


@pytest.mark.parametrize("lo", [0, 1e-3, 0.3])
def test_differentiator_of_low_delay(lo):
    assert_optimal(5, [Band(lo, 2, [1j * lo, 2j], 1.3, relative=True)], False)


def test_functions_of_frequency_are_checked_as_given():
    def droop(corner, w):
        return 1 / jnp.sinc(w / (2 * PI)) + corner * abs(w - 1)

    def bands(corner):
        return [Band(0, 2.4, jax.tree_util.Partial(droop, np.array(corner)), weight=jnp.exp)]

    assert_optimal(6, bands(0.0), True)
    with pytest.raises(dl.SolveError, match="corner"):
        design_fir(6, bands(1.0), linear_phase=True)


def shaped(x):
    slope = Band(0, x[0], [0, 1j * x[1]], weight=[1, x[2]], relative=True)
    design = design_fir(
        3, [slope, Band(x[3], PI, limit=[x[4], 0.5])], linear_phase=True, degree=3, throw=False
    )
    return jnp.append(design.taps, design.value)


def test_derivatives_in_the_numbers_of_a_shape():
    x = jnp.array([1.0, 1.2, 2.0, 2.4, 0.2])
    check_jacobians(shaped, [x], [x.at[4].set(-0.1), x.at[1].set(np.nan)], step=3e-4)


@pytest.mark.parametrize(
    ("band", "options", "message"),
    [
        (Band(-1, 1, [1, 2]), {}, "between 0 and the Nyquist"),
        (Band(-1, 1, 1j), {}, "both sides"),
        (Band(0, 1, []), {}, "at least 1"),
        (Band(0, 1, np.ones(18)), {}, "limited to 17"),
        (Band(0, 1, np.ones((2, 2))), {}, "a list of them"),
        (Band(0, 1, [1, np.inf]), {}, "gain of a band must be finite"),
        (Band(0, 1, 1, weight=[1, 0.01, 0.01, 1]), {}, "weight of a band must be positive"),
        (Band(0, 1, 1, limit=[1, 0]), {}, "limit of a band must be positive"),
        (Band(0, 1, 1, weight=lambda w: 1 / w), {}, "weight of a band must be positive"),
        (Band(0, 1, [-1, 2], relative=True), {}, "not zero"),
        (Band(0, 1, relative=True), {}, "not zero"),
        (Band(0, 1, np.sinc), {}, "jax.numpy"),
        (Band(0, 1, [1, 1j]), {"linear_phase": True}, "all real or all imaginary"),
        (Band(0, 1, 1), {"transition_limit": [1, 2]}, "one number"),
    ],
)
def test_bad_shapes_are_named(band, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        design_fir(4, [band], **options)


def test_model_matching_refuses_shapes():
    with pytest.raises(ValueError, match="only design_fir"):
        match_model(1, (0.5, 1, 1, 0, True), [Band(0, 1, [1, 2])])
