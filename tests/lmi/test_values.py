import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.linalg
import scipy.optimize
from numpy.testing import assert_allclose

import difflmi as dl
from tests.lmi.problems import SOLVERS, STABLE, largest_eigenvalue, lyapunov, tridiagonal
from tests.oracles import compilations

both_solvers = pytest.mark.parametrize("solver", SOLVERS.values(), ids=SOLVERS)


@both_solvers
def test_lyapunov_variables_and_duals(solver):
    sol = lyapunov(STABLE, solver=solver)
    P = scipy.linalg.solve_continuous_lyapunov(STABLE.T, -np.eye(2))
    assert sol.ok
    assert_allclose(sol.value, np.trace(P), rtol=1e-8)
    assert_allclose(sol.variables["P"], P, atol=1e-8)
    Z = scipy.linalg.solve_continuous_lyapunov(STABLE, -np.eye(2))
    assert_allclose(sol.duals, [Z, np.zeros((2, 2))], atol=1e-8)


def test_blocks_of_different_sizes():
    def problem(t):
        first, second = (
            t[0] * jnp.eye(3) - tridiagonal(3),
            t[1] * jnp.eye(4) - np.diag([1, 2, 3, 4]),
        )
        return t.sum(), [dl.psd(first), dl.psd(second)]

    assert_allclose(dl.minimize(problem, dl.Vector(2)).value, 7.41421356, rtol=1e-8)


@both_solvers
def test_complex_constraint(solver):
    def solve(b):
        sol = largest_eigenvalue(jnp.array([[2, 1j * b], [-1j * b, 2]]), solver=solver)
        return sol.value, sol.duals[0]

    (value, Z), slope = jax.jit(jax.value_and_grad(solve, has_aux=True))(1.0)
    assert_allclose([value, slope], [3, 1], rtol=1e-8)
    assert_allclose(Z, np.array([[1, 1j], [-1j, 1]]) / 2, atol=1e-7)


@both_solvers
def test_hermitian_variable_with_complex_equality(solver):
    # Completing [[1, w], [conj(w), p]] needs p = |w|², so the dual is the gradient in w.
    w = 0.6 - 1.5j

    def problem(X):
        return X[1, 1].real, {"cone": dl.psd(X), "row": dl.zero(X[0] - jnp.array([1, w]))}

    sol = dl.minimize(problem, dl.Hermitian(2), solver=solver)
    assert_allclose(sol.variables, [[1, w], [np.conj(w), abs(w) ** 2]], atol=1e-7)
    assert_allclose(sol.duals["row"], [-(abs(w) ** 2), 2 * w], atol=1e-4)


def test_linear_program_in_a_pytree_of_variables():
    rng = np.random.default_rng(0)
    G, c = rng.normal(size=(20, 7)), rng.normal(size=7)

    def problem(x):
        v = jnp.concatenate([x[0].ravel(), x[1]["s"][None]])
        return c @ v + 5, (dl.nonneg((1 - G @ v).reshape(4, 5)), dl.zero(v.sum()), dl.nonneg(v[:0]))

    sol = dl.maximize(problem, (dl.Matrix(2, 3), {"s": dl.Scalar()}))
    peer = scipy.optimize.linprog(-c, G, np.ones(20), np.ones((1, 7)), [0], bounds=(None, None))
    assert_allclose(sol.value, 5 - peer.fun, rtol=1e-8)
    assert_allclose(sol.variables[0].ravel(), peer.x[:6], atol=1e-7)
    assert_allclose(sol.duals[0].ravel(), -peer.ineqlin.marginals, atol=1e-7)
    assert_allclose(sol.duals[1], peer.eqlin.marginals[0], atol=1e-7)


def test_stack_of_matrices_with_a_constant_constraint_and_zero_objective():
    stack = np.stack([np.diag([1.0, k]) for k in range(5)])

    def problem(t):
        return 0, [dl.psd(t * np.eye(2) - stack), dl.nonneg(4.5 - t), dl.psd(np.eye(3))]

    sol = dl.minimize(problem, dl.Scalar())
    assert 4 < sol.variables < 4.5
    assert sol.duals[0].shape == (5, 2, 2)


def test_equalities_alone():
    sol = dl.minimize(lambda x: (x.sum(), [dl.zero(x - np.array([1.0, 2.0]))]), dl.Vector(2))
    assert_allclose(sol.variables, [1, 2], rtol=1e-8)


def test_loose_bounds_and_tiny_margins_cost_no_accuracy():
    def problem(x, low, high):
        return x.sum(), [dl.nonneg(x - low), dl.nonneg(high - x)]

    for low, high in [
        ([1, 2], 1e9),
        ([1e-9, 1], 10),
        ([1e9, 1], 1e10),
        ([0, 0], 1),
        ([1e-9, 0], 1),
    ]:
        sol = dl.minimize(problem, dl.Vector(2), np.array(low, float), float(high))
        assert_allclose(sol.value, sum(low), rtol=1e-7, atol=1e-11)


def test_new_numbers_never_compile_again():
    def run(scale):
        value = largest_eigenvalue(scale * tridiagonal(4)).value
        slope = jax.grad(lambda s: largest_eigenvalue(s * tridiagonal(4)).value)(scale)
        assert_allclose([value / scale, slope], 2 + 2 * np.cos(np.pi / 5), rtol=1e-7)

    run(1.0)
    with compilations() as seen:
        run(2.5)
    assert not seen
    with compilations() as seen:
        jax.jit(lambda x: x + 17)(1.0)
    assert seen


def test_printing():
    lines = [line.split() for line in str(lyapunov(STABLE)).splitlines()]
    assert lines[0][:2] == ["status", "optimal"]
    assert lines[2][0] == "residuals"
    assert lines[-2][:2] == ["decay", "yes"]
    # The problem is linear in its constant, so the price of the identity is the value.
    assert_allclose(float(lines[-2][2]), float(lines[1][1]), rtol=1e-5)
    assert lines[-1] == ["constraints[1]", "no"]
    assert "conflict" in str(lyapunov(-STABLE, throw=False))
