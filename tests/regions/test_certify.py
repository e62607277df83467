"""Every matrix is padded to 4 × 4, so that each layer compiles once."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from scipy.linalg import block_diag, companion

import difflmi as dl
from difflmi import regions
from tests.periodic.properties import (
    coordinates,
    generators,
    quick,
    rotation,
    scales,
    units,
    with_abscissa,
)
from tests.regions import oracles

close = np.testing.assert_allclose
RNG = np.random.default_rng(0)
SKEWED = RNG.normal(size=(4, 4))
SPIN = np.array([[0.0, 1], [-1, 0]])
SHIFT = np.eye(4, k=1)


def padded(A):
    return block_diag(A, -np.eye(4 - len(A)))


def similar(A, S=SKEWED):
    return S @ padded(A) @ np.linalg.inv(S)


def certify(A, **options):
    return regions.certify(A, regions.half_plane(), **options)


def margin(A, x_max=0.0, **options):
    return regions.margin(A, regions.half_plane(x_max), **options).value


STABLE = {
    "stiff": padded([[-1e-5, 0], [7.5, -50]]),
    "very stiff": np.diag([-1e-8, -1e-3, -1e3, -1e8]) + SHIFT,
    "stiff and defective": block_diag(*(s * np.array([[-1, 3], [0, -1]]) for s in (1e-6, 1e6))),
    "fast": np.diag([-3e12, -2e12, -1e12, -5e12]),
    "slow": 1e-12 * similar(SPIN - 0.1 * np.eye(2)),
    "lightly damped": similar(SPIN - 1e-11 * np.eye(2)),
    "bad units": similar(SKEWED - 3 * np.eye(4), np.diag([1e-9, 1, 1e9, 1e4])),
    "Jordan": 1e4 * SHIFT - np.eye(4),
    "companion": companion(np.poly([-1e4] * 4)),
}
NOT_STABLE = {
    "oscillator": padded(SPIN),
    "saddle": padded(np.diag([1, -1])),
    "zero": np.zeros((4, 4)),
    "integrators": SHIFT,
    "barely unstable": padded(SPIN + 1e-12 * np.eye(2)),
}


@pytest.mark.parametrize("name", STABLE)
def test_hard_stable_matrices_pass(name):
    certificate = certify(STABLE[name])
    assert certificate.ok
    assert 1 - 1e-6 < certificate.value < np.inf
    assert margin(STABLE[name], throw=False) > 0


@pytest.mark.parametrize("name", NOT_STABLE)
def test_the_rest_are_refused_without_an_error(name):
    certificate = certify(NOT_STABLE[name])
    assert not certificate.ok
    assert not np.isfinite(certificate.value)
    assert margin(NOT_STABLE[name]) <= 0


def test_boundary_poles_are_refused_whichever_way_they_round():
    rng = np.random.default_rng(1)
    for A in [SPIN, np.zeros((1, 1))] * 15:
        assert not certify(similar(A, rng.normal(size=(4, 4)))).ok


@pytest.mark.parametrize("k", [3.0, 1e3, 1e12])
def test_the_least_t_of_a_shear(k):
    # With X ≥ I and a decoupled rest, the 2 × 2 problem has the optimum k²/4.
    close(certify(padded([[-1, k], [0, -1]])).value, k**2 / 4, rtol=1e-5)


def test_certificates_and_margins_agree_with_eigenvalues():
    rng, seen = np.random.default_rng(2), set()
    for _ in range(30):
        A = rng.normal(size=(4, 4)) - 1.3 * np.eye(4)
        worst, certificate = np.linalg.eigvals(A).real.max(), certify(A)
        seen.add(worst < 0)
        assert certificate.ok == (worst < 0) == (margin(A) > 0)
        assert margin(A) <= -worst + 1e-7
        if certificate.ok:
            assert np.linalg.eigvalsh(A @ certificate.X + certificate.X @ A.T).max() < 0
            close(np.linalg.eigvalsh(certificate.X)[[0, -1]], [1, certificate.value], rtol=1e-6)
    assert seen == {True, False}


@pytest.mark.parametrize("worst", [-0.5, 0.0, 2.0])
def test_the_margin_of_a_normal_matrix_is_a_distance(worst):
    close(margin(padded(SPIN + worst * np.eye(2))), -worst, atol=1e-7)


def test_derivatives_in_a_batch_with_a_failed_member():
    def numbers(A, x_max):
        certificate = regions.certify(A, regions.half_plane(x_max), throw=False)
        value = jnp.where(certificate.ok, certificate.value, 0.0)
        return jnp.stack([value, certificate.X[0, 1], margin(A, x_max, throw=False)])

    stable = similar(SPIN - 0.5 * np.eye(2)) + 0.1 * SKEWED.T
    point = np.stack([stable, stable + np.eye(4), stable * np.nan]), np.full(3, -0.1)
    both = jax.jit(jax.vmap(jax.jacrev(lambda p: (numbers(*p),) * 2, has_aux=True)))
    jacobian, values = both(point)
    direction = RNG.normal(size=(4, 4)), 1.0
    assert values[0, 2] > 0 > values[1, 2]
    for k in range(2):
        member = jax.tree.map(lambda leaf, k=k: leaf[k], (jacobian, point))
        expected = oracles.slope(lambda p: numbers(*p), member[1], direction, 1e-3)
        close(oracles.along(member[0], direction), expected, rtol=1e-4)
    assert np.abs(jacobian[0][1, 2]).max() > 0.1
    assert not np.any(jacobian[0][2])


def test_a_warm_start_saves_steps():
    A = similar(SPIN - 0.5 * np.eye(2))
    cold, moved = regions.margin(A, regions.half_plane()), A - 1e-3 * np.eye(4)
    warm = regions.margin(moved, regions.half_plane(), warm_start=cold)
    close(warm.value, margin(moved), rtol=1e-5)
    assert warm.ok and warm.verified and warm.steps < cold.steps
    with pytest.raises(ValueError, match="warm_start must be"):
        certify(A, warm_start=cold)
    with pytest.raises(ValueError, match="warm_start must be"):
        margin(A, warm_start=certify(A))


def test_a_polytope_needs_one_common_certificate():
    def polytope(k):
        shear = np.array([[-1, k], [0, -1]])
        return regions.certify([shear, shear.T], regions.half_plane()), shear

    # The midpoint has the poles -1 ± k/2, although both vertices are stable for every k.
    certificate, shear = polytope(1.9)
    assert certificate.ok
    for A in (shear, shear.T):
        assert np.linalg.eigvalsh(A @ certificate.X + certificate.X @ A.T).max() < 0
    assert polytope(2.1)[0].status == dl.Status.INFEASIBLE


def test_any_form_of_input():
    A = padded([[-1, 3], [0, -1]])
    system = (A, np.ones(4), np.ones(4), 0)
    for form in (A.astype(int).tolist(), A.astype(np.float32), system, dl.StateSpace(*system)):
        close(certify(form).value, 2.25, rtol=1e-6)


def test_bad_input():
    with pytest.raises(ValueError, match=r"A must have shape.*\(2, 3\)"):
        certify(np.ones((2, 3)))
    with pytest.raises(TypeError, match="A must be real"):
        certify(1j * np.eye(2))
    with pytest.raises(TypeError, match="region must be a Region"):
        regions.certify(SPIN, -1.0)
    with pytest.raises(dl.SolveError, match="NaN"):
        certify(np.full((4, 4), np.inf))


def test_both_solvers_agree():
    def numbers(s, solver=None):
        A = padded([[-1.0, 4], [-0.2, -0.7]]) + (0.1 + s) * SKEWED
        return jnp.stack([certify(A, solver=solver).value, margin(A, solver=solver)])

    theirs = jax.jit(lambda s: jax.jvp(lambda s: numbers(s, dl.CvxpyLayers()), (s,), (1.0,)))(0.0)
    close(theirs[0], numbers(0.0), rtol=1e-6)
    close(theirs[1], oracles.slope(numbers, 0.0, 1.0, 1e-4), rtol=1e-3)


@quick
@given(generators, units(4, 6), scales(8))
def test_the_verdict_does_not_depend_on_the_coordinates(rng, d, time):
    abscissa = rng.choice([-1, 1]) * 10 ** rng.uniform(-4, 0)
    A = time * similar(with_abscissa(rng, 4, abscissa), coordinates(rng, 4)) * d / d[:, None]
    assert certify(A).ok == (abscissa < 0) == (margin(A) > 0)


@quick
@given(generators, scales(8))
def test_a_rotation_and_the_unit_of_time_keep_the_values(rng, time):
    A = with_abscissa(rng, 4, -rng.uniform(0.05, 1))
    moved = time * similar(A, rotation(rng, 4))
    close(certify(moved).value, certify(A).value, rtol=1e-5)
    close(margin(moved), time * margin(A), rtol=1e-5)
