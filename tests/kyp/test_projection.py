import jax
import jax.numpy as jnp
import numpy as np
import pytest

import difflmi as dl
from difflmi import kyp
from tests.kyp import oracles
from tests.kyp.derivatives import check_jacobians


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


def projected(x, solver=None):
    A = jnp.array([[x[0], 0.5], [-0.3, x[1]]])
    result = kyp.project((A, [1, x[2]], [0.4, 1], 0.1, True), x[3], solver=solver, throw=False)
    return jnp.concatenate([*map(jnp.ravel, jax.tree.leaves(result.system)), result.value[None]])


def test_derivatives_inside_outside_and_on_failure():
    outside, inside = jnp.array([1.2, 0.4, 0.5, 2.0]), jnp.array([0.2, 0.1, 0.5, 5.0])
    ours, jacobian = check_jacobians(projected, [outside, inside], [outside.at[3].set(-1.0)])
    distance = jax.value_and_grad(lambda x: projected(x, dl.CvxpyLayers())[-1])
    value, slope = jax.jit(distance)(outside)
    assert value == pytest.approx(ours[-1], rel=1e-4)
    np.testing.assert_allclose(slope, jacobian[-1], atol=1e-3)


def test_bad_input_is_named():
    with pytest.raises(ValueError, match="gain must be positive"):
        kyp.project((-1, 1, 1), 0)
    with pytest.raises(TypeError, match="real"):
        kyp.project((-1j, 1, 1), 1)
