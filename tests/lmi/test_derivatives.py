import functools

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.linalg
from jax.flatten_util import ravel_pytree
from numpy.testing import assert_allclose

import difflmi as dl
from tests.lmi.problems import SOLVERS, STABLE, lyapunov, scalar_lqr
from tests.modes import both_modes, three_orders
from tests.oracles import central_difference, relative_error

both_solvers = pytest.mark.parametrize("solver", SOLVERS.values(), ids=SOLVERS)


def lyapunov_trace(A):
    return np.trace(scipy.linalg.solve_continuous_lyapunov(A.T, -np.eye(len(A))))


@both_solvers
def test_scalar_lqr_to_second_order(solver):
    def outputs(a):
        sol = scalar_lqr(a, solver=solver)
        return jnp.stack([sol.value, sol.variables])

    values, slopes, curvatures = jax.jit(three_orders(outputs))(1.0)
    assert_allclose(values, 2.41421356, rtol=1e-8)
    assert_allclose(slopes, 1.70710678, rtol=1e-5 if solver is SOLVERS["cvxpylayers"] else 1e-8)
    assert_allclose(curvatures, 2**-1.5, rtol=1e-4)


def test_hessian_of_the_value():
    hessian = jax.jit(jax.hessian(lambda A: lyapunov(A).value))(STABLE)
    gradient = functools.partial(central_difference, lyapunov_trace, step=1e-4)
    assert relative_error(hessian, central_difference(gradient, STABLE, 1e-4)) < 1e-6


@both_solvers
def test_failed_members_leave_the_batch_alone(solver):
    def loss(A):
        sol = lyapunov(A, solver=solver, throw=False)
        return sol.value**2 + sol.variables["P"][0, 1], sol

    batch = np.stack([STABLE, -STABLE, 2 * STABLE, STABLE * np.nan, STABLE * np.inf])
    gradients, sol = jax.jit(jax.vmap(jax.grad(loss, has_aux=True)))(batch)
    assert sol.ok.tolist() == np.isfinite(sol.value).tolist() == [True, False, True, False, False]
    assert sol.status[1] == dl.Status.INFEASIBLE
    assert (sol.status[3:] == dl.Status.INVALID_INPUT).all()
    assert not np.any(gradients[~sol.ok])
    assert "2 optimal, 1 infeasible" in str(sol)

    def oracle(A):
        P = scipy.linalg.solve_continuous_lyapunov(A.T, -np.eye(2))
        return np.trace(P) ** 2 + P[0, 1]

    for member in (0, 2):
        assert relative_error(gradients[member], central_difference(oracle, batch[member])) < 2e-6


def test_scan_and_float32():
    def total(scale):
        def body(sum_, k):
            return sum_ + lyapunov(k * scale * STABLE.astype(np.float32)).value, None

        return jax.lax.scan(body, 0.0, jnp.array([1, 2], jnp.float32))[0]

    slope, curvature = jax.jit(jax.value_and_grad(jax.grad(total)))(jnp.float32(1))
    assert_allclose(curvature, 3 * lyapunov_trace(STABLE), rtol=1e-6)
    assert slope.dtype == jnp.float32
    assert_allclose(slope, -1.5 * lyapunov_trace(STABLE), rtol=1e-6)


def test_a_large_batch_does_not_deadlock():
    # Two block sizes make two large LAPACK batches that XLA runs side by side.
    def spread(M):
        def problem(t):
            return t[0] - t[1], [
                dl.psd(t[0] * jnp.eye(8) - M),
                dl.psd(M[:7, :7] - t[1] * jnp.eye(7)),
            ]

        return dl.minimize(problem, dl.Vector(2)).value

    M = np.random.default_rng(0).normal(size=(151, 8, 8))
    M = M + M.mT
    expected = np.linalg.eigvalsh(M)[:, -1] - np.linalg.eigvalsh(M[:, :7, :7])[:, 0]
    assert_allclose(jax.jit(jax.vmap(spread))(M), expected, rtol=1e-8)


def _mixed(p, solver):
    """Every kind of constraint, with a unique solution of deficient rank."""
    t = np.cos(np.linspace(0, np.pi, 5))

    def problem(x):
        X, g = x["X"], x["g"]
        C = jnp.array([[2, p[0], 0.3], [p[0], 1, p[1]], [0.3, p[1], -1]])
        quartic = t**4 - p[2] * t**2 + p[1] * t + g + X[0, 2]
        return jnp.sum(C * X) + g, [
            dl.psd(X),
            dl.zero(p[2] * X[0, 0] + X[1, 1] + X[2, 2] - 1),
            dl.nonneg(X[0, 0] - p[0] / 4),
            dl.lmi.sum_of_squares(quartic, [dl.lmi.Samples(np.vander(t, 3))]),
        ]

    sol = dl.minimize(problem, {"X": dl.Symmetric(3), "g": dl.Scalar()}, solver=solver)
    return ravel_pytree((sol.value, sol.variables, sol.duals, sol.grams))[0]


@eqx.filter_jit
def _mixed_with_jacobians(p, solver):
    return both_modes(lambda p: _mixed(p, solver), p)


@pytest.mark.parametrize(
    "solver",
    [None, dl.InteriorPoint(schur="structured"), dl.CvxpyLayers()],
    ids=["dense", "structured", "cvxpylayers"],
)
def test_jacobian_of_everything_returned(solver):
    p = np.array([0.5, 0.4, 1.2])
    expected = central_difference(lambda p: _mixed_with_jacobians(p, None)[0], p, 1e-3)
    for jacobian in _mixed_with_jacobians(p, solver)[1:]:
        assert_allclose(jacobian, expected, atol=1e-4)
        assert relative_error(jacobian, expected) < 2e-5


def test_a_flat_optimum_has_the_derivative_of_its_centre():
    def solve(a):
        def problem(x):
            return x[0], [dl.nonneg(jnp.array([x[0] - a, x[1] - a, 3 * a - x[1]]))]

        return dl.minimize(problem, dl.Vector(3)).variables

    x, slope = jax.jit(lambda a: jax.jvp(solve, (a,), (1.0,)))(1.0)
    assert_allclose([x, slope], [[1, 2, 0], [1, 2, 0]], atol=1e-4)


def test_centring_gives_the_exact_derivative_where_a_cost_is_too_faint_to_resolve():
    def solve(a):
        def problem(x):
            return x[0] + 3e-6 * x[1], [dl.nonneg(jnp.array([x[0] - a, x[1], a**2 - x[1]]))]

        sol = dl.minimize(problem, dl.Vector(2), solver=dl.InteriorPoint(centring=1e-5))
        return jnp.stack([sol.value, sol.variables[1]])

    both = jax.jit(lambda a: jax.jvp(solve, (a,), (1.0,)))
    (value, loose), slopes = both(2.0)
    assert abs(value - 2) < 1e-7 and 1 < loose < 2
    assert_allclose(slopes, (both(2.001)[0] - both(1.999)[0]) / 0.002, rtol=1e-4)
    with pytest.raises(ValueError, match="centring must be positive"):
        dl.InteriorPoint(centring=0.0)


def test_smoothing_is_the_central_path_with_its_derivative():
    # t - μ log(t - a) - μ log(t + a) is least at μ + sqrt(μ² + a²): a rounded abs(a).
    def smoothed(p):
        def problem(t):
            return t, [dl.psd(jnp.array([[t, p[0]], [p[0], t]]))]

        sol = dl.minimize(problem, dl.Scalar(), solver=dl.InteriorPoint(smoothing=p[1]))
        return jnp.stack([sol.value, sol.variables])

    def exact(p):
        return jnp.full(2, p[1] + jnp.sqrt(p @ p))

    def orders(f):
        return jax.jit(jax.vmap(three_orders(f)))

    points = np.array([[0.0, 0.1], [0.3, 0.1], [-2.0, 1e-4], [1.0, 50.0], [1e-3, 1e-3]])
    for ours, expected in zip(orders(smoothed)(points), orders(exact)(points), strict=True):
        assert_allclose(ours, expected, rtol=1e-6, atol=1e-8)


def test_smoothing_still_reports_infeasibility():
    solver = dl.InteriorPoint(smoothing=0.1)
    assert lyapunov(-STABLE, solver=solver, throw=False).status == dl.Status.INFEASIBLE
    sol = lyapunov(STABLE, solver=solver)
    assert_allclose(sol.variables["P"] @ sol.duals[1], 0.1 * np.eye(2), atol=1e-8)
