import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose

import difflmi as dl
from difflmi import lmi
from tests.oracles import central_difference, relative_error

STRUCTURED = dl.InteriorPoint(schur="structured")
rng = np.random.default_rng(0)


def _kronecker():
    X, Y = rng.normal(size=(3, 3)), rng.normal(size=(2, 4))
    terms = [(rng.normal(size=(5, len(M))), M, rng.normal(size=(M.shape[1], 5))) for M in (X, Y, X)]
    matrix = dl.lyapunov_sum(terms)
    assert_allclose(matrix.dense(), sum(L @ M @ R + (L @ M @ R).T for L, M, R in terms))
    return matrix.structure, [(3, 3), (2, 4)]


@pytest.mark.parametrize(
    "make",
    [
        _kronecker,
        lambda: (lmi.Samples(rng.normal(size=(4, 3, 5)), rng.normal(size=4)), [(24,)]),
        lambda: (lmi.Samples(rng.normal(size=(4, 5))), [(4,)]),
        lambda: (lmi.Coefficients(rng.normal(size=(4, 5, 5))), [(4,)]),
    ],
)
def test_schur_complements_match_their_definition(make):
    structure, shapes = make()
    root = rng.normal(size=(5, 5))
    W = root @ root.T
    F = jax.jit(jax.jacfwd(lambda operands: structure.apply(*operands)))([*map(np.zeros, shapes)])
    F = [np.reshape(each, (5, 5, -1)) for each in F]
    for a, row in enumerate(jax.jit(type(structure).schur)(structure, W)):
        for b, part in enumerate(row, a):
            expected = np.einsum("ijk,jl,lmn,mi->kn", F[a], W, F[b], W, optimize=True)
            assert_allclose(np.reshape(part, expected.shape), expected, rtol=1e-9, atol=1e-9)


def test_structured_lqr_matches_the_riccati_equation():
    # Variables as operands, an affine operand, an affine offset and two blocks of one layout.
    A, B, I = rng.normal(size=(3, 3)), rng.normal(size=(3, 2)), np.eye(3)
    top, bottom = np.eye(5, 3), np.eye(5, 2, -3)

    def value(A):
        def problem(x):
            P, t = x["P"], x["t"]
            riccati = dl.lyapunov_sum([(top, P, A @ top.T + B @ bottom.T)]) + np.eye(5)
            return t, [
                dl.psd(riccati),
                dl.psd(riccati + np.eye(5)),
                dl.nsd(t * I - dl.lyapunov_sum([(I / 4, P + I, I), (I / 4, P, I)]) + I / 2),
            ]

        variables = {"P": dl.Symmetric(3), "t": dl.Scalar()}
        return dl.maximize(problem, variables, solver=STRUCTURED).value

    def oracle(A):
        return np.linalg.eigvalsh(scipy.linalg.solve_continuous_are(A, B, I, np.eye(2)))[0]

    ours, gradient = jax.jit(jax.value_and_grad(value))(A)
    assert_allclose(ours, oracle(A), rtol=1e-7)
    assert relative_error(gradient, central_difference(oracle, A)) < 1e-5


class _Symmetrised(lmi.Structure):
    """U + Uᵀ, as a user would write it."""

    def apply(self, U):
        return U + U.T

    def schur(self, W):
        return [[2 * jnp.einsum("ac,bd->abcd", W, W) + 2 * jnp.einsum("ad,bc->abcd", W, W)]]


def test_pooled_and_user_made_structures_match_the_dense_solve():
    # The blocks name the variables in different orders, and pair every kind with every other.
    variables = [dl.Matrix(3, 3), dl.Symmetric(3), dl.Matrix(2, 3), dl.Symmetric(2)]
    rng = np.random.default_rng(1)
    orders = [(0, 1, 2, 3), (3, 2, 1, 0), (2, 0, 3, 1)]
    sizes = [(3, 3), (3, 3), (2, 3), (2, 2)]
    data = [[(rng.normal(size=(6, r)), rng.normal(size=(c, 6))) for r, c in sizes] for _ in orders]

    def problem(x):
        sums = [
            dl.lyapunov_sum([(own[i][0], x[i], own[i][1]) for i in order])
            for own, order in zip(data, orders, strict=True)
        ]
        sums.append(lmi.structured(_Symmetrised(), x[0]))
        bounds = [dl.psd(side + np.eye(M.shape[0])) for M in sums for side in (M, -M)]
        return sum(jnp.sum(jnp.cos(np.arange(u.size)) * u.ravel()) for u in x), bounds

    ours = jax.jit(lambda: dl.minimize(problem, variables, solver=STRUCTURED))()
    dense = jax.jit(lambda: dl.minimize(problem, variables))()
    assert_allclose(ours.value, dense.value, rtol=1e-8)
    # A wrong Schur complement would only be a poor preconditioner, and show in the steps.
    assert ours.steps <= dense.steps + 3


def test_complex_terms_give_a_hermitian_array():
    A = rng.normal(size=(2, 2)) + 1j
    assert_allclose(dl.lyapunov_sum([(A, np.eye(2), np.eye(2))]), A + A.conj().T)


def test_matrix_sum_of_squares_and_quadrature_bracket_a_minimum():
    t = np.linspace(0, 2 * np.pi, 5, endpoint=False)
    V = np.stack([np.kron(np.eye(2), [1, np.cos(s), np.sin(s)]) for s in t])

    def M(t):
        return np.moveaxis([[2 + np.cos(t), np.sin(2 * t)], [np.sin(2 * t), 1 - np.sin(t)]], -1, 0)

    def problem(x):
        exact = lmi.sum_of_squares(M(t) - x[0] * np.eye(2), [lmi.Samples(V)])
        return x.sum(), [exact, dl.psd(lmi.quadrature(M(t) - x[1] * np.eye(2), V))]

    sol = dl.maximize(problem, dl.Vector(2), solver=STRUCTURED)
    least = np.linalg.eigvalsh(M(np.linspace(0, 2 * np.pi, 100_000))).min()
    weighted, plain = (np.einsum("kai,kab,kbj->ij", V, U, V) for U in (M(t), 0 * M(t) + np.eye(2)))
    assert_allclose(sol.variables, [least, scipy.linalg.eigvalsh(weighted, plain)[0]], atol=1e-7)
    (G,) = sol.grams[0]
    assert_allclose(V @ G @ V.mT, M(t) - least * np.eye(2), atol=1e-7)


def test_samples_are_checked():
    V = np.ones((3, 2, 4))
    with pytest.raises(ValueError, match="term 0"):
        lmi.sum_of_squares(np.ones(4), [lmi.Samples(V)])
    skewed = jnp.triu(jnp.ones((3, 2, 2)))
    with pytest.raises(ValueError, match="not symmetric"):
        dl.minimize(lambda t: (t, [dl.psd(lmi.quadrature(t * skewed, V))]), dl.Scalar())
