"""Tuning reaches optima that are known in closed form, or that python-control or a grid finds."""

import control
import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.integrate
import scipy.linalg
import scipy.optimize

import difflmi as dl
from difflmi.synthesis import H2, Cost, Gain, Passivity, Poles, tune
from difflmi.systems import feedback, lft, pid, tf

W = np.r_[0, np.geomspace(1e-3, 1e4, 20_000)]


def gains(system, w):
    """The largest singular value on a grid."""
    A, B, C, D = map(np.asarray, (system.A, system.B, system.C, system.D))
    points = np.exp(1j * w) if system.is_discrete else 1j * w
    G = C @ np.linalg.solve(points[:, None, None] * np.eye(len(A)) - A, B[None]) + D
    return np.linalg.norm(G, 2, axis=(1, 2))


def test_a_pid_from_zero_gains():
    plant = control.tf(1, [1, 3, 3, 1])

    def goals(p):
        S = feedback(1, plant * pid(p["kp"], p["ki"], p["kd"], 0.01))
        return [Gain(S, [(0, 0.5)]), Gain(S, limit=1.6), Poles(S, dl.regions.sector(1.0))]

    tuned = tune(goals, {"kp": 0.0, "ki": 0.0, "kd": 0.0})
    kp, ki, kd = (float(tuned.params[key]) for key in ("kp", "ki", "kd"))
    S = control.feedback(1, plant * (kp + control.tf(ki, [1, 0]) + control.tf([kd, 0], [0.01, 1])))
    assert tuned.ok and tuned.optimal and tuned.stable and not tuned.unmet
    assert abs(S(1j * W)).max() <= 1.6 and np.all(abs(np.angle(-S.poles())) <= 1)
    assert float(tuned.value) == pytest.approx(abs(S(0.5j * np.linspace(0, 1, 999))).max(), 1e-6)
    # The best of 20,000 random gains has 0.281, and there is a local minimum of 0.376 at ki = 0.
    assert tuned.value < 0.25
    assert np.all(np.diff(tuned.history) <= 1e-9) and tuned.starts.min() < 0.25


def unstable_plant(seed, dt):
    rng = np.random.default_rng(seed)
    A, B1, B2 = rng.normal(size=(3, 3)), rng.normal(size=(3, 2)), rng.normal(size=(3, 2))
    A = A + 0.5 * np.eye(3) if dt is None else 1.3 * A / abs(np.linalg.eigvals(A)).max()
    C, D = np.eye(8, 3) + np.eye(8, 3, -5), np.zeros((8, 4))
    D[3:5, 2:] = np.eye(2)
    return A, B1, B2, dl.StateSpace(A, np.hstack([B1, B2]), C, D, dt)


@pytest.mark.parametrize("dt", [None, 0.1])
@pytest.mark.parametrize("seed", range(2))
def test_the_best_h2_state_feedback_is_the_riccati_one(seed, dt):
    A, B1, B2, P = unstable_plant(seed, dt)
    tuned = tune(lambda K: H2(lft(P, K)), np.zeros((2, 3)), restarts=1, tolerance=1e-9)
    solve = scipy.linalg.solve_continuous_are if dt is None else scipy.linalg.solve_discrete_are
    X = solve(A, B2, np.eye(3), np.eye(2))
    assert float(tuned.value) == pytest.approx(np.trace(B1.T @ X @ B1) ** 0.5, rel=1e-6)


@pytest.mark.parametrize("dt", [None, 0.1])
def test_the_best_h_infinity_state_feedback_is_that_of_the_lmi(dt):
    A, B1, B2, P = unstable_plant(0, dt)

    def bounded_real(variables):
        X, Y, gamma = variables
        AX, CX, zero = A @ X + B2 @ Y, jnp.vstack([X, Y]), np.zeros
        if dt is None:
            first, B, C = AX + AX.T, B1, CX
        else:
            first = jnp.block([[-X, AX], [AX.T, -X]])
            B, C = np.vstack([B1, zero((3, 2))]), jnp.hstack([zero((5, 3)), CX])
        rest = -gamma * jnp.eye(7)
        side = jnp.hstack([B, C.T])
        return gamma, [dl.nsd(jnp.block([[first, side], [side.T, rest]])), dl.psd(X)]

    least = dl.minimize(bounded_real, (dl.Symmetric(3), dl.Matrix(2, 3), dl.Scalar()), throw=False)
    tuned = tune(lambda K: Gain(lft(P, K)), np.zeros((2, 3)), restarts=1)
    assert float(tuned.value) == pytest.approx(float(least.value), rel=2e-3)
    grid = W if dt is None else np.linspace(0, np.pi, 20_000)
    assert float(tuned.value) == pytest.approx(gains(tuned.goals[0].system, grid).max(), rel=1e-5)


@pytest.mark.parametrize("dt", [None, 0.5])
def test_a_union_of_bands_on_several_plants(dt):
    plants = [tf(g, [1, 0.4, w * w]) for g, w in [(1.0, 1.0), (3.0, 2.0)]]
    plants = [G if dt is None else G.sample(dt) for G in plants]
    bands = np.array([(0.0, 0.6), (1.5, 1.8)])

    def goals(d):
        edges = bands if dt is None else bands / (2 * np.pi)
        fs = None if dt is None else 1 / dt
        return [Gain(G - d, edges, weight=k + 1.0, fs=fs) for k, G in enumerate(plants)]

    w = np.linspace(*bands.T, 500).ravel() * (dt or 1)
    responses = np.array([np.asarray(G.response(w)).ravel() for G in plants])

    def worst(d):
        return np.max([[1], [2]] * abs(responses - d))

    expected = scipy.optimize.minimize_scalar(worst, (0, 1), tol=1e-10)
    assert float(tune(goals, 0.0, restarts=0).value) == pytest.approx(expected.fun, rel=1e-5)


def test_the_worst_of_two_goals_is_where_they_tie():
    # The goals are 4 / (k - 1) and k / 5.
    def goals(k):
        T = feedback(tf(1, [1, -1]), k)
        return {"output": Gain(T, weight=4.0), "cost": [Cost(k, weight=0.2)]}

    tuned = tune(goals, 0.0, restarts=0)
    assert float(tuned.params) == pytest.approx(5) and float(tuned.value) == pytest.approx(1)
    output, cost = tuned.goals
    assert (output.name, cost.name) == ("output", "cost[0]") and output.frequency == 0
    assert (output.value, cost.value) == pytest.approx((0.25, 5))
    assert str(tuned).count("worst") == 2 and "stable and within every limit" in str(tuned)


@pytest.mark.parametrize("dt", [None, 1.0])
def test_passivity(dt):
    G = tf(1, [1, 0.5, 1]) if dt is None else tf(1, [1, -0.5, 0.4], dt)
    w = W if dt is None else np.linspace(0, np.pi, 20_000)
    shortage = -np.asarray(G.response(w)).real.min()
    tuned = tune(lambda d: [Passivity(G + d, limit=0.0), d], 0.0, restarts=0)
    assert float(tuned.params) == pytest.approx(shortage, rel=1e-5)
    most = tune(lambda d: Passivity(G + d), 0.0, bounds=(None, 5), restarts=0)
    assert most.goals[0].value == pytest.approx(5 - shortage, rel=1e-5) == -float(most.value)


def test_a_strictly_proper_system_is_passive_with_an_index_of_zero():
    # (s + z) / (s² + 2s + 5) is positive real for z from 0 to 2.
    tuned = tune(lambda z: [Passivity(tf([1, z], [1, 2, 5]), limit=0.0), -z], 7.0, restarts=0)
    assert tuned.ok and float(tuned.params) == pytest.approx(2, rel=1e-3)


def test_poles_as_far_left_as_they_go():
    # s² + ks + 1 decays fastest where its poles meet.
    def goals(k):
        return Poles(tf(1, [1, k, 1]), dl.regions.half_plane(0.0), limit=None)

    tuned = tune(goals, -1.0, restarts=0)
    assert tuned.goals[0].value == pytest.approx(1, rel=1e-4)


def test_regions_bands_and_limits_may_depend_on_the_parameters():
    def goals(p):
        radius, edge, level = p
        return [
            Poles(tf(1, [1, 0, 0.25], 1.0), dl.regions.disk(0.0, radius)),
            Gain(tf(1, [1, 1]), [(edge, np.inf)], limit=0.5),
            Gain(tf(3, [1, 2]), limit=level),
            radius + edge + level,
        ]

    tuned = tune(goals, (1.0, 0.1, 0.2), restarts=0)
    np.testing.assert_allclose(tuned.params, [0.5, 3**0.5, 1.5], rtol=1e-4)


def test_a_multiple_pole_at_the_start():
    # The peak of 1 / ((s + 1)³ + k).
    tuned = tune(lambda k: Gain(feedback(tf(1, [1, 3, 3, 1]), k)), 0.0, restarts=0)
    peaks = [abs(1 / ((1j * W[::10] + 1) ** 3 + k)).max() for k in np.linspace(0, 3, 600)]
    assert float(tuned.value) == pytest.approx(min(peaks), rel=1e-3) and len(tuned.starts) == 1


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_a_double_integrator_in_any_units(unit):
    def goals(p):
        K = np.array([[unit, 0]]) * p["position"] + np.array([[0, 1 / unit]]) * p["speed"]
        A = np.eye(2, k=1) - np.eye(2, 1, -1) @ K
        return H2(dl.StateSpace(A, np.eye(2), jnp.vstack([np.eye(2), K])))

    tuned = tune(goals, {"position": 0.0, "speed": 0.0}, restarts=2)
    found = tuned.params["position"] * unit, tuned.params["speed"] / unit
    np.testing.assert_allclose(found, [1, 3**0.5], rtol=1e-3)


def test_a_gain_that_could_grow_for_ever_stays_moderate():
    tuned = tune(lambda k: Gain(1 + feedback(tf(1, [1, -1]), k)), 0.0, restarts=2)
    assert float(tuned.value) == pytest.approx(1, abs=2e-5) and tuned.params < 1e7


def test_the_value_of_a_layer_is_a_goal():
    # The layer raises where k <= 1, which the loop's stability keeps out.
    def goals(k):
        layer = dl.minimize(
            lambda P: (P, [dl.nonneg(2 * (k - 1) * P - 1 - k * k), dl.nonneg(P)]), dl.Scalar()
        )
        return [layer, Gain(feedback(tf(1, [1, -1]), k), limit=10.0)]

    tuned = tune(goals, 0.0, restarts=1)
    assert float(tuned.value) == pytest.approx(1 + 2**0.5, rel=1e-6)


def test_the_value_of_a_periodic_layer_is_a_goal():
    def goals(b):
        B = dl.periodic.PeriodicMatrix.from_function(
            lambda t: jnp.sin(2 * np.pi * t)[None, None], 1.0, 1
        )
        return dl.periodic.lqr(1.0, 1 + b * B, 1.0, 1.0, truncation=3)

    # More input is cheaper, so the swing goes to a bound.
    tuned = tune(goals, 0.1, bounds=(0, 0.5), restarts=0, steps=10)
    assert float(tuned.params) == 0.5

    def riccati(t, P):
        return 2 * P + 1 - (P * (1 + 0.5 * np.sin(2 * np.pi * t))) ** 2

    P = scipy.integrate.solve_ivp(
        riccati, (0, 9), [1.0], t_eval=8 + np.arange(99) / 99, rtol=1e-8
    ).y
    assert float(tuned.value) == pytest.approx(P.mean(), rel=1e-2)


def test_a_function_with_only_a_reverse_derivative():
    @jax.custom_vjp
    def square(x):
        return x * x

    square.defvjp(lambda x: (x * x, x), lambda x, g: (2 * x * g,))
    tuned = tune(lambda a: [Gain(tf(1, [1, square(a)]), limit=0.25), a], 1.0, restarts=0)
    assert float(tuned.params) == pytest.approx(2)
