"""How far the poles are inside a region, or outside it."""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from ..._base.host import on_host
from ..._base.masking import choose, frozen_unless
from ..._base.precomputed import precomputed, variation
from ..._base.result import Result, Status
from ...lmi import Formulation, Scalar, Solution, Solver, Symmetric, Verdict, psd
from ...lmi._layer import Outcome
from .. import _tolerances as tol
from .._constraints import characteristic, inequality, kron
from .._plant import FEWER_STATES, Plant, state_matrices
from .._region import Region, require_region
from .certify import Certification
from .costs import Conditioning
from .frames import Frame, View, factored
from .outline import Blocks, or_one, pole_margins, top
from .poles import Worst, worst_margin, worst_pole
from .search import Answer
from .starts import balanced


class Margin(Result):
    r"""The result of `margin`.

    Attributes:
        value: the signed margin; only a lower bound if the status is `SUBOPTIMAL`.
        X: the matrix that attains it, with $0 \preceq X \preceq I$. Outside the region it has no
            derivative.
    """

    X: Float[Array, "... n n"]


def margin(
    A: Any,
    region: Region,
    *,
    solver: Solver | None = None,
    throw: bool = True,
    warm_start: Margin | None = None,
) -> Margin:
    r"""How far the poles are inside the region: positive exactly if `certify` passes.

    With $F = L \otimes X + M \otimes AX + M^T \otimes (AX)^T$, it is the largest $s$ with

    $$F \preceq -s I, \quad 0 \preceq X \preceq I \quad \text{(inside)}, \qquad
    F \preceq -s\, I \otimes X, \quad X \succ 0 \quad \text{(outside)}.$$

    The first would be zero for every matrix outside, by $X = 0$. The second meets it at the edge,
    and does not depend on the state coordinates, so gradient ascent leads inside in any units.
    For half-planes, disks, sectors and strips, $s$ is the least signed distance from a pole to the
    line or circle of an edge: outside for any one matrix, and inside for a normal one.

    Args:
        A: a matrix or a system; or a stack or list of them, the vertices of a polytope.
        region: where the poles should be.
        solver: `InteriorPoint()`, the default, or `CvxpyLayers()`.
        throw: raise if a solve fails. A negative margin is an answer, and never raises.
        warm_start: the result of the same call with nearby data, which saves steps.

    Returns:
        A `Margin`.

    Statuses:
        - `OPTIMAL`: the value is the margin.
        - `SUBOPTIMAL`: it is a lower bound, and nothing is raised. The solves for a polytope did
          not settle, or the poles are inside but no certificate passed its check.
        - `INACCURATE`, `STALLED`, `MAX_STEPS`: there is a certificate, but the solve for its
          margin ended so.
        - `INVALID_INPUT`: the data holds NaN or inf.

    Examples:
        >>> A, stable = np.diag([0.5, -3.0]), dl.regions.half_plane()
        >>> [round(float(dl.regions.margin(M, stable).value), 6) for M in (A, A - 2 * np.eye(2))]
        [-0.5, 1.5]
    """
    layer = SignedMargin(Plant(state_matrices(A)), require_region(region).blocks)
    return layer.solve(solver=solver, throw=throw, warm_start=warm_start)


class _Level(NamedTuple):
    """The coordinates of a solve for the most room r: F + level I ⊗ X ⪯ -r I ⊗ weight."""

    view: View
    weight: Float[Any, "n n"]
    bounded: Float[Any, "n n"]  # G of the bound G X Gᵀ ⪯ I
    unit: Float[Any, ""] = 1.0  # of r in the objective
    level: Float[Any, ""] = 0.0
    inside: Bool[Any, ""] = False
    settled: Bool[Any, ""] = False


class SignedMargin(Formulation):
    """A search for a certificate comes first, and decides which margin applies.

    Inside, one solve in the certificate's frame gives the margin as the room at level zero.
    Outside, one matrix has the margin of its worst pole. For a polytope, each attempt takes the
    level that the last X proves, and finds the X with the most room there (Dinkelbach's method).
    """

    plant: Plant
    blocks: Blocks
    certificate: Answer | None = None

    maximizes = True

    @property
    def attempts(self) -> int:  # type: ignore[override]
        return tol.POLYTOPE_SOLVES if len(self.plant.A) > 1 else 1

    def coordinates(self) -> _Level:
        assert self.certificate is not None
        view, inside = View.blank(self.blocks, self.plant), self.certificate.verified
        at = _Level(view, view.identity, view.identity)
        at = on_host(SignedMargin._within, at, self, only_if=inside, vectorised=True)
        return on_host(SignedMargin._at, at, self, only_if=~inside) if self.attempts > 1 else at

    def variables(self) -> Any:
        return Symmetric(self.plant.A.shape[-1]), Scalar()

    def problem(self, x: Any, at: _Level) -> tuple[Array, Any]:
        # Outside, the objective is one plus the room, since zero has no relative accuracy.
        (X, s), I, outside = x, np.eye(len(at.weight)), 1.0 - at.inside
        AX, inside = at.view.seen(self.plant).times(X), []
        for block, d in zip(self._shifted(at.level), at.view.scales, strict=True):
            weight = d[:, None] * kron(np.eye(len(block[0])), at.weight) * d
            inside.append(inequality(block, X, AX, (s - outside) * weight, d))
        bounds = psd(X - outside * tol.TRUST * I), psd(I - at.bounded @ X @ at.bounded.T)
        return at.unit * s, [inside, bounds]

    def check(self, solution: Solution, at: _Level) -> Verdict:
        retry: Any = False
        if self.attempts > 1:
            found = solution.variables[0], solution.ok & (solution.value - 1 <= tol.SETTLED)
            tried = ~at.inside & (solution.status != Status.INVALID_INPUT)
            at, retry = on_host(SignedMargin._next, (at, False), self, at, *found, only_if=tried)
        keep = jnp.isfinite(solution.value)
        return Verdict(solution.verified, True, None, retry, at, keep, solution.status)

    def result(self, solution: Solution, at: _Level, findings: None) -> Margin:
        """The margin inside. Where the solver cannot tell its sign, the certificate does."""
        value = jnp.maximum(solution.value, tol.LEAST_MARGIN * at.unit)
        value = precomputed(value, lambda value: value, solution.value)
        X = at.bounded @ solution.variables[0] @ at.bounded.T
        return Margin(value, solution.status, (X + X.T) / 2)

    def _search(self, solver: Solver, start: Any, valid: Bool[Array, ""]) -> Outcome:
        if not isinstance(start, list | None):
            raise ValueError("warm_start must be a result of the same call with the same sizes")
        first, second = start or (None, None)
        search = Certification(self.plant, self.blocks, Conditioning())._search(
            solver, first, valid
        )
        layer = dataclasses.replace(self, certificate=search.findings.best.findings)
        inside, polytope = search.verified, self.attempts > 1
        outcome = Formulation._search(layer, solver, second, valid if polytope else inside)

        blank, data = Worst(np.zeros(self.plant.A.shape[1:])), (self.blocks, self.plant.A)
        worst = on_host(worst_pole, blank, *data, only_if=valid & ~inside, vectorised=True)
        level, X, settled, by_pole = worst.margin, worst.X, True, True
        if polytope:
            data = outcome.findings.last, worst.margin  # type: ignore[assignment]
            level, X, settled, by_pole = on_host(_proved, (0.0, blank.X, True, True), *data)
        # If the poles are clearly inside and no certificate was found, zero is only a bound.
        exact = settled & (level <= tol.EDGE * worst.rate)
        status = jnp.where(exact, int(Status.OPTIMAL), int(Status.SUBOPTIMAL))
        return outcome._replace(
            status=jnp.where(inside, outcome.status, status),
            verified=outcome.verified | ~inside,
            residuals=jax.tree.map(lambda r: jnp.where(inside | polytope, r, 0), outcome.residuals),
            findings=(outcome.findings, worst, jnp.minimum(level, 0.0), X, by_pole & ~inside),
            start=[search.start, outcome.start],
        )

    def _result(self, outcome: Outcome, solver: Solver) -> Margin:
        searched, worst, value, X, by_pole = outcome.findings
        within: Any = super()._result(outcome._replace(findings=searched), solver)
        at, data = searched.best.coordinates, frozen_unless(by_pole, (self.blocks, self.plant.A))
        outer = precomputed(value, worst_margin, *data, worst)

        def room(level: Array) -> Array:
            posed = self._posed(at._replace(level=level), solver)
            return posed.solution(searched.best.found).value - 1

        def divide(linear: Any, change: Array) -> Array:
            slope = linear(1.0)
            return change / jnp.where(slope < 0, slope, -1.0)

        if self.attempts > 1:
            # No room is left at the optimum, and that equation gives the derivatives.
            root = jax.lax.custom_root(room, at.level, lambda _, level: level, divide)
            outer = jnp.where(by_pole, outer, value + variation(root))
        value, X = choose(at.inside, (within.value, within.X), (outer, X))
        return Margin(value, outcome.status, X)

    def _remedy(self) -> str:
        return FEWER_STATES

    def _shifted(self, level: Any) -> Blocks:
        return tuple((L + level * np.eye(len(L)), M) for L, M in self.blocks)

    # The rest runs on the host.

    def _within(self) -> _Level:
        """The frame in which the certificate has X ⪯ I, and about the margin that it proves."""
        assert self.certificate is not None
        frame = self.certificate.frame.scaled(self.certificate.objective**-0.5)
        poles = np.linalg.eigvals(self.plant.A).reshape(len(frame.T), -1)
        view, room = View.of(self.blocks, self.plant, frame), pole_margins(self.blocks, poles)
        unit = or_one(room.min(axis=1)) / np.einsum("bii->b", view.identity)
        return _Level(view, unit[:, None, None] * view.identity, frame.T, unit, inside=True)

    def _at(self, frame: Frame | None = None) -> _Level:
        """The level that the X of a frame proves. The first frame is a balanced one."""
        frame = frame or balanced(self.blocks, self.plant)
        A, I = frame.closed(self.plant), np.eye(len(frame.T))
        level = -max(top(characteristic(block, I, A)).max() for block in self.blocks)
        view = View.of(self._shifted(level), self.plant, frame)
        return _Level(view, (view.rate + abs(level)) * I, I, level=level)

    def _next(self, at: _Level, X: np.ndarray, no_room: np.ndarray) -> tuple[_Level, bool]:
        C, inverse, positive = factored(X)
        following = self._at(at.view.following(C, inverse, None))
        better = positive and following.level > at.level
        at = following if better else at
        ceiling = pole_margins(self.blocks, np.linalg.eigvals(self.plant.A).ravel()).min()
        settled = no_room or ceiling - at.level <= tol.SETTLED * at.weight[0, 0]
        return at._replace(settled=settled), bool(better and not settled)


def _proved(at: _Level, ceiling: np.ndarray) -> tuple:
    """The level, its X, whether it has settled, and whether the worst pole's margin sets it.

    That pole's derivative is finite even if it is defective.
    """
    X, near = at.view.frame.T @ at.view.frame.T.T, tol.SETTLED if at.settled else tol.DEFECTIVE
    return at.level, X / top(X), at.settled, ceiling - at.level <= near * at.weight[0, 0]
