"""Quadratic objectives, norm bounds, log-determinants and feasibility, against closed forms."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.optimize

import difflmi as dl
from tests.oracles import central_difference

SOLVERS = {"kernel": None, "jax": dl.InteriorPoint(engine="jax"), "bridge": dl.CvxpyLayers()}
rng = np.random.default_rng(0)
I, A = np.eye(2), np.array([[-1.0, 2.0], [0.0, -3.0]])
M = rng.normal(size=(3, 3))
M += M.T


def close(found, true, tolerance):
    return np.linalg.norm(found - true) <= tolerance * np.linalg.norm(true)


def with_jacobian(layer):
    """A compiled function that gives the solution, and the Jacobian of its value and variables."""

    def outputs(*args):
        solution = layer(*args)
        return jnp.append(solution.value, solution.variables), solution

    return jax.jit(jax.jacrev(outputs, has_aux=True))


def nearest(target, floor=0.0, solver=None):
    def problem(X):
        return jnp.sum((X - target) ** 2), [dl.psd(X - floor * np.eye(3))]

    return dl.minimize(problem, dl.Symmetric(3), solver=solver, throw=False)


def clipped(target, floor=0.0):
    values, vectors = np.linalg.eigh((target + target.T) / 2)
    X = vectors * np.maximum(values, floor) @ vectors.T
    return np.append(np.sum((X - target) ** 2), X)


def test_the_nearest_semidefinite_matrix_in_any_units_and_its_derivatives():
    cases = [(M, 0), (M @ M + np.eye(3), 0), (M, 1e-9), (0 * M, 1), (-M @ M, 0)]
    scales = np.repeat([1e-9, 1.0, 1e9], len(cases))
    targets, floors = (np.array(3 * list(part)) for part in zip(*cases, strict=True))
    layer = jax.vmap(with_jacobian(nearest))
    slopes, found = layer(targets * scales[:, None, None], floors * scales)
    assert found.ok.all()
    for k, (target, floor, scale) in enumerate(zip(targets, floors, scales, strict=True)):
        true = clipped(target, floor)
        assert found.value[k] / scale**2 == pytest.approx(true[0], rel=1e-7, abs=1e-12)
        np.testing.assert_allclose(found.variables[k].ravel() / scale, true[1:], atol=1e-7)
        true = central_difference(functools.partial(clipped, floor=floor), target)
        np.testing.assert_allclose(slopes[k, 0] / scale, true[0], rtol=1e-6, atol=1e-6)
        np.testing.assert_allclose(slopes[k, 1:], true[1:], rtol=1e-4, atol=2e-5)


@pytest.mark.parametrize("solver", SOLVERS)
def test_quadratic_programs_end_as_they_should(solver):
    @jax.jit
    def solve(P, c, G, h):
        def problem(x):
            return x @ P @ x / 2 + c @ x, [dl.nonneg(G @ x + h)]

        return dl.minimize(problem, dl.Vector(2), solver=SOLVERS[solver], throw=False)

    ones, apart = np.ones((2, 2)), np.array([[1.0, 1], [-1, -1]])
    for *data, value in [
        (I, [3, -1], I, [1, 1], -3.0),
        (1e-9 * I, [1, -1], I, [1, 1], -5e8 - 1),
        (1e-12 * I, [1, 1], I, [1, 1], -2.0),
        (np.diag([1e8, 1e-8]), [1e4, -1e-4], I, [1, 1], -1.0),
        (ones, [1, 1], 0 * I, [1, 1], -0.5),
        (0 * I, [1, 1], I, [1, 1], -2.0),
        (np.diag([1.0, 0]), [1, -1], I, [1, 1], -np.inf),
        (ones, [1, -1], 0 * I, [1, 1], -np.inf),
        (I, [1, -1], apart, [-1, 0.5], np.inf),
        (np.diag([1.0, -1]), [1, 1], I, [1, 1], np.nan),
    ]:
        found = solve(*(np.array(part, float) for part in data))
        np.testing.assert_allclose(found.value, value, rtol=1e-6)
        assert found.ok == np.isfinite(value)
    if solver != "kernel":
        found = jax.jit(nearest)(M, 0.0, SOLVERS[solver])
        assert close(np.append(found.value, found.variables), clipped(M), 1e-6)
    # Without an objective, an unbounded feasible set gives a point of the data's size.
    found = solve(0 * I, np.zeros(2), I, -np.ones(2))
    assert found.ok and found.variables.min() >= 1 and found.variables.max() < 100


@pytest.mark.parametrize(
    "square",
    [lambda v: jnp.linalg.norm(v) ** 2, lambda v: jnp.sum(jnp.abs(v + 0j) ** 2), lambda v: v @ v],
)
def test_a_square_in_any_spelling_can_be_maximised_with_equalities(square):
    def value(total):
        def problem(x):
            return 5 - square(x), [dl.zero(x[0] + x[1] - total)]

        return dl.maximize(problem, dl.Vector(2)).value

    assert np.allclose(jax.jit(jax.value_and_grad(value))(2.0), [3, -2], rtol=1e-7)


@pytest.mark.parametrize(
    ("objective", "complaint"),
    [
        (lambda x: x[0] * x[1], "not convex"),
        (lambda x: -x @ x, "not convex"),
        (lambda x: jnp.sum(x**4), "nor quadratic"),
        (lambda x: jnp.linalg.norm(x), "dl.soc"),
        (lambda x: -jnp.log(x[0]), "nor quadratic"),
        (lambda x: dl.logdet(jnp.diag(x)), "not convex"),
    ],
)
def test_other_objectives_are_refused(objective, complaint):
    with pytest.raises(ValueError, match=complaint):
        dl.minimize(lambda x: (objective(x), [dl.zero(x[0] + x[1] - 2.0)]), dl.Vector(2))


@pytest.mark.parametrize(
    ("shape", "solver"), [((3,), "bridge"), ((3,), "kernel"), ((26,), "kernel"), ((7, 4), "kernel")]
)
def test_the_farthest_point_of_a_ball(shape, solver):
    def farthest(c):
        variable = (dl.Vector if len(shape) == 1 else dl.Matrix)(*shape)
        problem = lambda x: (jnp.sum(c * x), {"ball": dl.soc(2.0, x)})  # noqa: E731
        return dl.maximize(problem, variable, solver=SOLVERS[solver])

    def oracle(c):
        return 2 * np.append(np.linalg.norm(c), c / np.linalg.norm(c))

    c = rng.normal(size=shape)
    slopes, found = with_jacobian(farthest)(c)
    assert close(np.append(found.value, found.variables), oracle(c), 1e-6)
    assert close(slopes, central_difference(oracle, c), 1e-4)
    assert close(np.append(*found.duals["ball"]), np.append(np.linalg.norm(c), -c), 1e-6)
    assert found.names == ("constraints['ball']",) and "yes" in str(found)
    assert found.prices == pytest.approx([np.linalg.norm(c)], rel=1e-6)


def test_a_cone_per_row_of_a_complex_array():
    points = np.array([[1 + 1j], [4 + 5j]])

    def circle(x):
        return x[0], [dl.soc(x[0] * np.ones(2), points - x[1] - 1j * x[2])]

    found = jax.jit(lambda: dl.minimize(circle, dl.Vector(3)))()
    np.testing.assert_allclose(found.variables, [2.5, 2.5, 3], rtol=1e-6)
    np.testing.assert_allclose(found.duals[0][1][:, 0], [0.3 + 0.4j, -0.3 - 0.4j], rtol=1e-5)
    with pytest.raises(ValueError, match="takes the bound first"):
        dl.soc(np.ones(3), 1.0)


@pytest.mark.parametrize("solver", ["kernel", "bridge"])
def test_the_largest_determinant_on_a_budget(solver):
    def largest(C, budget):
        def problem(X):
            return -2 * dl.logdet(X), [dl.nonneg(budget - jnp.sum(C * X))]

        return dl.minimize(problem, dl.Symmetric(3), solver=SOLVERS[solver], throw=False)

    def oracle(C, budget=3.0):
        X = budget / 3 * np.linalg.inv((C + C.T) / 2)
        return np.append(-2 * np.linalg.slogdet(X)[1], X)

    layer, C = with_jacobian(largest), M @ M + np.eye(3)
    assert close(layer(C, 3.0)[0], central_difference(oracle, C), 1e-4)
    for weights, budget in [(C, 1e-6), (C, 1e6), (np.eye(3), 3.0), (np.diag([1e-4, 1, 1e4]), 3.0)]:
        _, found = layer(weights, budget)
        assert found.ok and found.value == pytest.approx(oracle(weights, budget)[0], abs=1e-6)
        assert found.duals[0] == pytest.approx(6 / budget, rel=1e-5)
    for weights, budget, value in [(C, -1.0, np.inf), (-C, 1.0, -np.inf), (C, 0.0, np.nan)]:
        slopes, found = layer(weights, budget)
        np.testing.assert_array_equal(found.value, value)
        assert not found.ok and not slopes.any()


def test_log_determinants_add_up_and_may_be_hermitian():
    H = np.array([[2, 1j], [-1j, 3]])

    def problem(x):
        return dl.logdet(x[0]) + dl.logdet(x[1] * np.eye(1)), [
            dl.psd(H - x[0]),
            dl.nonneg(2 - x[1]),
        ]

    found = jax.jit(lambda: dl.maximize(problem, (dl.Hermitian(2), dl.Scalar())))()
    assert found.value == pytest.approx(np.log(10), rel=1e-7)
    with pytest.raises(TypeError, match="whole objective"):
        dl.logdet(I) - jnp.trace(I)


def lyapunov(P, A, margin):
    return [dl.psd(P), dl.nsd(A.T @ P + P @ A + margin * I)]


def centred_lyapunov_matrix(A):
    """By a root of the gradient of the documented barrier, whose r is √(1/2) here."""

    def gradient(p):
        P = p[[[0, 1], [1, 2]]]
        first, second = (2**0.5 * I - np.linalg.inv(S) for S in (P, -A.T @ P - P @ A - I))
        return (first - A @ second - second @ A.T)[np.triu_indices(2)]

    return scipy.optimize.fsolve(gradient, [0.8, 0.4, 0.6], xtol=1e-12)[[0, 1, 1, 2]]


@pytest.mark.parametrize("solver", ["kernel", "bridge"])
def test_a_feasible_point_is_central_and_moderate(solver):
    def point(A, margin):
        return dl.feasible(
            lyapunov, dl.Symmetric(2), A, margin, solver=SOLVERS[solver], throw=False
        )

    layer = with_jacobian(point)
    slopes, found = layer(A, 1.0)
    assert found.ok and found.value == 0 and not np.any(found.duals) and not slopes[0].any()
    assert close(found.variables.ravel(), centred_lyapunov_matrix(A), 1e-6)
    assert close(slopes[1:], central_difference(centred_lyapunov_matrix, A), 1e-5)
    for margin in (0.0, 1e-6, 1e6):
        P = layer(A, margin)[1].variables / (margin or 1)
        assert np.linalg.eigvalsh(P)[0] > 0.1 and P.max() < 10
    assert layer(-A, 0.0)[1].ok  # by P = 0 alone
    _, found = layer(-A, 1.0)
    first, second = found.duals
    assert found.status == dl.Status.INFEASIBLE and np.trace(second) == pytest.approx(1)
    np.testing.assert_allclose(first + A @ second + second @ A.T, 0, atol=1e-7)


def test_the_jax_engine_takes_all_cones_at_once():
    def problem(X):
        return dl.logdet(X), [dl.soc(2.0, X)]

    found = jax.jit(lambda: dl.maximize(problem, dl.Symmetric(2), solver=SOLVERS["jax"]))()
    np.testing.assert_allclose(found.variables, 2**0.5 * I, atol=1e-6)


@pytest.mark.parametrize("solver", ["kernel", "bridge"])
def test_a_feasible_sum_of_squares(solver):
    t = np.linspace(-1, 1, 3)

    def constraints(a):  # t² + 2 t + a is nonnegative from a = 1 on
        return dl.lmi.sum_of_squares(t**2 + 2 * t + a, [dl.lmi.Samples(np.vander(t, 2))])

    found = jax.jit(lambda: dl.feasible(constraints, dl.Scalar(), solver=SOLVERS[solver]))()
    # The Gram matrix is [[1, 1], [1, a]], and r² is the equalities' 10 over 5 rows.
    assert found.variables == pytest.approx(1 + 2**0.5, rel=1e-6)
