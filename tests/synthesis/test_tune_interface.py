"""What `tune` takes, what it says when it fails, and what it compiles."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import difflmi as dl
from difflmi.synthesis import H2, Cost, Gain, Passivity, Poles, tune
from difflmi.systems import feedback, tf

LAG = tf(1, [1, 1])


def lag(a):
    return dl.StateSpace(-jnp.reshape(a, (1, 1)), [[1.0]], [[1.0]])


def test_it_says_which_limit_it_could_not_meet():
    def goals(a):
        return {"easy": Gain(lag(a), limit=1.0), "hard": H2(lag(a), limit=0.1), "effort": a}

    with pytest.raises(dl.SolveError, match=r"(?s)could not meet hard .*NOT MET.*STALLED") as error:
        tune(goals, 0.0, bounds=(None, 8), restarts=1)
    tuned = error.value.result
    assert not tuned.ok and tuned.stable and tuned.unmet == ("hard",)
    assert tuned.goals[1].value == pytest.approx(0.25)


def test_of_two_limits_in_conflict_the_first_is_met():
    def goals(a):
        return [Gain(lag(a), limit=0.5), Cost(a, limit=1.0, name="small")]

    tuned = tune(goals, 5.0, restarts=1, throw=False)
    assert tuned.unmet == ("small",) and float(tuned.params) == pytest.approx(2)


def test_a_hidden_unstable_mode_is_not_stable():
    def goals(a):
        return Gain(lag(a) * tf([1, -2], [1, 1]) * tf(1, [1, -2]))

    tuned = tune(goals, 1.0, restarts=0, throw=False)
    assert not tuned.ok and not tuned.stable and np.isinf(tuned.value)
    assert "could not stabilise Gain 0" in str(tuned) and "pole 2" in str(tuned)
    with pytest.raises(dl.SolveError, match="named twice"):
        tune(goals, 1.0, restarts=0)


def test_a_cost_that_is_nowhere_finite():
    with pytest.raises(dl.SolveError, match="could not be measured"):
        tune(lambda a: jnp.log(-1 - a * a), 1.0, restarts=1)


def test_limits_alone_end_at_the_first_design_that_meets_them():
    tuned = tune(lambda a: Gain(lag(a), limit=0.5), -3.0)
    assert tuned.ok and tuned.value == 0 and tuned.params >= 2 and len(tuned.starts) == 1


@pytest.mark.parametrize(
    "bounds",
    [
        (-1, 2),
        ({"a": -1.0}, {"b": [2, 2], "a": None}),
        {"a": (-1, None), "b": (None, np.full(2, 2.0))},
    ],
)
def test_bounds(bounds):
    def goals(p):
        return p["a"] - p["b"].sum() + p["c"]

    start = {"a": -7.0, "b": np.zeros(2), "c": 1.0, "name": "kept"}
    tuned = tune(goals, start, bounds=bounds, frozen=lambda p: p["c"], restarts=1)
    assert float(tuned.value) == pytest.approx(-4) and tuned.params["name"] == "kept"
    assert tuned.params["a"] >= -1 and np.all(tuned.params["b"] <= 2)


def test_a_system_as_the_parameters():
    def goals(K):
        return Gain(K - tf(2, [1, 3]))

    start = dl.StateSpace([[-1.0]], [[1.0]], [[1.0]], [[0.0]])
    tuned = tune(goals, start, restarts=0)
    assert tuned.value < 1e-5 and float(tuned.params.A[0, 0]) == pytest.approx(-3, rel=1e-3)


def test_restarts_are_seeded_and_leave_a_local_minimum():
    def goals(x):
        return (x * x - 1) ** 2 + x / 2 + 1

    assert tune(goals, 1.0, restarts=0).params > 0
    first, again, other = (tune(goals, 1.0, restarts=5, seed=seed) for seed in (3, 3, 4))
    assert first.params < 0 and len(first.starts) == 6
    assert np.array_equal(first.starts, again.starts) and first.params == again.params
    assert not np.array_equal(first.starts, other.starts)


def test_progress_and_a_search_that_is_cut_short(capsys):
    tuned = tune(lambda a: Gain(lag(a)), 1.0, restarts=0, steps=2, progress=True)
    assert tuned.ok and not tuned.optimal and "steps ran out" in str(tuned)
    assert "worst goal" in capsys.readouterr().err


def test_ctrl_c_returns_the_best_design(monkeypatch):
    import tqdm.auto

    def update(bar):
        if bar.postfix.startswith("start 2"):
            raise KeyboardInterrupt

    monkeypatch.setattr(tqdm.auto.tqdm, "update", update)
    tuned = tune(lambda a: [Gain(lag(a)), a], 5.0, progress=True)
    assert tuned.interrupted and tuned.ok and float(tuned.value) == pytest.approx(1, rel=1e-2)


def test_a_second_call_compiles_nothing_and_sees_a_new_plant(caplog):
    def goals(k):
        return [Gain(feedback(plant, k), limit=1.0), k]

    for pole in (1.0, 1.0, 4.0):
        plant = dl.StateSpace([[pole]], [[1.0]], [[1.0]], [[0.1]])
        caplog.clear()
        with jax.log_compiles():
            tuned = tune(goals, 0.0, restarts=0)
        at_zero = 0.1 - 1 / pole
        assert float(tuned.params) == pytest.approx(1 - 1 / at_zero, rel=1e-5)
    assert "Finished tracing" in caplog.text and "XLA compilation" not in caplog.text


def test_a_start_that_breaks_a_check_is_passed_over():
    def goals(a):
        return [Gain(lag(eqx.error_if(a, a > 3, "too large"))), a]

    assert float(tune(goals, 2.0, restarts=3).value) == pytest.approx(1)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Gain(LAG, [(2, 1)]), "lo <= hi"),
        (lambda: Gain(LAG, [1, 2, 3]), r"list of real \(lo, hi\)"),
        (lambda: Gain(LAG.sample(0.1), [(0, 4)]), "Nyquist"),
        (lambda: Gain(LAG, [(0, 1)], fs=10), "discrete time"),
        (lambda: Gain(LAG, limit=0), "positive"),
        (lambda: H2(LAG, weight=-1), "positive"),
        (lambda: Cost(1.0, limit=np.nan), "finite"),
        (lambda: Cost(np.ones(2)), "real number"),
        (lambda: Passivity(np.ones((2, 1))), "as many outputs"),
        (lambda: Poles(LAG, 0.5), "Region"),
        (lambda: Poles(np.eye(2), dl.regions.half_plane(0.0)), "states"),
        (lambda: tune([Gain(LAG)], 1.0), "function"),
        (lambda: tune(lambda a: [], 1.0), "no goal"),
        (lambda: tune(lambda a: lag(a), 1.0), "real number"),
        (lambda: tune(lambda a: H2(LAG + a), 0.0), "D must be zero"),
        (lambda: tune(jnp.sin, 1), "1.0"),
        (lambda: tune(jnp.sin, np.nan), "finite"),
        (lambda: tune(jnp.sin, 1.0, bounds=(2, 1)), "no room"),
        (lambda: tune(jnp.sin, {"a": 1.0}, bounds={"b": (0, 1)}), "no key 'b'"),
        (lambda: tune(jnp.sin, 1.0, restarts=-1), "restarts"),
        (lambda: tune(jnp.sum, np.zeros(5001)), "5,000"),
        (lambda: jax.jit(lambda a: tune(jnp.sin, a))(1.0), "outside jit"),
    ],
)
def test_bad_input(make, message):
    with pytest.raises((TypeError, ValueError), match=message):
        make()
