"""The minimum of a polynomial on a union of intervals (Corollary 2 of the paper)."""

from functools import reduce
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._base.advice import if_too_large
from ..._base.checks import as_real, as_size, is_traced
from ..._base.guarded import positive_or_one
from ..._base.masking import all_finite, frozen_unless
from ..._base.result import Result, Status, raise_on_failure
from ...lmi import Samples, Scalar, Solver, maximize, nonneg, sum_of_squares
from ...lmi._settings import is_smoothed
from .._axis import as_edges, disjoint, ends_of, nearest_on_bands, projective
from .sampling import grid_from_roots

_MOST_DEGREE, _MOST_INTERVALS = 1000, 100
# How far the LMI's bound may lie from the least value at the roots, in the survey's unit.
_AGREEMENT = 1e-5
# How much of the polynomial's size its own rounding may be, for OPTIMAL and for INACCURATE.
_SHARP, _ROUGH = 1e-6, 1e-3
_MESSAGES = {
    Status.UNBOUNDED: "The polynomial is unbounded below on the intervals.",
    **dict.fromkeys(
        (Status.INACCURATE, Status.UNVERIFIED),
        "The minimum is not accurate: the polynomial's terms cancel, or the intervals span too "
        "many decades. Shift its variable so that they lie around zero, or take them one by one.",
    ),
}


class PolynomialMinimum(Result):
    """The minimum `value` of θ, a `minimizer`, and the proof r (θ - value) + q ψ = z.

    `r` is positive, and `psi` is negative only on the intervals. z = lᵀ Z l and q = lᵀ Q l are
    sums of squares, with Z, Q ⪰ 0 and l = (..., λ², λ, 1). Intervals that are single points are
    not part of the proof. The minimizer has no derivative.
    """

    minimizer: Float[Array, ""]
    r: Float[Array, " r"]
    psi: Float[Array, " psi"]
    Z: Float[Array, "z z"]
    Q: Float[Array, "q q"]


def polynomial_minimum(
    coefficients: Any, intervals: Any, *, solver: Solver | None = None, throw: bool = True
) -> PolynomialMinimum:
    """The minimum of a polynomial, highest power first, on `[(lo, hi), ...]`, with a certificate.

    Edges may be infinite. Concrete intervals that overlap are merged; traced ones must not.
    The degree is limited to 1,000 and the intervals to 100.

    >>> round(float(polynomial_minimum([1, 0, 0], [(-3, -2), (1, 4)]).value), 6)
    1.0
    """
    theta = as_real(coefficients, "coefficients")
    if theta.ndim != 1 or not len(theta):
        raise ValueError(f"coefficients must be a non-empty vector, got shape {theta.shape}")
    as_size(len(theta) - 1, "the degree of the polynomial", most=_MOST_DEGREE)
    if not is_traced(coefficients):
        theta = theta[np.flatnonzero(np.append(np.asarray(coefficients)[:-1], 1))[0] :]
    edges = as_edges(intervals, False, throw=throw)
    as_size(len(edges), "the number of intervals", most=_MOST_INTERVALS)
    with if_too_large("Lower the degree, use fewer intervals"):
        result = _minimum(theta, edges, *disjoint(edges, False, throw), solver)
    return raise_on_failure(result, throw, messages=_MESSAGES)


@eqx.filter_jit
def _minimum(
    theta: Float[Array, " d"],
    edges: Float[Array, "bands 2"],
    intervals: Float[Array, "intervals 2"],
    points: Float[Array, " points"],
    solver: Solver | None,
) -> PolynomialMinimum:
    theta = jnp.pad(theta, (max(2 - len(theta), 0), 0))
    valid = all_finite(theta) & ~jnp.isnan(intervals).any()
    unbounded = _unbounded(theta, edges)
    theta, intervals = frozen_unless(valid & ~unbounded, (theta, intervals))
    n, count = len(theta) // 2, len(intervals)
    survey = _Survey(*jax.lax.stop_gradient((theta, edges)), n + max(count, 1) - 1)
    nodes = survey.nodes
    r, psi, bases = jnp.ones(1), jnp.ones(1), [jnp.zeros((0, 0))] * 2
    if count:
        ends = ends_of(intervals, False)
        factors = jnp.stack([ends[..., 1], -ends[..., 0]], axis=-1)
        widths = jnp.linalg.det(ends[:, ::-1]) if count > 1 else jnp.ones(1)
        r, psi = _weights(list(factors), widths, jnp.convolve, jnp.ones(1))
        # Products of the factors keep digits at the nodes that the coefficients would lose.
        linear = factors[..., :1] * nodes + factors[..., 1:]
        r_at, psi_at = _weights(list(linear), widths, jnp.multiply, jnp.ones_like(nodes))
        weight = jax.lax.stop_gradient(1 / (r_at * survey.envelope))
        z_basis, z_powers = _orthonormal(nodes, weight, survey.minimizer, n + count)
        q_weight = jax.lax.stop_gradient(jnp.abs(psi_at) * weight)
        q_basis, q_powers = _orthonormal(nodes, q_weight, survey.minimizer, n)
        bases = [z_powers, q_powers]

    def problem(t: Array) -> tuple[Array, dict]:
        floor, constraints = survey.least + survey.unit * t, {}
        if count:
            terms = [Samples(z_basis, weight), Samples(q_basis, -psi_at * weight)]
            values = r_at * weight * (jnp.polyval(theta, nodes) - floor)
            constraints["intervals"] = sum_of_squares(values, terms)
        if len(points):
            constraints["points"] = nonneg((jnp.polyval(theta, points) - floor) / survey.unit)
        return t, constraints

    solution = maximize(problem, Scalar(), solver=solver, throw=False)
    Z, Q = bases
    if count:
        Z, Q = (T.T @ G @ T for T, G in zip(bases, solution.grams["intervals"], strict=True))
    # The minimizer attains `least`, so once the LMI confirms it, that is the sharper of the two.
    solved, excess = jnp.isfinite(solution.value), solution.value
    apart = jnp.zeros(()) if is_smoothed(solver) else abs(excess)
    if not is_smoothed(solver):
        excess -= jax.lax.stop_gradient(jnp.where(solved, excess, 0.0))
    sharp = (apart <= _AGREEMENT) & (survey.blur <= _SHARP)
    refuted = (solved & ~(apart <= _ROUGH)) | ~(survey.blur <= _ROUGH)
    status = jnp.where(solution.ok & ~sharp, Status.INACCURATE, solution.status)
    status = jnp.where(refuted, Status.UNVERIFIED, status)
    status = jnp.where(valid, jnp.where(unbounded, Status.UNBOUNDED, status), Status.INVALID_INPUT)
    value = jnp.where(refuted, jnp.nan, survey.least + survey.unit * excess)
    value = jnp.where(valid, jnp.where(unbounded, -jnp.inf, value), jnp.nan)
    value, Z, Q = frozen_unless(jnp.isfinite(value), (value, Z, Q))
    return PolynomialMinimum(value, status, survey.minimizer, r, psi, Z, Q)


class _Survey:
    """What the roots tell of the polynomial: it places the nodes, sets the units and is a check."""

    def __init__(self, theta: Array, edges: Float[Array, "bands 2"], degree: int) -> None:
        def roots(p: Array) -> Array:
            return jnp.roots(jnp.where(jnp.isfinite(p), p, 0.0), strip_zeros=False)

        stationary = jnp.nan_to_num(jnp.append(roots(jnp.polyder(theta)), 0.0), posinf=0, neginf=0)
        inner = nearest_on_bands(stationary.real, edges, False)[0]
        candidates = jnp.append(jnp.where(jnp.isfinite(edges), edges, inner[-1]), inner)
        values = jnp.polyval(theta, candidates)
        self.least, self.minimizer = values.min(), candidates[jnp.argmin(values)]

        lo, hi = candidates.min(), candidates.max()
        span = jnp.where(hi > lo, hi - lo, jnp.where(lo != 0, jnp.abs(lo), 1.0))
        lo = lo - span * (jnp.isneginf(edges).any() | (lo == hi))
        hi = hi + span * jnp.isposinf(edges).any()
        rise = jnp.abs(jnp.polyval(theta, jnp.linspace(lo, hi, 4 * degree + 1)) - self.least).max()
        # The unit is local to the minimum. At zero there are no terms, so it is taken nearby.
        radii = jnp.abs(jnp.append(stationary, candidates))
        nearby = 1e-3 * jnp.min(radii, where=radii > 0, initial=span)
        terms = jnp.polyval(jnp.abs(theta), jnp.maximum(jnp.abs(self.minimizer), nearby))
        unit = jnp.maximum(jnp.minimum(jnp.abs(self.least), rise), 1e-4 * terms)
        self.unit = positive_or_one(unit)
        # How far rounding leaves the minimum in doubt, against the polynomial's size.
        rounding = np.finfo(float).eps * jnp.polyval(jnp.abs(theta), jnp.abs(candidates))
        hidden = jnp.nanmax(self.least - values + rounding)
        self.blur = hidden / positive_or_one(jnp.maximum(jnp.abs(self.least), rise))

        # The samples are taken relative to |θ - least + j unit|, with nodes to match, so that the
        # minimum stays accurate however high θ climbs elsewhere.
        shifted = (theta + 0j).at[-1].add(1j * self.unit - self.least)
        poles = roots(shifted)
        counts = np.append(np.full(len(poles), 0.5), degree - len(poles) / 2)
        ends = projective(jnp.array([[lo, hi]]), False)
        grid = grid_from_roots(ends, jnp.append((lo - poles) / (hi - poles), 1.0)[None], counts)
        self.nodes = (grid.points[0, :, 0] / grid.points[0, :, 1])[:-1]
        self.envelope = jnp.abs(jnp.polyval(shifted, self.nodes))


def _unbounded(theta: Float[Array, " d"], edges: Float[Array, "bands 2"]) -> Array:
    """Decided by the leading term, since the LMI is then only weakly infeasible."""
    lead = jnp.argmax(theta != 0)
    degree = len(theta) - 1 - lead
    right = jnp.isposinf(edges).any() & (theta[lead] < 0)
    left = jnp.isneginf(edges).any() & (jnp.where(degree % 2, -1, 1) * theta[lead] < 0)
    return (degree > 0) & (left | right)


def _weights(factors: list[Array], widths: Array, times: Any, one: Array) -> tuple[Array, Array]:
    """r of equation (14) and ψ, from the two linear factors of each interval."""
    pairs = [times(*pair) for pair in factors]
    others = [reduce(times, pairs[:i] + pairs[i + 1 :], one) for i in range(len(pairs))]
    return widths @ jnp.stack(others), reduce(times, pairs)


def _orthonormal(
    nodes: Float[Array, " K"], weight: Float[Array, " K"], centre: Array, size: int
) -> tuple[Float[Array, "K size"], Float[Array, "size size"]]:
    """Values and coefficients of the polynomials orthonormal on the weighted nodes (Arnoldi)."""
    K = len(nodes)

    def extend(i: Array, rows: Float[Array, "size Ksize"]) -> Float[Array, "size Ksize"]:
        values, powers = rows[i - 1, :K], rows[i - 1, K:]
        row = jnp.append((nodes - centre) * values, jnp.append(powers[1:], 0.0) - centre * powers)
        for _ in range(2):
            row -= rows[:, :K] @ (weight * row[:K]) @ rows
        return rows.at[i].set(row / jnp.sqrt(weight @ row[:K] ** 2))

    first = jnp.append(jnp.ones(K), jnp.eye(size)[-1]) / jnp.sqrt(weight.sum())
    rows = jax.lax.fori_loop(1, size, extend, jnp.zeros((size, K + size)).at[0].set(first))
    return rows[:, :K].T, rows[:, K:]
