import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

import difflmi as dl


def least_between(x, floor):
    return x, [dl.nonneg(x - floor), dl.nonneg(1 - x)]


def walled(p, throw):
    """(p - 0.9)², through a problem that is infeasible for p > 1."""
    return (dl.minimize(least_between, dl.Scalar(), p, throw=throw).value - 0.9) ** 2


def bowl(p):
    return jnp.sum((p - jnp.array([2.0, -1.0])) ** 2) + 1.5 * p[0] * p[1]


@pytest.mark.parametrize(
    ("optimizer", "throw"),
    [(optax.sgd(0.8), True), (optax.sgd(0.8), False), (optax.lbfgs(), True)],
    ids=["raising", "non-finite", "line search"],
)
def test_backs_off_quietly_and_traces_once(optimizer, throw, capfd, caplog):
    traces, visited = [], []

    def loss(p):
        traces.append(p)
        jax.debug.callback(lambda p: visited.append(float(p)), p)
        return walled(p, throw)

    result = dl.design(loss, 0.2, optimizer, steps=25)
    assert result.params == pytest.approx(0.9, abs=1e-4)
    assert result.history.shape == (25,) and np.isfinite(result.history).all()
    assert result.history[0] == pytest.approx(0.49) and result.value == result.history.min()
    assert result.backoffs.sum() > 0 or max(visited) > 1
    assert len(traces) == 1
    assert capfd.readouterr() == ("", "") and not caplog.records


def test_a_failing_start_is_an_error():
    with pytest.raises(dl.SolveError, match=r"needs a start.*infeasible"):
        dl.design(lambda p: walled(p, True), 2.0, optax.sgd(0.1))
    with pytest.raises(dl.SolveError, match="it is nan"):
        dl.design(jnp.log, -1.0, optax.sgd(0.1))
    with pytest.raises(dl.SolveError, match="gradient is not finite"):
        dl.design(jnp.sqrt, 0.0, optax.sgd(0.1))


@pytest.mark.parametrize("optimizer", [optax.sgd(1.0), optax.lbfgs()])
def test_other_errors_reach_the_caller(optimizer):
    with pytest.raises(eqx.EquinoxRuntimeError, match="my own check"):
        dl.design(lambda p: eqx.error_if(p, p < 0, "my own check") ** 2, 0.5, optimizer)


def test_a_step_that_is_far_too_long_recovers():
    result = dl.design(lambda p: jnp.sqrt(p), 1.0, optax.sgd(1e9), steps=20)
    assert result.value < 0.1 and result.backoffs[1] > 0


def test_keeps_the_best_point_of_a_diverging_run():
    result = dl.design(lambda p: p**2, 1.0, optax.sgd(1.5), steps=5)
    np.testing.assert_allclose(result.history, [1, 4, 16, 64, 256])
    assert result.params == 1.0 and not result.interrupted


@pytest.mark.parametrize(
    "optimizer",
    [
        optax.sgd(0.3),
        optax.lbfgs(),
        optax.chain(optax.sgd(1.0), optax.scale_by_backtracking_linesearch(20)),
    ],
)
def test_projection(optimizer):
    def loss(p):
        return bowl(eqx.error_if(p, jnp.any(p > 1), "outside the box"))

    start = np.array([-1.0, 3.0])
    result = dl.design(loss, start, optimizer, steps=25, project=lambda p: jnp.minimum(p, 1))
    np.testing.assert_allclose(result.params, [1, -1.75], atol=1e-4)


@pytest.mark.parametrize("optimizer", [optax.sgd(0.4), optax.lbfgs()])
def test_any_pytree(optimizer):
    def loss(p):
        assert p["order"] == 2 and p["name"] == "plant"
        return (p["gain"] - 3) ** 2 + abs(p["pole"] - 1j) ** 2

    start = {"gain": 0.0, "pole": 1 + 0j, "order": 2, "name": "plant"}
    tuned = dl.design(loss, start, optimizer, steps=10).params
    np.testing.assert_allclose([tuned["gain"], tuned["pole"]], [3, 1j], atol=1e-4)
    assert tuned["name"] == "plant"


def sam(**options):
    uphill = optax.chain(optax.contrib.normalize(), optax.sgd(0.05))
    return optax.contrib.sam(optax.sgd(0.2), uphill, **options)


@pytest.mark.parametrize(
    ("optimizer", "extras"),
    [
        (optax.contrib.sophia(0.1), {"obj_fn": bowl}),
        (sam(), {}),
        (sam(opaque_mode=True), {"grad_fn": jax.grad(lambda p, _: bowl(p))}),
        (optax.chain(optax.clip(1.0), optax.lookahead(optax.sgd(0.2), 3, 0.5)), None),
    ],
    ids=["sophia", "sam", "opaque sam", "lookahead"],
)
def test_optimisers_take_the_steps_of_a_loop_by_hand(optimizer, extras):
    start = jnp.ones(2)
    params = optax.LookaheadParams.init_synced(start) if extras is None else start
    state, history = optimizer.init(params), []
    update = jax.jit(lambda *arguments: optimizer.update(*arguments, **extras or {}))
    for _ in range(8):
        value, gradient = jax.value_and_grad(bowl)(getattr(params, "fast", params))
        updates, state = update(gradient, state, params)
        params, history = optax.apply_updates(params, updates), [*history, value]
    np.testing.assert_allclose(dl.design(bowl, start, optimizer, steps=8).history, history, 1e-6)


def test_an_optimiser_that_needs_more_is_refused():
    hungry = optax.GradientTransformationExtraArgs(lambda p: (), lambda g, s, p, *, batch: (g, s))
    for optimizer, cause in [(hungry, "batch"), (optax.contrib.dpsgd(0.1, 1, 0.1, 0), "shapes")]:
        with pytest.raises(TypeError, match=f"cannot run this optimiser.*{cause}"):
            dl.design(bowl, np.ones(2), optimizer)


class Net(eqx.Module):
    weight: jax.Array
    slope: float
    dropout: eqx.nn.Dropout


class Gains(eqx.Module):
    kp: float


def test_settings_of_a_model_and_frozen_leaves_stay():
    def loss(p):
        return sum(jnp.sum((leaf - 1) ** 2) for leaf in jax.tree.leaves(p))

    def moved(**options):
        start = {
            "a": Net(jnp.zeros(2), 0.2, eqx.nn.Dropout(0.3)),
            "b": eqx.nn.Dropout(0.3),
            "c": Gains(0.0),
            "d": 0.0,
        }
        tuned = dl.design(loss, start, optax.sgd(0.1), steps=2, **options).params
        assert tuned["a"].slope == 0.2 and tuned["a"].dropout.p == tuned["b"].p == 0.3
        return [bool(np.any(x)) for x in (tuned["a"].weight, tuned["c"].kp, tuned["d"])]

    assert moved() == [True, True, True]
    assert moved(frozen=lambda p: (p["a"], p["d"])) == [False, True, False]
    assert moved(frozen={"a": False, "b": False, "c": True, "d": False}) == [True, False, True]
    raised = moved(frozen=lambda p: p["d"], project=lambda p: jax.tree.map(lambda x: x + 1, p))
    assert raised == [True, True, False]
    with pytest.raises(ValueError, match="no floating-point number"):
        moved(frozen=True)
    with pytest.raises(ValueError, match="frozen must be"):
        moved(frozen=["d"])


def test_float32_parameters_stay_float32():
    tuned = dl.design(bowl, np.ones(2, np.float32), optax.sgd(0.5), steps=60).params
    np.testing.assert_allclose(tuned, np.linalg.solve([[2, 1.5], [1.5, 2]], [4, -2]), atol=1e-2)
    assert tuned.dtype == np.float32


def test_ctrl_c_returns_the_best_point(monkeypatch):
    def interrupt(bar):
        bar.count = getattr(bar, "count", 0) + 1
        if bar.count == 2:
            raise KeyboardInterrupt

    monkeypatch.setattr("tqdm.auto.tqdm.update", interrupt)
    result = dl.design(lambda p: p**2, 1.0, optax.sgd(0.25), steps=100)
    assert result.interrupted and result.params == 0.25 and len(result.history) == 3


def test_progress_bar(capsys):
    dl.design(lambda p: p**2, 1.0, optax.sgd(0.25), steps=3, progress=True)
    assert "3/3" in capsys.readouterr().err


def test_bad_arguments():
    sgd = optax.sgd(0.1)
    with pytest.raises(ValueError, match="steps"):
        dl.design(bowl, np.ones(2), sgd, steps=0)
    with pytest.raises(ValueError, match="steps is limited"):
        dl.design(bowl, np.ones(2), sgd, steps=10**12)
    with pytest.raises(TypeError, match="optimizer"):
        dl.design(bowl, np.ones(2), optax.adam)
    with pytest.raises(ValueError, match="floating-point"):
        dl.design(bowl, np.ones(2, int), sgd)
    with pytest.raises(TypeError, match=r"real number.*\(2,\)"):
        dl.design(lambda p: p, np.ones(2), sgd)
    with pytest.raises(TypeError, match="outside jit"):
        jax.jit(lambda p: dl.design(bowl, p, sgd))(np.ones(2))
