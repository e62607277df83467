"""Connections against python-control, and against arithmetic on frequency responses."""

import operator

import control
import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.signal

import difflmi as dl
from difflmi.systems import append, block, feedback, lft, pade, parallel, pid, series, tf

POINTS = np.array([0.3j, 0.5 + 2j, -0.7 + 0.1j])
TIMES = pytest.mark.parametrize("dt", [0, 0.1])


def random(seed, n, p, m, dt=0):
    rng = np.random.default_rng(seed)
    return control.ss(*(rng.normal(size=s) for s in [(n, n), (n, m), (p, n), (p, m)]), dt)


def values(system):
    if isinstance(system, control.LTI):
        return np.moveaxis(system(POINTS, squeeze=False), -1, 0)
    A, B, C, D = map(np.asarray, (system.A, system.B, system.C, system.D))
    return C @ np.linalg.solve(POINTS[:, None, None] * np.eye(len(A)) - A, B[None]) + D


def assert_same(ours, theirs, matrices=True):
    assert isinstance(ours, dl.StateSpace) and (ours.dt or 0) == (theirs.dt or 0)
    np.testing.assert_allclose(values(ours), values(theirs), rtol=1e-9, atol=1e-11)
    for name in "ABCD" * matrices:
        np.testing.assert_allclose(getattr(ours, name), getattr(theirs, name), atol=1e-11)


@TIMES
@pytest.mark.parametrize("op", [operator.mul, operator.add, operator.sub, operator.truediv])
def test_operators_with_anything_on_either_side(op, dt):
    G, H = random(0, 3, 2, 2, dt), random(1, 2, 2, 2, dt)
    ours, M = dl.as_state_space(G), np.array([[1.0, 2.0], [-0.5, 3.0]])
    static = control.ss([], [], [], M, dt)
    for other in (H, dl.as_state_space(H), dl.as_state_space(H).to_scipy()):
        assert_same(op(ours, other), op(G, H))
        assert_same(op(other, ours), op(H, G))
    for other in (M, jnp.asarray(M), M.tolist(), control.ss([], [], [], M)):
        assert_same(op(ours, other), op(G, static))
        assert_same(op(other, ours), op(static, G))
    for number in (2, 2.0, np.float64(2), np.array(2.0), jnp.asarray(2.0)):
        assert_same(op(ours, number), op(G, 2.0), matrices=False)
        assert_same(op(number, ours), op(2.0, G), matrices=False)
    lead, single = control.tf([1, 2], [1, 0.5], dt), random(2, 2, 1, 1, dt)
    if op is not operator.truediv:  # python-control refuses that one before we are asked
        assert_same(
            op(lead, dl.as_state_space(single)), op(control.ss(lead), single), matrices=False
        )
    assert_same(op(ours, lead), op(G, control.ss(lead)), matrices=False)


@TIMES
def test_named_connections(dt):
    G, H, K = random(0, 3, 2, 3, dt), random(1, 2, 3, 2, dt), random(2, 1, 2, 3, dt)
    assert_same(series(G, H, K), control.series(G, H, K))
    assert_same(parallel(G, K, G), control.parallel(G, K, G))
    assert_same(append(G, H), control.append(G, H))
    assert_same(-dl.as_state_space(G), -G)
    assert_same(np.ones((1, 2)) @ dl.as_state_space(G) @ H, np.ones((1, 2)) * G * H, False)
    square = G * H
    for exponent in (-2, -1, 0, 3):
        expected = np.linalg.matrix_power(values(square), exponent)
        np.testing.assert_allclose(values(series(H, G) ** exponent), expected, 1e-8, 1e-12)


@TIMES
@pytest.mark.parametrize("sign", [-1, 1])
def test_feedback(sign, dt):
    G, H = random(0, 3, 2, 3, dt), random(1, 2, 3, 2, dt)
    assert_same(feedback(G, H, sign), control.feedback(G, H, sign))
    L, I = G * H, control.ss([], [], [], np.eye(2), dt)
    assert_same(feedback(L, sign=sign), control.feedback(L, I, sign))
    assert_same(feedback(1, L, sign), control.feedback(I, L, sign))
    assert_same(feedback(2, 3, sign), control.ss([], [], [], 2 / (1 - 6 * sign)))


@TIMES
@pytest.mark.parametrize("states", [0, 2])
@pytest.mark.parametrize("strictly_proper", [False, True])
def test_lft(states, strictly_proper, dt):
    P, K = random(0, 4, 5, 4, dt), random(1, states, 1, 2, dt)
    P.D[3:, 3:] *= not strictly_proper
    assert_same(lft(P, K if states else K.D), P.lft(K))


def test_lft_on_every_channel_keeps_the_poles():
    P, K = random(0, 3, 2, 1), random(1, 1, 1, 2)
    closed = lft(P, K)
    assert closed.D.shape == (0, 0)
    np.testing.assert_allclose(closed.A, control.feedback(P, K, 1).A, atol=1e-12)


def test_channels():
    G = random(0, 3, 3, 4, 0.1)
    ours = dl.as_state_space(G)
    for key in [(0, 1), (slice(1, None), slice(None, None, 2)), ([2, 0], [1, 3]), (1, slice(None))]:
        assert_same(ours[key], G[key])
    assert_same(ours[-1, np.array([True, False, True, False])], G[2, [0, 2]])
    for key in [0, (3, 0), (0, slice(0, 0)), ("y", 0), (0, 0, 0)]:
        with pytest.raises(IndexError, match="pick"):
            ours[key]
    with pytest.raises(TypeError, match="not iterable"):
        list(ours)


@TIMES
def test_block(dt):
    G, H = random(0, 3, 2, 3, dt), random(1, 2, 1, 3, dt)
    g, h, ones = values(G), values(H), np.ones((3, 1, 1))
    expected = np.block(
        [
            [g, -2 * np.eye(2) * ones, np.zeros((3, 2, 1))],
            [h, np.array([[1.0, 4.0]]) * ones, 3 * ones],
        ]
    )
    whole = block([[G, -2, 0], [H, np.array([[1.0, 4.0]]), 3]])
    np.testing.assert_allclose(values(whole), expected, atol=1e-12)
    assert whole.n_states == 5 and (whole.dt or 0) == dt
    assert block([G, 1]).D.shape == (2, 5)
    with pytest.raises(ValueError, match=r"entry \[0\]\[1\] has shape \(1, 3\).*\(2, 3\)"):
        block([[G, H]])
    with pytest.raises(ValueError, match="as many entries"):
        block([[G, 0], [H]])


@TIMES
def test_tf(dt):
    assert_same(tf([1, 2], [2, 3, 4], dt), control.tf([1, 2], [2, 3, 4], dt), False)
    num, den = [[[1], [2, 1]], [[0], [3]]], [[[1, 1], [1, 2]], [[1], [1, 1, 4]]]
    assert_same(tf(num, den, dt), control.tf(num, den, dt), False)
    traced = jax.jit(lambda k: tf([[[1], [k, 1]], [[0], [3]]], den, dt))(2.0)
    assert_same(traced, control.tf(num, den, dt), False)
    assert_same(tf(num, [1, 5], dt), control.tf(num, [[[1, 5]] * 2] * 2, dt), False)
    with pytest.raises(ValueError, match="improper"):
        tf([1, 0], 1, dt)


@pytest.mark.parametrize("shape", [(2, 2), (1, 3), (3, 1), (2, 3)])
def test_a_shared_denominator_has_no_spare_states_traced_or_not(shape):
    num = np.random.default_rng(0).normal(size=(*shape, 2))
    expected = np.polyval(np.moveaxis(num, -1, 0), POINTS[:, None, None]) / POINTS[:, None, None]
    for system in (
        tf(num, [1, 0]),
        dl.as_state_space(control.tf(num.tolist(), [[[1, 0]] * shape[1]] * shape[0])),
        jax.jit(lambda num: tf(num, [1, 0]))(num),
        jax.jit(lambda pole: tf(num, [1, pole]))(0.0),
    ):
        assert system.n_states == min(shape)
        np.testing.assert_allclose(values(system), expected, rtol=1e-12)


def test_static_gains_connect_like_matrices():
    G, H = np.array([[1.0, 2j], [0.5, -1]]), np.array([[0.3, 0.0], [1.0, 2.0]])
    ours, I = tf(G[..., None], 1), np.eye(2)
    for system, expected in [
        (ours * H - H / ours, G @ H - H @ np.linalg.inv(G)),
        (feedback(ours, H), np.linalg.solve(I + G @ H, G)),
        (lft(ours, 0.5).sample(0.1), G[:1, :1] + G[0, 1] * G[1, 0] / 3),
        (block([[ours, 0], [H, 1]])[1:3, :], np.block([[G, 0 * I], [H, I]])[1:3]),
    ]:
        assert system.n_states == 0
        np.testing.assert_allclose(system.D, expected, rtol=1e-12)
    np.testing.assert_allclose(ours.response([0.0, np.inf]), [G, G])


def test_division_by_python_controls_s():
    G, s = random(0, 2, 2, 2), control.tf("s")
    np.testing.assert_allclose(values(dl.as_state_space(G) / s), values(G) / POINTS[:, None, None])


def test_gains_of_zero_keep_their_shapes_and_their_derivatives():
    G = random(0, 3, 2, 2)

    def response(x):
        K = block([[pid(x[0], x[1], x[2], 0.1), 0], [0, tf([x[3]], [1, 1])]])
        wide = block([[feedback(1, G * K), x[4]], [[[x[5], 0]], 0]])
        return wide(POINTS[0]).sum().real

    s, g = POINTS[0], values(G)[0].sum(axis=0)
    expected = [-g[0], -g[0] / s, -g[0] * s / (0.1 * s + 1), -g[1] / (s + 1), 2, 1]
    value, slope = jax.jit(jax.value_and_grad(response))(np.zeros(6))
    np.testing.assert_allclose(slope, np.real(expected), rtol=1e-10)
    assert value == pytest.approx(2)
    assert block([[G, np.zeros(())]]).D.shape == (2, 4) and pid(*np.zeros(3), 0.1).n_states == 2


@TIMES
@pytest.mark.parametrize("shape", [(), (2, 3), (3, 2)])
def test_pid(shape, dt):
    kp, ki, kd = np.random.default_rng(0).normal(size=(3, *shape))
    s = ((POINTS - 1) / (POINTS * dt) if dt else POINTS)[:, None, None]
    controller = pid(kp, ki, kd, 0.05, dt)
    np.testing.assert_allclose(values(controller), kp + ki / s + kd * s / (0.05 * s + 1), 1e-10)
    np.testing.assert_allclose(values(pid(0, ki, dt=dt)), ki / s, 1e-10)
    assert controller.n_states == 2 * pid(kp, 0, kd, 0.05, dt).n_states == (4 if shape else 2)


@pytest.mark.parametrize("order", [1, 2, 3, 6])
def test_pade(order):
    assert_same(pade(0.7, order), control.tf(*control.pade(0.7, order)), False)
    np.testing.assert_allclose(values(pade(0.0, order)), 1)


def test_pade_of_high_order_is_the_delay():
    np.testing.assert_allclose(values(pade(10.0, 100))[0], np.exp(-10 * POINTS[0]), 1e-10)
    assert np.linalg.eigvals(pade(1e-3, 100).A).real.max() < 0


@pytest.mark.parametrize("method", ["zoh", "foh", "tustin", "bilinear", "euler", "backward_diff"])
def test_sample(method):
    G = random(0, 3, 2, 2)
    assert_same(dl.as_state_space(G).sample(0.3, method), G.sample(0.3, method))
    traced = jax.jit(lambda system: system.sample(0.3, method))(dl.as_state_space(G))
    assert_same(traced, G.sample(0.3, method))


def test_sample_with_prewarping_and_of_a_stiff_system():
    G = random(0, 3, 2, 2)
    ours = dl.as_state_space(G).sample(0.3, "tustin", prewarp_frequency=4.0)
    assert_same(ours, G.sample(0.3, "tustin", prewarp_frequency=4.0))
    stiff = dl.StateSpace(np.diag([-1e9, -1.0, 0.0]), np.ones((3, 2)), np.ones((2, 3)))
    sampled = jax.jit(lambda system: system.sample(0.3))(stiff)
    np.testing.assert_allclose(sampled.B[:, 0], [1e-9, -np.expm1(-0.3), 0.3], 1e-13)


def loop(x):
    """Every element and connection, at one frequency."""
    plant = tf([x[0], 1], [x[1], 2, 1]) * pade(x[2], 2)
    C = pid(x[3], x[4], x[5], x[6])
    both = block([[feedback(C, plant), 0], [C, 1 + plant]])
    closed = lft(append(1, both.inverse()) + 0.1, x[7] * np.array([[1, 2], [0, 1]]) * C)
    sampled = feedback(plant).sample(x[8]) - C.sample(x[8], "tustin")
    return jnp.real(closed(0.4j) + sampled(0.4j))[0, 0]


def test_derivatives_eagerly_under_jit_and_under_vmap():
    def oracle(x):
        s = 0.4j
        plant = control.tf([x[0], 1], [x[1], 2, 1]) * control.tf(*control.pade(x[2], 2))
        C = x[3] + control.tf(x[4], [1, 0]) + control.tf([x[5], 0], [x[6], 1])
        g, c = plant(s), C(s)
        P = np.eye(3, dtype=complex)
        P[1:, 1:] = np.linalg.inv([[c / (1 + g * c), 0], [c, 1 + g]])
        P, K = P + 0.1, x[7] * c * np.array([[1, 2], [0, 1]])
        closed = P[0, 0] + P[0, 1:] @ K @ np.linalg.solve(np.eye(2) - P[1:, 1:] @ K, P[1:, 0])
        held = control.ss(control.feedback(plant)).sample(x[8])
        return (closed + held(s) - C.sample(x[8], "tustin")(s)).real

    x = np.array([0.5, 1.5, 0.3, 1.2, 0.4, 0.2, 0.1, 0.7, 0.25])
    batch = np.stack([x, 1.1 * x])
    found, slopes = jax.jit(jax.vmap(jax.value_and_grad(loop)))(batch)
    assert loop(x) == pytest.approx(float(found[0]), rel=1e-12)
    for x, value, slope in zip(batch, found, slopes, strict=True):
        assert value == pytest.approx(oracle(x), rel=1e-9)
        expected = [(oracle(x + h) - oracle(x - h)) / 2e-6 for h in 1e-6 * np.eye(len(x))]
        np.testing.assert_allclose(slope, expected, rtol=1e-5)


def test_an_ill_posed_loop_says_so():
    lead = tf([1, 2], [1, 1])
    for close in (
        lambda: feedback(lead, -1),
        lambda: feedback(0.1 * 3, 1 / 0.3, 1),
        lambda: lft(np.ones((3, 3)), np.eye(2) / 2),
    ):
        with pytest.raises(ValueError, match="ill-posed"):
            close()
    with pytest.raises(Exception, match="ill-posed"):
        jax.block_until_ready(jax.jit(lambda k: feedback(lead, k))(-1.0))
    # Units far apart are no reason to refuse.
    assert feedback(np.array([[1.0, 1e18], [0.0, 1.0]])).D[0, 0] == 0.5

    def pole(k):
        return feedback(lead * np.eye(2), k, throw=False).A[0, 0]

    poles, slopes = jax.jit(jax.vmap(jax.value_and_grad(pole)))(np.array([-1.0, 1.0]))
    np.testing.assert_allclose([poles, slopes], [[np.nan, -1.5], [0, -0.25]])


def test_sample_times():
    slow, fast, open_ = (tf(1, [1, 0.5], dt) for dt in (0.3, 0.1, True))
    for connect in (operator.mul, operator.add, feedback, lft, append, lambda *G: block([*G])):
        with pytest.raises(ValueError, match=r"sample times differ: 0\.[13] and 0\.[13]"):
            connect(slow, fast)
        with pytest.raises(ValueError, match=r"sample times differ.*continuous"):
            connect(slow, scipy.signal.lti(1, [1, 1]))
        assert connect(open_, slow).dt == connect(slow, 2).dt == 0.3
    assert (open_ * open_).dt is True and (tf(1, [1, 0], 1.0) * open_).dt is not True
    assert (slow + tf(1, [1, 0], 3 * 0.1)).dt == 0.3


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda G: G * G, r"2 outputs cannot drive one with 3 inputs"),
        (lambda G: G + np.eye(2), r"one shape.*\(2, 3\), \(2, 2\)"),
        (lambda G: feedback(G), r"H needs \(3, 2\)"),
        (lambda G: feedback(G, G, 0), "sign must be"),
        (lambda G: lft(G, np.ones((1, 3))), "only 2 outputs"),
        (lambda G: G.inverse(), "square"),
        (lambda G: 1 / tf(1, [1, 1]), "no proper inverse"),
        (lambda G: G * np.ones((3, 3, 3)), "number or a matrix"),
        (lambda G: G.sample(0), "positive"),
        (lambda G: G.sample(1).sample(1), "already"),
        (lambda G: G.sample(1, "matched"), "method must be"),
        (lambda G: G.sample(1, prewarp_frequency=1), "tustin"),
        (lambda G: G.sample(1, "tustin", prewarp_frequency=4), "Nyquist"),
        (lambda G: tf(1, [1, -2]).sample(1, "tustin"), "infinity"),
        (lambda G: pid(1, 1, 1), "tau"),
        (lambda G: pid(1, np.eye(2)), "one shape"),
        (lambda G: pade(-1), "negative"),
        (lambda G: pade(1, 10**6), "limited to 100"),
        (lambda G: pade(1, 100) ** 1000, "number of states"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call(dl.as_state_space(random(0, 2, 2, 3)))


def test_a_system_with_six_inputs_is_no_array_of_sections():
    G = control.ss(-np.eye(2), np.ones((2, 6)), np.ones((3, 2)), np.zeros((3, 6)))
    np.testing.assert_allclose(dl.as_state_space(G).response(0.0).real.ravel(), G.dcgain().ravel())
