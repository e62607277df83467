"""Judge a solver's answer by the caller's own function, whatever the solver claims.

This is host code, and shares nothing with either engine. Every array has a leading batch axis.
"""

from typing import Any, Literal, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from .._base.result import Residuals, Status
from .tolerances import (
    BINDING,
    CANCELLED,
    CERTIFICATE,
    CONFLICTING,
    EXHAUSTED,
    NEAR,
    OWN_SHARE,
    ZERO,
)

Number = Float[np.ndarray, " batch"]
Stack = Float[np.ndarray, "batch b n n"]

Goal = Literal["value", "ratio", "point"]
"""What must be right: the value, which may be a zero; the value to a relative error, as its
logarithm is wanted; or only that the point is feasible."""


class Data(NamedTuple):
    """The standard form without its operators."""

    P: Any
    c: Any
    offset: Any
    A: Any
    b: Any
    constants: tuple[Any, ...]


class Observed(NamedTuple):
    """The objective, A x + b and the slacks, as the caller's function gives them at some point."""

    objective: Any
    equalities: Any
    slacks: tuple[Any, ...]


class Evidence(NamedTuple):
    """A point, what was observed there, and Fᵀ(z)."""

    point: Any
    seen: Observed
    image: Any


class Inspection:
    """A point's residuals and blocks, in units in which the tolerance applies to them.

    Each row has a unit of its own, so that a large one hides no small one. The point is a ray if
    the claim is infeasible or unbounded. `units` and the point are `Units` and `Point` in NumPy.
    """

    def __init__(
        self, data: Data, is_gram: list[np.ndarray], units: Any, evidence: Evidence, claim: Any
    ) -> None:
        self.data, self.is_gram, self.units, self.claim = data, is_gram, units, claim
        (self.w, self.z), self.seen, image = evidence
        count = data.c.shape[1]
        self.is_x, self.q = np.arange(self.w.shape[1]) < count, np.hstack([data.c, data.b])
        products = self.q * self.w
        weighted = [_flat(H * z) for H, z in zip(data.constants, self.z, strict=True)]
        dual_terms = np.hstack([products[:, count:], *weighted])
        self.primal, self.dual = products[:, :count].sum(axis=1), -dual_terms.sum(axis=1)
        self.terms = abs(products[:, :count]).sum(axis=1) + abs(dual_terms).sum(axis=1)

        # `primal` and `dual` are the linear terms, by which a ray makes its progress.
        curved = np.zeros_like(self.w)
        if data.P is not None:
            curved[:, :count] = (data.P @ self.w[:, :count, None])[..., 0]
        self.quadratic = (curved * self.w).sum(axis=1) / 2
        self.terms += 2 * abs(self.quadratic)
        self.bend = abs(curved * units.w).max(axis=1) * units.primal.largest / units.dual.largest

        self.infeasible, self.unbounded = claim == Status.INFEASIBLE, claim == Status.UNBOUNDED
        self.natural = self._natural()
        # A ray's residuals count against the progress that it makes.
        self.unit = (
            np.where(self.unbounded, -self.primal / units.dual.largest, self.natural[0]),
            np.where(self.infeasible, self.dual / units.primal.largest, self.natural[1]),
        )
        tau = 1.0 - (self.infeasible | self.unbounded)[:, None]
        coupling = np.hstack([(self.w[:, None, count:] @ data.A)[:, 0], data.b - self.seen[1]])
        coupling -= tau * curved
        self.residual = image + coupling - tau * self.q
        own = OWN_SHARE * np.maximum(abs(image), abs(coupling))
        size = tau * np.maximum(own, abs(self.q)) * units.w
        size = np.maximum(size, np.where(self.is_x, self.unit[1][:, None], self.unit[0][:, None]))
        self.linear = abs(self.residual) * units.w / size
        self._scale_blocks(tau[..., None])

    def _natural(self) -> tuple[Number, Number]:
        """The sizes against which primal and dual quantities count as small.

        The point's own size tells a loose bound of 1e9 from a margin of 1e-9, which the data
        cannot. The data's range keeps a point near zero or near infinity from setting the scale.
        """
        diagonals = [
            (_diagonal(z) / d**2).max(axis=2) for z, d in zip(self.z, self.units.d, strict=True)
        ]
        sizes = abs(np.hstack([self.w / self.units.w, *diagonals]))
        is_primal = np.concatenate([self.is_x, *self.is_gram])
        sides = (is_primal, self.units.primal), (~is_primal, self.units.dual)
        primal, dual = (
            np.minimum(np.maximum((sizes * mask).max(axis=1), span.typical), span.largest)
            for mask, span in sides
        )
        return primal, dual

    def _scale_blocks(self, tau: Float[np.ndarray, "batch 1 1"]) -> None:
        self.scaled_s, self.scaled_z, self.s_scale = [], [], []
        primal, dual = (unit[:, None, None] for unit in self.unit)
        parts = self.data.constants, self.is_gram, self.seen.slacks, self.z, self.units.d
        for H, is_gram, s, z, d in zip(*parts, strict=True):
            s = s if tau.all() else s - (1 - tau[..., None]) * H
            rows = np.maximum(OWN_SHARE * abs(_diagonal(s)), tau * abs(_diagonal(H)))
            rows = np.maximum(rows, np.where(is_gram[:, None], dual, primal) / d**2)
            self.s_scale.append(_outer(rows**-0.5))
            self.scaled_s.append(s * self.s_scale[-1])
            rows = np.maximum(abs(_diagonal(z)), np.where(is_gram[:, None], primal, dual) * d**2)
            self.scaled_z.append(z * _outer(rows**-0.5))

    def is_feasible(self, tolerance: float) -> Bool[np.ndarray, " batch"]:
        """Whether the primal and the dual residual are within the tolerance."""
        deficits = [_deficit(M, tolerance) for M in (*self.scaled_s, *self.scaled_z)]
        return np.all(np.hstack([self.linear, *deficits]) <= tolerance, axis=1)

    def verdict(
        self, tolerance: float, barrier: Any, goal: Goal
    ) -> tuple[Int[np.ndarray, " batch"], Residuals]:
        """The status that the point deserves, and its residuals."""
        effect = self.w * self.residual
        gap = abs((effect * self.is_x).sum(axis=1)) + abs((effect * ~self.is_x).sum(axis=1))
        gap += abs(self.seen.objective - self.data.offset - self.primal - self.quadratic)
        violations = [self.linear]
        for s, scale, z in zip(self.scaled_s, self.s_scale, self.z, strict=True):
            values, vectors = _eigh(s)
            products = values * (vectors * ((z / scale) @ vectors)).sum(axis=2)
            # What a violation gains the objective must not cancel what other directions cost it.
            gap += abs(abs(products).sum(axis=2) - s.shape[-1] * barrier[:, None]).sum(axis=1)
            violations.append(-values[..., 0])
        violations += [_deficit(z, min(tolerance, CERTIFICATE)) for z in self.scaled_z]
        is_gram, error = np.concatenate(self.is_gram), np.hstack(violations)
        is_primal = np.concatenate([~self.is_x, ~is_gram, is_gram])
        gap += np.finfo(float).eps * self.terms
        primal, dual = (error.max(axis=1, where=m, initial=0.0) for m in (is_primal, ~is_primal))
        primal = np.where(self.unbounded, np.maximum(primal, self.bend / self.unit[0]), primal)
        scale = abs(self.primal) if goal == "ratio" else self._value_scale(gap)
        # With nothing to optimise, every feasible point is optimal, and zero is its multiplier.
        any_point = (goal == "point") | (self._is_constant() & (barrier == 0))
        dual = np.where(any_point & ~self.infeasible, 0.0, dual)
        residuals = Residuals(primal, dual, np.where(any_point, 0.0, gap / scale))
        exact = any_point | (self.claim != Status.INACCURATE)

        worst, sound = np.max(residuals, axis=0), np.isfinite(error).all(axis=1)
        is_point = sound & ~self.infeasible & ~self.unbounded
        cases = {
            Status.MAX_STEPS: self.claim == Status.MAX_STEPS,
            Status.INACCURATE: is_point & (worst <= NEAR),
            Status.OPTIMAL: is_point & (worst <= tolerance) & exact,
            Status.UNBOUNDED: sound & self.unbounded & (self.unit[0] > 0) & (primal <= CERTIFICATE),
            Status.INFEASIBLE: sound & self.infeasible & (self.unit[1] > 0) & (dual <= CERTIFICATE),
        }
        status = np.full(len(gap), int(Status.STALLED))
        for case, holds in cases.items():
            status[holds] = case
        return status, residuals

    def _is_constant(self) -> Bool[np.ndarray, " batch"]:
        P = self.data.P
        return ~(self.data.c.any(axis=1) | (P is not None and P.any(axis=(1, 2))))

    def _value_scale(self, gap: Number) -> Number:
        """What the gap is relative to: the value that the caller gets, unless that may be a zero.

        The terms then stand in, but only as far as they are within the size of the data and below
        1. So the scale does not grow with the point, and a large offset does not raise it either.
        """
        both, offset = (
            np.array([self.primal + self.quadratic, self.dual - self.quadratic]),
            self.data.offset,
        )
        value = np.minimum(abs(both).max(axis=0), abs(both + offset).max(axis=0))
        data, degree = self.natural[0] * self.natural[1], sum(d[0].size for d in self.units.d)
        cancelled = np.minimum(CANCELLED * np.minimum(self.terms, degree * data), 1.0)
        # In any units, zero is a fair answer if nothing cancels, or if rounding allows no better.
        exhausted = (abs(self.seen.objective) <= gap) & (gap <= EXHAUSTED * self.terms)
        if self.data.P is None:
            exhausted &= offset == 0
        else:
            # A sum of squares cancels its constant by nature, and the rest alone means nothing.
            value = abs(both + offset).max(axis=0)
        vanishes = (self.terms <= 10 * gap) | exhausted | self._is_constant()
        least = np.where(vanishes, ZERO * data, np.minimum(ZERO * data, 1.0))
        return np.maximum(np.maximum(value, cancelled), least)

    def binding(self) -> list[Bool[np.ndarray, "batch b"]]:
        """Per block, whether its dual side is clearly nonzero.

        Near an optimum s z ≈ 0 leaves one of the two near zero, so the dual side counts if,
        relative to its natural size, it exceeds the primal side in the direction where it is
        largest.
        """
        primal, dual = (unit[:, None] for unit in self.natural)
        traces, gaps = [], []
        parts = zip(self.is_gram, self.seen.slacks, self.z, self.units.d, strict=True)
        for is_gram, s, z, d in parts:
            sides: Any = np.where(is_gram[:, None], _diagonal(s) * d**2, _diagonal(z) / d**2)
            traces.append(sides.sum(axis=2))
            gaps.append(abs(np.einsum("abij,abij->ab", s, z)))
        trace = np.hstack(traces)
        binds = np.where(
            self.infeasible[:, None],
            trace > CONFLICTING * trace.max(axis=1, keepdims=True),
            (trace**2 * primal > np.hstack(gaps) * dual) & (trace > BINDING * dual),
        )
        return np.split(binds, np.cumsum([len(flags) for flags in self.is_gram[:-1]]), axis=1)


def _flat(M: Stack) -> Float[np.ndarray, "batch entries"]:
    return M.reshape(len(M), -1)


def _diagonal(M: Stack) -> Float[np.ndarray, "batch b n"]:
    return M.diagonal(axis1=2, axis2=3)


def _outer(d: Float[np.ndarray, "batch b n"]) -> Stack:
    return d[..., None] * d[..., None, :]


def _eigh(M: Stack) -> tuple[Float[np.ndarray, "batch b n"], Stack]:
    """Eigenvalues and eigenvectors. The former are NaN for a matrix that is not finite."""
    if M.shape[-1] == 1:
        return M[..., 0], np.ones_like(M)
    finite = np.isfinite(M).all(axis=(2, 3))[..., None]
    values, vectors = np.linalg.eigh(np.where(finite[..., None], M, 0.0))
    return np.where(finite, values, np.nan), vectors


def _deficit(M: Stack, level: float) -> Float[np.ndarray, "batch b"]:
    """Minus each least eigenvalue, or zero if Cholesky, which is quick, puts it below `level`."""
    try:
        inside = np.isfinite(np.linalg.cholesky(M + level * np.eye(M.shape[-1]))[..., -1, -1])
        return np.where(inside, 0.0, np.nan)
    except np.linalg.LinAlgError:
        deficit = -_eigh(M)[0][..., 0]
        return np.where(deficit < level, 0.0, deficit)
