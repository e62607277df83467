import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import difflmi as dl
from difflmi import toeplitz
from tests.oracles import central_difference, compilations
from tests.toeplitz.oracles import (
    COUNTEREXAMPLE,
    KINDS,
    least,
    random_system,
    stacked,
    tightest_box,
)

SMALL, MANY = (4, 3), (150, 3)  # solved at once, and by exchange


@pytest.mark.parametrize("shape", [SMALL, MANY])
@pytest.mark.parametrize("kind", KINDS)
def test_agrees_with_highs(shape, kind):
    for seed in range(8):
        a, b = random_system(seed, *shape, kind)
        result, expected = toeplitz.bounds(a, b), tightest_box(a, b)
        if expected is None:
            assert not result.ok and result.status == dl.Status.INFEASIBLE
            assert np.all(result.lower == np.inf) and np.all(result.upper == -np.inf)
            assert_is_irreducible_conflict(result.conflict, a, b)
        else:
            assert result.ok and result.conflict == [] and result.violation < 1e-7
            np.testing.assert_allclose([result.lower, result.upper], expected, 1e-7, 1e-7)
            assert np.min(stacked(a) @ result.point - b.ravel()) > -1e-7


def assert_is_irreducible_conflict(conflict, a, b):
    N = a.shape[1]
    rows = [item.t * N + item.row for item in conflict]
    G, h, weights = stacked(a)[rows], b.ravel()[rows], np.array([item.weight for item in conflict])
    np.testing.assert_allclose([*weights @ G, weights @ h], [0] * N + [1], atol=1e-5)
    for k in range(len(rows)):
        assert least(np.zeros(N), np.delete(G, k, 0), np.delete(h, k)) == 0


def test_the_counterexample_is_infeasible():
    a, b = (np.tile(part, (2, 1)) for part in COUNTEREXAMPLE)
    result = toeplitz.bounds(a, b)
    assert result.status == dl.Status.INFEASIBLE and result.value == np.inf
    assert_is_irreducible_conflict(result.conflict, a, b)
    assert "row 2 at sample" in str(result)


@pytest.mark.parametrize("shape", [SMALL, MANY])
@pytest.mark.parametrize(("gain", "unit"), [(1e-8, 1e-8), (1e8, 1e-8), (1e-8, 1e8)])
def test_units_do_not_matter(shape, gain, unit):
    a, b = random_system(0, *shape, "bounded")
    rows = 10 ** np.random.default_rng(0).uniform(-4, 4, (len(a), 1))
    result = toeplitz.bounds(a * rows * gain, b * rows * gain * unit)
    np.testing.assert_allclose(
        np.array([result.lower, result.upper]) / unit, tightest_box(a, b), 1e-6
    )


@settings(derandomize=True, database=None, deadline=None, max_examples=25)
@given(st.integers(0, 99), st.sampled_from(KINDS), st.integers(-40, 40), st.integers(-40, 40))
def test_units_scale_the_box(seed, kind, of_a, of_b):
    a, b = random_system(seed, *SMALL, kind)
    plain, scaled = toeplitz.bounds(a, b), toeplitz.bounds(a * 10.0**of_a, b * 10.0**of_b)
    assert scaled.status == plain.status
    box = np.array([scaled.lower, scaled.upper]) * 10.0 ** (of_a - of_b)
    np.testing.assert_allclose(box, [plain.lower, plain.upper], 1e-6, 1e-6)


def test_unbounded_sets_of_optima_do_not_spoil_the_bounds():
    a, b = random_system(7, 3, 12, "integer")
    result = toeplitz.bounds(a, b)
    np.testing.assert_allclose([result.lower, result.upper], tightest_box(a, b), 1e-7)


def test_rounding_noise_is_no_inequality():
    t = np.pi * np.array([0.5, 1, 1.5, 2])
    a = np.c_[np.sin(t), np.cos(t), np.ones(4)]
    b = np.c_[np.sin(t) - abs(np.sin(t)) / 2 - 3e-16 * np.cos(t), -9 * np.ones((4, 2))]
    result, expected = toeplitz.bounds(a, b), tightest_box(a.round(12), b.round(12))
    np.testing.assert_allclose([result.lower, result.upper], expected, 1e-7, 1e-7)
    assert not toeplitz.outer_box(a, b).empty


def test_a_large_solution_excuses_no_violation():
    a, b = np.zeros(SMALL), np.full(SMALL, -np.inf)
    a[:3, :2] = [1, -1], [-1, 1], [1, 0]
    b[0, 1], b[1, 1] = 1, -0.5  # 1 ≤ x₁ - x₀ ≤ 0.5
    for least_first in (1e3, 1e7, 1e9):
        b[2, 0] = least_first
        assert not toeplitz.bounds(a, b, throw=False).ok


def test_too_large_a_problem_gets_advice_in_its_own_terms():
    with pytest.raises(MemoryError, match="shorter x"):
        toeplitz.margin([1.0, 2.0], 0, solver=dl.InteriorPoint(max_memory=100))


def test_rows_without_a_limit_and_a_delay():
    a, b = random_system(1, *SMALL, "bounded")
    b[::2, 2] = -np.inf
    for column in (a, np.roll(a, 1, axis=1) * [0, 1, 1]):
        limit = np.minimum(b, -1)
        result = toeplitz.bounds(column, limit)
        np.testing.assert_allclose([result.lower, result.upper], tightest_box(column, limit), 1e-7)


def test_solutions_too_large_for_a_solver():
    a, b = np.tile([1e-12, -1.0, 0.0], (4, 1)), np.ones(SMALL)
    result = toeplitz.bounds(a, b, throw=False)
    assert np.all(result.upper == np.inf) and np.all(stacked(a) @ result.point >= 1 - 1e-9)


def test_new_numbers_do_not_compile():
    toeplitz.bounds(*random_system(0, *SMALL, "bounded"))
    with compilations() as seen:
        toeplitz.bounds(*random_system(1, *SMALL, "arbitrary"))
    assert not seen


def test_a_warm_start_saves_rounds():
    a, b = random_system(0, *MANY, "bounded")
    earlier = toeplitz.bounds(a, b - 1e-3)
    warm = toeplitz.bounds(a, b, warm_start=earlier)
    np.testing.assert_allclose([warm.lower, warm.upper], tightest_box(a, b), 1e-7)
    assert warm.verified and warm.optimal and warm.rounds < earlier.rounds
    assert 0 < warm.steps < earlier.steps and max(warm.residuals) < 1e-6
    for other_call in (toeplitz.bounds, toeplitz.margin):
        with pytest.raises(ValueError, match="same call with the same sizes"):
            other_call(a[1:], b[1:], warm_start=earlier)


def finite_sum(data, solver=None):
    result = toeplitz.bounds(*data, solver=solver, throw=False)
    ends = jnp.stack([result.lower, result.upper])
    return jnp.sum(jnp.where(jnp.isfinite(ends), ends, 0) * jnp.arange(1, 7).reshape(2, 3))


def test_a_batch_of_gradients_with_failed_members():
    good = [np.array(random_system(2, *SMALL, kind)) for kind in KINDS[:2]]
    infeasible = np.tile(COUNTEREXAMPLE, (1, 2, 1))
    batch = np.array([*good, infeasible, np.where(np.eye(4, 3), np.nan, good[0])])
    values, gradients = jax.jit(jax.vmap(jax.value_and_grad(finite_sum)))(batch)
    np.testing.assert_allclose(values, [finite_sum(data) for data in batch], 1e-9)
    for data, gradient in zip(good, gradients, strict=False):
        np.testing.assert_allclose(gradient, central_difference(finite_sum, data), 1e-4, 1e-5)
    assert not gradients[2:].any()
    assert toeplitz.bounds(*batch[3], throw=False).status == dl.Status.INVALID_INPUT
    with pytest.raises(dl.SolveError, match="a is not finite"):
        toeplitz.bounds(*batch[3])

    bridge = jax.jit(jax.value_and_grad(lambda data: finite_sum(data, dl.CvxpyLayers())))
    for data, gradient in zip(batch[:3], gradients, strict=False):
        value, theirs = bridge(data)
        assert value == pytest.approx(float(finite_sum(data)), rel=1e-6)
        np.testing.assert_allclose(theirs, gradient, 1e-4, 1e-5)


def test_second_derivative_with_many_unknowns():
    def last(s):  # |s x₀| ≤ 1 and |s xₖ + xₖ₋₁| ≤ 1, so x₁₁ reaches Σ s⁻ᵏ for k = 1..12
        a = jnp.zeros((1, 12)).at[0, :2].set(jnp.stack([s, 1.0]))
        return toeplitz.bounds(a, -1.0, upper=1.0).upper[-1]

    k = np.arange(1, 13)
    curvature = jax.jit(jax.hessian(last))(2.0)
    np.testing.assert_allclose(curvature, np.sum(k * (k + 1) * 2.0 ** (-k - 2)), rtol=1e-5)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: toeplitz.bounds(np.ones((2, 3)), np.ones((2, 4))), r"a \(2, 3\), b \(2, 4\)"),
        (lambda: toeplitz.bounds(np.ones((2, 1)), np.ones((2, 4))), "must have shape"),
        (lambda: toeplitz.bounds(np.ones((0, 3)), 0), "must have shape"),
        (lambda: toeplitz.bounds(np.ones((2, 3)), 0, [(0, 1)]), "at each t"),
        (lambda: toeplitz.bounds(np.ones((2, 3)), 0, toeplitz.points([1, 2, 3])), "T has 3 points"),
        (lambda: toeplitz.bounds([1j], 0), "a must be real"),
        (lambda: toeplitz.bounds([1], None), "give b, upper"),
        (lambda: toeplitz.bounds([1], 0, size=2), "between 1 and N"),
        (lambda: toeplitz.bounds([1], 0, tolerance=0), "tolerance"),
        (lambda: toeplitz.bounds(jnp.sin, 0), "T is needed"),
        (lambda: toeplitz.intervals([(3, 1)]), "reversed"),
        (lambda: toeplitz.intervals([(0, np.inf)]), "finite"),
        (lambda: toeplitz.box([0, 0], [1]), "one length"),
        (lambda: toeplitz.box(np.zeros(20), np.ones(20)), "limit is 1,000,000"),
        (lambda: toeplitz.intervals((0, 1), grid=10**12), "grid is limited"),
        (lambda: toeplitz.convolve(np.ones(10**5), [1]), "N of a is limited"),
        (lambda: toeplitz.margin(np.ones(10**5), 0), "N of a is limited"),
        (lambda: toeplitz.bounds(np.ones(2000), 0), "x in bounds is limited"),
        (lambda: toeplitz.outer_box(np.ones(2000), 0), "outer_box is limited"),
        (
            lambda: toeplitz.margin(lambda t: t * jnp.ones(9000), 0, toeplitz.points(range(10**5))),
            "number of samples",
        ),
    ],
)
def test_bad_input(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()
