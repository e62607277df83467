"""The formulation behind `certify` and `place`: the least cost over checked certificates.

An answer that is not both checked and optimal is solved again: in the frame in which its X is the
identity, or, if it has no usable X, from a fresh start.
"""

from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Complex, Float, Int

from ..._base.guarded import root
from ..._base.host import each_finite, on_host
from ..._base.linalg import square_root
from ..._base.masking import frozen_unless
from ..._base.precomputed import precomputed
from ..._base.result import Status
from ...lmi import Formulation, Matrix, Solution, Solver, Symmetric, Verdict
from ...lmi._layer import Outcome
from .. import _tolerances as tol
from .._constraints import inequality
from .._plant import FEWER_STATES, Plant
from . import starts
from .check import certifies, rounding
from .costs import Cost, gain_charge
from .frames import Frame, View, factored, pick
from .outline import Blocks, open_side, real_interval

# Where attempts end differently, the later of these counts, and any of them before other statuses.
_PRECEDENCE = [Status.UNVERIFIED, Status.INFEASIBLE, Status.UNCONTROLLABLE, Status.SUBOPTIMAL]


class Progress(NamedTuple):
    """The coordinates of an attempt, and what the attempts before it have shown."""

    view: View
    charge: Float[Any, "m n"] | None  # the slope of the objective in Y
    side: Float[Any, ""] = 0.0  # to which the region is open
    strictness: Float[Any, ""] = tol.STRICTNESS
    number: Int[Any, ""] = 0
    fresh_starts: Int[Any, ""] = 0
    refining: Bool[Any, ""] = False  # whether the frame is that of an earlier solution
    status: Int[Any, ""] = int(Status.INVALID_INPUT)
    to_beat: Float[Any, ""] = np.inf  # the kept objective, with the handicap of its attempt
    converged: Float[Any, ""] = np.inf  # the kept objective, if the solver found it optimal


class Answer(NamedTuple):
    """A certificate and its objective. The one that is kept is verified, or is all zeros."""

    frame: Frame
    objective: Float[Any, ""] = np.nan
    verified: Bool[Any, ""] = False
    optimal: Bool[Any, ""] = False
    solved: Bool[Any, ""] = False  # whether it is the solver's, and so has a derivative
    passed: Bool[Any, ""] = False  # its check, even if the solver vouches for no objective
    usable: Bool[Any, ""] = False  # as the frame of another attempt
    stuck_mode: Complex[Any, ""] = complex(np.nan)


class Search(Formulation):
    """The inequality of a region for a plant, tightened a little, with a cost."""

    plant: Plant
    blocks: Blocks
    cost: Cost

    attempts: ClassVar[int] = tol.ATTEMPTS

    def coordinates(self) -> Progress:
        return self._resumed(None)

    def variables(self) -> Any:
        n, B = self.plant.A.shape[-1], self.plant.B
        Y = None if B is None else Matrix(B.shape[-1], n)
        return {"X": Symmetric(n), "Y": Y, "cost": self.cost.unknowns()}

    def problem(self, x: Any, progress: Progress) -> tuple[Array, Any]:
        view, strictness = progress.view, progress.strictness
        plant = view.seen(self.plant)
        objective, tightened, others = self.cost.pose(x, view, plant, strictness)
        if self.cost.charges_gain:
            charge = precomputed(progress.charge, gain_charge, plant, progress.side * view.size)
            objective += jnp.sum(charge * x["Y"])
        AX = plant.times(x["X"], x["Y"])
        inside = [
            inequality(block, x["X"], AX, strictness * np.eye(len(d)), d)
            for block, d in zip(self.blocks, view.scales, strict=True)
        ]
        return objective, {"tightened": [inside, tightened], "others": others}

    def check(self, solution: Solution, progress: Progress) -> Verdict:
        x, status = solution.variables, solution.status
        found = x["X"], x["Y"], solution.value, status, solution.residuals.primal
        data = self, progress, *found, jax.tree.leaves(solution.duals["tightened"])
        tried = status != Status.INVALID_INPUT
        answer = on_host(Search._judged, self._nothing(), *data, only_if=tried, vectorised=True)
        # Only members that are not settled by their first attempt are taken one by one.
        unsettled = tried & (~answer.optimal | (progress.number > 0))
        step, known = (progress, answer, False, False), (self, progress, answer, status)
        progress, answer, keep, retry = on_host(Search._next, step, *known, only_if=unsettled)
        status = jnp.where(answer.optimal, int(Status.OPTIMAL), progress.status)
        return Verdict(answer.verified, True, answer, retry, progress._replace(status=status), keep)

    def _search(self, solver: Solver, start: Any, valid: Bool[Array, ""]) -> Outcome:
        # The status follows from all attempts, and not only from the one that was kept.
        outcome = super()._search(solver, start, valid)
        return outcome._replace(status=outcome.findings.last.status)

    def _resumed(self, previous: Progress | None) -> Progress:
        view = View.blank(self.blocks, self.plant)
        blank = view, view.frame.gain if self.cost.charges_gain else None, 0.0
        frame = previous and previous.view.frame
        first = Progress(*on_host(Search._first, blank, self, frame, vectorised=True))
        return first._replace(strictness=previous.strictness) if previous else first

    def _nothing(self) -> Answer:
        return Answer(jax.tree.map(np.zeros_like, Frame.identity(self.plant)))

    def _remedy(self) -> str:
        return FEWER_STATES

    def _answer(self, solution: Solution, view: View, answer: Answer) -> tuple[Array, Array, Any]:
        """The value, X and the gain, with the derivatives of the solution that they came from."""
        x = solution.variables
        objective, X, Y = frozen_unless(answer.solved, (solution.value, x["X"], x["Y"]))
        objective = precomputed(answer.objective, lambda value: value, objective)
        T, _, gain = answer.frame
        X, gain = precomputed((T @ T.T, gain), _in_own_units, view, X, Y, answer.solved)
        if self.cost.squared:
            objective = jnp.where(answer.verified, root(objective), jnp.nan)
        return objective, X, gain

    # The rest runs on the host.

    def _first(self, frame: Frame | None) -> tuple[View, Any, np.ndarray]:
        side = open_side(self.blocks)
        return *self._placed(frame or self.cost.first_frame(self.plant), side), side

    def _placed(self, frame: Frame, side: np.ndarray) -> tuple[View, Any]:
        view = View.of(self.blocks, self.plant, frame)
        return view, gain_charge(view.plant, side * view.size) if self.cost.charges_gain else None

    def _judged(self, progress: Progress, *found: Any) -> Answer:
        """Check a batch of solutions."""
        (X, Y, value, status, violation, duals), view = found, progress.view
        C, inverse, positive = factored(X)
        frame = view.following(C, inverse, Y)
        positive &= each_finite(frame)
        frame = pick(positive, frame, view.frame)
        passed = positive & certifies(self.blocks, self.plant, frame)
        solved, converged = np.isfinite(value), status == Status.OPTIMAL
        verified = passed & solved & (converged | (violation <= tol.FEASIBLE))

        paid = (progress.charge * Y).sum(axis=(1, 2)) if self.cost.charges_gain else 0.0
        traces = (np.einsum("...ii->...", Z).reshape(len(X), -1).sum(axis=1) for Z in duals)
        # Where only an infinite gain is optimal, the charge leaves about as much to be gained.
        excess = progress.strictness * sum(traces) + abs(paid)
        optimal = verified & converged & (excess <= tol.OPTIMALITY * abs(value))
        usable = positive & (solved | passed)
        return Answer(frame, value - paid, verified, optimal, verified, passed, usable)

    def _next(self, progress: Progress, trial: Answer, status: Any) -> tuple:
        """One member's progress, its answer, whether to keep that, and whether to go on."""
        if trial.optimal:
            keep = progress.converged > trial.objective * (1 + tol.SAME_VALUE)
            return progress, trial, keep, False
        answer, shown = trial, Status.SUBOPTIMAL
        if not trial.verified:
            if real_interval(self.blocks) is None:
                return progress._replace(status=Status.INFEASIBLE), self._nothing(), False, False
            answer, shown = self._without_solver(trial, status, first=progress.number == 0)
        if progress.number > 0:
            shown = max(progress.status, shown, key=_precedence)
        rank = answer.objective * (
            1 + tol.IMPROVEMENT * (progress.number if answer.solved else tol.ATTEMPTS)
        )
        if keep := rank < progress.to_beat:
            converged = answer.objective if answer.solved and status == Status.OPTIMAL else np.inf
            progress = progress._replace(to_beat=rank, converged=converged)
        progress = progress._replace(status=shown, number=progress.number + 1)
        retry = trial.usable or progress.fresh_starts < len(self._starts)
        return self._moved_on(progress, trial, status) if retry else progress, answer, keep, retry

    def _without_solver(self, trial: Answer, status: Any, first: bool) -> tuple[Answer, Status]:
        """After a failed attempt: a certificate that takes no solve, or why there is none."""
        if first:
            frame = self._start(self._starts[-1])
            bound = self.cost.bound(frame)
            if np.isfinite(bound) and certifies(self.blocks, self.plant, frame):
                return Answer(frame, bound, True), Status.SUBOPTIMAL
            if self.plant.B is not None and np.isfinite(
                mode := starts.stuck_mode(self.blocks, self.plant)
            ):
                return self._nothing()._replace(stuck_mode=mode), Status.UNCONTROLLABLE
        if status == Status.INFEASIBLE:
            # Only its poles can deny one plant without limits a certificate, and not the solver.
            unverified = len(self.plant.A) == 1 and not self.cost.has_limits
        else:
            unverified = trial.usable or status in (Status.OPTIMAL, Status.INACCURATE)
        return self._nothing(), Status.UNVERIFIED if unverified else status

    def _moved_on(self, progress: Progress, trial: Answer, status: Any) -> Progress:
        frame = trial.frame if trial.usable else self._start(self._starts[progress.fresh_starts])
        (view, charge), strictness = self._placed(frame, progress.side), progress.strictness
        if status == Status.OPTIMAL:
            # A solution that fails its check needs more room. One that passes paid too much for it.
            factor = tol.STRICTNESS_STEP ** (-1 if trial.passed else int(progress.refining))
            needed = min(2 * rounding(self.blocks, self.plant, view), tol.MAX_STRICTNESS)
            strictness = max(factor * strictness, needed)
        fresh = progress.fresh_starts + (not trial.usable)
        moved = progress._replace(view=view, charge=charge, strictness=strictness)
        return moved._replace(fresh_starts=fresh, refining=trial.usable)

    @property
    def _starts(self) -> tuple[Callable[[Blocks, Plant], Frame], ...]:
        if self.plant.B is None:
            return starts.by_reflections, starts.modal
        return starts.balanced, starts.by_riccati

    def _start(self, start: Callable[[Blocks, Plant], Frame]) -> Frame:
        """A fresh start of the right size, or the caller's coordinates if it breaks down."""
        try:
            rate = starts.natural_rate(self.blocks, self.plant.A)
            frame = self.cost.normalized(start(self.blocks, self.plant), np.asarray(rate))
            if np.isfinite(frame.closed(self.plant)).all():
                return frame
        except np.linalg.LinAlgError:
            pass
        return Frame.identity(self.plant)


def _precedence(status: Any) -> int:
    return _PRECEDENCE.index(status) if status in _PRECEDENCE else -1


def _in_own_units(view: View, X: Array, Y: Array | None, solved: Array) -> tuple[Array, Any]:
    X, T = jnp.where(solved, X, np.eye(len(X))), view.frame.T
    return T @ X @ T.T, None if Y is None else view.following(*square_root(X), Y).gain
