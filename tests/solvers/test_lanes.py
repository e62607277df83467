"""Members of a batch share vector registers and threads, and must not notice each other."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import difflmi as dl
from tests.solvers import planted

pytestmark = pytest.mark.usefixtures("instruction_set")
NATIVE = dl.InteriorPoint(engine="native")


def solve(data, **settings):
    settings.setdefault("solver", NATIVE)
    return dl.minimize(planted.problem, dl.Vector(planted.UNKNOWNS), data, throw=False, **settings)


def test_a_member_does_not_depend_on_its_neighbours():
    data, values = planted.mixed_batch(planted.EQUALITIES)
    batch = jax.jit(jax.vmap(solve))
    first = batch(data)
    # Other neighbours, among them NaN and data that overflows inside the kernel. The member that
    # ran on its own is now in a lane, and the first runs on its own.
    other = jax.tree.map(lambda leaf: leaf[::-1].copy(), data)
    other.H[2], other.c[5], other.H[5] = np.nan, 1e300 * other.c[5], 1e300 * other.H[5]
    second = jax.tree.map(lambda leaf: leaf[::-1], batch(other))
    spoilt = np.isin(np.arange(len(values))[::-1], [2, 5])
    assert not second.ok[spoilt].any()
    assert (first.status == second.status)[~spoilt].all()
    assert_allclose(second.value[~spoilt], first.value[~spoilt], rtol=1e-9)
    assert_allclose(second.variables[0], first.variables[0], rtol=1e-9)


def test_nested_batches_with_shared_data_warm_starts_and_smoothing():
    data, _ = planted.solvable(np.random.default_rng(1), equalities=0)

    def member(cost, shift):
        own = data._replace(c=cost * data.c, g=data.g + shift)
        cold = solve(own)
        warm = solve(own, warm_start=cold)
        smooth = solve(own, solver=dl.InteriorPoint(engine="native", smoothing=1e-3 * cost))
        pairing = smooth.duals[1] * (own.G @ smooth.variables + own.g)
        return cold.value / cost, warm.value / cost, cold.steps - warm.steps, pairing / cost

    nested = jax.vmap(jax.vmap(member, (None, 0)), (0, None))
    cold, warm, saved, pairing = jax.jit(nested)(jnp.arange(1.0, 4), jnp.array([0, 0.1, 0.2]))
    assert_allclose(cold, np.broadcast_to(cold[0], (3, 3)), rtol=1e-8)
    assert (np.diff(cold[0]) < -1e-3).all()
    assert_allclose(warm, cold, rtol=1e-8)
    assert (saved > 0).all()
    assert_allclose(pairing, 1e-3, rtol=1e-6)
