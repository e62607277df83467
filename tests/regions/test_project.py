import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given

import difflmi as dl
from difflmi import regions
from tests.periodic.properties import generators, quick, rotation, scales
from tests.regions import oracles

close = np.testing.assert_allclose
A = np.random.default_rng(0).normal(size=(3, 3))
I = np.eye(3)


@pytest.mark.parametrize("size", [1e-6, 0.1, 1.0, 30.0])
@pytest.mark.parametrize("unit", [1e-8, 1.0, 1e8])
def test_the_disk_clips_singular_values(size, unit):
    U, singular, Vt = np.linalg.svd(size * A)
    expected = U * np.minimum(singular, 1) @ Vt
    result = regions.project(unit * size * A, regions.disk(0, unit), X=I)
    close(result.matrix / unit, expected, atol=2e-4)
    close(result.value / unit**2, np.sum((size * A - expected) ** 2), rtol=1e-4, atol=1e-7)
    close(result.distance / unit, np.linalg.norm(size * A - expected), rtol=1e-4, atol=1e-5)
    assert np.linalg.norm(np.float32(result.matrix).astype(float), 2) < unit


def test_the_half_plane_clips_the_symmetric_part():
    w, V = np.linalg.eigh((A + A.T) / 2)
    result = regions.project(A, regions.half_plane(), margin=0.25)
    close(result.matrix, A - V * np.maximum(w + 0.25, 0) @ V.T, atol=1e-6)


def test_a_matrix_stays_where_its_own_certificate_holds():
    shear, X = 0.5 * I + 3 * np.eye(3, k=1), np.diag([1e4, 1e2, 1])
    result = regions.project(shear, regions.disk(), X=X)
    assert result.ok and result.distance == 0 and np.array_equal(result.matrix, shear)


def test_a_system_and_a_warm_start():
    cold = regions.project(dl.StateSpace(2 * A, I, I), regions.disk(), X=I)
    warm = regions.project(2.01 * A, regions.disk(), X=I, warm_start=cold)
    close(warm.distance, np.linalg.norm(np.maximum(np.linalg.svdvals(2.01 * A) - 1, 0)), rtol=1e-5)
    assert warm.verified and warm.steps < cold.steps and "distance" in str(warm)


def test_derivatives_in_a_float32_batch_with_an_infeasible_and_an_unmoved_member():
    def numbers(point, solver=None):
        A, root, floor = point
        region = regions.disk() & regions.half_plane(-floor).reflect()
        result = regions.project(A, region, X=I + root @ root.T, solver=solver, throw=False)
        return jnp.append(result.matrix.ravel(), jnp.where(result.ok, result.distance, 0.0))

    point = jax.tree.map(np.float32, (A, 0.5 * A.T, -0.2))
    members = np.float32([A, A, 0.01 * A]), np.stack([point[1]] * 3), np.float32([-0.2, 2.0, -0.2])
    jacobian = jax.jit(jax.vmap(jax.jacrev(numbers)))(members)
    assert all(leaf.dtype == np.float32 and not np.any(leaf[1]) for leaf in jacobian)
    np.testing.assert_array_equal(jacobian[0][2].reshape(10, 9), np.eye(10, 9))

    point, ours = jax.tree.map(np.float64, point), jax.jit(numbers)
    direction = oracles.random_like(point, np.random.default_rng(1))
    expected = oracles.slope(ours, point, direction, 1e-3)
    oracles.near(oracles.along([leaf[0] for leaf in jacobian], direction), expected, 1e-4)
    theirs = jax.jit(lambda p, d: jax.jvp(lambda p: numbers(p, dl.CvxpyLayers()), (p,), (d,)))
    values, slope = theirs(point, direction)
    oracles.near(values, ours(point), 1e-4)
    oracles.near(slope, expected, 5e-3)


def test_bad_input_names_its_cause():
    with pytest.raises(ValueError, match="X must be symmetric positive definite"):
        regions.project(A, regions.disk(), X=-I)
    with pytest.raises(ValueError, match="margin must be positive"):
        regions.project(A, regions.disk(), margin=0)
    with pytest.raises(ValueError, match=r"batch with jax\.vmap"):
        regions.project(np.stack([A, A]), regions.disk())
    with pytest.raises(dl.SolveError, match="NaN"):
        regions.project(A * np.nan, regions.disk(), X=I)


@quick
@given(generators, scales(8))
def test_the_projection_follows_a_rotation_and_the_unit_of_time(rng, time):
    A, T = 2 * rng.normal(size=(3, 3)), rotation(rng, 3)
    moved = regions.project(time * T @ A @ T.T, regions.disk(0, time), X=I)
    close(moved.matrix / time, T @ regions.project(A, regions.disk(), X=I).matrix @ T.T, atol=2e-4)
