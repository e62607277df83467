"""The layer behind `polynomial_minimum`: the largest γ with r (θ - γ) + q ψ = z, on samples.

The sizes of the LMI depend on the numbers of coefficients and intervals alone. An interval that
merging takes away leaves a positive factor in r and ψ. Nodes that a lower degree does not need get
equations of their own, which always hold.
"""

from collections.abc import Callable, Mapping
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from ..._base.host import blank, on_host
from ..._base.precomputed import precomputed, variation
from ..._base.result import Result, Status
from ...lmi import Formulation, Samples, Scalar, Solution, Verdict, nonneg, sum_of_squares
from . import _tolerances as tolerances
from .band import REVERSED
from .survey import Survey, merged, nodes_for, orthonormal, survey, true_degree


class PolynomialMinimum(Result):
    r"""The minimum of $\theta$, and the proof $r\,(\theta - \text{value}) + q\,\psi = z$.

    Intervals that are single points are not part of the proof. Polynomials have their highest power
    first, and $l = (\dots, \lambda^2, \lambda, 1)$.

    Attributes:
        value: the polynomial at the minimizer.
        minimizer: a point where it is least. It has no derivative.
        r: a positive polynomial.
        psi: a polynomial that is negative only on the intervals.
        Z: $Z \succeq 0$, for the sum of squares $z = l^\top Z\,l$.
        Q: $Q \succeq 0$, for the sum of squares $q = l^\top Q\,l$.
    """

    minimizer: Float[Array, ""]
    r: Float[Array, " r"]
    psi: Float[Array, " psi"]
    Z: Float[Array, "z z"]
    Q: Float[Array, "q q"]


class _Union(NamedTuple):
    """Each interval is the quadratic (y₀ λ - x₀)(y₁ λ - x₁) + lift. The points are in x's last row.

    `motion` is the derivative of x by the caller's edges.
    """

    x: Float[Any, "3 bands"]
    y: Float[Any, "2 bands"]
    motion: Float[Any, "3 bands edges"]
    lift: Float[Any, " bands"]
    is_point: Bool[Any, " bands"]


class _Frame(NamedTuple):
    survey: Survey
    union: _Union
    nodes: Float[Any, " K"]
    weight: Float[Any, " K"]  # of the samples; zero at a node that is not needed
    samples: tuple  # as `_samples` gives them
    bases: tuple  # of z and of q, at the nodes
    powers: tuple  # and their coefficients
    multipliers: tuple  # the coefficients of r and ψ


class PolynomialLayer(Formulation):
    """The unknown is t = (least - γ) / unit, in the survey's terms."""

    theta: Float[Array, " d"]
    edges: Float[Array, "bands 2"]
    smoothed: bool = eqx.field(static=True)

    accepted: ClassVar[tuple[Status, ...]] = ()

    def faults(self) -> Mapping[str, Callable[[Any], Any]]:
        return {REVERSED: lambda layer: layer.edges[:, 0] > layer.edges[:, 1]}

    def messages(self, result: Any) -> Mapping[Status, str]:
        inaccurate = (
            "The minimum is not accurate: the polynomial's terms cancel, or the intervals span too "
            "many decades. Shift its variable so that they lie around zero, or take them singly."
        )
        return {
            Status.UNBOUNDED: "The polynomial is unbounded below on the intervals.",
            **dict.fromkeys((Status.INACCURATE, Status.UNVERIFIED), inaccurate),
        }

    def coordinates(self) -> _Frame:
        n, c, zeros = len(self.theta) // 2, len(self.edges), np.zeros
        K, point = zeros(2 * (n + c) - 1), np.zeros(c, bool)
        nothing = _Frame(
            Survey(np.nan, np.nan, zeros(2), np.nan, np.nan, False),
            _Union(zeros((3, c)), zeros((2, c)), zeros((3, c, 2 * c)), zeros(c), point),
            *(K, K, (K, K, K, zeros(c))),
            blank((zeros((len(K), n + c)), zeros((len(K), n)))),
            blank((zeros((n + c, n + c)), zeros((n, n)))),
            (zeros(2 * c - 1), zeros(2 * c + 1)),
        )
        return on_host(PolynomialLayer._frame, nothing, self)

    def variables(self) -> Scalar:
        return Scalar()

    def problem(self, t: Array, frame: _Frame) -> tuple[Array, dict]:
        arguments = self, frame.survey, frame.union, frame.nodes, frame.weight
        offset, slope, q_weight, at_points = precomputed(frame.samples, _live_samples, *arguments)
        terms = [Samples(frame.bases[0]), Samples(frame.bases[1], q_weight)]
        return t, {
            "intervals": sum_of_squares(offset + slope * t, terms),
            "points": nonneg(at_points + frame.union.is_point * t),
        }

    def check(self, solution: Solution, frame: _Frame) -> Verdict:
        smoothed = self.smoothed

        def judge(found: Survey, t: np.ndarray, status: np.ndarray) -> tuple:
            apart = np.where(smoothed, 0.0, abs(t))
            sharp = apart <= tolerances.BOUND_AGREEMENT
            sharp &= found.rounding <= tolerances.ROUNDING_SHARE
            refuted = apart > tolerances.ROUGH_BOUND_AGREEMENT
            refuted |= ~(found.rounding <= tolerances.ROUGH_ROUNDING_SHARE)
            status = np.where((status == Status.OPTIMAL) & ~sharp, Status.INACCURATE, status)
            status = np.where(refuted, Status.UNVERIFIED, status)
            return sharp, np.where(found.unbounded, Status.UNBOUNDED, status)

        arguments = frame.survey, solution.value, solution.status
        verified, status = on_host(judge, (False, 0), *arguments, vectorised=True)
        return Verdict(verified, status=status)

    def result(self, solution: Solution, frame: _Frame, findings: None) -> PolynomialMinimum:
        # The minimizer attains `least`, which is sharper than the bound that confirms it.
        t = solution.value if self.smoothed else variation(solution.value)
        Z, Q = (T.T @ G @ T for T, G in zip(frame.powers, solution.grams["intervals"], strict=True))
        r, psi = precomputed(frame.multipliers, _live_coefficients, self.edges, frame.union)
        value = frame.survey.least - frame.survey.unit * t
        return PolynomialMinimum(value, solution.status, frame.survey.minimizer, r, psi, Z, Q)

    def _finite(self) -> Array:
        return self.theta

    def _remedy(self) -> str:
        return "Lower the degree, use fewer intervals"

    def _frame(self) -> _Frame:
        theta, edges, count = np.asarray(self.theta), np.asarray(self.edges), len(self.edges)
        found, full = survey(theta, edges), len(theta) // 2
        union = _union(edges, found)
        # At an infinite edge, leading zeros would leave the LMI without an interior.
        n = max(true_degree(theta) + 1, 2) // 2 if np.isinf(edges).any() else full
        nodes, envelope = nodes_for(theta, found, n + count - 1)
        r, psi = _multipliers(np, union, nodes)
        weight, K, spare = 1 / (abs(r) * envelope), len(nodes), full - n
        bases, powers = [], []
        for side, (own, size) in enumerate([(weight, n + count), (abs(psi) * weight, n)]):
            values, coefficients = orthonormal(nodes, own, found.minimizer, size)
            bases.append(np.zeros((K + 2 * spare, size + spare)))
            bases[-1][:K, :size] = values * np.sqrt(weight)[:, None]
            bases[-1][K + side :: 2, size:] = np.eye(spare)
            powers.append(np.zeros((size + spare, size + spare)))
            powers[-1][:size, spare:] = coefficients * (union.lift == 0).any()

        nodes = np.append(nodes, np.full(2 * spare, nodes[0]))
        weight = np.append(weight * (union.lift == 0).any(), np.zeros(2 * spare))
        offset, *rest = _samples(np, theta, found, union, nodes, weight)
        offset += (weight == 0) * sum((basis**2).sum(axis=1) for basis in bases)
        samples = offset + (np.nan if found.unbounded else 0.0), *rest  # NaN spares the solve
        multipliers = _coefficients(np, union)
        return _Frame(
            found, union, nodes, weight, samples, tuple(bases), tuple(powers), multipliers
        )


def _union(edges: Float[np.ndarray, "bands 2"], found: Survey) -> _Union:
    (runs, points), count, flat = merged(edges), len(edges), edges.ravel()
    x, y = np.full((3, count), found.span.mean()), np.ones((2, count))
    motion = np.zeros((3, count, 2 * count))
    for i, (lo, hi) in enumerate(runs):
        for end, index, sign in ((0, lo, 1.0), (1, hi, -1.0 if flat[hi] < flat[lo] else 1.0)):
            finite = np.isfinite(flat[index])
            x[end, i] = sign * flat[index] if finite else np.sign(flat[index])
            y[end, i] = motion[end, i, index] = sign * finite
    x[2, : len(points)], motion[2, np.arange(len(points)), points] = flat[points], 1.0
    lift = (np.arange(count) >= len(runs)) * np.diff(found.span) ** 2 / 4
    return _Union(x, y, motion, lift, np.arange(count) < len(points))


def _combined(xp: Any, union: _Union, one: Any, times: Callable[..., Any]) -> tuple[Any, Any]:
    """r of equation (14) and ψ, where `times(p, x, y)` is p (y λ - x)."""
    (x0, x1, _), (y0, y1), is_interval = union.x, union.y, union.lift == 0
    # With no more than one interval r needs no weights, and the first slot gives it its size.
    widths = xp.where(is_interval.sum() > 1, x1 * y0 - x0 * y1, np.arange(len(x0)) == 0)
    both = xp.stack([0 * one, one])
    for i in range(len(x0)):
        added = widths[i] * both[1] * np.array([[1.0], [0.0]])
        both = times(times(both, x0[i], y0[i]), x1[i], y1[i]) + union.lift[i] * both + added
    return both[0], both[1]


def _multipliers(xp: Any, union: _Union, nodes: Any) -> tuple[Any, Any]:
    """r and ψ at the nodes. Products of the factors keep digits that coefficients would lose."""
    return _combined(xp, union, np.ones(len(nodes)), lambda p, x, y: p * (y * nodes - x))


def _coefficients(xp: Any, union: _Union) -> tuple[Any, Any]:
    one = np.eye(2 * len(union.lift) + 1)[-1]
    r, psi = _combined(xp, union, one, lambda p, x, y: y * xp.roll(p, -1, axis=-1) - x * p)
    return r[2:], psi


def _samples(xp: Any, theta: Any, found: Survey, union: _Union, nodes: Any, weight: Any) -> tuple:
    """The constant and the slope in t at the nodes, the weights of q, and θ at the points."""
    r, psi = _multipliers(xp, union, nodes)
    excess = xp.polyval(theta, xp.append(nodes, union.x[2])) - found.least
    at_points = xp.where(union.is_point, excess[len(nodes) :] / found.unit, 1.0)
    q_weight = xp.where(weight == 0, 1.0, -psi)
    return r * weight * excess[: len(nodes)], r * weight * found.unit, q_weight, at_points


def _moving(edges: Array, union: _Union) -> _Union:
    change = variation(jnp.where(jnp.isfinite(edges), edges, 0.0))
    return union._replace(x=union.x + union.motion @ change.ravel())


def _live_samples(layer: PolynomialLayer, found: Survey, union: _Union, *nodes: Array) -> tuple:
    return _samples(jnp, layer.theta, found, _moving(layer.edges, union), *nodes)


def _live_coefficients(edges: Array, union: _Union) -> tuple:
    return _coefficients(jnp, _moving(edges, union))
