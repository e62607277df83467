import jax
import jax.numpy as jnp
import numpy as np
import pytest

from difflmi import regions

X, Y = np.random.default_rng(0).uniform(-5, 5, (2, 4000))
Z = X + 1j * Y

SETS = {
    "half_plane": (lambda: regions.half_plane(-1), X < -1),
    "disk": (lambda: regions.disk(-1, 2), abs(Z + 1) < 2),
    "sector": (lambda: regions.sector(0.6), abs(np.angle(-Z)) < 0.6),
    "flat sector": (lambda: regions.sector(np.pi / 2), X < 0),
    "sliced": (lambda: regions.sliced_sector(-1, 0.6), (abs(np.angle(-Z)) < 0.6) & (X < -1)),
    "vertical": (lambda: regions.vertical_strip(-3, 1), (X > -3) & (X < 1)),
    "horizontal": (lambda: regions.horizontal_strip(2), abs(Y) < 2),
    "damped": (lambda: regions.damped(1, 4, 1), (X < -1) & (abs(Z) < 4) & (abs(np.angle(-Z)) < 1)),
    "parabola": (lambda: regions.parabola(1.5), Y**2 < -2.25 * X),
    "ellipse": (lambda: regions.ellipse(1, 3, 2), ((X - 1) / 3) ** 2 + (Y / 2) ** 2 < 1),
    "hyperbola": (lambda: regions.hyperbola(1, 2), (X**2 - (Y / 2) ** 2 > 1) & (X < 0)),
    "transient": (
        lambda: regions.transient(4, 0.6, 4.5),
        (np.exp(4 * X) < 0.02) & (-X / abs(Z) > 0.6) & (abs(Z) < 4.5),
    ),
    "damping only": (lambda: regions.transient(damping_ratio=0.6), -X / abs(Z) > 0.6),
    "shift": (lambda: regions.parabola(1).shift(2), Y**2 < 2 - X),
    "scale": (lambda: regions.disk(1, 1).scale(-2), abs(Z + 2) < 2),
    "reflect": (lambda: regions.sector(0.6).reflect(), abs(np.angle(Z)) < 0.6),
}


@pytest.mark.parametrize("name", SETS)
def test_each_name_gives_its_set(name):
    build, expected = SETS[name]
    np.testing.assert_array_equal(build().contains(Z), expected)


def test_boundary_points_are_not_inside():
    assert not regions.disk(0, 2).contains([2, -2, 2j, 1.2 + 1.6j]).any()
    assert not regions.sector(np.pi / 4).contains([0, -1 + 1j, -3 - 3j, np.nan]).any()
    assert regions.half_plane().contains([-1e-300, 0, 1j, -1 + 1e300j]).tolist() == [1, 0, 0, 1]


def test_intersection_keeps_its_blocks():
    region = regions.damped(1, 4, 1)
    assert [len(L) for L, _ in region.blocks] == [1, 2, 2]
    assert region.L.shape == region.M.shape == (5, 5)


@pytest.mark.parametrize("zeta", [0.0, 0.1, 0.5, 0.9])
def test_discrete_damping_is_an_inner_approximation(zeta):
    z = Z / 5
    truth = -np.log(z).real / abs(np.log(z)) > zeta
    inside = np.asarray(regions.discrete_damping(zeta).contains(z))
    assert not (inside & ~truth).any()
    assert inside.sum() > 0.8 * truth.sum()


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: regions.disk(0, -1), "radius must be positive"),
        (lambda: regions.disk([0, 1], 1), "center must be a scalar"),
        (lambda: regions.disk(0, np.inf), "radius must be finite"),
        (lambda: regions.sector(45), "radians"),
        (lambda: regions.vertical_strip(3, 1), "x_min must be less"),
        (lambda: regions.transient(settling_time=0), "settling_time"),
        (lambda: regions.discrete_damping(1.0), "damping_ratio"),
        (lambda: regions.disk().scale(0), "factor"),
        (lambda: regions.Region([[1, 4], [0, 1]], np.eye(2)), "L must be symmetric"),
        (lambda: regions.Region(np.eye(2), np.eye(3)), r"\(2, 2\) and \(3, 3\)"),
        (lambda: jax.jit(lambda: regions.disk(0, -1))(), "radius must be positive"),
        (lambda: jax.vmap(regions.half_plane)(jnp.ones(2)).is_empty(), "batch of regions"),
    ],
)
def test_bad_input_names_its_cause(build, cause):
    with pytest.raises(ValueError, match=cause):
        build()


def test_a_complex_centre_is_refused():
    with pytest.raises(TypeError, match="center must be real"):
        regions.disk(1j, 1)


def test_a_traced_bad_parameter_can_spoil_only_its_own_member():
    inside = jax.vmap(lambda r: regions.disk(0, r, throw=False).contains(0.0))
    assert inside(jnp.array([1.0, -1.0])).tolist() == [True, False]


def test_sizes_have_limits():
    with pytest.raises(ValueError, match="sides is limited to 200"):
        regions.discrete_damping(0.5, sides=10**9)
    with pytest.raises(ValueError, match="count is limited to 1,000,000"):
        regions.disk().boundary(10**10)
