import jax
import jax.numpy as jnp
import numpy as np
import pytest

import difflmi as dl
from difflmi import toeplitz
from tests.oracles import central_difference
from tests.toeplitz.oracles import KINDS, least, random_system, stacked

COST = np.array([0.3, -1.0, 0.5])


@pytest.mark.parametrize("kind", KINDS)
def test_cost_and_margin_agree_with_highs(kind):
    for seed in range(6):
        a, b = random_system(seed, 4, 3, kind)
        G, h = stacked(a), b.ravel()
        feasible = least(np.zeros(3), G, h) == 0
        expected = least(COST, G, h)
        expected = -np.inf if feasible and expected == np.inf else expected
        result = toeplitz.minimize(COST, a, b, throw=False)
        assert result.value == pytest.approx(expected, rel=1e-7, abs=1e-7)
        assert bool(result.ok) == np.isfinite(expected) and bool(result.conflict) != feasible

        expected = least([0, 0, 0, -1], np.c_[G, -np.ones(12)], h)
        expected = np.inf if np.isinf(expected) else -expected
        result = toeplitz.margin(a, b, throw=False)
        assert result.value == pytest.approx(expected, rel=1e-7, abs=1e-7)
        assert not result.ok or np.min(G @ result.x - h) == pytest.approx(expected, abs=1e-7)


def test_failure_raises_and_the_optimum_is_explained():
    with pytest.raises(dl.SolveError, match="unbounded"):
        toeplitz.margin(np.ones((4, 3)), np.ones((4, 3)))
    a, b = random_system(0, 4, 3, "bounded")
    result = toeplitz.minimize(COST, a, b)
    rows = [3 * item.t + item.row for item in result.active]
    weights = np.array([item.weight for item in result.active])
    np.testing.assert_allclose(weights @ stacked(a)[rows], COST, atol=1e-6)
    assert len(rows) == 3 and "held by" in str(result)


def test_derivatives_through_the_exchange():
    """Two sides, a short x and further constraints, on too many rows for one solve."""
    rng = np.random.default_rng(0)
    a, change = rng.normal(size=(2, 60, 4))

    def solve(p):
        result = toeplitz.minimize(
            COST, a + p[0] * change, -p[1], upper=1.5, subject_to=lambda x: [dl.zero(x[0] - p[2])]
        )
        return jnp.append(result.x, result.value)

    p = np.array([0.1, 1.0, 0.05])
    G = stacked(a + 0.1 * change)[:, :3]
    expected = least(COST, np.r_[G, -G], np.repeat([-1, -1.5], 240), A_eq=[[1, 0, 0]], b_eq=[0.05])
    derive = jax.jit(jax.jacfwd(lambda p: (solve(p),) * 2, has_aux=True))
    jacobian, output = derive(p)
    assert output[3] == pytest.approx(expected, rel=1e-7)
    numeric = central_difference(lambda p: derive(p)[1], p, 1e-4)
    np.testing.assert_allclose(jacobian, numeric, 1e-4, 1e-5)


def test_hessian_of_the_value():
    def value(p):  # the least x with p₀ x ≥ p₁ is p₁ / p₀
        return toeplitz.minimize([1.0], p[:1], p[1:]).value

    hessian = jax.jit(jax.hessian(value))(np.array([2.0, 3.0]))
    np.testing.assert_allclose(hessian, [[0.75, -0.25], [-0.25, 0]], rtol=1e-5, atol=1e-7)


def test_building_block_beside_an_lmi():
    a = np.array([[1.0, 0.5, 0.2], [1.0, -0.5, 0.1]])
    b = np.array([1.0, -np.inf, 0.0])

    def least_norm(v):
        x, t = v
        arrow = jnp.block([[t * jnp.eye(2), x[:, None]], [x, t]])
        return t, [toeplitz.constraints(x, a, b, upper=2.0), dl.psd(arrow)]

    solution = dl.minimize(least_norm, (dl.Vector(2), dl.Scalar()))
    np.testing.assert_allclose(solution.variables[0], [1, 0], atol=1e-6)
    assert solution.duals[0][0].shape == (2, 3) and "convolution, upper limit" in solution.names
    np.testing.assert_allclose(toeplitz.convolve(a[0], [2, 3]), np.convolve(a[0], [2, 3])[:3])
