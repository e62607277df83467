import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import difflmi as dl
from tests.lmi.problems import SOLVERS, STABLE, largest_eigenvalue, lyapunov

I = np.eye(2)


@pytest.mark.parametrize(
    ("problem", "error", "words"),
    [
        (lambda P: (P[0, 0], [dl.psd(P), dl.psd(P @ P)]), ValueError, r"\[1\] is not affine"),
        (lambda P: (P[0, 0], [dl.psd(P * P, name="square")]), ValueError, "square is not affine"),
        (lambda P: (jnp.abs(P[0, 0]), [dl.psd(P)]), ValueError, "objective is not affine"),
        (lambda P: (0, [dl.psd(dl.lyapunov_sum([(P, P, I)]))]), ValueError, "not affine"),
        (lambda P: (P[0, 0], [dl.psd(P[:1])]), ValueError, r"square.*\(1, 2\)"),
        (lambda P: (P[0, 0], [dl.psd(P[0, 0])]), ValueError, "nonneg"),
        (lambda P: (P, [dl.psd(P)]), ValueError, "objective must be a scalar"),
        (lambda P: (1j * P[0, 0], [dl.psd(P)]), TypeError, "objective must be real"),
        (lambda P: (P[0, 0], [P >= 0]), TypeError, r"constraints\[0\] must come from psd"),
        (lambda P: [dl.psd(P), dl.psd(P)], TypeError, r"\(objective, constraints\)"),
        (lambda P: (0, [dl.nonneg(1j * P)]), TypeError, "must be real"),
        (lambda P: (0, [dl.psd(dl.lyapunov_sum([(I, P, np.eye(3))]))]), ValueError, "term 0"),
    ],
)
def test_malformed_problems_are_refused_at_trace_time(problem, error, words):
    with pytest.raises(error, match=words):
        jax.eval_shape(lambda: dl.minimize(problem, dl.Symmetric(2)))


def test_malformed_arguments():
    with pytest.raises(TypeError, match=r"variables\['P'\]"):
        dl.minimize(lambda x: (0, []), {"P": I})
    with pytest.raises(TypeError, match="integer"):
        dl.Symmetric(2.5)
    with pytest.raises(ValueError, match="negative"):
        dl.Vector(-1)
    with pytest.raises(TypeError, match="solver"):
        lyapunov(STABLE, solver="SCS")
    with pytest.raises(ValueError, match="smoothing"):
        dl.InteriorPoint(smoothing=0.0)
    with pytest.raises(ValueError, match="method"):
        dl.CvxpyLayers("ECOS")


def test_asymmetry_is_an_error_however_it_arrives():
    M = np.array([[1.0, 4.0], [0.0, 1.0]])
    for matrix in (M.tolist(), jnp.asarray(M), 1j * I):
        with pytest.raises(ValueError, match="not symmetric"):
            dl.psd(matrix)
    for scale in (1.0, 1e-8):
        with pytest.raises(ValueError, match="not symmetric"):
            largest_eigenvalue(scale * M, throw=False)
    with pytest.raises(Exception, match="not symmetric"):
        jax.block_until_ready(jax.jit(lambda M: largest_eigenvalue(M).value)(M))
    solve = jax.vmap(lambda M: largest_eigenvalue(M, throw=False).status)
    assert solve(np.stack([M, I])).tolist() == [dl.Status.INVALID_INPUT, dl.Status.OPTIMAL]


def test_a_nonlinearity_without_a_derivative_is_caught():
    with pytest.raises(ValueError, match="not affine"):
        dl.minimize(lambda t: (t, [dl.psd((t + jnp.sign(t)) * I - I)]), dl.Scalar())


@pytest.mark.parametrize("solver", SOLVERS.values(), ids=SOLVERS)
def test_infeasibility_raises_with_a_certificate(solver):
    A = -STABLE
    with pytest.raises(dl.SolveError, match=r"infeasible.*throw=False") as caught:
        lyapunov(A, solver=solver)
    sol = caught.value.result
    Z, Y = sol.duals
    assert sol.value == np.inf
    assert_allclose(Y - A @ Z - Z @ A.T, 0, atol=1e-7)
    assert_allclose(np.trace(Z), 1)
    assert np.linalg.eigvalsh(np.stack([Z, Y])).min() > -1e-9


def test_failure_raises_under_jit_and_grad():
    gradient = jax.jit(jax.grad(lambda A: lyapunov(A).value))
    assert np.isfinite(gradient(STABLE)).all()
    with pytest.raises(Exception, match="infeasible"):
        jax.block_until_ready(gradient(-STABLE))


def test_unboundedness_gives_a_direction():
    sol = dl.maximize(lambda t: (2 * t, [dl.psd(t * I - I)]), dl.Scalar(), throw=False)
    assert (sol.status, sol.value) == (dl.Status.UNBOUNDED, np.inf)
    assert_allclose(sol.variables, 0.5)


def test_running_out_of_steps_is_not_ok():
    sol = lyapunov(STABLE, solver=dl.InteriorPoint(max_steps=1), throw=False)
    assert sol.status == dl.Status.MAX_STEPS
    assert np.isnan(sol.value)


def test_a_solvers_own_word_is_not_enough():
    sloppy = dl.CvxpyLayers("SCS", eps=1e-1)
    assert not lyapunov(STABLE, solver=sloppy, throw=False).ok


@pytest.mark.parametrize("n", [200, 5000])
def test_a_huge_problem_is_refused_before_allocation(n):
    with pytest.raises(MemoryError, match=r"would need about [\d,.e+]+ GB"):
        dl.minimize(lambda P: (jnp.trace(P), [dl.psd(P)]), dl.Symmetric(n))


def test_import_changes_nothing_and_float32_mode_gets_its_fix():
    program = """
import sys, jax, difflmi as dl
dl.regions, dl.kyp, dl.periodic, dl.toeplitz, dl.io
assert not jax.config.jax_enable_x64 and not jax.live_arrays()
assert not {"cvxpy", "matplotlib", "control"} & set(sys.modules)
dl.minimize(lambda t: (t, [dl.nonneg(t)]), dl.Scalar())
"""
    result = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert 'jax.config.update("jax_enable_x64", True)' in result.stderr.splitlines()[-1]
