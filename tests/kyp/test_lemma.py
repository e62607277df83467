"""The three forms of the lemma, alone and behind the gains."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.signal

import difflmi as dl
from difflmi import kyp
from tests.kyp import oracles

INF = np.inf
RESONANCE = ([1], [1, 0.2, 1])


@pytest.mark.parametrize("form", ["sampled", "per_band", "union"])
def test_forms_meet_the_grid_in_any_units_and_prove_it(form):
    rng = np.random.default_rng(0)
    for bands, speed in [
        ([(0, 1), (2, INF)], 1),
        ([(2, 3), (-1.5, 0.5)], 1e6),
        ([(1, 2), (3, 4)], 1e-5),
    ]:
        A, B, C, D = oracles.random_system(rng, 3, 2, 2)
        system = (speed * A, speed * B, C / speed, D / speed)
        result = kyp.peak_gain(system, speed * np.array(bands), form=form)
        expected = oracles.extreme("peak_gain", (A, B, C, D), bands)
        assert speed * result.value == pytest.approx(expected, rel=1e-7)
        if speed == 1:
            check_certificate(result, A, B, C, D)


def check_certificate(result, A, B, C, D):
    proof, square = result.certificate, float(result.value) ** 2
    if isinstance(proof, kyp.SumOfSquares):
        for w, bases, grams in zip(proof.frequencies, proof.bases, proof.grams, strict=True):
            G = oracles.transfer((A, B, C, D), 1j * np.asarray(w))
            U = square * np.eye(2) - G.conj().mT @ G
            V = np.kron(np.eye(4), np.asarray(bases)[:, :, None])
            total = (V @ np.asarray(grams)[:, None] @ V.mT).sum(axis=0)
            real = np.block([[U.real, -U.imag], [U.imag, U.real]])
            np.testing.assert_allclose(total, real, atol=1e-7 * square)
            assert np.linalg.eigvalsh(grams).min() > -1e-9
        return
    theta = np.hstack([C, D]).T @ np.hstack([C, D]) - square * np.diag([0, 0, 0, 1, 1])
    for part in proof:
        curve, (F, G) = part.curve, map(np.asarray, kyp.lifting(A, B, part.curve.degree))
        M = F.T @ (np.kron(curve.Phi, part.P) + np.kron(curve.Psi, part.Q)) @ F
        M += G.T @ np.kron(curve.R, theta) @ G
        assert np.linalg.eigvalsh(M)[-1] < 1e-7 * square
        assert np.linalg.eigvalsh(part.Q)[0] > -1e-7 * square


def test_union_merges_bands_that_wrap_and_keeps_points():
    matrices = oracles.random_system(np.random.default_rng(1), 2, 1, 1, True, True)
    for point in (1.0, 1.6, 2.0):
        bands = [(3, 4), (-2.5, -2), (point, point)]
        result = kyp.least_gain((*matrices, True), bands, form="union")
        assert result.value == pytest.approx(oracles.extreme("least_gain", matrices, bands, True))


def test_passivity_of_a_complex_system_on_the_whole_circle():
    matrices = oracles.random_system(np.random.default_rng(2), 2, 1, 1, True, True)
    expected = oracles.extreme("passivity_index", matrices, [(-np.pi, np.pi)], True)
    assert kyp.passivity_index((*matrices, True), method="lmi").value == pytest.approx(expected)


@pytest.mark.parametrize(
    ("system", "band", "value"),
    [
        (scipy.signal.butter(10, 1e4, analog=True), (5e4, INF), (1 + 5.0**20) ** -0.5),
        (scipy.signal.butter(10, 1e-3, analog=True), (0, INF), 1),
        (scipy.signal.butter(10, 1, analog=True), (1, 1), 0.5**0.5),
        (([1], np.polymul([1, 2e-7, 1], np.poly([-1] * 8))), (0, INF), 5e6 / 16),
    ],
)
def test_badly_conditioned_systems(system, band, value):
    assert kyp.peak_gain(system, [band], method="lmi").value == pytest.approx(value, rel=1e-6)


def test_derivatives_by_both_solvers():
    def peak(x, **options):
        return kyp.peak_gain(([1], [1, x[0], 1]), [(0, x[1]), (2, 3)], throw=False, **options).value

    def run(x, **options):
        return jax.jit(jax.vmap(jax.value_and_grad(lambda x: peak(x, **options))))(x)

    x = jnp.array([[0.2, 0.5], [0.2, 1.5], [0.0, 1.5]])
    by_hand = [lambda x: 1 / jnp.abs(1 - x[1] ** 2 + 1j * x[0] * x[1])]
    by_hand.append(lambda x: 1 / (x[0] * jnp.sqrt(1 - x[0] ** 2 / 4)))
    for options in ({"method": "lmi"}, {"form": "union"}, {"solver": dl.CvxpyLayers()}):
        values, slopes = run(x, **options)
        for f, point, value, slope in zip(by_hand, x, values, slopes, strict=False):
            assert value == pytest.approx(float(f(point)), rel=1e-6)
            np.testing.assert_allclose(slope, jax.grad(f)(point), rtol=1e-4, atol=1e-4)
        assert values[2] == INF and not slopes[2].any()


def bound(lemma, theta):
    """The least t with H* theta H ≤ t, for one input."""

    def problem(x):
        return x["t"], lemma.constraints(theta - x["t"] * np.diag([0, 0, 1]), x["kyp"])

    return dl.minimize(problem, {"t": dl.Scalar(), "kyp": lemma.variables}).value


def quadratic(A, B, theta, points):
    H = oracles.transfer((A, B, np.eye(3, 2), np.eye(3)[:, 2:]), points)
    return (H.conj().mT @ theta @ H)[:, 0, 0].real


@pytest.fixture
def data():
    rng = np.random.default_rng(3)
    theta = rng.normal(size=(3, 3)) + 1j * rng.normal(size=(3, 3))
    return *oracles.random_system(rng, 2, 1, 1)[:2], theta + theta.conj().T


def test_any_theta_on_any_line(data):
    bands, solve = [(-INF, -2), (0.5, 1)], jax.jit(bound)
    for point, direction in [(3j, 1), (5 + 1j, 2 + 1j), (5, 1j)]:
        lemma = kyp.Lemma(*data[:2], bands, kyp.line(point, direction))
        expected = oracles.maximum(lambda w: quadratic(*data, point + direction * w), bands)  # noqa: B023
        assert solve(lemma, data[2]) == pytest.approx(expected, rel=1e-7)


def test_a_curve_of_the_callers_own(data):
    # |λ²| = 1 and Re λ² ≥ cos 1: two opposite arcs.
    curve = kyp.Curve(np.diag([1, 0, -1]), [[0, 0, 1], [0, 0, 0], [1, 0, -2 * np.cos(1)]])
    arcs = [(-0.5, 0.5), (np.pi - 0.5, np.pi + 0.5)]
    expected = oracles.maximum(lambda w: quadratic(*data, np.exp(1j * w)), arcs)
    assert bound(kyp.Lemma(*data[:2], curve), data[2]) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("form", ["per_band", "union"])
def test_the_solver_sees_the_products_in_the_lemma(form):
    A, B, _, _ = oracles.random_system(np.random.default_rng(0), 20, 1, 1)

    def solve():
        lemma = kyp.Lemma(A, B, [(0, 1)], form=form)
        return dl.minimize(lambda x: (0.0, lemma.constraints(-np.eye(21), x)), lemma.variables)

    assert jax.eval_shape(solve).forms == ("Kronecker", "Kronecker")


def test_misuse_is_named(data):
    A, B, theta = data
    lemma = kyp.Lemma(A, B, [(0, 1)])
    with pytest.raises(TypeError, match="real=False"):
        lemma.constraints(theta)
    with pytest.raises(ValueError, match=r"theta must have shape \(3, 3\)"):
        lemma.constraints(np.eye(2))
    with pytest.raises(ValueError, match="eigenvalue on the bands"):
        kyp.Lemma([[0, 1], [-1, 0]], B, [(0, 2)])
    with pytest.raises(ValueError, match="eigenvalue on the bands"):
        kyp.Lemma([[0, 1], [-1, 0]], B, kyp.union([(0, 2)]))
