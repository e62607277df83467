import jax
import jax.numpy as jnp
import numpy as np
import pytest

import difflmi as dl
from difflmi import kyp
from tests.kyp import oracles


@pytest.mark.parametrize("discrete", [False, True])
def test_every_model_ends_up_stable_and_bounded(discrete):
    rng, everywhere = np.random.default_rng(0), [(0, np.pi if discrete else np.inf)]
    for trial in range(9):
        A, B, C, D = model = oracles.random_system(rng, 3, 2, 1, discrete)
        gain = (
            oracles.extreme("peak_gain", model, everywhere, discrete) * [1.1, 0.5, 0.02][trial % 3]
        )
        A = A + np.eye(3) * (trial > 5)
        result = kyp.project((A, B, C, D, discrete or None), gain)
        # As a float32 network would hold it.
        new = [np.asarray(M, np.float32).astype(float) for M in jax.tree.leaves(result.system)]
        poles = np.linalg.eigvals(new[0])
        assert np.all(np.abs(poles) < 1 if discrete else poles.real < 0)
        assert oracles.extreme("peak_gain", new, everywhere, discrete) < gain
        moved = np.sqrt(sum(np.sum((a - b) ** 2) for a, b in zip(new, (A, B, C, D), strict=True)))
        assert result.distance == result.value == pytest.approx(moved, abs=1e-6)
        assert (result.value < 1e-8) == (trial in (0, 3))

        P, AB, CD = np.asarray(result.P), np.hstack(new[:2]), np.hstack(new[2:])
        x = np.eye(3, 4)
        growth = AB.T @ P @ AB - x.T @ P @ x if discrete else AB.T @ P @ x + x.T @ P @ AB
        assert np.linalg.eigvalsh(growth + CD.T @ CD / gain - gain * np.diag([0, 0, 0, 1]))[-1] < 0
        assert np.linalg.eigvalsh(P)[0] > 0


def projected(x):
    A = jnp.array([[x[0], 0.5], [-0.3, x[1]]])
    return kyp.project((A, [1, x[2]], [0.4, 1], 0.1, True), x[3], throw=False)


OUTSIDE, INSIDE = np.array([1.2, 0.4, 0.5, 2.0]), np.array([0.2, 0.1, 0.5, 5.0])


def test_derivatives_inside_outside_and_on_failure():
    def weighted(x, weights):
        result = projected(x)
        return weights @ jnp.hstack([*map(jnp.ravel, jax.tree.leaves(result.system)), result.value])

    run = jax.jit(jax.vmap(jax.value_and_grad(weighted), (0, None)))
    moves, bad = 1e-3 * np.eye(4), [OUTSIDE * [1, 1, 1, -1], OUTSIDE * [np.nan, 1, 1, 1]]
    for weights in np.random.default_rng(0).normal(size=(3, 10)):
        for x in (OUTSIDE, INSIDE):
            points = [x, x + moves, x - moves, x + 2 * moves, x - 2 * moves, *bad]
            values, slopes = map(np.asarray, run(np.vstack(points), weights))
            expected = np.array([8, -8, -1, 1]) @ values[1:17].reshape(4, 4) / 12e-3
            print(
                np.linalg.norm(slopes[0] - expected) / np.linalg.norm(expected),
                slopes[0] - expected,
            )
            assert np.linalg.norm(slopes[0] - expected) < 1e-4 * np.linalg.norm(expected)
            assert np.isnan(values[17:]).all() and not slopes[17:].any()
        # Inside, the model stays where it is.
        np.testing.assert_allclose(slopes[0, :3], weights[[0, 3, 5]], rtol=1e-4)


def test_a_warm_start_and_the_other_solver():
    model = oracles.random_system(np.random.default_rng(0), 3, 2, 1)
    cold = kyp.project(model, 0.5)
    warm = kyp.project(model, 0.5, warm_start=kyp.project(model, 0.505))
    assert warm.verified and warm.optimal and warm.steps < cold.steps
    assert warm.distance == pytest.approx(float(cold.distance), rel=1e-4)
    other = kyp.project(model, 0.5, solver=dl.CvxpyLayers())
    assert other.distance == pytest.approx(float(cold.distance), rel=1e-4)
    assert "system.A" in str(cold) and cold.residuals.gap < 1e-6


def test_bad_input_is_named():
    with pytest.raises(ValueError, match="gain must be positive"):
        kyp.project((-1, 1, 1), 0)
    with pytest.raises(TypeError, match="real"):
        kyp.project((-1j, 1, 1), 1)
    with pytest.raises(ValueError, match="margin must be positive and below 1"):
        kyp.project((-1, 1, 1), 1, margin=1)
