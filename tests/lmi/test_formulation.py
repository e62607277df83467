"""The driver, on a formulation whose answer is known: the least trace of a Lyapunov matrix."""

from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
import scipy.linalg

import difflmi as dl
from difflmi.lmi import Formulation, Verdict, on_host
from tests.oracles import central_difference, compilations

A = np.array([[-1.0, 2.0], [0.0, -3.0]])


class Gramian(dl.Result):
    P: jax.Array
    scale: jax.Array


class Lyapunov(Formulation):
    """The check passes once the scale, which doubles with each attempt, has reached `wanted`."""

    A: jax.Array
    wanted: jax.Array
    attempts: ClassVar[int] = 3

    def faults(self):
        return {"wanted must be positive": lambda data: data.wanted <= 0}

    def coordinates(self):
        return 1.0

    def variables(self):
        return dl.Symmetric(2)

    def problem(self, X, scale):
        P = scale * X
        return jnp.trace(P), [dl.nsd(self.A.T @ P + P @ self.A + np.eye(2)), dl.psd(P)]

    def check(self, solution, scale):
        stable = on_host(lambda A: np.linalg.eigvals(A).real.max() < 0, False, self.A)
        verified = stable & (scale >= self.wanted)
        return Verdict(verified, retry=stable & ~verified, coordinates=2 * scale)

    def result(self, solution, scale, findings):
        return Gramian(solution.value, solution.status, scale * solution.variables, scale)


def gramian(A, wanted=1.0, **keywords):
    return Lyapunov(jnp.asarray(A), jnp.asarray(wanted, float)).solve(**keywords)


def exact(A):
    return scipy.linalg.solve_continuous_lyapunov(A.T, -np.eye(2))


def test_the_driver_retries_reports_and_compiles_once():
    result = gramian(A, 2.0)
    assert result.ok and result.verified and result.optimal and result.scale == 2
    assert result.steps > 0 and max(result.residuals) < 1e-6
    np.testing.assert_allclose(result.P, exact(A), rtol=1e-6)
    assert "optimal after" in str(result) and "\nscale      2" in str(result)
    with compilations() as seen:
        assert gramian(2 * A, 4.0).scale == 4
    assert not seen


def test_the_driver_raises_in_the_terms_of_the_cause():
    with pytest.raises(dl.SolveError, match="UNVERIFIED") as caught:
        gramian(A, 5.0)
    assert np.isnan(caught.value.result.value) and not caught.value.result.verified
    with pytest.raises(dl.SolveError, match="INFEASIBLE"):
        gramian(-A)
    with pytest.raises(ValueError, match="wanted must be positive"):
        gramian(A, -1.0, throw=False)
    with pytest.raises(Exception, match="wanted must be positive"):
        jax.jit(gramian)(A, -1.0).value.block_until_ready()
    with pytest.raises(TypeError, match="warm_start must be an earlier result"):
        gramian(A, warm_start=A)


def test_each_member_of_a_batch_ends_in_its_own_way_with_its_own_derivative():
    def outputs(A, wanted):
        result = gramian(A, wanted, throw=False)
        return jnp.append(result.value, result.P), result

    plants = np.stack([A, 2 * A, A, -A, np.nan * A, A])
    wanted = np.array([1.0, 4.0, 5.0, 1.0, 1.0, -1.0])
    slopes, results = jax.jit(jax.vmap(jax.jacrev(outputs, has_aux=True)))(plants, wanted)
    names = [dl.Status(status).name for status in results.status.tolist()]
    assert names == ["OPTIMAL"] * 2 + ["UNVERIFIED", "INFEASIBLE"] + ["INVALID_INPUT"] * 2
    np.testing.assert_array_equal(results.value[2:], [np.nan, np.inf, np.nan, np.nan])
    np.testing.assert_array_equal(results.scale[:2], [1, 4])
    np.testing.assert_array_equal(slopes[2:], 0)
    for plant, slope in zip(plants[:2], slopes, strict=False):
        true = central_difference(lambda A: np.append(np.trace(exact(A)), exact(A)), plant)
        assert np.linalg.norm(slope - true) < 1e-5 * np.linalg.norm(true)


def test_a_warm_start_saves_steps_and_serves_design():
    def loss(damping, previous):
        result = gramian(A - damping * np.eye(2), warm_start=previous)
        return result.value + damping, result

    cold = gramian(A)
    assert gramian(1.01 * A, warm_start=cold).steps < cold.steps
    tuned = dl.design(loss, 1.0, optax.sgd(0.3), steps=30, warm_start=True)
    least = min(np.trace(exact(A - d * np.eye(2))) + d for d in np.linspace(-0.5, 1, 1501))
    assert tuned.value == pytest.approx(least, rel=1e-5)
