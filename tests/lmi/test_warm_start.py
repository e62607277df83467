import jax
import numpy as np
import optax
import pytest
from numpy.testing import assert_allclose

import difflmi as dl
from tests.lmi.problems import STABLE, largest_eigenvalue, lyapunov
from tests.solvers import planted


@jax.jit
def solve(data, start):
    unknown = dl.Vector(planted.UNKNOWNS)
    return dl.minimize(planted.problem, unknown, data, throw=False, warm_start=start)


def test_any_warm_start_gives_the_right_answer_and_a_near_one_saves_steps():
    rng = np.random.default_rng(0)
    failed = solve(planted.infeasible(rng), None)
    other, saved = failed, []
    for _ in range(8):
        data, value = planted.solvable(rng)
        cold, near = solve(data, None), solve(data._replace(c=data.c + 1e-3), other)
        warm, far, ignored = (solve(data, start) for start in (near, other, failed))
        assert_allclose([warm.value, far.value, ignored.value], value, rtol=1e-7, atol=1e-7)
        assert ignored.steps == cold.steps
        assert solve(planted.infeasible(rng), cold).status == dl.Status.INFEASIBLE
        saved.append(1 - warm.steps / cold.steps)
        other = solve(planted.rescaled(rng, data, 2)[0], other)
    assert np.mean(saved) > 0.2


def test_a_warm_start_of_another_problem_is_refused():
    with pytest.raises(ValueError, match="same variables and constraints"):
        largest_eigenvalue(np.eye(2), warm_start=lyapunov(STABLE))


def test_design_passes_each_solution_on():
    steps = []

    def loss(damping, previous):
        sol = lyapunov(jax.numpy.array([[0, 1], [-1, -damping]]), warm_start=previous)
        jax.debug.callback(lambda count: steps.append(int(count)), sol.steps)
        return sol.value, sol

    # The value is 2 / damping + damping / 2.
    tuned = dl.design(loss, 3.0, optax.sgd(2.0), steps=12, warm_start=True)
    assert_allclose([tuned.params, tuned.value], 2.0, rtol=1e-4)
    assert steps[-1] < steps[0]
