"""Controllers for one norm, judged on the closed loop. Most plants share one shape."""

import control
import jax
import numpy as np
import pytest
import scipy.linalg
import scipy.signal

import difflmi as dl
from difflmi.synthesis import Channel, output_feedback
from tests.synthesis.feedback_plants import (
    SCHERER,
    closed_loop,
    concrete,
    plant,
    random_plant,
    true_norm,
)

KINDS = ["regular", "no D12", "no D21", "neither"]


def checked(P, p=1, m=1, **options):
    """The design, once its closed loop is seen to be stable and to meet the claim."""
    design = concrete(output_feedback(P, p, m, **options))
    reached = true_norm(closed_loop(P, design.controller), options.get("cost", "hinf"))
    assert design.ok and design.verified
    assert design.lower * (1 - 1e-4) <= reached <= design.value
    assert design.norms[0] == pytest.approx(reached, rel=1e-5, abs=1e-9)
    return design


def riccati_solvable(P, level):
    """The three conditions of Doyle, Glover, Khargonekar and Francis, for D11 = 0."""
    A, B, C, D = (np.asarray(M) for M in (P.A, P.B, P.C, P.D))
    solutions = []
    for F, G, H, J in [(A, B, C[:2], D[:2]), (A.T, C.T, B.T[:2], D.T[:2])]:
        R, S = J.T @ J - np.diag([level**2, level**2, 0]), H.T @ J
        F, G, Q = F - G @ np.linalg.solve(R, S.T), G @ np.linalg.solve(R, G.T), H.T @ H
        hamiltonian = np.block([[F, -G], [S @ np.linalg.solve(R, S.T) - Q, -F.T]])
        if abs(np.linalg.eigvals(hamiltonian).real).min() < 1e-9:
            return False
        U = scipy.linalg.schur(hamiltonian, sort="lhp")[1]
        solutions.append(U[3:, :3] @ np.linalg.inv(U[:3, :3]))
    X, Y = solutions
    definite = min(np.linalg.eigvalsh(M + M.T)[0] for M in solutions) > -1e-9
    return definite and abs(np.linalg.eigvals(X @ Y)).max() < level**2


def test_textbook_plant():
    design = checked(SCHERER)
    assert design.optimal and design.status == dl.Status.OPTIMAL
    assert design.lower == pytest.approx(9.5080855, rel=1e-5)
    assert design.value == pytest.approx(1.005 * design.lower, rel=1e-12)
    assert design.steps > 0 and max(design.residuals) < 1e-4
    assert design.controller.n_states == 3 and design.controller.dt is None
    assert abs(closed_loop(SCHERER, design.controller).poles()).max() < 100
    assert "lower" in str(design) and "3 state(s)" in str(design)


def test_python_control_plant():
    P = control.ss(SCHERER.A, SCHERER.B, SCHERER.C, SCHERER.D)
    assert output_feedback(P, 1, 1).value == output_feedback(SCHERER, 1, 1).value


def test_backoff_trades_the_norm_for_speed():
    designs = [checked(SCHERER, backoff=backoff) for backoff in (1e-5, 5e-3, 0.5)]
    speeds = [abs(closed_loop(SCHERER, each.controller).poles()).max() for each in designs]
    assert speeds[0] > speeds[1] > speeds[2]
    assert [each.value / 9.5080855 for each in designs] == pytest.approx([1, 1.005, 1.5], rel=3e-5)


def test_mixed_sensitivity_with_nearly_an_integrator():
    """The distillation column, where I - XY has the condition number 1e18 at the optimum."""
    G, I, O, p = np.array([[87.8, -86.4], [108.2, -109.6]]), np.eye(2), np.zeros((2, 2)), 1e-6
    P = dl.StateSpace(
        np.block([[-I / 75, O, O], [I, -p * I, O], [O, O, -2 * I]]),
        np.block([[G / 75, O, G / 75], [O, I, O], [O, O, I]]),
        np.block([[O, O, -3.6 * I], [I / 2, (0.1 - p) / 2 * I, O], [-I, O, O]]),
        np.block([[O, O, 2 * I], [O, I / 2, O], [O, -I, O]]),
    )
    design = checked(P, 2, 2)
    assert design.optimal and design.lower == pytest.approx(1.1797776, rel=1e-5)
    assert abs(closed_loop(P, design.controller).poles()).max() < 1e3


@pytest.mark.parametrize("seed", range(5))
def test_optimum_is_that_of_the_riccati_equations(seed):
    P = random_plant(seed, D11=False)
    lower = float(checked(P).lower)
    assert riccati_solvable(P, lower * (1 + 1e-4)) and not riccati_solvable(P, lower * (1 - 1e-4))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(2))
def test_units_and_sampling_change_nothing(seed, kind):
    """Tustin's rule keeps the norm of every closed loop, and so the optimum."""
    P, rng = concrete(random_plant(seed, kind)), np.random.default_rng(seed)
    design = checked(P)
    assert design.optimal and abs(closed_loop(P, design.controller).poles()).max() < 1e5

    d, (rate, w, u, z, y) = 10 ** rng.uniform(-4, 4, 3), 10 ** rng.uniform(-4, 4, 5)
    inputs, outputs = np.array([w, w, u]), np.array([[z], [z], [y]])
    A, B = rate * P.A * d / d[:, None], rate * P.B / d[:, None] * inputs
    scaled = output_feedback((A, B, outputs * P.C * d, outputs * P.D * inputs), 1, 1)
    assert scaled.optimal and scaled.lower == pytest.approx(w * z * design.lower, rel=5e-4)

    matrices = [np.asarray(M) for M in (P.A, P.B, P.C, P.D)]
    sampled = scipy.signal.cont2discrete(matrices, (0.3, 1e-3)[seed], "bilinear")
    discrete = checked(dl.StateSpace(*sampled[:4], 0.1))
    assert discrete.optimal and discrete.controller.dt == 0.1
    assert discrete.lower == pytest.approx(design.lower, rel=5e-4)


def test_singular_plants_with_known_optima():
    # A third state that plays no part keeps the shape.
    lags = plant([[-0.01, -0.992], [0, -0.75]], [0.992, 0], [0, 1], [1, -0.8], [0, -1], 0.8, 0, 1)
    assert checked(lags).lower == pytest.approx(0.8, rel=1e-5)
    # At rest the control must cancel the whole force on a free mass.
    mass = plant([[0, 1], [0, 0]], [0, 1], [0, 1], [[1, 0], [0, 0]], [1, 0], 0, [0, 1], 0)
    assert checked(mass).lower == pytest.approx(1.0, rel=1e-4)
    no_control = plant([[-2]], [1], [0], [1], [1], 0, 0, 1)
    assert checked(no_control).lower == pytest.approx(0.5, rel=1e-5)


@pytest.mark.parametrize(
    "P",
    [
        plant([[-1]], [1], [1], [1], [1], 0, 0, 0),
        plant([[-1]], [1], [1], [1], [1], 0, 1, 1),
        plant([[-1]], [1], [1], [1], [1], 1, 1, 1, 1),
        plant([[1]], [0], [1], [1], [1], 0, 1, 0),
    ],
    ids=["infinite gain", "cancellation", "ill-posed loop", "no disturbance"],
)
def test_optimum_of_zero_gives_a_usable_controller(P):
    design = checked(P)
    K = design.controller
    assert design.status == dl.Status.SUBOPTIMAL and design.lower == 0 and design.value < 0.05
    assert abs(closed_loop(P, K).poles()).max() < 1e4
    assert max(abs(M).max() for M in (K.B, K.C, K.D)) < 1e6


@pytest.mark.parametrize("seed", range(4))
def test_h2_optimum_is_lqg(seed):
    P = random_plant(seed, D11=False)
    A, B, C, D = (np.asarray(M) for M in (P.A, P.B, P.C, P.D))
    B1, B2, C1, C2, D12, D21 = B[:, :2], B[:, 2:], C[:2], C[2:], D[:2, 2:], D[2:, :2]
    X = scipy.linalg.solve_continuous_are(A, B2, C1.T @ C1, D12.T @ D12, s=C1.T @ D12)
    Y = scipy.linalg.solve_continuous_are(A.T, C2.T, B1 @ B1.T, D21 @ D21.T, s=B1 @ D21.T)
    F = (B2.T @ X + D12.T @ C1) / np.linalg.norm(D12)
    design = checked(P, cost="h2")
    assert design.optimal and not design.controller.D.any()
    assert design.lower**2 == pytest.approx(np.trace(B1.T @ X @ B1) + np.trace(F @ Y @ F.T), 1e-4)


def test_h2_feedthrough_is_cancelled_if_it_can_be():
    design = checked(plant([[-1]], [1], [1], [[1], [1]], [1], [0.6, 0], [2, 0], 1), cost="h2")
    assert design.controller.D[0, 0] == pytest.approx(-0.3, rel=1e-12)
    with pytest.raises(dl.SolveError, match="feedthrough") as error:
        output_feedback(plant([[-1]], [1], [1], [1], [1], 1, 0, 1), 1, 1, cost="h2")
    assert error.value.result.status == dl.Status.INFEASIBLE


@pytest.mark.parametrize("rotated", [False, True])
@pytest.mark.parametrize(
    ("A", "B2", "C2", "mode", "words"),
    [
        (np.diag([2.0, -1, -3]), [0, 1, 1], [1, 1, 1], 2, "mode at 2 .* stabilised"),
        (np.diag([0.0, -1, 3]), [1, 1, 1], [0, 1, 1], 0, "detected"),
        ([[1, 2, 0], [-2, 1, 0], [0, 0, 1]], [1, 1, 1], [0, 0, 1], 1 + 2j, "1 ± 2j .* detected"),
        ([[1, 1, 0], [0, 1, 0], [0, 0, -1]], [1, 0, 1], [1, 1, 1], 1, "mode at 1 .* stabilised"),
    ],
)
def test_stuck_mode_is_named(A, B2, C2, mode, words, rotated):
    P = plant(A, [1, 1, 1], B2, [1, 1, 1], C2, 0, 1, 1)
    Q = np.linalg.qr(np.random.default_rng(0).normal(size=(3, 3)))[0] if rotated else np.eye(3)
    with pytest.raises(dl.SolveError, match=words) as error:
        output_feedback((Q @ P.A @ Q.T, Q @ P.B, P.C @ Q.T, P.D), 1, 1)
    result = error.value.result
    assert result.status == dl.Status.UNCONTROLLABLE and result.value == np.inf and not result.ok
    assert result.stuck_mode == pytest.approx(mode, abs=1e-6)
    assert result.unobservable == ("detected" in words) and "The mode at" in str(result)


def test_batch_matches_single_calls_and_differences():
    """One compiled batch gives the values, the gradient, its check and two failed members."""
    P, rng, h = concrete(random_plant(1)), np.random.default_rng(0), 1e-3
    direction = jax.tree.map(lambda M: rng.normal(size=M.shape), P)
    moved = [jax.tree.map(lambda M, dM, t=t: M + t * dM, P, direction) for t in (h, -h)]
    stuck = plant([[1]], [1], [0], [1], [1], 0, 1, 1)
    members = [P, *moved, SCHERER, stuck, jax.tree.map(lambda M: M * np.nan, P)]

    def value(P):
        design = output_feedback(P, 1, 1, throw=False)
        return design.value, design

    layer = jax.jit(jax.vmap(jax.value_and_grad(value, has_aux=True)))
    (values, designs), slopes = concrete(layer(jax.tree.map(lambda *M: np.stack(M), *members)))
    assert designs.status.tolist() == [0] * 4 + [dl.Status.UNCONTROLLABLE, dl.Status.INVALID_INPUT]
    assert not np.isfinite(values[4:]).any()
    assert all(np.all(slope[4:] == 0) for slope in jax.tree.leaves(slopes))
    along = sum(jax.tree.leaves(jax.tree.map(lambda g, dM: np.sum(g[0] * dM), slopes, direction)))
    assert along == pytest.approx((values[1] - values[2]) / (2 * h), rel=5e-3)
    for index in (0, 3):
        single = checked(members[index])
        K = jax.tree.map(lambda M, index=index: M[index], designs.controller)
        assert values[index] == pytest.approx(single.value, rel=1e-5)
        assert true_norm(closed_loop(members[index], K)) == pytest.approx(single.norms[0], rel=1e-3)


def test_warm_start_changes_no_answer():
    nearby = dl.StateSpace(SCHERER.A * 1.001, SCHERER.B, SCHERER.C, SCHERER.D)
    for earlier in (nearby, random_plant(0), plant([[1]], [1], [0], [1], [1], 0, 1, 1)):
        design = checked(SCHERER, warm_start=output_feedback(earlier, 1, 1, throw=False))
        assert design.optimal and design.lower == pytest.approx(9.5080855, rel=1e-5)


def test_cvxpylayers():
    design = checked(SCHERER, solver=dl.CvxpyLayers())
    assert design.lower == pytest.approx(9.5080855, rel=1e-3)


@pytest.mark.parametrize(
    ("arguments", "error", "words"),
    [
        ({"n_measurements": 3}, ValueError, "n_measurements is 3, but P has 3 output"),
        ({"n_controls": 0}, ValueError, "n_controls must be at least 1"),
        ({"n_controls": 1.0}, TypeError, "n_controls must be an integer"),
        ({"P": dl.StateSpace(1j, [[1, 1]], [[1], [1]], 0)}, TypeError, "must be real"),
        ({"region": 0.5}, TypeError, "region must be a Region"),
        ({"cost": "h3"}, ValueError, '"hinf" or "h2"'),
        ({"cost": 2}, TypeError, "cost must be"),
        ({"cost": []}, ValueError, "at least one channel"),
        ({"cost": Channel("h2", limit=1.0)}, ValueError, "without a limit"),
        ({"cost": Channel("h2", 2)}, ValueError, "outputs must pick some of the 2 entries of z"),
        ({"cost": Channel("h2", 0, slice(0))}, ValueError, "inputs must pick some"),
        ({"cost": Channel("h2", weight=-1.0)}, ValueError, "weight must be positive"),
        ({"cost": ["h2", Channel("hinf", limit=0.0)]}, ValueError, "limit must be positive"),
        ({"backoff": 0.0}, ValueError, "backoff must be positive"),
    ],
)
def test_bad_input(arguments, error, words):
    with pytest.raises(error, match=words):
        output_feedback(**{"P": SCHERER, "n_measurements": 1, "n_controls": 1, **arguments})
