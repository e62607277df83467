"""Patterned unknowns and sparse coefficients, in both engines and from SDPA files."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose

import difflmi as dl

PATTERN = np.array([[1, 0, 1], [0, 1, 0], [1, 0, 0]])


def test_a_pattern_leaves_only_its_entries_free():
    target = np.arange(1.0, 10).reshape(3, 3)
    variables = dl.Symmetric(3, pattern=PATTERN), dl.Matrix(2, 3, pattern=PATTERN[1:] != 0)
    assert [variable.size for variable in variables] == [3, 2]

    def problem(x):
        return jnp.sum((x[0] - target) ** 2) + jnp.sum((x[1] - target[1:]) ** 2), []

    S, K = jax.jit(lambda: dl.minimize(problem, variables).variables)()
    assert_allclose(S, PATTERN * (target + target.T) / 2, rtol=1e-6)
    assert_allclose(K, (PATTERN * target)[1:], rtol=1e-6)


def test_a_pattern_is_a_value_like_the_other_fields():
    variable = dl.Symmetric(3, pattern=PATTERN)
    assert variable == dl.Symmetric(3, pattern=2.0 * PATTERN) == dataclasses.replace(variable)
    assert np.array_equal(variable.pattern, PATTERN) and variable != dl.Symmetric(3)
    assert dl.Matrix(2, 3, pattern=np.ones((2, 3))) == dl.Matrix(2, 3)
    assert dl.Matrix(2, 3, pattern=np.zeros((2, 3))).unpack(np.zeros(0)).shape == (2, 3)


@pytest.mark.parametrize(
    ("make", "error", "message"),
    [
        (lambda: dl.Matrix(3, 2, pattern=PATTERN), ValueError, r"shape \(3, 2\), got \(3, 3\)"),
        (lambda: dl.Symmetric(3, pattern=np.triu(PATTERN)), ValueError, r"\(0, 2\) is free"),
        (lambda: dl.Symmetric(3, pattern="diagonal"), TypeError, "booleans or finite"),
        (lambda: jax.jit(lambda p: dl.Symmetric(3, pattern=p))(PATTERN), TypeError, "traced"),
    ],
)
def test_a_bad_pattern_is_named(make, error, message):
    with pytest.raises(error, match=message):
        make()


def test_the_engines_agree_on_a_block_with_every_form():
    L, R, C, Z = np.random.default_rng(0).normal(size=(4, 12, 12))
    band = abs(np.subtract.outer(range(12), range(12))) < 2
    variables = dl.Symmetric(5), dl.Symmetric(12, pattern=band), dl.Scalar()

    def problem(x):
        P, S, t = x
        half = L[:, :5] @ P @ R[:5] + R @ S + t * C
        return jnp.sum(Z @ Z.T * half), [dl.psd(half + half.T + np.eye(12))]

    def solve(engine):
        solver = dl.InteriorPoint(schur="structured", engine=engine)
        return jax.jit(lambda: dl.minimize(problem, variables, solver=solver))()

    native, pure = solve("native"), solve("jax")
    assert native.forms == ("Kronecker + sparse + dense",)
    assert_allclose(native.value, pure.value, rtol=1e-7)
    # A wrong Schur complement would only be a poor preconditioner, and show in the steps.
    assert abs(native.steps - pure.steps) <= 2


def cycle(n, copies=1):
    """The max-cut relaxation of a cycle with n nodes, whose value is n (1 + cos(π/n)) / 2."""
    i, rows, entries = np.arange(n), [], []
    for block in range(copies):
        ends = np.sort([i, (i + 1) % n], axis=0)
        for k, places, value in [(0, ends, -0.25), (0, (i, i), 0.5), (1 + i, (i, i), 1.0)]:
            rows.append(np.column_stack(np.broadcast_arrays(k, block, *places)))
            entries.append(np.full(n, value - 0.1 * block * (value == 0.5)))
    return dl.io.SDPAProblem(np.ones(n), (n,) * copies, np.vstack(rows), np.hstack(entries))


@pytest.mark.parametrize("traced", [False, True])
def test_an_sdpa_problem_is_solved_sparsely_and_has_the_dual_as_its_gradient(traced):
    n, problem = 61, cycle(61, copies=2)

    def value(entries, indices):
        own = dataclasses.replace(problem, entries=entries)
        solution = (dataclasses.replace(own, indices=indices) if traced else own).solve()
        return solution.value, solution

    layer = jax.jit(jax.value_and_grad(value, has_aux=True))
    (found, solution), slope = layer(problem.entries, problem.indices)
    assert set(solution.forms) == {"sparse"} and len(solution.duals) == 2
    assert_allclose(found, n * (1 + np.cos(np.pi / n)) / 2, rtol=1e-7)
    # Neighbours lie at the angle π - π/n, and the second block, which is looser, has no price.
    assert_allclose(slope[:n], -2 * np.cos(np.pi / n), rtol=1e-5)
    assert abs(slope[3 * n :]).max() < 1e-6


def test_a_warm_start_saves_an_sdpa_problem_steps():
    problem = cycle(7)
    cold = problem.solve()
    warm = dataclasses.replace(problem, c=1.01 * problem.c).solve(warm_start=cold)
    assert warm.steps < cold.steps
    assert_allclose(warm.value, 1.01 * cold.value, rtol=1e-7)


def test_the_memory_estimate_of_a_sparse_problem():
    """With 500 nodes the solve adds 0.2 GB to the process."""

    def trace(limit):
        return jax.eval_shape(lambda: cycle(500).solve(solver=dl.InteriorPoint(max_memory=limit)))

    assert trace(1e9).forms == ("sparse",)
    with pytest.raises(MemoryError, match=r"limit is 0\.2 GB"):
        trace(2e8)


def test_stored_coefficients_rescue_a_problem_that_its_structure_leaves_inaccurate():
    n, rng = 24, np.random.default_rng(24)
    A, B, C = rng.normal(size=(n, n)) / 5 - 1.3 * np.eye(n), *rng.normal(size=(2, n, 3))
    units = np.geomspace(1e-3, 1e3, n)[:, None]
    noise = B @ B.T + 0.01 * np.eye(n)
    riccati = scipy.linalg.solve_continuous_are(A, B, C @ C.T, np.eye(3))

    def problem(x):
        X, Y, W = x
        half = units * (A / units.T @ X + B @ Y)
        cost = jnp.sum(C @ C.T / units / units.T * X) + jnp.trace(W)
        decay = half + half.T + units * noise * units.T
        return cost, [dl.nsd(decay), dl.psd(jnp.block([[W, Y], [Y.T, X]]))]

    variables = dl.Symmetric(n), dl.Matrix(3, n), dl.Symmetric(3)
    solution = jax.jit(lambda: dl.minimize(problem, variables))()
    assert solution.forms == ("Kronecker", "Kronecker")
    assert_allclose(solution.value, np.sum(riccati * noise), rtol=1e-6)
