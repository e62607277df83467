"""BFGS, constraints, the stopping tolerance and the callback of the design loop."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
import scipy.optimize

import difflmi as dl

START = np.array([-1.2, 1.0])


def kinked(x):
    """Rosenbrock's valley with a crease along its floor. The minimum is 0, at (1, 1)."""
    return 8 * abs(x[1] - x[0] ** 2) + (1 - x[0]) ** 2


def test_a_minimum_on_a_kink():
    result = dl.design(kinked, START, dl.bfgs(), steps=500)
    np.testing.assert_allclose(result.params, 1, atol=1e-5)
    assert np.all(np.diff(result.history) <= 0)
    chained = dl.design(kinked, START, optax.chain(dl.bfgs()), steps=6)
    np.testing.assert_allclose(chained.history, result.history[:6], rtol=1e-8)


def test_it_is_an_optax_optimiser_under_jit_and_vmap():
    optimizer, from_state = dl.bfgs(), optax.value_and_grad_from_state(kinked)

    def step(carry, _):
        x, state = carry
        value, grad = from_state(x, state=state)
        updates, state = optimizer.update(grad, state, x, value=value, grad=grad, value_fn=kinked)
        return (optax.apply_updates(x, updates), state), value

    def run(x):
        (x, _), history = jax.lax.scan(step, (x, optimizer.init(x)), length=500)
        return x, history

    ends, histories = jax.jit(jax.vmap(run))(np.array([START, [3.0, -2.0], [1.0, 1.0]]))
    np.testing.assert_allclose(ends, 1, atol=1e-5)
    looped = dl.design(kinked, START, optimizer, steps=10)
    np.testing.assert_allclose(looped.history, histories[0, :10], rtol=1e-8)


def test_the_largest_eigenvalue_where_it_is_multiple():
    # Lovász's number of the pentagon is √5.
    def largest(x):
        M = jnp.zeros((5, 5)).at[np.arange(5), np.arange(1, 6) % 5].set(x)
        return jnp.linalg.eigvalsh(1 + M + M.T)[-1]

    result = dl.design(largest, np.arange(5.0), dl.bfgs(), steps=1000)
    assert result.converged and float(result.value) == pytest.approx(5**0.5, rel=1e-8)


def test_any_pytree_and_a_loss_that_fails():
    def loss(p):
        assert p["order"] == 2
        return abs(p["pole"] - 1j) + p["gain"] - 0.01 * jnp.log(p["gain"]) + p["single"] ** 2

    start = {"gain": 3.0, "pole": 1 + 0j, "order": 2, "single": np.float32(1)}
    result = dl.design(loss, start, dl.bfgs(), steps=300)
    np.testing.assert_allclose([result.params["gain"], result.params["pole"]], [0.01, 1j], 1e-3)
    assert result.backoffs.any() and result.params["single"].dtype == np.float32


def test_an_ill_posed_loop_is_a_step_that_fails():
    def loss(k):
        return dl.systems.feedback(1, k).D[0, 0]  # the first trial is k = -1

    result = dl.design(lambda k: (loss(k) - 2) ** 2, 0.0, dl.bfgs())
    assert float(result.params) == pytest.approx(-0.5)


def test_projection():
    def loss(x):
        return kinked(eqx.error_if(x, x[0] > 0.5, "outside the box"))

    result = dl.design(loss, START, dl.bfgs(), 200, project=lambda x: jnp.minimum(x, 0.5))
    np.testing.assert_allclose(result.params, [0.5, 0.25], atol=1e-4)


def rosen_suzuki(x):
    """Problem 43 of Hock and Schittkowski: the loss -44 at (0, 1, 2, -1), and three constraints."""
    squares = np.array([[1, 1, 2, 1], [1, 1, 1, 1], [1, 2, 1, 2], [2, 1, 1, 0]])
    linear = np.array([[-5, -5, -21, 7], [1, -1, 1, -1], [-1, 0, 0, -1], [2, -1, 0, -1]])
    return squares @ x**2 + linear @ x - np.array([0, 8, 10, 5])


@pytest.mark.parametrize("start", [np.zeros(4), np.full(4, 30.0)], ids=["inside", "outside"])
@pytest.mark.parametrize(
    "constraints",
    [
        lambda x: rosen_suzuki(x)[1:],
        lambda x: rosen_suzuki(x)[1:].max(),
        lambda x: {"a": 1e6 * rosen_suzuki(x)[1], "b": [1e-6 * rosen_suzuki(x)[2:]]},
    ],
    ids=["apart", "as one with kinks", "in any units"],
)
def test_constraints_are_steered_along(constraints, start):
    visited = []
    result = dl.design(
        lambda x: rosen_suzuki(x)[0],
        start,
        dl.bfgs(),
        constraints=constraints,
        callback=lambda step, x, loss: visited.append(np.asarray(x)),
    )
    assert float(result.value) == pytest.approx(-44, rel=1e-6)
    np.testing.assert_allclose(result.params, [0, 1, 2, -1], atol=1e-3)
    assert max(rosen_suzuki(x)[1:].max() for x in visited) <= 0


@pytest.mark.parametrize(
    ("optimizer", "steps"), [(optax.sgd(0.05), 100), (optax.adam(0.05), 200), (optax.lbfgs(), 25)]
)
def test_other_optimisers_follow_constraints_too(optimizer, steps):
    def loss(x):
        return (x[0] - 2) ** 2 + 5 * (x[1] - 1) ** 2

    inside = scipy.optimize.NonlinearConstraint(lambda x: x @ x, 0, 1)
    expected = scipy.optimize.minimize(loss, [0, 0], constraints=inside, tol=1e-12)
    result = dl.design(loss, START, optimizer, steps, constraints=lambda x: x @ x - 1)
    assert float(result.value) == pytest.approx(expected.fun, rel=1e-4)
    assert result.params @ result.params <= 1


def test_the_loss_need_not_exist_outside_the_constraints():
    result = dl.design(jnp.log, -5.0, dl.bfgs(), constraints=lambda x: 2 - x)
    assert float(result.params) == pytest.approx(2)


def test_constraints_that_cannot_be_met_or_read():
    with pytest.raises(dl.SolveError, match=r"no point that meets.*entry 1 is 1\b"):
        dl.design(jnp.sum, START, dl.bfgs(), constraints=lambda x: [x[0], x @ x + 1])
    with pytest.raises(dl.SolveError, match="not finite"):
        dl.design(jnp.sum, START, dl.bfgs(), constraints=jnp.sqrt)
    for constraints in (lambda x: x <= 1, lambda x: dl.nonneg(x), [jnp.sum]):
        with pytest.raises(TypeError, match="constraints must"):
            dl.design(jnp.sum, START, dl.bfgs(), constraints=constraints)
    with pytest.raises(ValueError, match="limited to 5,000"):
        dl.design(jnp.sum, np.zeros(5001), dl.bfgs())


@pytest.mark.parametrize("floor", [0.0, 1.0])
def test_tolerance(floor):
    result = dl.design(lambda p: p**2 + floor, 1.0, optax.sgd(0.1), 1000, tolerance=1e-6)
    assert result.converged and 30 < len(result.history) < 200 and abs(result.params) < 1e-4
    assert not dl.design(lambda p: p**2 + floor, 1.0, optax.sgd(0.1), 30, tolerance=1e-6).converged
    with pytest.raises(ValueError, match="tolerance"):
        dl.design(jnp.sum, START, dl.bfgs(), tolerance=-1)


def test_callback():
    seen = []

    def callback(step, params, loss):
        seen.append((step, float(params["k"]), params["name"], loss))
        return params["k"] < 0.3 if step else 7

    start = {"k": 1.0, "name": "gain"}
    result = dl.design(lambda p: p["k"] ** 2, start, optax.sgd(0.25), callback=callback)
    assert seen == [(0, 1, "gain", 1), (1, 0.5, "gain", 0.25), (2, 0.25, "gain", 0.0625)]
    assert len(result.history) == 3 and not result.converged and not result.interrupted
