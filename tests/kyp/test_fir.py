import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.signal

import difflmi as dl
from difflmi.kyp import Band, design_fir
from tests.kyp import oracles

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
    np.testing.assert_allclose(design.errors, measured, rtol=1e-5, atol=1e-14)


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


def test_new_numbers_compile_nothing(caplog):
    design_fir(9, [Band(0, 1, 1.0, 4.5), Band(2, PI, limit=0.1)])
    with jax.log_compiles():
        design_fir(9, [Band(0.1, 1.2, 2, 3), Band(2.2, 3, limit=0.05)])
    assert "Compiling" not in caplog.text


def test_prediction_and_a_degree_that_is_too_low():
    bands = [Band(0, 1, 1.0, -1.5), Band(2, PI, limit=0.5)]
    assert_met(design_fir(3, bands), bands)
    bands = [Band(0, 2.5, 1.0, -1.5), Band(3, PI, limit=0.5)]
    with pytest.raises(dl.SolveError, match="degree="):
        design_fir(3, bands, degree=3)


def test_linear_phase_of_odd_order_in_hertz_against_remez():
    design = design_fir(
        15, [Band(0, 100, 1.0), Band(200, 500, weight=10)], fs=1000, linear_phase=True
    )
    expected = scipy.signal.remez(
        16, [0, 100, 200, 500], [1, 0], weight=[1, 10], fs=1000, grid_density=512
    )
    np.testing.assert_allclose(design.taps, expected, atol=1e-5)
    response = scipy.signal.freqz(expected, worN=[0.3])[1]
    np.testing.assert_allclose(design.system.response(0.3)[0], response, atol=1e-4)


def test_the_gain_between_unequal_transitions_is_reported_and_limited():
    bands = [Band(0, 1.0), Band(1.15, 1.6, 1.0), Band(2.6, PI)]
    gaps = [Band(1.0, 1.15), Band(1.6, 2.6)]
    free = design_fir(50, bands, linear_phase=True)
    held = design_fir(50, bands, linear_phase=True, transition_limit=1.1)
    for design in (free, held):
        assert design.transition_gain == pytest.approx(oracles.band_errors(design.taps, gaps).max())
    assert free.transition_gain > 10 and held.transition_gain <= 1.1
    assert free.value < held.value < 2 * free.value


def test_limits_alone_are_a_question_of_feasibility():
    bands = [Band(0, 1, 1.0, 1.5, limit=0.3), Band(2.5, PI, limit=0.3)]
    design = design_fir(3, bands)
    assert design.value == 0
    assert_met(design, bands)
    with pytest.raises(dl.SolveError, match="infeasible"):
        design_fir(3, [Band(0, 1, 1.0, 1.5, limit=0.01), Band(1.1, PI, limit=0.01)])


def small(x, solver=None):
    bands = [Band(0, x[0], x[1], x[2], weight=x[3]), Band(x[4], PI, limit=x[5])]
    design = design_fir(3, bands, degree=10, solver=solver, throw=False)
    return jnp.append(design.taps, design.value)


SMALL = jnp.array([0.7, 1.2, 1.2, 2.0, 2.0, 0.1])


def test_derivatives_of_taps_and_value_in_a_batch_with_failures():
    expected = oracles.differences(jax.jit(small), SMALL, 1e-4)
    batch = jnp.stack([SMALL, SMALL.at[5].set(-1.0), SMALL.at[2].set(np.nan)])
    for mode in (jax.jacfwd, jax.jacrev):
        jacobians = jax.jit(jax.vmap(mode(small)))(batch)
        np.testing.assert_allclose(jacobians[0], expected, atol=1e-4)
        assert not jacobians[1:].any()


def test_hessian_and_the_other_solver():
    def value(x, solver=None):
        return small(x, solver)[-1]

    ours = jax.jit(jax.value_and_grad(value))
    expected = oracles.differences(lambda x: ours(x)[1], SMALL, 1e-4)
    np.testing.assert_allclose(jax.jit(jax.hessian(value))(SMALL), expected, atol=1e-3)
    other = jax.jit(jax.value_and_grad(lambda x: value(x, dl.CvxpyLayers())))(SMALL)
    assert other[0] == pytest.approx(float(ours(SMALL)[0]), rel=1e-6)
    np.testing.assert_allclose(other[1], ours(SMALL)[1], atol=1e-4)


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
        (4, [(0, 1)], {}, "list of kyp.Band"),
    ],
)
def test_bad_input_is_named(order, bands, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        design_fir(order, bands, **options)
