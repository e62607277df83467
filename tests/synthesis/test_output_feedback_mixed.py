"""Mixed costs, limits and regions. Each kind of time compiles one function for all its cases."""

import jax
import numpy as np
import pytest
import scipy.linalg

import difflmi as dl
from difflmi import regions
from difflmi.synthesis import Channel, output_feedback
from tests.synthesis.feedback_plants import (
    SCHERER,
    closed_loop,
    concrete,
    plant,
    random_plant,
    true_norm,
)

SAMPLED = random_plant(2, dt=0.5)
UNSTABLE = plant([[1]], [1], [1], [1], [1], 0, 1, 1)


def cost(P, region, weights, limit):
    channels = [
        Channel("h2", weight=weights[0]),
        Channel("hinf", 0, [0], weight=weights[1]),
        Channel("hinf", slice(1, 2), limit=limit),
    ]
    design = output_feedback(P, 1, 1, region=region, cost=channels, throw=False)
    return design.value, design


differentiated = jax.jit(jax.value_and_grad(cost, argnums=(0, 1, 2, 3), has_aux=True))


def designed(P, region, weights=(1.0, 0.5), limit=1e3):
    """The design and the gradient. If it is ok, python-control has confirmed every claim."""
    (_, design), slopes = concrete(differentiated(P, region, np.array(weights), np.array(limit)))
    if design.ok:
        T = closed_loop(P, design.controller)
        norms = [true_norm(T, "h2"), true_norm(T[0, 0]), true_norm(T[1, :])]
        assert design.norms == pytest.approx(norms, rel=1e-5)
        assert np.sqrt(np.dot(weights, np.square(norms[:2]))) <= design.value
        assert norms[2] <= limit
        L, M = np.asarray(region.L), np.asarray(region.M)
        assert max(np.linalg.eigvalsh(L + M * z + M.T * z.conj())[-1] for z in T.poles()) < 0
    return design, slopes


@pytest.mark.parametrize(
    "region",
    [
        regions.disk(-5.0, 3.0),
        regions.disk(-5.0, 0.5),
        regions.disk(0.0, 4.0),
        regions.sector(0.3),
        regions.parabola(0.5),
        regions.ellipse(-3.0, 2.0, 1.0),
        regions.hyperbola(1.0, 1.0),
        regions.horizontal_strip(0.5),
    ],
)
def test_poles_lie_in_the_region_and_are_stable(region):
    assert designed(SCHERER, region, limit=1e5)[0].optimal


@pytest.mark.parametrize("region", [regions.disk(0.3, 0.4), regions.ellipse(0.0, 2.0, 0.3)])
def test_discrete_regions(region):
    assert designed(SAMPLED, region)[0].optimal


def test_idle_demands_leave_the_discrete_lqg_optimum():
    A, B, C, D = (np.asarray(M) for M in (SAMPLED.A, SAMPLED.B, SAMPLED.C, SAMPLED.D))
    B1, B2, C1, C2 = B[:, :2], B[:, 2:], C[:2], C[2:]
    D11, D12, D21 = D[:2, :2], D[:2, 2:], D[2:, :2]
    X = scipy.linalg.solve_discrete_are(A, B2, C1.T @ C1, D12.T @ D12, s=C1.T @ D12)
    Y = scipy.linalg.solve_discrete_are(A.T, C2.T, B1 @ B1.T, D21 @ D21.T, s=B1 @ D21.T)
    # The cost with x and w known, plus that of estimating the best control from y.
    R = D12.T @ D12 + B2.T @ X @ B2
    F = np.linalg.solve(R, B2.T @ X @ np.hstack([A, B1]) + D12.T @ np.hstack([C1, D11]))
    prior, H = scipy.linalg.block_diag(Y, np.eye(2)), np.hstack([C2, D21])
    error = prior - prior @ H.T @ np.linalg.solve(H @ prior @ H.T, H @ prior)
    known = np.trace(B1.T @ X @ B1 + D11.T @ D11 - F[:, 3:].T @ R @ F[:, 3:])
    design, _ = designed(SAMPLED, regions.disk(0.0, 2.0), (1.0, 1e-10), 1e5)
    assert design.lower**2 == pytest.approx(known + np.trace(R @ F @ error @ F.T), rel=1e-4)


@pytest.mark.parametrize(
    ("P", "disk", "limit"), [(SCHERER, (-5.0, 4.5), 25.5), (SAMPLED, (0.0, 0.8), None)]
)
def test_derivatives_by_the_plant_the_region_the_weights_and_the_limit(P, disk, limit):
    region = regions.disk(*disk)
    limit = limit or 1.2 * float(designed(P, region)[0].norms[2])
    arguments = concrete((P, region, np.array([1.0, 0.5]), limit))
    design, slopes = designed(*arguments)
    assert design.optimal
    rng, h = np.random.default_rng(0), 1e-3
    for index, argument in enumerate(arguments):
        # Zeros stay, so that the H2 norm stays finite.
        direction = jax.tree.map(lambda M: M * rng.uniform(0.5, 1.5, M.shape), argument)
        if index == 1:
            direction = jax.tree.map(lambda a, b: a - b, regions.disk(disk[0], 1 + disk[1]), region)
        values = []
        for t in (h, -h):
            moved = jax.tree.map(lambda M, dM, t=t: M + t * dM, argument, direction)
            values.append(designed(*arguments[:index], moved, *arguments[index + 1 :])[0].value)
        products = jax.tree.map(lambda g, dM: np.sum(g * dM), slopes[index], direction)
        difference = (values[0] - values[1]) / (2 * h)
        assert abs(difference) > 1e-2 * design.value
        assert sum(jax.tree.leaves(products)) == pytest.approx(difference, rel=1e-2)


@pytest.mark.parametrize(
    ("P", "region", "limit", "status"),
    [
        (SCHERER, regions.sector(1.0), 0.1, dl.Status.INFEASIBLE),
        (SCHERER, regions.disk(3.0, 1.0), 1e3, dl.Status.INFEASIBLE),
        (SAMPLED, regions.disk(3.0, 1.0), 1e3, dl.Status.INFEASIBLE),
        (UNSTABLE, regions.disk(-3.0, 1.0), 1e3, dl.Status.UNCONTROLLABLE),
        (SCHERER, regions.sector(1.0), -1.0, dl.Status.INVALID_INPUT),
    ],
)
def test_failure_has_no_value_and_no_slope(P, region, limit, status):
    design, slopes = designed(P, region, limit=limit)
    assert design.status == status and not design.ok and not np.isfinite(design.value)
    assert not any(np.any(slope) for slope in jax.tree.leaves(slopes))
    if status == dl.Status.UNCONTROLLABLE:
        assert design.stuck_mode == -1  # stable, but outside the region
