import cvxpy as cp
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from cvxpylayers.jax import CvxpyLayer
from numpy.testing import assert_allclose

import difflmi as dl
from tests.oracles import central_difference, relative_error

INTERFACE = dl.InteriorPointInterface()
rng = np.random.default_rng(0)
WEIGHTS, BATCH = rng.normal(size=(4, 4)), rng.normal(size=(3, 4, 4))


def least_eigenspace(total=1.0, kind=CvxpyLayer):
    """A layer from C to the projector on its least eigenvector, and the equality's dual."""
    X, C = cp.Variable((4, 4), symmetric=True), cp.Parameter((4, 4))
    constraints = [cp.trace(X) == total, X >> 0, X[0, 0] <= 2]
    problem = cp.Problem(cp.Minimize(cp.trace(C @ X)), constraints)
    return kind(problem, [C], [X, constraints[0].dual_variables[0]], solver=INTERFACE)


def oracle(C):
    values, vectors = np.linalg.eigh((C + C.T) / 2)
    return vectors[:, 0] @ WEIGHTS @ vectors[:, 0] - values[0]


@pytest.fixture(scope="module")
def loss():
    layer = least_eigenspace()
    x, c = cp.Variable(), cp.Parameter()
    # A second layer on the same interface must not disturb the first.
    CvxpyLayer(cp.Problem(cp.Minimize(x), [x >= c]), [c], [x], solver=INTERFACE)

    def loss(C):
        X, dual = layer(C)
        return jnp.sum(WEIGHTS.astype(X.dtype) * X) + jnp.sum(dual)

    return loss


def test_values_and_gradients_of_a_batch(loss):
    value, gradient = jax.value_and_grad(loss)(jnp.asarray(BATCH))
    assert_allclose(value, sum(map(oracle, BATCH)), atol=1e-7)
    assert relative_error(gradient, [central_difference(oracle, C) for C in BATCH]) < 3e-6


def test_a_float32_program_without_x64():
    with jax.enable_x64(False):
        layer = least_eigenspace()
        gradient = jax.grad(lambda C: layer(C)[1].sum())(jnp.asarray(BATCH[0]))
    vector = np.linalg.eigh(BATCH[0] + BATCH[0].T)[1][:, 0]
    assert gradient.dtype == jnp.float32
    assert relative_error(gradient, -np.outer(vector, vector)) < 1e-5


def test_the_pytorch_layer():
    torch = pytest.importorskip("torch")
    layer = least_eigenspace(kind=pytest.importorskip("cvxpylayers.torch").CvxpyLayer)
    for batch in (BATCH, BATCH[0]):
        C = torch.tensor(batch, requires_grad=True)
        X, dual = layer(C)
        ((torch.tensor(WEIGHTS) * X).sum() + dual.sum()).backward()
        expected = [central_difference(oracle, M) for M in batch.reshape(-1, 4, 4)]
        assert relative_error(C.grad.reshape(-1, 4, 4), expected) < 3e-6


def test_an_infeasible_layer_raises():
    with pytest.raises(dl.SolveError, match="infeasible"):
        least_eigenspace(total=-1.0)(jnp.asarray(BATCH))


def test_a_quadratic_cost_within_a_ball():
    x, b = cp.Variable(3), cp.Parameter(3)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - b)), [cp.norm2(x) <= 1])
    layer, point = CvxpyLayer(problem, [b], [x], solver=INTERFACE), np.array([1.0, 2.0, -2.0])
    value, gradient = jax.value_and_grad(lambda b: layer(b)[0][0])(jnp.asarray(point))
    assert_allclose(value, 1 / 3, rtol=1e-6)
    assert_allclose(
        gradient, central_difference(lambda b: b[0] / np.linalg.norm(b), point), rtol=1e-4
    )


def test_other_cones_are_refused():
    x, b = cp.Variable(3), cp.Parameter(3)
    with pytest.raises(ValueError, match="exponential"):
        CvxpyLayer(cp.Problem(cp.Minimize(cp.log_sum_exp(x - b))), [b], [x], solver=INTERFACE)
