"""Nearly all regions here are one block of order 3, so that each method compiles once."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from difflmi import regions
from tests.regions import oracles

INF = np.inf
KINDS = ["indefinite", "definite", "singular"]
close = np.testing.assert_allclose


def dense(region, seed=0):
    return oracles.scrambled(region, np.random.default_rng(seed))


def test_the_papers_example():
    region = regions.Region(-np.eye(3), [[0, 0, 1], [0, 1, -1], [1, 1, 0]])
    close(region.real_interval(), (-0.5, 0.5))
    close(region.height(0), 0.5)
    close(region.inscribed_radius(0, exact=False), 0.353553, atol=1e-6)
    close(region.inscribed_radius(0), 0.392141, atol=1e-6)


def test_the_angle_of_a_non_normal_cone():
    cone = dense(regions.Region(np.zeros((2, 2)), [[1, 3], [0, 4]]))
    close(cone.recession_angle(), 0.722734, atol=1e-6)
    assert cone.is_cone()


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(3))
def test_random_regions_against_rays(kind, seed):
    rng = np.random.default_rng(seed)
    region, x = oracles.random_region(rng, kind)
    left, right, up = oracles.exits(region, x, [-1, 1, 1j])
    close(region.real_interval(), (x - left, x + right), atol=1e-9)
    close(region.height(x), up, atol=1e-9)
    close(region.inscribed_radius(x, exact=False), np.hypot(1 / min(left, right), 1 / up) ** -1)
    assert not region.is_empty()
    assert region.is_bounded() == (kind == "indefinite")

    points = x + np.array([0, 0.1, 0.3, 0.5, 1, 3]) * (rng.normal(size=(6, 2)) @ [1, 1j])
    expected = -np.sign(oracles.top(region, points)) * oracles.distances(region, x, points)
    close(region.signed_distance(points), expected, atol=1e-8)
    close(region.inscribed_radius(x), expected[0], atol=1e-8)

    edge = np.asarray(region.boundary(64))
    close(oracles.top(region, edge[np.isfinite(edge)]), 0, atol=1e-9)
    assert np.isfinite(edge).all() == (kind == "indefinite")

    angles = np.linspace(0, np.pi, 2001)
    endless = oracles.top(region, x + 1e9 * np.exp(1j * angles)) < 0
    close(region.recession_angle(), endless.mean() * np.pi, atol=2e-3)


@pytest.mark.parametrize("seed", range(4))
def test_no_centre_beats_the_largest_disk(seed):
    region, _ = oracles.random_region(np.random.default_rng(seed), "indefinite")
    center, radius = region.largest_disk()
    close(oracles.distances(region, float(center), [center]), radius, rtol=1e-8)
    others = [region.inscribed_radius(x) for x in np.linspace(*region.real_interval(), 41)]
    assert max(others) <= radius * (1 + 1e-9)


def test_emptiness_against_a_grid():
    rng, grid, seen = np.random.default_rng(1), np.tan(np.linspace(-1.57, 1.57, 4001)), set()
    for _ in range(60):
        L, M = rng.normal(size=(2, 3, 3))
        region = regions.Region(L + L.T - 2 * np.eye(3), M)
        empty = bool(oracles.top(region, grid).min() >= 0)
        assert region.is_empty() == empty
        seen.add(empty)
    assert seen == {True, False}


# name: region, interval, angle, (left, right, vertical), is a cone, omega, largest radius
SIN = np.sin(0.5)
TABLE = {
    "half-plane": (lambda: regions.half_plane(), (-INF, 0), np.pi / 2, (1, 0, 1), 1, 1, INF),
    "sector": (lambda: regions.sector(0.5), (-INF, 0), 0.5, (1, 0, 0), 1, SIN, INF),
    "mirror": (lambda: regions.sector(0.5).reflect(), (0, INF), 0.5, (0, 1, 0), 1, SIN, INF),
    "sliced": (lambda: regions.sliced_sector(-1, 0.5), (-INF, -1), 0.5, (1, 0, 0), 0, 0, INF),
    "idle cut": (lambda: regions.sliced_sector(1, 0.5), (-INF, 0), 0.5, (1, 0, 0), 1, SIN, INF),
    "disk": (lambda: regions.disk(-3, 2), (-5, -1), 0, (0, 0, 0), 0, 0, 2),
    "ellipse": (lambda: regions.ellipse(1, 3, 2), (-2, 4), 0, (0, 0, 0), 0, 0, 2),
    "vertical": (lambda: regions.vertical_strip(-3, -1), (-3, -1), 0, (0, 0, 1), 0, 0, 1),
    "horizontal": (lambda: regions.horizontal_strip(2), (-INF, INF), 0, (1, 1, 0), 0, 0, 2),
    "half strip": (
        lambda: regions.horizontal_strip(2) & regions.half_plane(),
        *((-INF, 0), 0, (1, 0, 0), 0, 0, 2),
    ),
    "parabola": (lambda: regions.parabola(2), (-INF, 0), 0, (1, 0, 0), 0, 0, INF),
    "hyperbola": (
        lambda: regions.hyperbola(1, np.tan(0.5)).shift(1),
        *((-INF, 0), 0.5, (1, 0, 0), 0, SIN, INF),
    ),
    "padded": (
        lambda: regions.Region(-np.eye(2), np.diag([1, 0])),
        *((-INF, 0.5), np.pi / 2, (1, 0, 1), 0, 0, INF),
    ),
    "plane": (lambda: regions.Region(-1, 0), (-INF, INF), np.pi, (1, 1, 1), 1, INF, INF),
    "empty": (lambda: regions.disk() & regions.half_plane(-2), (INF, -INF), 0, (0, 0, 0), 0, 0, 0),
}


@pytest.mark.parametrize("name", TABLE)
def test_named_regions_in_dense_coordinates(name):
    build, interval, angle, directions, cone, omega, radius = TABLE[name]
    region = dense(build())
    close(region.real_interval(), interval, atol=1e-12)
    close(region.recession_angle(), angle, atol=1e-12)
    assert tuple(region.recession_cone()[:3]) == directions
    assert tuple(region.lineality_space()) == (directions[0] & directions[1], directions[2])
    assert region.is_bounded() == (not any(directions))
    assert region.is_cone() == cone
    close(region.omega(), omega, atol=1e-12)
    close(region.largest_disk().radius, radius, rtol=1e-9)


@pytest.mark.parametrize("unit", [1e-12, 1.0, 1e12])
def test_corners_in_any_unit(unit):
    region = regions.damped(unit, 4 * unit, np.pi / 4)
    close(region.real_interval(), (-4 * unit, -unit))
    points = unit * np.array([-2, 0, 2 + 2j, -1 + 3j, -5, -3 - 6j, -1 + 1j])
    corner = np.sqrt(8) * (-1 - 1j)
    expected = [1, -1, -np.sqrt(10), -np.sqrt(2), -1, -abs(-3 - 6j - corner), 0]
    close(region.signed_distance(points) / unit, expected, atol=1e-12)


def test_features_of_very_different_sizes():
    close(regions.damped(1e-8, 1e8, 1.0).real_interval(), (-1e8, -1e-8))
    points = np.array([-0.4, 0, 1 + 0.2j, 0.7 + 0.8j, -2e6, -5e5, -0.3])
    expected = [0.1, -0.3, -1.3, -np.hypot(1, 0.5), -1e6, 5e5 / np.sqrt(2), 0]
    close(regions.damped(0.3, 1e6, np.pi / 4).signed_distance(points), expected, atol=1e-9)
    assert regions.damped(2, 2, 1.0).is_empty()


def test_inclusion():
    def subset(a, b):
        return bool(dense(a).is_subset(dense(b, 1)))

    sector, touching = regions.sector(0.5), 2 * np.sin(0.5)
    assert subset(regions.disk(-2, touching), sector)
    assert not subset(regions.disk(-2, touching * (1 + 1e-6)), sector)
    assert subset(sector, sector)
    assert subset(regions.hyperbola(1, np.tan(0.5)), sector)
    assert not subset(regions.hyperbola(1, np.tan(0.5001)), sector)
    assert subset(regions.parabola(1), regions.parabola(1.001))
    assert not subset(regions.parabola(1), regions.horizontal_strip(1e3))
    assert not subset(regions.half_plane(), regions.disk(0, 1e6))
    assert subset(regions.disk() & regions.half_plane(-2), regions.disk(5, 1))
    assert not subset(regions.disk(5, 1), regions.disk() & regions.half_plane(-2))


@pytest.mark.parametrize("seed", range(4))
def test_inclusion_turns_where_rays_say(seed):
    rng = np.random.default_rng(seed)
    (a, xa), (b, xb) = (oracles.random_region(rng, kind) for kind in ("indefinite", "singular"))
    a, b, rays = a.shift(-xa), b.shift(-xb), np.exp(1j * np.linspace(0, np.pi, 1001))
    fit = np.min(oracles.exits(b, 0, rays) / oracles.exits(a, 0, rays))
    assert a.scale(0.999 * fit).is_subset(b)
    assert not a.scale(1.001 * fit).is_subset(b)


def test_derivatives_of_every_number():
    def numbers(region, x):
        points = x + jnp.array([0.02 + 0.03j, 2 - 3j])
        parts = (
            *region.real_interval(),
            region.height(x),
            region.inscribed_radius(x, exact=False),
            region.inscribed_radius(x),
            *region.largest_disk(),
            region.signed_distance(points),
            region.boundary(3).real,
            region.outer_bounds(diagonalize=True).coefficients.sum(),
        )
        return jnp.hstack(parts)

    rng = np.random.default_rng(5)
    jacobian = jax.jit(jax.jacrev(lambda point: (numbers(*point),) * 2, has_aux=True))
    for _ in range(4):
        point = jax.tree.map(jnp.asarray, oracles.random_region(rng, "indefinite"))
        point = jax.tree.map(lambda leaf: leaf.astype(float), point)
        direction = oracles.random_like(point, rng)
        L, M = direction[0].blocks[0]
        direction = (regions.Region(L + L.T, M), direction[1])
        expected = oracles.slope(lambda p: jacobian(p)[1], point, direction)
        close(oracles.along(jacobian(point)[0], direction), expected, rtol=1e-4, atol=1e-6)


def test_derivatives_at_corners_and_repeated_eigenvalues_in_a_batch():
    def numbers(p):
        cone = regions.sector(p[1]).shift(p[0])
        distance = cone.signed_distance(jnp.array([3 + 0.5j, -4]))
        return jnp.hstack([cone.real_interval()[1], cone.recession_angle(), distance])

    batch = np.array([[0.0, 0.5], [1.0, 0.8]])
    for (apex, angle), J in zip(batch, jax.jit(jax.vmap(jax.jacfwd(numbers)))(batch), strict=True):
        outside = [(3 - apex) / np.hypot(3 - apex, 0.5), 0]
        inside = [np.sin(angle), (4 + apex) * np.cos(angle)]
        close(J, [[1, 0], [0, 1], outside, inside], atol=1e-6)


def test_second_derivatives_are_right_or_refused():
    close(jax.jit(jax.hessian(regions.disk(0, 5).height))(3.0), -25 / 64)
    with pytest.raises(NotImplementedError, match="first derivatives only"):
        jax.hessian(regions.disk(0, 5).inscribed_radius)(3.0)
