"""Small problems that several test files share, so that each compiles once."""

import jax.numpy as jnp
import numpy as np

import difflmi as dl

STABLE = np.array([[-1.0, 2.0], [-0.5, -3.0]])
SOLVERS = {"interior_point": dl.InteriorPoint(), "cvxpylayers": dl.CvxpyLayers()}


def lyapunov(A, **options):
    def problem(x, A):
        P, I = x["P"], jnp.eye(len(A))
        return jnp.trace(P), [dl.nsd(A.T @ P + P @ A + I, name="decay"), dl.psd(P)]

    return dl.minimize(problem, {"P": dl.Symmetric(len(A))}, A, **options)


def scalar_lqr(a, **options):
    """Its value is a + sqrt(a² + 1)."""

    def problem(p):
        return p, [dl.psd(jnp.array([[2 * a * p + 1, p], [p, 1.0]]))]

    return dl.maximize(problem, dl.Scalar(), **options)


def largest_eigenvalue(M, **options):
    return dl.minimize(lambda t: (t, [dl.psd(t * jnp.eye(len(M)) - M)]), dl.Scalar(), **options)


def tridiagonal(n):
    return 2 * np.eye(n) - np.eye(n, k=1) - np.eye(n, k=-1)
