import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.signal
from hypothesis import given, settings
from hypothesis import strategies as st

import difflmi as dl
from difflmi.kyp import Band, design_fir
from tests.kyp import oracles
from tests.kyp.derivatives import check_jacobians

PI = np.pi
PAPER = np.array([5e-3, 0.1 * PI, 0.7 * PI, 0.3 * PI, 0.5 * PI, 15])


def paper_bands(x):
    """As the paper writes them: both stopbands wrap round."""
    limit, low, high, lo, hi, delay = x
    return [
        Band(-low, low, limit=limit),
        Band(lo, hi, gain=1.0, delay=delay),
        Band(high, 2 * PI - high, limit=limit),
    ]


def assert_met(design, bands):
    measured = oracles.band_errors(design.taps, bands)
    allowed = [design.value / b.weight * (1 + 1e-6) if b.limit is None else b.limit for b in bands]
    assert np.all(measured <= np.array(allowed) + 1e-14)
    rounding = 1e-14 * np.abs(design.taps).sum()
    np.testing.assert_allclose(design.errors, measured, rtol=1e-5, atol=float(rounding))


@pytest.mark.parametrize("traced_delay", [True, False])
def test_the_papers_filter(traced_delay):
    def run(x):
        design = design_fir(30, paper_bands(x if traced_delay else [*x[:5], 15]))
        return design.value, design

    (value, design), slopes = jax.jit(jax.value_and_grad(run, has_aux=True))(PAPER)
    assert value == pytest.approx(1.5392e-4, rel=1e-4)
    assert_met(design, paper_bands(PAPER))
    np.testing.assert_allclose(slopes[:5], [-0.329, 0.00223, -0.0204, -0.00350, 0.00315], rtol=5e-3)
    assert abs(slopes[5]) < 1e-8


def test_101_taps_against_a_cone_program():
    bands = [Band(0, 0.2 * PI, gain=1.0, delay=50), Band(0.26 * PI, PI)]
    design = design_fir(100, bands, linear_phase=True)
    lower = oracles.grid_minimax(100, bands, points=1000, unit=1e-3)
    assert lower <= design.value <= lower * 1.001
    assert_met(design, bands)
    # An error of 1e-8 is far below the solver's tolerance on the unscaled problem.
    bands[1] = Band(0.4 * PI, PI)
    deep = design_fir(100, bands, linear_phase=True)
    assert deep.value < 2e-8
    assert_met(deep, bands)


@pytest.mark.parametrize(
    "bands",
    [
        [Band(0, 1, 1.0, 2.0), Band(1.8, PI, limit=0.02)],
        [Band(0, 1, 1.0, 0.4, weight=30), Band(1.8, PI, limit=0.2)],
        [Band(0.5, 2.9, -1j, 4.5), Band(0, PI, limit=1.5)],
        [Band(2.2, PI, 2.0, 8.7), Band(1, 1, limit=1e-4)],
        [Band(0, 1.5, 1.0, 3.0), Band(1, 2, 0.5, 3.0, limit=0.3)],
    ],
)
def test_any_delay_against_a_cone_program(bands):
    design = design_fir(9, bands)
    assert design.value == pytest.approx(oracles.grid_minimax(9, bands), rel=1e-3)
    assert_met(design, bands)


def test_exact_fits():
    for gain in (0.0, 2.0):
        design = design_fir(9, [Band(0, PI, gain, 3), Band(1, 1, limit=5.0)])
        np.testing.assert_allclose(design.taps, gain * np.eye(10)[3], atol=1e-12)
        assert design.value < 1e-12 and design.transition_gain == 0


def test_new_numbers_compile_nothing(caplog):
    design_fir(9, [Band(0, 1, 1.0, 4.5), Band(2, PI, limit=0.1)])
    with jax.log_compiles():
        design_fir(9, [Band(0.1, 1.2, 2, 3), Band(2.2, 3, limit=0.05)])
    assert "Compiling" not in caplog.text


def test_a_warm_start_crosses_between_eager_calls_and_jit():
    def design(limit, earlier):  # its optimum is symmetric, which only jit makes use of
        return design_fir(9, [Band(0, 1, 1.0, 4.5), Band(2, PI, limit=limit)], warm_start=earlier)

    cold, warm = design(0.1, None), jax.jit(design)(0.1, design(0.1001, None))
    assert warm.steps < cold.steps
    np.testing.assert_allclose(warm.taps, cold.taps, rtol=1e-4)


def test_a_negative_delay_predicts():
    bands = [Band(0, 1, 1.0, -1.5), Band(2, PI, limit=0.5)]
    assert_met(design_fir(3, bands), bands)


def test_remez_in_hertz_and_the_peak_between_its_unequal_transitions():
    bands = [Band(0, 160, weight=2), Band(185, 255, 1.0), Band(410, 500)]
    free, held = (
        design_fir(45, bands, fs=1000, linear_phase=True, transition_limit=limit)
        for limit in (1e5, 1.1)
    )
    edges = [0, 160, 185, 255, 410, 500]
    remez = scipy.signal.remez(46, edges, [0, 1, 0], weight=[2, 1, 1], fs=1000, grid_density=512)
    np.testing.assert_allclose(free.taps, remez, atol=1e-3 * np.abs(remez).max())
    gaps = [Band(0.32 * PI, 0.37 * PI), Band(0.51 * PI, 0.82 * PI)]
    for design in (free, held):
        assert design.transition_gain == pytest.approx(oracles.band_errors(design.taps, gaps).max())
    assert free.transition_gain > 10 and held.transition_gain <= 1.1
    assert free.value < held.value < 2 * free.value
    response = oracles.transfer(jax.tree.leaves(held.system), np.exp(1.4j))
    assert response.item() == pytest.approx(scipy.signal.freqz(held.taps, worN=[1.4])[1][0])


def test_limits_alone_are_a_question_of_feasibility():
    bands = [Band(0, 1, 1.0, 1.5, limit=0.3), Band(2.5, PI, limit=0.3)]
    design = design_fir(3, bands)
    assert design.value == 0
    assert_met(design, bands)
    with pytest.raises(dl.SolveError, match="infeasible"):
        design_fir(3, [Band(0, 1, 1.0, 1.5, limit=0.01), Band(1.1, PI, limit=0.01)])


def test_a_point_band_leaves_the_free_taps_small():
    for frequency in (250, 0, 500, 1000 / (2 * PI), 123):
        design = design_fir(2, [Band(frequency, frequency, gain=1)], fs=1000, linear_phase=True)
        row = np.cos(2 * PI * frequency / 1000 * np.array([1, 0, 1]))
        np.testing.assert_allclose(design.taps, row / (row @ row), atol=1e-12)
        assert design.ok and design.value < 1e-14


@pytest.mark.parametrize(
    "bands",
    [
        [Band(PI / 2, PI / 2, 1.0), Band(PI, PI, limit=1e-9)],
        [Band(1, 1, 1.0, 2.0), Band(1.6, 1.7, limit=0.01)],
        [Band(0, 0.01, 1.0, 4.0), Band(3.1, PI, limit=0.1)],
        [Band(0, 0.01), Band(0.4, 0.5, limit=0.01)],
    ],
)
def test_bands_that_are_met_exactly_get_small_taps(bands):
    design = design_fir(9, bands)
    assert design.ok and design.value < 1e-12 and abs(design.taps).max() < 1
    assert_met(design, bands)


def test_an_optimum_beyond_float64_is_not_called_optimal():
    bands = [Band(0, 0.1, 1.0, 50), Band(0.12, 0.3)]
    design = design_fir(100, bands, linear_phase=True)
    assert design.status == dl.Status.SUBOPTIMAL
    assert design.value == pytest.approx(oracles.band_errors(design.taps, bands).max(), rel=1e-5)


@settings(derandomize=True, database=None, deadline=None, max_examples=20)
@given(st.floats(0.3, 1.5), st.floats(0, 9), *[st.integers(-30, 30)] * 2)
def test_units_scale_the_design(edge, delay, gain, weight):
    def design(gain, weight):
        stop = Band(edge + 1, PI, limit=0.05 * gain)
        return design_fir(9, [Band(0, edge, gain, delay, weight=weight), stop])

    gain, weight = 10.0**gain, 10.0**weight
    plain, scaled = design(1.0, 1.0), design(gain, weight)
    assert scaled.ok and scaled.value / (gain * weight) == pytest.approx(
        float(plain.value), rel=1e-6
    )
    np.testing.assert_allclose(scaled.taps / gain, plain.taps, atol=1e-5)


def test_too_large_a_design_gets_advice_in_its_own_terms():
    with pytest.raises(MemoryError, match=r"GB.*Lower the order.*linear_phase") as caught:
        design_fir(30_000, [Band(0, 1, 1.0), Band(1.1, PI)])
    assert "lyapunov_sum" not in str(caught.value)


def small(x, solver=None):
    bands = [Band(0, x[0], x[1], x[2], weight=x[3]), Band(x[4], PI, limit=x[5] / 10)]
    design = design_fir(3, bands, degree=10, solver=solver, throw=False)
    return jnp.append(design.taps, design.value)


SMALL = jnp.array([0.7, 1.2, 1.2, 2.0, 2.0, 1.0])


def test_derivatives_failures_and_the_other_solver():
    # A negative limit, NaN, and a delay that this degree cannot represent.
    bad = [SMALL.at[5].set(-1.0), SMALL.at[2].set(np.nan), SMALL.at[2].set(40.5)]
    ours, jacobian = check_jacobians(small, [SMALL], bad)
    value, slope = jax.jit(jax.value_and_grad(lambda x: small(x, dl.CvxpyLayers())[-1]))(SMALL)
    assert value == pytest.approx(ours[-1], rel=1e-6)
    np.testing.assert_allclose(slope, jacobian[-1], rtol=1e-3, atol=1e-7)


def test_hessian():
    slope = jax.grad(lambda x: small(x)[-1])
    both = jax.jit(jax.jacfwd(lambda x: (slope(x),) * 2, has_aux=True))
    expected = oracles.differences(lambda x: both(x)[1], SMALL, 1e-3)
    np.testing.assert_allclose(both(np.asarray(SMALL))[0], expected, rtol=2e-3, atol=2e-5)


@pytest.mark.parametrize(
    ("order", "bands", "options", "message"),
    [
        (4, [Band(3, 1)], {}, "reversed"),
        (4, [Band(0, 100)], {}, "fs="),
        (4, [Band(0, 600)], {"fs": 1000}, "Nyquist"),
        (4, [Band(0, 1)], {"fs": -1}, "fs must be positive"),
        (4, [Band(0, 1, limit=-1)], {}, "must be positive"),
        (4, [Band(0, 1, weight=0)], {}, "must be positive"),
        (4, [Band(0, 1, np.nan)], {}, "must be finite"),
        (4, [Band(0, 1, 1, 1)], {"linear_phase": True}, "fixes the delay at 2"),
        (4, [Band(0, 1)], {"degree": 2}, "at least the order"),
        (-1, [Band(0, 1)], {}, "order"),
        (10**9, [Band(0, 1)], {}, "order is limited to 50,000"),
        (4, [Band(0, 1)], {"degree": 10**9}, "degree is limited"),
        (4, [Band(0, 1, 1, 1e12)], {}, "delay is limited"),
        (4, [Band(0, 1)] * 501, {}, "bands is limited"),
        (4, [(0, 1)], {}, "list of kyp.Band"),
    ],
)
def test_bad_input_is_named(order, bands, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        design_fir(order, bands, **options)
