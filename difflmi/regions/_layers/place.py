"""State feedback and observer gains that put the poles into a region."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

from ..._base.checks import is_traced
from ..._base.result import Result, Status
from ...lmi import Solution, Solver
from ...lmi._posed import Posed
from ...lmi._settings import as_solver, centred
from ...systems import StateSpace
from .. import _tolerances as tol
from .._named import disk, half_plane
from .._plant import Plant, from_systems, ports, state_matrices, with_inputs
from .._region import Region, require_region
from .costs import Conditioning, Cost, GainNorm
from .norms import H2, Hinf, Norms
from .outline import real_interval
from .search import Answer, Progress, Search


class Placement(Result):
    """The result of `place` and `place_observer`.

    Attributes:
        value: the least cost. It is only an upper bound if the status is `SUBOPTIMAL`, and is not
            finite if there is no gain.
        gain: the checked gain, or zeros if there is none. `.verified` says whether there is one,
            and `.ok` whether it is optimal too.
        X: its certificate, or zeros. For an observer it belongs to $(A - GC)^T$.
        stuck_mode: if the status is `UNCONTROLLABLE`, a pole outside the region that no gain moves.
            Otherwise NaN.
    """

    gain: Float[Array, "... r c"]
    X: Float[Array, "... n n"]
    stuck_mode: Complex[Array, "..."]

    def _printed(self) -> dict[str, Any]:
        stuck = self.status == Status.UNCONTROLLABLE
        return {"stuck_mode": self.stuck_mode} if stuck else {"gain": self.gain, "X": self.X}


def place(
    A: Any,
    B: Any = None,
    region: Region | None = None,
    *,
    cost: Any = "conditioning",
    dt: Any = None,
    solver: Solver | None = None,
    throw: bool = True,
    warm_start: Placement | None = None,
) -> Placement:
    r"""A gain $K$ for $u = -K x$ that puts the poles of $A - BK$ into the region.

    $$L \otimes X + M \otimes (AX - BY) + M^T \otimes (AX - BY)^T \prec 0, \quad X \succ 0,
    \quad K = Y X^{-1}$$

    This is the design of Chilali and Gahinet (1996). Every gain that comes back has been checked
    by the eigenvalues of its closed loop.

    Args:
        A: the state matrix, or a stack of vertices whose convex hull $K$ is to serve. In
            `place(system, region)` it is a system, or a list of them.
        B: the input matrix, or one for each vertex.
        region: where the poles should be, in the s-plane or the z-plane alike.
        cost: "conditioning" for the least $t$ with $I \preceq X \preceq t I$; "gain" for the least
            bound on the spectral norm of $K$; an `H2` or `Hinf` norm; or a list of norms.
        dt: None for continuous time, or a sample time or True, as for `StateSpace`. Only
            norms depend on it, and a system brings its own.
        solver: `InteriorPoint()`, the default, or `CvxpyLayers()`.
        throw: raise if there is no checked gain. With False, read `.status` or `.verified`.
        warm_start: the result of the same call with nearby data, which saves steps.

    Returns:
        A `Placement`.

    Statuses:
        - `OPTIMAL`: the gain passed its check, and the cost is the least.
        - `SUBOPTIMAL`: it passed, but the value is only an upper bound, as when the optimum is
          beyond float64. Nothing is raised. `.verified` is true, and `.ok` is false.
        - `INFEASIBLE`: the region is empty, the vertices have no common $X$, or a limit is too
          tight.
        - `UNCONTROLLABLE`: no gain moves `.stuck_mode`, which is outside the region.
        - `UNVERIFIED`, `STALLED`, `MAX_STEPS`: no gain passed, and nothing is proved.
        - `INVALID_INPUT`: the data holds NaN or inf, or is traced and out of range.

    Examples:
        >>> A, B, region = np.eye(2, k=1), np.array([[0.0], [1.0]]), dl.regions.disk(-2, 1)
        >>> design = dl.regions.place(A, B, region)
        >>> (abs(np.linalg.eigvals(A - B @ design.gain) + 2) < 1).tolist()
        [True, True]
    """
    layer = _feedback(A, B, region, cost, dt, throw, dual=False)
    return layer.solve(solver=solver, throw=throw, warm_start=warm_start)


def place_observer(
    A: Any,
    C: Any = None,
    region: Region | None = None,
    *,
    cost: Any = "conditioning",
    dt: Any = None,
    solver: Solver | None = None,
    throw: bool = True,
    warm_start: Placement | None = None,
) -> Placement:
    r"""An observer gain $G$ that puts the poles of $A - GC$ into the region.

    It is `place` for $(A^T, C^T)$. A norm as the cost is that from $w$ to $z$ of the estimation
    error $e$, so its $D$ is the noise in the measurement:

    $$\dot e = (A - GC) e + (B_w - GD) w, \qquad z = C_z e + D_w w$$

    Args:
        A: the state matrix, or a stack of vertices. In `place_observer(system, region)` it is a
            system, or a list of them.
        C: the output matrix, or one for each vertex.
        region: where the poles should be.
        cost: as for `place`.
        dt: as for `place`.
        solver: `InteriorPoint()`, the default, or `CvxpyLayers()`.
        throw: raise if there is no checked gain. With False, read `.status` or `.verified`.
        warm_start: the result of the same call with nearby data, which saves steps.

    Returns:
        A `Placement`, whose `.gain` is $G$.

    Statuses:
        - `OPTIMAL`, `SUBOPTIMAL`, `INFEASIBLE`: as for `place`.
        - `UNCONTROLLABLE`: `.stuck_mode` is outside the region, and unobservable.
        - `UNVERIFIED`, `STALLED`, `MAX_STEPS`, `INVALID_INPUT`: as for `place`.

    Examples:
        >>> A, C, region = np.eye(2, k=1), np.array([[1.0, 0.0]]), dl.regions.disk(-2, 1)
        >>> design = dl.regions.place_observer(A, C, region)
        >>> (abs(np.linalg.eigvals(A - design.gain @ C) + 2) < 1).tolist()
        [True, True]
    """
    layer = _feedback(A, C, region, cost, dt, throw, dual=True)
    return layer.solve(solver=solver, throw=throw, warm_start=warm_start)


class Feedback(Search):
    """The search with a gain. If it is `dual`, the plant is the transpose of an observer's."""

    dual: bool = eqx.field(static=True)

    def result(self, solution: Solution, progress: Progress, answer: Answer) -> Placement:
        value, X, gain = self._answer(solution, progress.view, answer)
        return Placement(value, solution.status, gain, X, answer.stuck_mode)

    def messages(self, result: Placement) -> Mapping[Status, str]:
        kind = "unobservable" if self.dual else "uncontrollable"
        remedy = "a sensor" if self.dual else "an actuator"
        stuck = f"An {kind} mode (see .stuck_mode)"
        infeasible = (
            "No gain has a certificate. The region may be empty, the vertices of a polytope too "
            "far apart for one X, or a limit too tight. With a norm as the cost, poles must also "
            "be stable."
        )
        if not is_traced(result.status, result.stuck_mode, self.blocks):
            mode = complex(result.stuck_mode)
            pair = f" ± {abs(mode.imag):.6g}j" if mode.imag else ""
            stuck = f"The {kind} mode at {mode.real:.6g}{pair}"
            blocks = jax.tree.map(np.asarray, self.blocks)
            if int(result.status) == Status.INFEASIBLE and real_interval(blocks) is None:
                infeasible = "The region is empty, or has no stable part."
        return {
            Status.UNCONTROLLABLE: f"{stuck} lies outside the region. Widen it or add {remedy}.",
            Status.INFEASIBLE: infeasible,
        }

    def _evaluated(self, solver: Solver | None, warm_start: Result | None) -> tuple[Any, Any]:
        if solver is None and self.plant.A.shape[-1] >= tol.COARSE_FROM:
            solver = dataclasses.replace(as_solver(None), target=tol.COARSE_TARGET)  # type: ignore[call-arg]
        # An observer shares the compiled code of its dual.
        result, faults = Search._evaluated(
            dataclasses.replace(self, dual=False), solver, warm_start
        )
        return dataclasses.replace(result, gain=result.gain.T) if self.dual else result, faults

    def _posed(self, progress: Progress, solver: Solver) -> Posed:
        closed = tol.CENTRING if self.plant.A.shape[-1] < tol.LARGE_FROM else tol.LARGE_CENTRING
        gap = jnp.where(progress.side == 0, closed, tol.OPEN_CENTRING)
        return super()._posed(progress, centred(solver, gap))


def _feedback(A: Any, B: Any, region: Any, cost: Any, dt: Any, throw: bool, dual: bool) -> Feedback:
    name = "C" if dual else "B"
    if isinstance(B, Region) and region is None:
        B, region = None, B
    region = require_region(region)
    discrete = dt is not None and StateSpace(0.0, 0.0, 0.0, dt=dt).is_discrete
    if B is None:
        if hasattr(A, "shape") and not hasattr(A, "dt"):
            raise TypeError(f"{name} is missing: give A, {name} and a region, or a system and one")
        A, inputs, outputs, sampled = from_systems(A)
        B, discrete = outputs if dual else inputs, discrete or sampled
    A = state_matrices(A)
    B = ports(B, name, A.shape[-1], output=dual)
    plant = with_inputs(A.mT, B.mT, name) if dual else with_inputs(A, B, name)

    objective = _cost(cost, plant, region, discrete, dual, throw)
    if isinstance(objective, Norms):
        region &= disk() if discrete else half_plane()
    return Feedback(plant, region.blocks, objective, dual)


def _cost(cost: Any, plant: Plant, region: Region, discrete: bool, dual: bool, throw: bool) -> Cost:
    assert plant.B is not None
    if isinstance(cost, str) and cost == "conditioning":
        upright = all(
            len(M) == 1
            or (
                not is_traced(M)
                and np.allclose(M, np.asarray(M).T, 0, tol.NEGLIGIBLE * np.abs(M).max())
            )
            for _, M in region.blocks
        )
        return Conditioning(has_gain=True, pin_skew=upright and plant.B.shape[-1] > 1)
    if isinstance(cost, str) and cost == "gain":
        return GainNorm()
    norms = [cost] if isinstance(cost, H2 | Hinf) else cost
    if not isinstance(norms, list | tuple) or not all(isinstance(n, H2 | Hinf) for n in norms):
        raise ValueError(
            'cost must be "conditioning", "gain", regions.H2(...), regions.Hinf(...) or a list of '
            f"such norms, got {cost!r}"
        )
    return Norms.of(norms, plant, discrete, dual, throw)
