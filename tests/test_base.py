"""Host code, the balancer and the Riccati solver."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.linalg

from difflmi._base.balancing import balance
from difflmi._base.host import on_host
from difflmi._base.riccati import Stage, riccati


@pytest.mark.parametrize("backend", ["cpu", "another"])
@pytest.mark.parametrize("vectorised", [False, True])
def test_host_code_treats_each_member_of_a_batch_apart(vectorised, backend, monkeypatch):
    monkeypatch.setattr(jax, "default_backend", lambda: backend)

    def work(data, power):
        return {"root": np.linalg.cholesky(data["M"]) ** power, "sum": data["v"].sum(axis=-1)}

    def root(M, v, wanted):
        otherwise = {"root": -np.ones((2, 2)), "sum": np.nan}
        return on_host(work, otherwise, {"M": M, "v": v}, 2, only_if=wanted, vectorised=vectorised)

    M, v = np.multiply.outer([4.0, -1.0, 9.0, 1.0], np.eye(2)), np.arange(6.0).reshape(3, 2)
    wanted = np.array([True, True, True, False])
    found = jax.vmap(jax.vmap(root, (0, None, 0)), (None, 0, None))(M, v, wanted)
    np.testing.assert_array_equal(found["root"][:, :, 0, 0], [[4, -1, 9, -1]] * 3)
    np.testing.assert_array_equal(found["sum"][2], [9, np.nan, 9, np.nan])
    assert root(M[0], v[1], True)["sum"] == jax.jit(root)(M[0], v[1], True)["sum"] == 5
    assert jax.grad(lambda s: s * root(s * jnp.eye(2), v[0], True)["root"][0, 0])(4.0) == 4


def test_balancing_undoes_units_and_stops_at_the_rate():
    rng = np.random.default_rng(0)
    A, units = rng.normal(size=(5, 5)), 10.0 ** rng.uniform(-6, 6, 5)
    d = balance(A * units / units[:, None]) * units
    assert d.max() / d.min() < 10
    d = balance(1e6 * np.eye(4, k=1), rate=1.0)
    assert 0.1 < np.max(1e6 * np.eye(4, k=1) * d / d[:, None]) < 10


def test_riccati_agrees_with_scipy_and_with_the_recursion():
    rng = np.random.default_rng(0)
    stages = [Stage(*(rng.normal(size=s) for s in [(4, 4), (4, 2), (3, 4)])) for _ in range(3)]
    A, B, C = stages[0]
    R = riccati(stages[:1])
    np.testing.assert_allclose(R.T @ R, scipy.linalg.solve_discrete_are(A, B, C.T @ C, np.eye(2)))
    P = np.zeros((4, 4))
    for A, B, C in stages[::-1] * 100:
        P = C.T @ C + A.T @ P @ np.linalg.solve(np.eye(4) + B @ B.T @ P, A)
    R = riccati(stages, sweeps=2)
    np.testing.assert_allclose(R.T @ R, P)
