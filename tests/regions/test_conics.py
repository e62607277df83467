from collections import Counter

import numpy as np
import pytest

from difflmi import regions
from difflmi.regions import Shape
from tests.regions import oracles

POINTS = np.random.default_rng(0).uniform(-6, 6, (3000, 2)) @ [1, 1j]


def inside_all(conics, keep=slice(None)):
    pieces = zip(np.asarray(conics.L)[keep], np.asarray(conics.M)[keep], strict=True)
    return np.all([oracles.top(regions.Region(L, M), POINTS) < 0 for L, M in pieces], axis=0)


def shapes(conics):
    return Counter(Shape(int(shape)) for shape in conics.shapes[conics.needed])


@pytest.mark.parametrize(
    ("parts", "expected"),
    [
        # Theorem 15: M normal and commuting with L.
        (
            lambda: regions.sector(0.7).shift(1) & regions.horizontal_strip(2),
            [Shape.CONE, Shape.HORIZONTAL_STRIP],
        ),
        # Theorem 16: unequal entries of L make hyperbolas.
        (lambda: regions.hyperbola(1, 2) & regions.sector(0.9), [Shape.HYPERBOLA, Shape.CONE]),
        (lambda: regions.sector(0.7) & regions.sector(0.7), [Shape.CONE]),
        (lambda: regions.disk(-2, 3) & regions.parabola(1), [Shape.ELLIPSE, Shape.PARABOLA]),
    ],
)
def test_decomposition_recovers_scrambled_parts(parts, expected):
    region = oracles.scrambled(parts() & regions.half_plane(-0.5), np.random.default_rng(0))
    conics = region.decompose()
    assert conics.exact
    assert shapes(conics) == Counter([*expected, Shape.HALF_PLANE])
    inside = inside_all(conics, np.asarray(conics.needed))
    np.testing.assert_array_equal(inside, oracles.top(region, POINTS) < 0)


@pytest.mark.parametrize("seed", range(3))
def test_bounds_enclose_a_region_that_does_not_split(seed):
    region, x = oracles.random_region(np.random.default_rng(seed), "indefinite")
    region = region.shift(-x).scale(10)
    inside = oracles.top(region, POINTS) < 0
    assert inside.any()
    for conics in (
        region.decompose(),
        region.outer_bounds(),
        region.outer_bounds(diagonalize=True),
    ):
        assert not conics.exact
        assert inside_all(conics)[inside].all()


@pytest.mark.parametrize(
    ("kind", "expected"),
    [
        ("indefinite", {Shape.ELLIPSE: 2, Shape.HYPERBOLA: 1}),
        ("definite", {Shape.HYPERBOLA: 3}),
        ("singular", {Shape.PARABOLA: 2, Shape.HYPERBOLA: 1}),
    ],
)
def test_inertia_decides_the_shapes(kind, expected):
    region, _ = oracles.random_region(np.random.default_rng(0), kind)
    assert shapes(region.outer_bounds(diagonalize=True)) == expected


def test_coefficients_are_those_of_the_principal_minors():
    region, _ = oracles.random_region(np.random.default_rng(0), "indefinite")
    x, y = 0.7, -1.3
    f = np.asarray(region.L + region.M * (x + 1j * y) + region.M.T * (x - 1j * y))
    minors = [np.linalg.det(f[np.ix_(pair, pair)]) for pair in ([0, 1], [0, 2], [1, 2])]
    values = region.outer_bounds().coefficients @ np.array([x**2, y**2, 2 * x, 1])
    np.testing.assert_allclose(values, minors)
