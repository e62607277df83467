"""The margin outside the region, which exists to be climbed."""

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from hypothesis import given
from scipy.linalg import block_diag

import difflmi as dl
from difflmi import regions
from tests.modes import three_orders
from tests.periodic.properties import coordinates, generators, quick, scales, units, with_abscissa
from tests.regions import oracles

close = np.testing.assert_allclose
# One shape of region, and so one compilation: a half-plane, a disk and a sector.
REGIONS = {
    "decay": regions.damped(1.0, 1e3, np.pi / 2),
    "damped": regions.damped(1.0, 8.0, np.pi / 4),
    "disk": regions.half_plane() & regions.disk(-3.0, 2.0) & regions.sector(1.5),
    "conics": regions.half_plane() & regions.parabola(1.5) & regions.ellipse(-4.0, 3.0, 2.0),
}


@jax.jit
def margin_and_slope(A, region):
    def value(A):
        result = regions.margin(A, region)
        return result.value, result

    slope, result = jax.grad(value, has_aux=True)(A)
    return result, slope


def by_poles(A, region):
    L, M = np.asarray(region.L), np.asarray(region.M)
    poles = np.linalg.eigvals(A)
    return -max(np.linalg.eigvalsh(L + M * z + M.T * np.conj(z))[-1] for z in poles)


def companion(coefficients):
    return np.vstack([np.eye(2, 3, 1), -np.asarray(coefficients)[::-1]])


def test_the_margin_rises_to_zero_at_the_edge():
    def at(w):
        A = block_diag([[0, 1], [-2 * w**2, -2 * w]], -200.0)
        result, slope = margin_and_slope(A, REGIONS["decay"].scale(100.0))
        return result.value, slope[1, :2] @ np.array([-4 * w, -2])

    for w in 70.0, 90.0, 99.0, 100 - 1e-6:
        close(at(w), [w - 100, 1], rtol=1e-6)
    assert 0 < at(100 + 1e-6)[0] < 1e-6


@pytest.mark.parametrize("name", REGIONS)
@pytest.mark.parametrize("poles", [[0, 0, 0], [2, -0.1 + 3j, -0.1 - 3j]])
@pytest.mark.parametrize(("time", "d"), [(1e4, [1, 1e-4, 1e-8]), (1e-5, [1e6, 1e-3, 1])])
def test_ascent_reaches_the_region_in_any_units(name, poles, time, d):
    """Adam tunes the last row of a companion form."""
    region, scale = REGIONS[name].scale(time), time * np.outer(np.reciprocal(d), d)
    optimizer, size = optax.adam(0.05), np.poly([-3.0] * 3)[1:]
    x = np.poly(poles).real[1:] / size
    state, update = optimizer.init(x), jax.jit(optimizer.update)
    for _ in range(400):
        result, slope = margin_and_slope(companion(x * size) * scale, region)
        if result.value > 0:
            break
        step, state = update((np.asarray(slope) * scale)[-1, ::-1] * size / time, state)
        x = x + np.asarray(step)
    assert result.value > 0 and by_poles(companion(x * size), REGIONS[name]) > 0


@quick
@given(generators, units(3, 6), scales(6))
def test_outside_it_depends_on_the_poles_alone(rng, d, time):
    A, T = with_abscissa(rng, 3, rng.uniform(-0.9, 2)), coordinates(rng, 3)
    moved = time * (T @ A @ np.linalg.inv(T)) * d / d[:, None]
    for region in REGIONS.values():
        result, slope = margin_and_slope(moved, region.scale(time))
        assert result.ok
        close(result.value / time, by_poles(A, region), rtol=1e-9)
        E = rng.normal(size=(3, 3))
        expected = oracles.slope(lambda A, region=region: by_poles(A, region), A, E, 1e-6)
        change = (T @ E @ np.linalg.inv(T)) * d / d[:, None]
        close(np.sum(slope * change), expected, rtol=1e-5, atol=1e-6)


def test_the_matrix_attains_the_margin():
    A, region = with_abscissa(np.random.default_rng(0), 3, 0.5), REGIONS["damped"]
    result, _ = margin_and_slope(A, region)
    F = oracles.inequality(region, A, result.X) + result.value * np.kron(np.eye(5), result.X)
    close(np.linalg.eigvalsh(F)[-1], 0, atol=1e-12)
    assert np.linalg.eigvalsh(result.X)[0] > 0
    close(np.linalg.eigvalsh(result.X)[-1], 1)


@pytest.mark.parametrize("pole", [0.0, 0.3, -0.5])
def test_a_multiple_pole_moves_with_its_mean(pole):
    result, slope = margin_and_slope(companion(np.poly([pole] * 3)[1:]), REGIONS["decay"])
    close(result.value, -1 - pole, atol=1e-4)
    close(slope, -np.eye(3) / 3, atol=1e-9)


def test_the_second_derivative_of_a_pole_margin():
    A, E = np.random.default_rng(3).normal(size=(2, 3, 3))
    region, h = regions.disk(-3.0, 2.0), 1e-3
    along = three_orders(lambda s: regions.margin(A + s * E, region).value)
    behind, here, ahead = (by_poles(A + s * E, region) for s in (-h, 0, h))
    expected = here, (ahead - behind) / (2 * h), (ahead - 2 * here + behind) / h**2
    close(jax.jit(along)(0.0), expected, rtol=1e-4)


def test_a_polytope_of_stable_vertices_in_a_batch():
    """With X = I the margin is 1 - k/2, and no X does better than the poles of the midpoint."""

    def margin(k, d, pole):
        shear = jnp.array([[pole, k], [0, pole]])
        vertices = jnp.stack([shear, jnp.where(pole < 0, shear.T, shear)]) * d / d[:, None]
        result = regions.margin(vertices, regions.half_plane(), throw=False)
        return result.value, result.status

    k = np.array([1.9, 2 + 1e-4, 3.0, 3.0, 1.0, np.nan])
    d = np.array([[1, 1], [1e5, 1e-3], [1, 1], [1e-6, 1e6], [1, 1], [1, 1]])
    poles = np.array([-1, -1, -1, -1, 0.5, -1])
    layer = jax.jit(jax.vmap(jax.value_and_grad(margin, (0, 2), has_aux=True)))
    (values, status), (by_k, by_pole) = layer(k, d, poles)
    close(values[:4], 1 - k[:4] / 2, atol=1e-6)
    close(by_k[:4], -0.5, rtol=1e-4)
    assert not status[:4].any()
    # Both vertices are one Jordan block, whose margin no X attains.
    close([values[4], by_k[4], by_pole[4]], [-0.5, 0, -1], atol=1e-4)
    assert status[5] == dl.Status.INVALID_INPUT and np.isnan(values[5]) and by_k[5] == 0
