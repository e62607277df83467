import jax
import jax.numpy as jnp
import numpy as np
import pytest

import difflmi as dl
from difflmi import kyp
from tests.kyp import oracles

INF = np.inf
QUARTIC = [1, 0, -3, 1, 0]


def square(gram):
    """The coefficients of lᵀ gram l."""
    return [np.trace(np.asarray(gram)[::-1], k) for k in range(1 - len(gram), len(gram))]


@pytest.mark.parametrize(
    ("theta", "intervals"),
    [
        (QUARTIC, [(0, 4), (-3, -2)]),
        (QUARTIC, [(-INF, -2), (0, 0.5)]),
        (QUARTIC, [(-100, -2), (0, 100)]),
        (QUARTIC, [(1e3, 1e3 + 1), (2e3, 3e3)]),
        ([-1e-9, 0, 3e-9, 1e-9, 0], [(-1, 1), (1.5, 1.7)]),
        (QUARTIC, [(-INF, -2), (0, 0.2), (0.1, 0.5), (1.6, 1.6), (3, INF)]),
        (QUARTIC, [(-INF, -2), (0, 0.2), (0.1, 0.5), (1.1, 1.1), (3, INF)]),
        ([0, 1, 0, -3, 0], [(-1.5, 0), (0.5, INF)]),
    ],
)
def test_minimum_and_certificate(theta, intervals):
    result = kyp.polynomial_minimum(theta, intervals)
    expected = -oracles.maximum(lambda x: -np.polyval(theta, x), intervals)
    assert result.value == pytest.approx(expected, rel=1e-7, abs=0)
    assert np.polyval(theta, float(result.minimizer)) == pytest.approx(expected, rel=1e-7, abs=0)
    x = np.linspace(-4.01, 4.02, 50)
    r, psi, q, z = (
        np.polyval(p, x) for p in (result.r, result.psi, square(result.Q), square(result.Z))
    )
    np.testing.assert_allclose(
        r * (np.polyval(theta, x) - result.value) + q * psi, z, atol=1e-6 * z.max()
    )
    inside = np.any([(lo <= x) & (x <= hi) for lo, hi in intervals], axis=0)
    assert r.min() > 0 and np.array_equal(psi < 0, inside)
    for gram in (result.Z, result.Q):
        assert np.linalg.eigvalsh(gram)[0] >= -1e-12 * np.abs(gram).max()


@pytest.mark.parametrize("reach", [3, 1e4, 1e6, 1e9])
def test_wide_intervals_may_cost_the_status_but_not_the_accuracy(reach):
    least = np.polyval(QUARTIC, np.roots(np.polyder(QUARTIC))).min()
    for theta, expected in [(QUARTIC, least), ([1, 0, 1, 0, 0], 0), ([1, 0, 1, 0, 1e-9], 1e-9)]:
        result = kyp.polynomial_minimum(theta, [(-reach, 2), (2.5, reach)], throw=False)
        assert result.ok or reach > 1e4
        assert not result.ok or result.value == pytest.approx(expected, rel=1e-9, abs=0)


def test_a_minimum_that_is_lost_in_rounding_is_not_ok():
    with pytest.raises(dl.SolveError, match="terms cancel"):
        kyp.polynomial_minimum(np.poly(1e4 + np.arange(4)), [(1e4, 1e4 + 1), (1e4 + 2, 1e4 + 3)])


def test_size_limits():
    with pytest.raises(ValueError, match="degree of the polynomial is limited"):
        kyp.polynomial_minimum(np.ones(10**6), [(0, 1)])
    with pytest.raises(ValueError, match="intervals is limited"):
        kyp.polynomial_minimum(QUARTIC, np.arange(2000).reshape(-1, 2))
    with pytest.raises(MemoryError, match="Lower the degree"):
        kyp.polynomial_minimum(QUARTIC, [(0, 1)], solver=dl.InteriorPoint(max_memory=100))


def test_no_minimum():
    with pytest.raises(dl.SolveError, match="unbounded below"):
        kyp.polynomial_minimum([1, 0, -3, 0], [(-INF, 0), (1, 2)])
    with pytest.raises(ValueError, match="vector"):
        kyp.polynomial_minimum([], [(0, 1)])


@pytest.mark.parametrize("solver", [None, dl.CvxpyLayers()])
def test_derivatives(solver):
    def minimum(theta, lo):
        return kyp.polynomial_minimum(theta, [(-3, -2), (lo, 4)], solver=solver).value

    run = jax.jit(jax.vmap(jax.value_and_grad(minimum, (0, 1)), (None, 0)))
    value, (by_theta, by_lo) = run(jnp.array(QUARTIC, float), jnp.array([0.0, 1.5]))
    where = np.array([np.roots(np.polyder(QUARTIC)).max(), 1.5])
    np.testing.assert_allclose(value, np.polyval(QUARTIC, where), rtol=1e-6)
    np.testing.assert_allclose(by_theta, np.vander(where, 5), rtol=1e-4)
    np.testing.assert_allclose(by_lo, [0, 5.5], rtol=1e-5, atol=1e-6)
