import control
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given

import difflmi as dl
from difflmi import regions
from tests.periodic.properties import coordinates, generators, quick, rotation, scales, units
from tests.regions import oracles

close = np.testing.assert_allclose


def plant(seed=0, n=4):
    rng = np.random.default_rng(seed)
    return rng.normal(size=(n, n)) / np.sqrt(n), rng.normal(size=(n, n // 2))


def damped(decay=0.3, radius=8.0, angle=np.pi / 3):
    return regions.damped(decay, radius, angle)


def numbers(A, B, parameters, solver=None):
    design = regions.place(A, B, damped(*parameters), solver=solver, throw=False)
    return jnp.append(design.gain.ravel(), jnp.where(design.verified, design.value, 0.0))


POINT = *plant(), np.array([0.3, 8.0, np.pi / 3])
jacobians = jax.jit(jax.vmap(jax.jacrev(lambda p: (numbers(*p),) * 2, has_aux=True)))


def batch(*points):
    return jax.tree.map(lambda *leaves: np.stack(leaves), *points)


def test_reference_value_and_certificate():
    (A, B), region = plant(), damped()
    design = regions.place(A, B, region)
    assert design.ok and design.optimal and design.steps > 0 and max(design.residuals) < 1e-6
    assert "gain" in str(design) and "stuck_mode" not in str(design)
    close(design.value, 6.648466, rtol=1e-6)
    close(np.linalg.eigvalsh(design.X)[[0, -1]], [1, design.value], rtol=1e-6)
    assert np.linalg.eigvalsh(oracles.inequality(region, A - B @ design.gain, design.X)).max() < 0
    assert oracles.poles_inside(region, A - B @ design.gain)


def test_reference_value_and_slope_in_kronecker_form():
    solver = dl.InteriorPoint(schur="structured")
    value = jax.value_and_grad(
        lambda d: regions.place(*plant(n=10), damped(d), solver=solver).value
    )
    close(jax.jit(value)(0.3), (61.28609, 144.672), rtol=1e-5)


def test_reverse_mode_in_a_batch_with_a_hard_and_a_failed_member():
    units = np.array([1e3, 1, 1e-3, 1])
    hard = POINT[0] * units[:, None] / units, POINT[1] * units[:, None], POINT[2]
    jacobian, values = jacobians(batch(POINT, hard, (*POINT[:2], np.array([9.0, 8.0, 1.0]))))
    close(jacobian[2][0, -1, 0], 12.8525, rtol=1e-5)
    assert not any(np.any(leaf[2]) for leaf in (*jacobian, values))
    for k, point in enumerate([POINT, hard]):
        noise = oracles.random_like(point, np.random.default_rng(k))
        direction = jax.tree.map(np.multiply, noise, point)
        close(values[k], numbers(*point), rtol=1e-5)  # as it is eagerly
        expected = oracles.slope(lambda p: numbers(*p), point, direction, 1e-4)
        found = oracles.along([leaf[k] for leaf in jacobian], direction)
        close(found[-1], expected[-1], rtol=1e-4)
        close(found[:-1], expected[:-1], atol=1e-4 * np.abs(expected[:-1]).max())


def test_forward_mode_and_the_second_derivative():
    def along(s):
        return numbers(*jax.tree.map(lambda p, d: p + s * d, POINT, direction))

    def first(s):
        return jax.jvp(along, (s,), (1.0,))[1]

    direction = oracles.random_like(POINT, np.random.default_rng(0))
    both = jax.jit(lambda s: jax.jvp(first, (s,), (1.0,)))
    slope, curvature = both(0.0)
    expected = oracles.slope(along, 0.0, 1.0, 1e-4)
    close(slope, expected, atol=1e-4 * np.abs(expected).max())
    close(curvature[-1], oracles.slope(lambda s: both(s)[0][-1], 0.0, 1.0, 1e-4), rtol=1e-3)


def test_both_solvers_agree():
    value = jax.value_and_grad(lambda p: numbers(*p, dl.CvxpyLayers())[-1])
    theirs, gradient = jax.jit(value)(POINT)
    jacobian, ours = jacobians(batch(POINT, POINT, POINT))
    close(theirs, ours[0, -1], rtol=1e-6)
    for found, expected in zip(gradient, jacobian, strict=True):
        oracles.near(found, expected[0, -1], 1e-3)


@pytest.mark.parametrize("time", [1e-9, 1e9])
def test_the_value_does_not_depend_on_the_units_of_time_and_inputs(time):
    A, B = plant()
    design = regions.place(time * A, B * [1e-7, 1e5], damped().scale(time))
    close(design.value, 6.648466, rtol=1e-6)


def hard_plants():
    A, B = plant(1)
    units = np.array([1e-7, 1, 1e7, 1e3])
    yield pytest.param(A * units[:, None] / units, B * units[:, None], 1.0, id="bad units")
    yield pytest.param(A, B[:, :1] * [1, 3], 1.0, id="redundant inputs")
    yield pytest.param(A, B, 1e-3, id="slow region")
    for scale in (1e-3, 1e4):
        yield pytest.param(np.eye(4, k=1), np.eye(4, 2, -3), scale, id=f"integrators {scale}")
    A, B = plant(1)
    A[3], B[3] = [0, 0, 0, -0.31], 0
    yield pytest.param(A, B, 1.0, id="uncontrollable mode inside")


@pytest.mark.parametrize(("A", "B", "scale"), list(hard_plants()))
def test_hard_plants_get_a_checked_gain(A, B, scale):
    region = damped().scale(scale)
    design = regions.place(A, B, region)
    assert design.verified
    assert oracles.poles_inside(region, A - B @ design.gain)


@pytest.mark.parametrize(("A", "B", "scale"), [(*plant(), 1.0), next(hard_plants()).values])
def test_a_warm_start_saves_steps_and_keeps_the_answer(A, B, scale):
    first, cold = (regions.place(A, B, damped(decay)) for decay in (0.3, 0.301))
    warm = regions.place(A, B, damped(0.301), warm_start=first)
    assert warm.status == cold.status and warm.steps < cold.steps
    close(warm.value, cold.value, rtol=1e-5)
    assert oracles.poles_inside(damped(0.301), A - B @ warm.gain)
    failed = regions.place(A * np.nan, B, damped(), throw=False)
    close(regions.place(A, B, damped(0.301), warm_start=failed).gain, cold.gain)


def test_a_solver_that_gives_up_leaves_a_checked_gain_that_is_not_optimal():
    A, B = plant()
    design = regions.place(A, B, regions.half_plane(-1), solver=dl.InteriorPoint(max_steps=1))
    assert design.status == dl.Status.SUBOPTIMAL
    assert design.verified and not design.ok
    assert np.linalg.eigvals(A - B @ design.gain).real.max() < -1
    close(np.linalg.cond(design.X), design.value, rtol=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_a_half_plane_gets_a_moderate_gain(seed):
    A, B = plant(seed)
    design = regions.place(A, B, regions.half_plane(-0.5))
    assert design.ok and np.abs(design.gain).max() < 100
    assert np.linalg.eigvals(A - B @ design.gain).real.max() < -0.5


def test_an_uncontrollable_mode_is_named():
    A, B = plant()
    A[2:], B[2:] = [[0, 0, 0.5, 2], [0, 0, -2, 0.5]], 0
    Q = np.linalg.qr(plant(1)[0])[0]
    with pytest.raises(dl.SolveError, match=r"uncontrollable mode at 0\.5 ± 2j") as caught:
        regions.place(Q @ A @ Q.T, Q @ B, damped())
    assert caught.value.result.value == np.inf
    with pytest.raises(dl.SolveError, match=r"unobservable mode at 0\.5 ± 2j"):
        regions.place_observer(A.T, B.T, damped())


def test_an_empty_region_and_nan_are_named():
    A, B = plant()
    with pytest.raises(dl.SolveError, match="region is empty"):
        regions.place(A, B, damped(9.0))
    assert regions.place(A * np.nan, B, damped(), throw=False).status == dl.Status.INVALID_INPUT


def test_observers_and_system_objects():
    A, B = plant()
    expected = regions.place(A, B, damped()).gain
    close(regions.place(control.ss(A, B, np.eye(4), 0), damped()).gain, expected)
    close(regions.place(A.tolist(), B.tolist(), damped()).gain, expected)
    gain = regions.place_observer((A.T, np.eye(4), B.T), damped()).gain
    close(gain, expected.T)
    assert oracles.poles_inside(damped(), A.T - gain @ B.T)


def test_one_gain_serves_a_polytope_in_discrete_time():
    A, region = np.array([[[1, 1], [0, 1]], [[1, 1], [0.2, 0.9]]]), regions.disk(0.3, 0.5)
    gain = regions.place(A, [0, 1], region).gain
    for share in np.linspace(0, 1, 11):
        assert oracles.poles_inside(
            region, share * A[0] + (1 - share) * A[1] - np.eye(2, 1, -1) @ gain
        )
    opposed = regions.place(A, [[[0], [1]], [[0], [-1]]], region, throw=False)
    assert opposed.status == dl.Status.INFEASIBLE


@pytest.mark.parametrize(
    ("arguments", "options", "error", "cause"),
    [
        ((np.eye(4), np.ones((3, 2))), {}, ValueError, r"B must have shape \(4, m\).*\(3, 2\)"),
        ((np.ones((2, 4, 4)), np.ones((3, 4, 1))), {}, ValueError, "B has 3 vertices"),
        ((np.eye(4),), {}, TypeError, "B is missing"),
        (plant(), {"cost": "h2"}, ValueError, "cost must be"),
        (plant(), {"cost": regions.H2(np.eye(4), np.eye(4), np.eye(4))}, ValueError, "D of the"),
        (plant(), {"cost": regions.H2(np.eye(4), np.eye(4), limit=1)}, ValueError, "without a"),
        (plant(), {"cost": regions.H2(np.eye(4), np.eye(4), weight=-1)}, ValueError, "weight"),
    ],
)
def test_bad_input_names_its_cause(arguments, options, error, cause):
    with pytest.raises(error, match=cause):
        regions.place(*arguments, damped(), **options)


def test_the_building_block_in_a_problem_of_ones_own():
    (A, B), I = plant(), np.eye(4)

    def problem(x):
        inside = regions.constraints(A, damped(), x["X"], B=B, Y=x["Y"])
        return x["t"], [inside, dl.psd(x["X"] - I), dl.psd(x["t"] * I - x["X"])]

    unknowns = {"X": dl.Symmetric(4), "Y": dl.Matrix(2, 4), "t": dl.Scalar()}
    close(dl.minimize(problem, unknowns).value, 6.648466, rtol=1e-6)


@pytest.mark.parametrize(
    ("n", "region", "seeds"),
    [(10, damped, [0, 3, 7, 11]), (4, lambda: regions.half_plane(-0.5), range(25))],
    ids=["near a switch of constraints", "open region"],
)
def test_the_gain_on_a_large_optimal_set_has_its_derivative(n, region, seeds):
    @jax.jit
    def both(scale, A, B):
        return jax.jvp(lambda s: regions.place(s * A, B, region()).gain, (scale,), (1.0,))

    for seed in seeds:
        gains, slopes = zip(*(both(s, *plant(seed, n)) for s in (0.9995, 1.0, 1.0005)), strict=True)
        error = (gains[2] - gains[0]) / 0.001 - slopes[1]
        assert np.linalg.norm(error) < 1e-4 * np.linalg.norm(slopes[1])


@quick
@given(generators, units(2, 6), scales(8))
def test_rotations_and_units_of_inputs_and_time_keep_the_value(rng, e, time):
    (A, B), T = plant(rng.integers(100)), rotation(rng, 4)
    moved = time * T @ A @ T.T, T @ B @ coordinates(rng, 2) * e
    design = regions.place(*moved, damped().scale(time))
    close(design.value, regions.place(A, B, damped()).value, rtol=2e-5)
    assert oracles.poles_inside(damped().scale(time), moved[0] - moved[1] @ design.gain)


def test_the_charge_on_the_gain_is_not_in_an_optimal_value():
    """The double integrator needs an infinite gain for the least t, which has a closed form.

    Whatever the gain, the first row asks X₁₂ < -a X₁₁ for the decay a, and a high gain needs no
    more. The least ratio of eigenvalues of such an X is (a + √(1 + a²))². A half-plane attains it,
    and a sector only in the limit.
    """
    for a in 1.0, 3.0:
        design = regions.place([[0, 1], [0, 0]], [0, 1], regions.sliced_sector(-a, np.pi / 4))
        assert design.ok
        close(design.value, (a + np.hypot(1, a)) ** 2, rtol=2e-5)


def test_the_sample_time_is_read_as_a_system_reads_it():
    for dt in -0.1, np.nan, np.inf:
        with pytest.raises(ValueError, match="dt must be"):
            regions.place(*plant(), damped(), dt=dt)
    with pytest.raises(TypeError, match=r"dt .*traced"):
        jax.jit(lambda dt: regions.place_observer(np.eye(2), [1, 0], damped(), dt=dt))(0.1)


def test_a_plant_that_does_not_fit_names_its_own_remedy():
    with pytest.raises(MemoryError, match="number of states"):
        regions.place(*plant(), damped(), solver=dl.InteriorPoint(max_memory=100))
