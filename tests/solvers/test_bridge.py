import cvxpy as cp
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from cvxpylayers.jax import CvxpyLayer
from diffcp import cone_program
from numpy.testing import assert_allclose

import difflmi as dl
from difflmi.solvers._cvxpy import layer
from tests.lmi.problems import STABLE, largest_eigenvalue, lyapunov, tridiagonal
from tests.oracles import relative_error
from tests.solvers import planted


def _check_duals(n, solver):
    M = tridiagonal(n) + np.diag(np.arange(n) / 7)
    top = np.linalg.eigh(M)[1][:, -1]
    assert_allclose(largest_eigenvalue(M, solver=solver).duals[0], np.outer(top, top), atol=1e-6)


@pytest.mark.parametrize(("n", "method"), [(3, "Clarabel"), (7, "Clarabel"), (7, "SCS")])
def test_duals_of_large_blocks(n, method):
    _check_duals(n, dl.CvxpyLayers(method))


def test_duals_stay_right_once_diffcp_is_mended(monkeypatch):
    def mended(y, s, n, offset):
        rows, columns = np.triu_indices(n)
        place = offset + columns * (columns + 1) // 2 + rows
        y, s = y.copy(), s.copy()
        y[offset : offset + len(place)], s[offset : offset + len(place)] = y[place], s[place]
        return y, s

    monkeypatch.setattr(cone_program, "inverse_permute_psd_solution", mended)
    _check_duals(7, dl.CvxpyLayers())


def test_gradient_of_the_reported_case():
    def value(d):
        return largest_eigenvalue(tridiagonal(4) + jnp.diag(d), solver=dl.CvxpyLayers()).value

    gradient = jax.jit(jax.grad(value))(np.zeros(4))
    assert_allclose(gradient, 0.4 * np.sin(np.arange(1, 5) * np.pi / 5) ** 2, rtol=2e-6)


def test_a_structure_builds_its_layer_once(monkeypatch):
    lyapunov(STABLE, solver=dl.CvxpyLayers())
    monkeypatch.setattr(layer, "CvxpyLayer", None)
    assert_allclose(lyapunov(-np.diag([1.0, 2.0]), solver=dl.CvxpyLayers()).value, 0.75)


def test_new_nonzeros_rebuild_the_layer():
    layer._slot.cache_clear()
    assert_allclose(lyapunov(-np.eye(2), solver=dl.CvxpyLayers()).value, 1.0)
    assert_allclose(lyapunov(STABLE, solver=dl.CvxpyLayers()).value, lyapunov(STABLE).value)


def test_our_derivative_of_the_solution_agrees_with_diffcp():
    rng = np.random.default_rng(0)
    C0, weights = tridiagonal(4) + np.diag(rng.uniform(size=4)), rng.normal(size=(4, 4))
    X, C = cp.Variable((4, 4), symmetric=True), cp.Parameter((4, 4))
    problem = cp.Problem(cp.Minimize(cp.trace(C @ X)), [X >> 0, cp.trace(X) == 1])
    options = {"solve_method": "SCS", "eps": 1e-11, "mode": "dense"}
    stock = CvxpyLayer(problem, [C], [X], solver="DIFFCP", solver_args=options)

    def ours(C):
        def problem(X):
            return jnp.trace(C @ X), [dl.psd(X), dl.zero(jnp.trace(X) - 1)]

        return dl.minimize(problem, dl.Symmetric(4), solver=dl.CvxpyLayers()).variables

    expected = jax.grad(lambda C: jnp.sum(weights * stock(C)[0]))(C0)
    found = jax.jit(jax.grad(lambda C: jnp.sum(weights * ours(C))))(C0)
    assert relative_error(found, expected) < 1e-5


def test_rounding_does_not_decide_how_accurate_the_duals_are():
    # Completing [[1, w], [conj(w), p]] needs p = |w|², so the dual is the gradient in w.
    def dual(w):
        def problem(X):
            return X[1, 1].real, [dl.psd(X), dl.zero(X[0] - jnp.array([1, w]))]

        return dl.minimize(problem, dl.Hermitian(2), solver=dl.CvxpyLayers()).duals[1]

    for w in 0.6 - 1.5j + 1e-9 * np.arange(12):
        assert_allclose(dual(w), [-(abs(w) ** 2), 2 * w], atol=2e-5)


def test_the_callers_settings_replace_ours():
    def steps(**options):
        data, _ = planted.solvable(np.random.default_rng(0))
        solver, unknown = dl.CvxpyLayers("SCS", **options), dl.Vector(planted.UNKNOWNS)
        return dl.minimize(planted.problem, unknown, data, solver=solver, throw=False).steps

    assert steps(eps_abs=1e-3) < steps()
    options = dict(dl.CvxpyLayers("SCS", eps=1e-8, eps_abs=1e-3).options)
    assert (options["eps_abs"], options["eps_rel"]) == (1e-3, 1e-8) and "eps" not in options
