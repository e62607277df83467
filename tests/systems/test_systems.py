import control
import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.signal as signal
import scipy.sparse

from difflmi.systems import StateSpace, as_state_space

POINT = 0.3 + 0.7j
A, B, C, D = [[0, 1], [-2, -3]], [[0], [1]], [[3, 1]], [[0]]  # (s + 3) / ((s + 1)(s + 2))


def at(system, point=POINT):
    A, B, C, D = (np.asarray(M) for M in (system.A, system.B, system.C, system.D))
    return C @ np.linalg.solve(point * np.eye(len(A)) - A, B) + D


@pytest.mark.parametrize(
    ("source", "dt"),
    [
        ((A, B, C, D), None),
        ([A, B, C], None),
        ((np.array(A), [0, 1], [3, 1], 0, 0.1), 0.1),
        ((scipy.sparse.csr_array(A), B, C, scipy.sparse.csr_array((1, 1))), None),
        (([0, 0, 2, 6], [0, 2, 6, 4]), None),
        (([-3], [-1, -2], 1), None),
        (control.ss(A, B, C, D), None),
        (control.ss(A, B, C, D, True), True),
        (control.tf([1, 3], [1, 3, 2], 0.5), 0.5),
        (control.zpk([-3], [-1, -2], 1), None),
        (signal.StateSpace(A, B, C, D, dt=0.2), 0.2),
        (signal.lti([1, 3], [1, 3, 2]), None),
        (signal.dlti([1, 3], [1, 3, 2]), True),
        (signal.ZerosPolesGain([-3], [-1, -2], 1, dt=2), 2.0),
    ],
)
def test_every_spelling_gives_the_same_system(source, dt):
    system = as_state_space(source)
    assert system.dt == dt
    assert all(leaf.dtype == np.float64 for leaf in jax.tree.leaves(system))
    np.testing.assert_allclose(at(system), [[(POINT + 3) / (POINT + 1) / (POINT + 2)]])


def test_transfer_matrix():
    G = control.tf(
        [[[1], [2, 1]], [[1, 0], [3]], [[0], [1]]],
        [[[1, 1], [1, 2, 5]], [[1, 1], [1]], [[1], [1, 4]]],
    )
    system = as_state_space(G)
    assert system.n_states == 4
    np.testing.assert_allclose(at(system), G(POINT))


@pytest.mark.parametrize(
    "zpk",
    [
        signal.butter(15, 0.02, output="zpk"),
        signal.ellip(5, 1, 60, 1e3, analog=True, output="zpk"),
        ([1j, -1j], [-1, -1 + 2j, -1 - 2j], 2.0),
        ([2j], [-1 + 1j, -3], 2.0),
        ([], [], 3.0),
    ],
)
def test_roots_keep_their_accuracy(zpk):
    z, p, k = (np.asarray(item) for item in zpk)
    point = np.exp(0.05j)
    expected = k * np.prod(point - z) / np.prod(point - p)
    np.testing.assert_allclose(at(as_state_space(zpk), point), [[expected]], rtol=1e-9)


@pytest.mark.parametrize("dt", [None, 0.1, True])
def test_round_trips(dt):
    system = StateSpace(A, B, C, 2, dt)
    for other in (system.to_control(), system.to_scipy()):
        back = as_state_space(other)
        assert back.dt == dt
        np.testing.assert_array_equal(at(back), at(system))


def test_response_and_poles():
    w = np.array([0.0, 0.4, 3.0])
    continuous, discrete = StateSpace(A, B, C, 2), StateSpace(A, B, C, 2, dt=0.1)
    np.testing.assert_allclose(continuous.response(w), [at(continuous, 1j * x) for x in w])
    np.testing.assert_allclose(discrete.response(w), [at(discrete, np.exp(1j * x)) for x in w])
    assert continuous.response(np.inf) == 2
    np.testing.assert_allclose(np.sort(continuous.poles().real), [-2, -1])


def test_many_responses_side_by_side():
    """A large batch that LAPACK is given whole can deadlock beside another."""
    w, system = np.linspace(0, 9, 20_000), StateSpace(A, B, C)
    both = jax.jit(lambda G: G.response(w) + G.response(2 * w))(system)
    expected = sum((s + 3) / (s + 1) / (s + 2) for s in (1j * w, 2j * w))
    np.testing.assert_allclose(both[:, 0, 0], expected)


def test_a_system_prints_its_matrices():
    assert str(StateSpace(-2, [1, 0.5], 3, dt=0.1)).splitlines() == [
        "StateSpace with dt = 0.1; states: 1, inputs: 2, outputs: 1",
        *["A = [[-2.]]", "B = [[1.  0.5]]", "C = [[3.]]", "D = [[0. 0.]]"],
    ]


def test_shapes_of_degenerate_systems():
    static = StateSpace([], [], [], [[1, 2]])
    assert (static.n_states, static.n_inputs, static.n_outputs) == (0, 2, 1)
    np.testing.assert_array_equal(static.response(1.0), [[1, 2]])
    assert StateSpace(-1, [1, 2], [1, 2, 3], 0).D.shape == (3, 2)
    assert as_state_space(control.tf(2, 1)).D == 2


@pytest.mark.parametrize(
    "build", [lambda a: (-a, 1, 1, 0), lambda a: ([1], [1, a]), lambda a: ([], [-a], 1)]
)
def test_traced_entries(build):
    def dc_gain(a):
        return as_state_space(build(a)).response(0.0)[0, 0].real

    slopes = jax.jit(jax.vmap(jax.grad(dc_gain)))(jnp.array([1, 2], jnp.float32))
    assert slopes.dtype == jnp.float32
    np.testing.assert_allclose(slopes, [-1, -0.25])


@pytest.mark.parametrize(
    ("source", "error", "message"),
    [
        (([[1, 2]], B, C, D), ValueError, "A must be square"),
        ((A, [1, 2, 3], C, D), ValueError, r"B needs one row per state.*\(2, 2\).*\(3, 1\)"),
        ((A, B, [[1], [2]], D), ValueError, "C needs one column"),
        ((A, np.eye(2), np.eye(2), 1), ValueError, r"D must have shape \(2, 2\)"),
        ((np.zeros((3, 2, 2)), B, C, D), ValueError, "vmap"),
        ((A, B, C, D, -1), ValueError, "dt must be"),
        ((A, B, "C", D), TypeError, "C must be a numeric array"),
        (([1, 0, 0], [1, 1]), ValueError, "improper"),
        (([1, 2], [-1], 1), ValueError, "improper"),
        (([1], [0, 0]), ValueError, "denominator is zero"),
        ((A, B), ValueError, "numerator, denominator"),
        ((A,), ValueError, "got 1 items"),
        (control.frd([1, 2], [1, 2]), TypeError, "FrequencyResponseData"),
    ],
)
def test_bad_input_is_named(source, error, message):
    with pytest.raises(error, match=message):
        as_state_space(source)
