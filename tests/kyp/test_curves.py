import jax
import jax.numpy as jnp
import numpy as np
import pytest

from difflmi import kyp

INF, PI = np.inf, np.pi


def form(M, points):
    powers = np.vander(points, len(M))
    return np.einsum("ki,ij,kj->k", powers.conj(), np.asarray(M), powers).real


@pytest.mark.parametrize(
    ("axis", "at", "bands", "degree"),
    [
        ("real", lambda w: w, [(2, 3), (-1, 0.5)], 2),
        ("real", lambda w: w, [(-INF, -2), (0, 1), (3, INF)], 2),
        ("real", lambda w: w, [(-INF, INF)], 1),
        ("continuous", lambda w: 1j * w, [(0, 1), (2, INF)], 2),
        ("continuous", lambda w: 1j * w, [(2, 4), (0, 1), (3, 3), (1, 1.5)], 2),
        ("discrete", lambda w: np.exp(1j * w), [(-0.5, 0.5), (2, 2 * PI - 2)], 2),
        ("discrete", lambda w: np.exp(1j * w), [(0.2, 1), (5, 2 * PI), (-1, 0.4)], 1),
        (kyp.line(1 + 1j, 2 - 1j), lambda w: 1 + 1j + (2 - 1j) * w, [(-2, -1), (0, 3)], 2),
        (kyp.circle(-1j, 2), lambda w: 2 * np.exp(1j * w) - 1j, [(0, 1), (2, PI), (4, 5)], 3),
    ],
)
def test_union_describes_its_bands(axis, at, bands, degree):
    curve = kyp.union(bands, axis)
    w = np.linspace(-6.01, 6.02, 200)
    circular = np.isclose(at(0), at(2 * PI))
    turns = [-2 * PI, 0, 2 * PI] if circular else [0]
    inside = np.any([(lo <= w + t) & (w + t <= hi) for lo, hi in bands for t in turns], axis=0)
    assert curve.degree == degree
    np.testing.assert_allclose(form(curve.Phi, at(w)), 0, atol=1e-8)
    np.testing.assert_array_equal(form(curve.Psi, at(w)) >= 0, inside)
    np.testing.assert_array_equal(curve.contains(at(w)), inside)
    assert not curve.contains(at(w + 0.1j)).any()
    assert form(curve.R, at(w)).min() > 0
    # The check of the assumptions shares no code with Lemma 1, and passes its R or finds one.
    kyp.Curve(curve.Phi, curve.Psi, curve.R)
    assert form(kyp.Curve(curve.Phi, curve.Psi).R, at(w[inside])).min() > 0


def test_r_is_that_of_equation_14_under_jit_vmap_and_grad():
    def r(edges):
        return jnp.array([0.7, 1]) @ kyp.union(edges, "real").R.real @ jnp.array([0.7, 1])

    def by_formula(edges):
        (a1, b1), (a2, b2) = edges
        return (b1 - a1) * (0.7 - a2) * (0.7 - b2) + (b2 - a2) * (0.7 - a1) * (0.7 - b1)

    edges = jnp.array([[[0.0, 1], [2, 4]], [[5, 6], [-3, -1]]])
    ours, expected = (jax.jit(jax.vmap(jax.value_and_grad(f)))(edges) for f in (r, by_formula))
    np.testing.assert_allclose(ours[0], expected[0])
    np.testing.assert_allclose(ours[1], expected[1])


def test_traced_overlap_is_an_error():
    build = jax.jit(lambda edges: kyp.union(edges).Psi)
    for edges in ([[0.0, 2], [1, 3]], [[0.0, 1], [1, 3]], [[0.0, 1], [2, 2]]):
        with pytest.raises(Exception, match="must not overlap"):
            build(jnp.array(edges)).block_until_ready()


def test_lifting_meets_equation_18():
    rng, point = np.random.default_rng(0), 0.4 + 1.1j
    A, B = rng.normal(size=(3, 3)), rng.normal(size=(3, 2))
    X, I = np.linalg.solve(point * np.eye(3) - A, B), np.eye(2)
    H, powers = np.vstack([X, I, point * I, point**2 * I]), np.vander([point], 4).T
    F, G = kyp.lifting(A, B, 3)
    np.testing.assert_allclose(F @ H, np.kron(powers, X))
    np.testing.assert_allclose(G @ H, np.kron(powers[1:], np.vstack([X, I])))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((np.eye(2), np.zeros((2, 2))), "one positive and one negative"),
        ((np.diag([1, -1]), -np.eye(2)), "empty"),
        ((np.diag([1, 0, -1]), np.diag([0, 1, 0])), "range of Psi"),
        (([[0, 0, 1], [0, 0, 0], [1, 0, 0]], np.zeros((3, 3))), "repeated root"),
        ((np.diag([1, 0, -1]), np.zeros((3, 3)), np.diag([1, 2])), "not orthogonal"),
        ((np.diag([1, 0, -1]), np.zeros((3, 3)), -np.eye(2)), "must be positive"),
        (([[4, 0, -4], [0, 0, 0], [-4, 0, 3]], np.zeros((3, 3))), "no R exists"),  # a lemniscate
        (([[0, 1], [2, 0]], np.eye(2)), "Hermitian"),
        ((np.eye(2), np.eye(3)), "of one size"),
    ],
)
def test_a_curve_that_breaks_an_assumption_is_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        kyp.Curve(*arguments)


def test_a_traced_curve_is_checked():
    build = jax.jit(lambda s: kyp.Curve(jnp.diag(jnp.array([1, s])), np.zeros((2, 2))).Phi)
    assert build(-4.0)[1, 1] == -4
    with pytest.raises(Exception, match="Assumption 1 or 2"):
        build(4.0).block_until_ready()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: kyp.union([(3, 1)]), "reversed"),
        (lambda: kyp.union([(0, 100)], "discrete"), "fs="),
        (lambda: kyp.union([(1, 1)]), "isolated point"),
        (lambda: kyp.union([1, 2, 3]), "pairs"),
        (lambda: kyp.union([(0, 1)], "imaginary"), "axis must be"),
        (lambda: kyp.circle(0, -1), "radius"),
        (lambda: kyp.line(0, 0), "direction"),
    ],
)
def test_bad_bands_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
