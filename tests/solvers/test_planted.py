import functools

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import difflmi as dl
from tests.solvers import planted

# The three factorisations of the Newton system, and the bridge.
ROUTES = {
    "lu": (dl.InteriorPoint(), planted.EQUALITIES),
    "qr": (dl.InteriorPoint(), 0),
    "cholesky": (dl.InteriorPoint(schur="structured"), 0),
    "cvxpylayers": (dl.CvxpyLayers(), planted.EQUALITIES),
}
pytestmark = [pytest.mark.parametrize("route", ROUTES), pytest.mark.parametrize("decades", [0, 8])]


@functools.cache
def solve(route):
    unknown, solver = dl.Vector(planted.UNKNOWNS), ROUTES[route][0]
    return jax.jit(lambda d: dl.minimize(planted.problem, unknown, d, solver=solver, throw=False))


@pytest.mark.parametrize("kind", planted.KINDS)
def test_planted_optimum(route, decades, kind):
    rng = np.random.default_rng(0)
    for _ in range(10):
        data, value = planted.solvable(rng, kind, ROUTES[route][1])
        scaled, factor = planted.rescaled(rng, data, decades)
        sol = solve(route)(scaled)
        assert sol.ok
        assert_allclose(sol.value / factor, value, rtol=1e-7, atol=1e-7)


@pytest.mark.parametrize("kind", ["infeasible", "unbounded"])
def test_planted_certificate(route, decades, kind):
    rng = np.random.default_rng(0)
    for _ in range(10):
        data = getattr(planted, kind)(rng, ROUTES[route][1])
        sol = solve(route)(planted.rescaled(rng, data, decades)[0])
        assert sol.status == dl.Status[kind.upper()]


def test_cost_on_an_unused_variable_is_unbounded(route, decades):
    rng = np.random.default_rng(0)
    data, _ = planted.solvable(rng, "unused", ROUTES[route][1])
    data.c[0] = 1.0
    assert solve(route)(planted.rescaled(rng, data, decades)[0]).status == dl.Status.UNBOUNDED


def test_contradicting_constraints_are_infeasible(route, decades):
    rng = np.random.default_rng(0)
    data, _ = planted.solvable(rng, "redundant", ROUTES[route][1])
    if len(data.b):
        data.b[2] += 1
    else:
        data.G[0], data.g[0] = 0, -1
    assert solve(route)(planted.rescaled(rng, data, decades)[0]).status == dl.Status.INFEASIBLE
