"""Structure that is found in plain jax.numpy: the form it takes, and that no answer changes."""

import functools

import jax
import jax.flatten_util
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.linalg

import difflmi as dl
from difflmi.lmi._assembly import assemble
from difflmi.lmi._layout import as_blocks
from difflmi.lmi._posed import Posed
from tests.lmi.expressions import VARIABLES, Expressions, N

STRUCTURED, DENSE = dl.InteriorPoint(schur="structured"), dl.InteriorPoint(schur="dense")
POOL = np.random.default_rng(0).normal(size=400)
A, B, STACK = POOL[:16].reshape(N, N), POOL[16:24].reshape(N, 2), POOL[:48].reshape(3, N, N)


def forms(fn, variables, *args, solver=None):
    return jax.eval_shape(lambda: dl.minimize(fn, variables, *args, solver=solver)).forms


def stable(n):
    M = np.random.default_rng(n).normal(size=(n, n)) / np.sqrt(n)
    return M - (np.linalg.eigvals(M).real.max() + 0.3) * np.eye(n)


def lyapunov(P, A):
    return jnp.trace(P).real, [dl.nsd(A.conj().T @ P + P @ A + np.eye(len(A)))]


WRITTEN = [
    ("Kronecker", lambda x: A.T @ x["P"] @ A - 0.9 * x["P"]),
    ("Kronecker", lambda x: jnp.einsum("ai,ij,jb->ab", A, x["G"], A)),
    ("Kronecker", lambda x: (A @ x["G"] + B @ x["Y"]).T / A[0, 0]),
    ("Kronecker", lambda x: jnp.block([[x["P"], x["P"] @ B], [x["Y"], np.eye(2)]])),
    ("Kronecker", lambda x: (A @ x["P"])[1:, :-1]),
    ("Kronecker", lambda x: jnp.kron(A[:2, :2], x["P"]) + jnp.kron(A @ x["G"], jnp.eye(2))),
    ("Kronecker", lambda x: STACK @ x["P"]),
    ("Kronecker", lambda x: jnp.stack([M @ x["P"] - B @ x["Y"] for M in STACK])),
    ("Kronecker", lambda x: jax.vmap(lambda M: M.T @ x["P"] @ M)(STACK)),
    ("Kronecker", lambda x: jax.jit(lambda P: jax.jit(jnp.dot)(A, P))(x["P"])),
    ("Kronecker", lambda x: (A + 1j * A.T) @ x["H"][:N, N:]),
    ("sparse", lambda x: jnp.diag(x["v"]) + x["t"] * jnp.eye(N)),
    ("sparse", lambda x: A @ x["S"] + B @ x["K"]),
    ("sparse", lambda x: (A * x["v"]) @ A.T),
    ("sparse", lambda x: A * x["P"]),
    ("Kronecker + sparse", lambda x: A @ x["P"] + B @ x["K"]),
    ("Kronecker + dense", lambda x: A @ x["P"] + jnp.cumsum(x["G"], axis=0)),
    ("Kronecker + dense", lambda x: A @ x["P"] + x["t"] * A),
    ("dense", lambda x: jnp.linalg.solve(A, x["P"])),
]


def test_the_form_of_each_way_to_write_a_term():
    def problem(x):
        halves = (term(x) for _, term in WRITTEN)
        return x["t"], [dl.psd(M + M.conj().mT) for M in halves]

    assert forms(problem, VARIABLES, solver=STRUCTURED) == tuple(form for form, _ in WRITTEN)


@pytest.mark.parametrize("seed", range(6))
def test_a_random_expression_and_its_derivative_are_reproduced(seed):
    def problem(x, pool):
        return x["t"], [dl.nsd(Expressions(seed, x, pool, seed % 3 == 0).hermitian(1 + seed % 4))]

    def slacks(pool, w):
        posed = Posed(problem, VARIABLES, (pool,), 1, STRUCTURED)
        standard, _ = assemble(posed._function.expand(posed._data)[0], 1)
        (constraint,) = posed._function.evaluate(posed._data, w).constraints
        return standard.slack(w)[0], as_blocks(constraint, constraint._value[None])[0]

    w = POOL[-sum(variable.size for variable in VARIABLES.values()) :]
    both = jax.jit(lambda pool, w: jax.jvp(lambda pool: slacks(pool, w), (pool,), (pool[::-1],)))
    for found, direct in both(POOL, w):
        np.testing.assert_allclose(found, direct, atol=1e-12 * abs(direct).max())


def ball(seed, solver, pool):
    """A linear cost over the unknowns that keep random expressions, and themselves, bounded."""

    def problem(x):
        draw, flat = Expressions(seed, x, pool, True), jax.flatten_util.ravel_pytree(x)[0]
        mixed = sum(draw.fitted(x[name], 5, 5) for name in "PGSK")
        matrices = [
            draw.hermitian(2),
            draw.hermitian(2),
            draw.hermitian(1) + mixed + mixed.conj().T,
        ]
        cost = pool[: len(flat)] @ (flat.real + flat.imag)
        limits = dl.nonneg(1 + np.array([[1], [-1]]) * (flat.real + flat.imag))
        return cost, [*(dl.psd(M + 30 * np.eye(5)) for M in matrices), limits]

    solution = dl.minimize(problem, VARIABLES, solver=solver)
    return solution.value, solution


def test_a_random_problem_has_the_same_value_and_gradient_in_both_forms():
    ((value, found), slope), ((expected, stored), expected_slope) = (
        jax.jit(jax.value_and_grad(functools.partial(ball, 2, solver), has_aux=True))(POOL)
        for solver in (STRUCTURED, DENSE)
    )
    assert set(stored.forms) == {"dense"} and "Kronecker + sparse" in " ".join(found.forms)
    assert found.active[:3].any() and value == pytest.approx(float(expected), rel=1e-7)
    assert np.linalg.norm(slope - expected_slope) < 1e-3 * np.linalg.norm(expected_slope)


def test_size_decides_the_form():
    assert forms(lyapunov, dl.Symmetric(4), stable(4)) == ("dense",)
    assert forms(lyapunov, dl.Symmetric(24), stable(24)) == ("Kronecker",)
    assert forms(lyapunov, dl.Hermitian(16), 1j * stable(16)) == ("Kronecker",)


def test_a_printed_solution_has_the_forms_of_the_callers_constraints_alone():
    def problem(x):
        P, t = x
        return t, {"small": dl.soc(t, P), "stable": lyapunov(P, stable(24))[1][0]}

    solution = jax.jit(lambda: dl.minimize(problem, (dl.Symmetric(24), dl.Scalar())))()
    heading, small, decay = str(solution).splitlines()[-3:]
    assert heading.split() == ["constraint", "active", "price", "form"]
    assert small.endswith("Kronecker + dense") and decay.endswith("Kronecker")
    assert solution.value == pytest.approx(np.linalg.norm(solution.variables[0]), rel=1e-6)


def test_no_dense_coefficients_are_formed():
    n = 40
    traced = jax.make_jaxpr(jax.grad(lambda A: dl.minimize(lyapunov, dl.Symmetric(n), A).value))

    def largest(jaxpr):
        sizes = [var.aval.size for equation in jaxpr.eqns for var in equation.outvars]
        return max([0, *sizes, *map(largest, jax.extend.core.subjaxprs(jaxpr))])

    assert largest(traced(stable(n)).jaxpr) < 10 * n * n


def test_a_solution_and_its_derivative_under_vmap():
    M = stable(N)
    batch, weights = np.stack([M, 2 * M - np.eye(N), np.nan * M]), A + A.T

    def loss(M):
        solution = dl.minimize(lyapunov, dl.Symmetric(N), M, solver=STRUCTURED, throw=False)
        return jnp.sum(weights * solution.variables), solution.status

    (values, status), slopes = jax.jit(jax.vmap(jax.value_and_grad(loss, has_aux=True)))(batch)
    assert status[2] == dl.Status.INVALID_INPUT and not slopes[2].any()
    for M, value, slope in zip(batch[:2], values, slopes, strict=False):
        P = scipy.linalg.solve_continuous_lyapunov(M.T, -np.eye(N))
        expected = 2 * P @ scipy.linalg.solve_continuous_lyapunov(M, -weights)
        assert value == pytest.approx(np.sum(weights * P), rel=1e-6)
        assert np.linalg.norm(slope - expected) < 1e-4 * np.linalg.norm(expected)


def test_new_numbers_compile_nothing_even_if_they_are_special(caplog):
    def value(M):
        return dl.minimize(lyapunov, dl.Symmetric(N), M, solver=STRUCTURED).value

    value(stable(N))
    with jax.log_compiles():
        assert value(-np.eye(N)) == pytest.approx(N / 2, rel=1e-7)
    assert "Compiling" not in caplog.text


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        (lambda P: A.T @ P + P @ A.T, "not symmetric"),
        (lambda P: A.T @ P + P @ A + jnp.round(P), "not affine"),
        (lambda P: A.T @ P + P @ A + P @ P, "not affine"),
    ],
)
def test_a_mistake_is_still_named(matrix, message):
    with pytest.raises(ValueError, match=message):
        dl.minimize(
            lambda P: (jnp.trace(P), [dl.nsd(matrix(P))]), dl.Symmetric(N), solver=STRUCTURED
        )
