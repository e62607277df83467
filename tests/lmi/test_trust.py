"""An ok value is right, and an INACCURATE one is near, however hard the problem is."""

import functools

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import difflmi as dl
from tests.solvers import planted

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=60)
seeds = st.integers(0, 2**32 - 1)


def assert_honest(solution, value):
    promise = {dl.Status.OPTIMAL: 1e-5, dl.Status.INACCURATE: 3e-3}.get(int(solution.status))
    if promise is None:
        assert not np.isfinite(solution.value)
    else:
        assert abs(solution.value - value) <= promise * max(abs(value), 1.0)


@jax.jit
def nearly_undamped(e):
    """Example 14 of the CAREX collection, whose terms grow as 4 / e² while the value stays 4."""
    A = jnp.array([[-e, 1, 0, 0], [-1, -e, 0, 0], [0, 0, e, 1], [0, 0, -1, e]])

    def problem(P):
        PB = P.sum(axis=1, keepdims=True)
        return jnp.trace(P), [dl.psd(jnp.block([[A.T @ P + P @ A + 1, PB], [PB.T, jnp.eye(1)]]))]

    return dl.maximize(problem, dl.Symmetric(4), throw=False)


def test_cancelling_terms_do_not_excuse_a_gap():
    for e in np.geomspace(1e-8, 1e-3, 31):
        assert_honest(nearly_undamped(e), 4 + 6 * e**2)
    assert nearly_undamped(1e-3).ok
    assert_allclose(jax.grad(lambda e: nearly_undamped(e).value)(1e-2), 0.12, rtol=1e-2)


@functools.partial(jax.jit, static_argnums=2)
def solve(data, offset=0.0, unseen=0):
    def problem(x):
        objective, constraints = planted.problem(x[0], data)
        return objective + offset + 0 * x[1].sum(), constraints

    return dl.minimize(problem, (dl.Vector(planted.UNKNOWNS), dl.Vector(unseen)), throw=False)


def mixing(rng, n, decades):
    """A matrix with this condition number that no scaling of rows or columns improves."""
    U, V = np.linalg.qr(rng.normal(size=(2, n, n)))[0]
    return U * np.logspace(0, -decades, n) @ V


@seeded
@given(seeds, st.sampled_from(planted.KINDS[:3]), st.floats(0, 9), st.floats(0, 4))
def test_ill_conditioning_worsens_the_status_and_not_the_value(seed, kind, of_x, of_blocks):
    rng = np.random.default_rng(seed)
    data, value = planted.solvable(rng, kind, equalities=0)
    X, T = mixing(rng, planted.UNKNOWNS, of_x), mixing(rng, planted.SIZE, of_blocks)
    F, H = T @ np.tensordot(X.T, data.F, 1) @ T.T, T @ data.H @ T.T
    solution = solve(planted.Data(data.c @ X, F, H, data.G @ X, data.g, data.A @ X, data.b))
    assert_honest(solution, value)
    assert solution.ok or of_x + 2 * of_blocks > 4


@seeded
@given(seeds, st.floats(0, 12))
def test_the_gap_is_judged_against_the_value_with_its_constant(seed, decades):
    data, value = planted.solvable(np.random.default_rng(seed), equalities=0)
    scale = 10.0**decades
    solution = solve(data._replace(c=scale * data.c), 1 - scale * value)
    assert_honest(solution, 1.0)
    assert solution.ok or decades > 4


@seeded
@given(seeds, st.sampled_from(planted.KINDS))
def test_an_unknown_that_no_constraint_sees_changes_nothing(seed, kind):
    data, value = planted.solvable(np.random.default_rng(seed), kind, equalities=0)
    plain, padded = solve(data), solve(data, unseen=3)
    assert plain.ok and padded.ok and not padded.variables[1].any()
    assert_allclose([plain.value, padded.value], value, rtol=1e-7, atol=1e-7)


@seeded
@given(seeds, st.sampled_from(planted.KINDS))
def test_units_only_scale_the_value(seed, kind):
    rng = np.random.default_rng(seed)
    data, value = planted.solvable(rng, kind, equalities=0)
    scaled, factor = planted.rescaled(rng, data)
    assert_allclose(solve(scaled).value / factor, value, rtol=1e-7, atol=1e-7)


@seeded
@given(seeds, st.floats(0, 12))
def test_an_optimum_of_zero_is_one_in_any_units(seed, decades):
    data, value = planted.solvable(np.random.default_rng(seed), equalities=0)
    x, scale = data.c * value / (data.c @ data.c), 10.0**decades
    H, g = data.H + np.tensordot(x, data.F, 1), data.g + data.G @ x
    solution = solve(data._replace(c=scale * data.c, H=H, g=g))
    assert solution.ok and abs(solution.value) < 1e-8 * scale


def test_verification_reads_the_function_and_not_its_coefficients():
    """The function is affine wherever it is probed, but not at the optimum of its coefficients."""

    def problem(t):
        return -t, [dl.nonneg(100 - t - jax.lax.stop_gradient(jnp.where(t > 50, 30.0, 0.0)))]

    assert dl.minimize(problem, dl.Scalar(), throw=False).status == dl.Status.STALLED


@pytest.mark.parametrize("engine", ["native", "jax"])
def test_an_infimum_that_is_not_attained(engine):
    def problem(x):
        P, F, g = x
        rows = [[P, P / 2 + F, 1, 0], [P / 2 + F, P, 0, P + F], [1, 0, g, 0], [0, P + F, 0, g]]
        return g, [dl.psd(jnp.array(rows))]

    solver = dl.InteriorPoint(engine=engine)
    solution = jax.jit(lambda: dl.minimize(problem, dl.Vector(3), solver=solver))()
    assert abs(solution.value) < 1e-9 and solution.variables[0] < 1e12


@pytest.mark.parametrize("mode", ["nan", "off"])
def test_a_failure_stays_one_when_errors_are_switched_off(mode, monkeypatch):
    """`EQX_ON_ERROR` is read on import, so this passes its value to the check instead."""
    check = functools.partial(eqx.branched_error_if, on_error=mode)
    monkeypatch.setattr(eqx, "branched_error_if", check)

    @jax.jit
    def solution(a, smoothing):
        solver = dl.InteriorPoint(smoothing=smoothing)
        return dl.minimize(
            lambda t: (t, [dl.nonneg(jnp.array([t, a - t]))]), dl.Scalar(), solver=solver
        )

    infeasible, invalid = solution(-1.0, 0.1), solution(1.0, -0.1)
    assert infeasible.status == dl.Status.INFEASIBLE and infeasible.value == np.inf
    assert not invalid.ok and solution(1.0, 0.1).ok


def test_the_memory_estimate_counts_the_batch():
    def value(M):
        solver = dl.InteriorPoint(max_memory=1e6)
        return dl.minimize(lambda t: (t, [dl.psd(t * np.eye(9) - M)]), dl.Scalar(), solver=solver)

    def trace(function, *batch):
        return jax.eval_shape(function, jax.ShapeDtypeStruct((*batch, 9, 9), float))

    slope = jax.grad(jax.jit(lambda M: value(M).value))
    assert trace(jax.vmap(slope), 20).shape == (20, 9, 9)
    with pytest.raises(MemoryError, match=r"batch of 400 problems.*batch_map"):
        trace(jax.vmap(jax.vmap(slope)), 20, 20)


def test_the_memory_estimate_covers_a_measured_peak():
    """A max-cut relaxation with 500 nodes takes 9 GB if its coefficients are stored."""

    def value(W):
        solver = dl.InteriorPoint(max_memory=10e9, schur="dense")
        return dl.minimize(
            lambda y: (y.sum(), [dl.psd(jnp.diag(y) - W)]), dl.Vector(500), solver=solver
        ).value

    with pytest.raises(MemoryError, match="limit is 10 GB"):
        jax.eval_shape(value, jax.ShapeDtypeStruct((500, 500), float))
