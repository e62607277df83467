"""The kernel against the JAX engine and against known answers, on every instruction set."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import difflmi as dl
from difflmi import lmi, periodic
from tests.solvers import planted

pytestmark = pytest.mark.usefixtures("instruction_set")

ROUTES = {"lu": ("auto", planted.EQUALITIES), "qr": ("auto", 0), "cholesky": ("structured", 0)}


def solve_planted(engine, route):
    schur, equalities = ROUTES[route]
    solver, unknown = dl.InteriorPoint(engine=engine, schur=schur), dl.Vector(planted.UNKNOWNS)
    data, values = planted.mixed_batch(equalities)

    def solve(data):
        solution = dl.minimize(planted.problem, unknown, data, solver=solver, throw=False)
        return solution.value, solution.status, solution.steps, solution.variables

    return jax.jit(jax.vmap(solve))(data), values


@functools.cache
def on_jax(solve, *arguments):
    return solve("jax", *arguments)


@pytest.mark.parametrize("route", ROUTES)
def test_planted_degenerate_infeasible_and_unbounded_problems(route):
    (ours, values), (theirs, _) = solve_planted("native", route), on_jax(solve_planted, route)
    statuses = np.select([values == np.inf, values == -np.inf], [2, 3], 0)
    for value, status, _, _ in (ours, theirs):
        assert status.tolist() == statuses.tolist()
        assert_allclose(value, values, rtol=1e-7)
    assert abs(ours[2].mean() - theirs[2].mean()) < 2
    assert_allclose(ours[3][0], theirs[3][0], atol=1e-6)  # the first optimum is unique


def inequalities(x, rng):
    """Every structure, with variables and with expressions as operands, and with dense parts."""
    P, Y, t, M = x
    L, R = rng.normal(size=(2, 9, 5))
    terms = [(L, P, R.T), (R[:, :3], Y, L.T), (R, P, R.T), (L[:, :3], 2 * Y[:, :3], R.T[:3])]
    sums = [dl.lyapunov_sum(terms), dl.lyapunov_sum(terms[1::-1]) + P[0, 0] * np.ones((9, 9))]
    samples = rng.normal(size=(7, 1, 1)) * P[:2, :2] + Y[0, 0] * np.eye(2)
    sums.append(lmi.quadrature(samples, rng.normal(size=(7, 2, 9)), rng.normal(size=7)))
    bounds = [dl.psd(side + t * np.eye(9)) for S in sums for side in (S, -S)]
    wave = periodic.PeriodicMatrix.from_series(np.eye(2), [np.ones((2, 2))], period=1.0)
    harmonic = [periodic.psd(side, truncation=3) for side in (M + wave, 2 * np.eye(2) - M)]
    cost = jnp.sum(rng.normal(size=(3, 5)) * Y) + jnp.trace(P) + jnp.trace(M(0.1))
    return cost + 30 * t, [bounds, harmonic, dl.nonneg(jnp.array([2 - t, t - 1]))]


def squares(x, rng):
    """Gram blocks of every kind, which leave no equality without one."""
    P, Y, t, M = x
    nodes = np.cos(np.linspace(0, np.pi, 15))
    basis = np.polynomial.chebyshev.chebvander(nodes, 7)
    values = np.polynomial.chebyshev.chebvander(nodes, 14) @ Y.ravel()
    terms = [lmi.Samples(basis), lmi.Samples(basis[:, :7], 1 - nodes**2)]
    stored = lmi.Coefficients(jax.vmap(dl.Symmetric(5).unpack)(np.eye(15)))
    constraints = [lmi.sum_of_squares(t + side * values, terms) for side in (1, -1)]
    constraints.append(lmi.sum_of_squares(jnp.tensordot(stored.matrices, P - np.eye(5)), [stored]))
    constraints += [periodic.psd(M + np.eye(2)), dl.nonneg(1 - t)]
    weights = rng.normal(size=(5, 5))
    cost = jnp.sum(weights[:3] * Y) + jnp.sum(weights @ weights.T * P) + M.mean_trace()
    return cost + 0.2 * M(0.3)[0, 1], constraints


def solve_structured(engine, problem):
    variables = dl.Symmetric(5), dl.Matrix(3, 5), dl.Scalar(), periodic.Symmetric(2, 2, 1.0)
    solver = dl.InteriorPoint(engine=engine, schur="structured")
    return jax.jit(
        lambda: dl.minimize(problem, variables, np.random.default_rng(0), solver=solver)
    )()


@pytest.mark.parametrize("problem", [inequalities, squares])
def test_structures(problem):
    ours, theirs = solve_structured("native", problem), on_jax(solve_structured, problem)
    assert_allclose(ours.value, theirs.value, rtol=1e-7)
    # A wrong Schur complement would only be a poor preconditioner, and show in the steps.
    assert ours.steps <= theirs.steps + 2


@pytest.mark.parametrize("n", [70, 480])
def test_blocks_large_enough_for_helper_threads_and_for_lapack(n):
    M = np.random.default_rng(0).normal(size=(n, n))
    solver = dl.InteriorPoint(engine="native")

    def problem(t, M):
        return t, [dl.psd(t * np.eye(n) - M - M.T)]

    value = jax.jit(lambda M: dl.minimize(problem, dl.Scalar(), M, solver=solver).value)(M)
    assert_allclose(value, np.linalg.eigvalsh(M + M.T)[-1], rtol=1e-8)
