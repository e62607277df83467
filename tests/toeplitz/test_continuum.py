import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.tree_util import Partial

import difflmi as dl
from difflmi import toeplitz
from tests.oracles import compilations
from tests.toeplitz.oracles import paper_a, paper_b


def test_the_papers_example():
    pieces = np.array([(k, k + 1.0) for k in range(9)])
    result = toeplitz.bounds(paper_a, paper_b, pieces)
    np.testing.assert_allclose([result.lower, result.upper], [[-6, -8], [1, 2]], 1e-8)
    assert result.ok and result.violation < 1e-8

    # With the jumps inside the pieces, where the search has to find them.
    cuts = np.array([0, 0.3, 0.7, 1.4, 2.9, 3.3, 5.1, 6.2, 8.4, 9])
    result = toeplitz.bounds(paper_a, paper_b, np.c_[cuts[:-1], cuts[1:]])
    np.testing.assert_allclose([result.lower, result.upper], [[-6, -8], [1, 2]], 1e-8)

    pieces[8] = 10, 10.5  # there -2 x₁ ≥ 28, against x₁ ≥ -6 at t = 4
    result = toeplitz.bounds(paper_a, paper_b, pieces)
    assert result.status == dl.Status.INFEASIBLE and "t = 10" in str(result)
    assert all(np.any((pieces[:, 0] <= c.t) & (c.t <= pieces[:, 1])) for c in result.conflict)


def tangent(radius, t):
    """With b = (none, -1), row 1 keeps x on the inner side of a circle's tangent at angle t."""
    return -jnp.stack([jnp.sin(t), jnp.cos(t)]) / radius


def on_arc(p, solver=None):
    """The furthest x in the direction p[0], under the tangents from angle p[2] to p[3]."""
    cost = -jnp.stack([jnp.cos(p[0]), jnp.sin(p[0])])
    over = [(p[2], p[3]), (p[4], p[4] + 1)]
    a, b = Partial(tangent, p[1]), np.array([-np.inf, -1])
    result = toeplitz.minimize(cost, a, b, over, solver=solver, throw=False)
    return jnp.append(result.x, result.value)


def exact_on_arc(p):
    if p[0] < p[3]:
        x = p[1] * jnp.stack([jnp.cos(p[0]), jnp.sin(p[0])])
    else:  # the corner between the ends of the two arcs
        ends = jnp.stack([p[3], p[4]])
        x = jnp.linalg.solve(jnp.c_[jnp.cos(ends), jnp.sin(ends)], jnp.full(2, p[1]))
    return jnp.append(x, -x @ jnp.stack([jnp.cos(p[0]), jnp.sin(p[0])]))


SMOOTH, CORNER = np.array([[0.7, 2.0, 0.1, 1.2, 2.0], [1.5, 2.0, 0.1, 1.2, 2.0]])


def test_derivatives_follow_the_worst_t_and_the_ends():
    reversed_piece = np.array([0.7, 2.0, 1.2, 0.1, 2.0])
    both = jax.jit(jax.vmap(jax.jacrev(lambda p: (on_arc(p),) * 2, has_aux=True)))
    jacobians, outputs = both(np.array([SMOOTH, CORNER, reversed_piece]))
    for p, jacobian, output in zip((SMOOTH, CORNER), jacobians, outputs, strict=False):
        np.testing.assert_allclose(output, exact_on_arc(p), rtol=1e-6)
        np.testing.assert_allclose(jacobian, jax.jacfwd(exact_on_arc)(p), rtol=1e-4, atol=1e-6)
    assert np.isnan(outputs[2, 2]) and not jacobians[2].any()


def test_on_cvxpylayers():
    layer = jax.jit(jax.value_and_grad(lambda p: on_arc(p, dl.CvxpyLayers())[2]))
    for p in (SMOOTH, CORNER):
        value, gradient = layer(p)
        assert value == pytest.approx(float(exact_on_arc(p)[2]), rel=1e-6)
        np.testing.assert_allclose(gradient, jax.jacfwd(exact_on_arc)(p)[2], rtol=1e-4, atol=1e-6)


def plane(t):
    """With b = (none, none, -1), row 2 keeps x under a sphere's tangent plane at the angles t."""
    return -jnp.stack([jnp.sin(t[1]), *(jnp.cos(t[1]) * wave(t[0]) for wave in (jnp.sin, jnp.cos))])


def test_derivatives_follow_a_contact_inside_a_box_and_along_its_face():
    def furthest(p):  # in the direction of the angles p[:2], under the planes up to latitude p[2]
        over, b = toeplitz.box([0, -0.5], [1, p[2]], grid=9), [-np.inf, -np.inf, -1]
        result = toeplitz.minimize(
            plane(p)[::-1], plane, b, over, subject_to=lambda x: [dl.nonneg(p[3] - x[2])]
        )
        return result.x, result.x

    def exact(p):
        if p[1] < p[2]:
            return -plane(p)[::-1]
        radius = (1 - p[3] * jnp.sin(p[2])) / jnp.cos(p[2])  # of the cone at the height p[3]
        return jnp.stack([radius * jnp.cos(p[0]), radius * jnp.sin(p[0]), p[3]])

    derive = jax.jit(jax.jacfwd(furthest, has_aux=True))
    for p in np.array([[0.4, 0.2, 0.6, 0.9], [0.4, 0.8, 0.6, 0.9]]):
        jacobian, x = derive(p)
        np.testing.assert_allclose(x, exact(p), rtol=1e-6)
        np.testing.assert_allclose(jacobian, jax.jacfwd(exact)(p), rtol=1e-4, atol=1e-5)


def hill(height, t):
    """A peak at (0.31, -0.22), on a slanted ridge."""
    u, v = t[0] - 0.31, t[1] + 0.22
    return height - u**2 - 3 * (u + v) ** 2


def test_margin_on_a_box():
    def margin(height, corner):
        over = toeplitz.box([-1, -1], [corner, 1])
        return toeplitz.margin([1.0], Partial(hill, height), over, upper=2.0)

    assert margin(1.0, 1.0).value == pytest.approx(0.5, abs=1e-8)
    with compilations() as seen:
        result = margin(3.0, 0.11)
    assert result.value == pytest.approx((2 - 2.96) / 2, abs=1e-8) and not seen
    (worst,) = (item for item in result.active if item.side == "lower")
    np.testing.assert_allclose(worst.t, [0.11, -0.02], atol=1e-4)


def fading(rate, t):
    return jnp.exp(-rate * t)[None]


def fading_limit(rate, rise, fall, t):
    """A parabola with its top at 0.75, or with a rise a corner at 0.7 between these slopes."""
    corner = 1.1 - jnp.maximum(rise * (0.7 - t), fall * (t - 0.7))
    return jnp.exp(-rate * t) * jnp.where(rise > 0, corner, t * (3 - 2 * t))


def least_above(rate, rise=0.0, fall=0.0, warm_start=None):
    a, b = Partial(fading, rate), Partial(fading_limit, rate, rise, fall)
    return toeplitz.minimize([1.0], a, b, [(0, 1)], warm_start=warm_start, throw=False)


def test_a_row_that_fades_counts_all_the_way():
    for rate in (1.0, 25.0, 100.0):
        assert least_above(rate).value == pytest.approx(9 / 8, rel=1e-7)


@pytest.mark.parametrize("fall", [1.0, 1.001, 1.1, 30.0])
def test_a_corner_is_not_taken_for_a_curve(fall):
    assert least_above(0.0, 1.0, fall).value == pytest.approx(1.1, rel=1e-8)


def test_a_warm_start_saves_rounds_and_a_failed_one_is_ignored():
    cold, failed = least_above(2.0), least_above(np.nan)
    warm, ignored = (least_above(2.0, warm_start=each) for each in (least_above(1.0), failed))
    assert failed.status == dl.Status.INVALID_INPUT and warm.rounds < cold.rounds == ignored.rounds
    np.testing.assert_allclose([warm.value, ignored.value], 9 / 8, rtol=1e-8)
