"""State feedback and observer gains that put the poles into a region."""

from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Complex, Float

from .._base.advice import if_too_large
from .._base.checks import is_traced
from .._base.result import Result, Status, raise_on_failure
from ..lmi import Solver
from ..lmi._settings import centred
from ..systems import StateSpace
from ._attempts import search
from ._costs import Conditioning, Cost, GainNorm, open_side
from ._named import disk, half_plane
from ._norms import H2, Hinf, Norms
from ._pencil import Block
from ._plant import FEWER_STATES, Plant, from_systems, ports, sanitized, state_matrices, with_inputs
from ._region import Region, require_region

# The gap of the central gain. Rounding noise falls as it grows, which a large plant needs. In an
# open region the gain itself grows with it, as the barrier outweighs the charge on the gain.
_CENTRING, _LARGE_CENTRING, _OPEN_CENTRING = 3e-6, 1e-5, 1e-6
_LARGE_FROM = 10


class Placement(Result):
    """The result of `place` and `place_observer`.

    Attributes:
        value: the least cost; only an upper bound if the status is SUBOPTIMAL; and not finite if
            there is no gain.
        gain: the checked gain, or zeros if there is none.
        X: its certificate, or zeros. For an observer it belongs to (A - gain·C)ᵀ.
        stuck_mode: if the status is UNCONTROLLABLE, a pole outside the region that no gain moves.
            Otherwise NaN.
    """

    gain: Float[Array, "... r c"]
    X: Float[Array, "... n n"]
    stuck_mode: Complex[Array, "..."]

    @property
    def verified(self) -> Bool[Array, "..."]:
        """Whether the gain puts the poles into the region. `.ok` also needs it to be optimal."""
        return self.ok | (self.status == Status.SUBOPTIMAL)


def place(
    A: Any,
    B: Any = None,
    region: Region | None = None,
    *,
    cost: Any = "conditioning",
    dt: Any = None,
    solver: Solver | None = None,
    throw: bool = True,
) -> Placement:
    """A gain K for u = -K x that puts the poles of A - BK into the region.

    It solves L ⊗ X + M ⊗ (AX - BY) + Mᵀ ⊗ (AX - BY)ᵀ ≺ 0 for X ≻ 0 and Y = K X (Chilali and
    Gahinet, 1996). Every gain that comes back has been checked by eigenvalues. If the optimum is
    beyond float64, it is a checked gain with the status SUBOPTIMAL, which does not raise.

    >>> design = place([[0, 1], [0, 0]], [0, 1], regions.damped(1.0, 4.0, 0.8))
    >>> design.gain.shape
    (1, 2)

    Args:
        A, B: the plant. Either may be a stack of vertices, and K then serves their convex hull.
            `place(system, region)` takes a system object or a list of them.
        region: where the poles should be, in the s-plane or the z-plane alike.
        cost: "conditioning" for the least t with I ⪯ X ⪯ t I; "gain" for the least bound on the
            spectral norm of K; an `H2` or `Hinf` norm; or a list of norms, for a mixed design.
        dt: None for continuous time, or a sample time or True, as for `StateSpace`. Only
            norms depend on it, and a system object brings its own.
        solver: `InteriorPoint()`, the default, or `CvxpyLayers()`.
        throw: raise if there is no checked gain. With False, read `.status` or `.verified`.
    """
    return _design(A, B, region, cost, dt, solver, throw, dual=False)


def place_observer(
    A: Any,
    C: Any = None,
    region: Region | None = None,
    *,
    cost: Any = "conditioning",
    dt: Any = None,
    solver: Solver | None = None,
    throw: bool = True,
) -> Placement:
    """An observer gain G that puts the poles of A - GC into the region: `place` on (Aᵀ, Cᵀ).

    A norm as the cost is that from w to z of the estimation error e' = (A - GC) e + (Bw - GD) w,
    z = Cz e + Dw w, so its D is the noise in the measurement. UNCONTROLLABLE means unobservable.
    """
    return _design(A, C, region, cost, dt, solver, throw, dual=True)


def _design(
    A: Any, B: Any, region: Any, cost: Any, dt: Any, solver: Solver | None, throw: bool, dual: bool
) -> Placement:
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
    result, empty = _place(plant, region.blocks, objective, solver)
    if dual:
        result = eqx.tree_at(lambda result: result.gain, result, result.gain.T)
    if not throw:
        return result
    messages = _messages(result, empty, dual)
    return raise_on_failure(result, throw, allow=(Status.SUBOPTIMAL,), messages=messages)


def _cost(cost: Any, plant: Plant, region: Region, discrete: bool, dual: bool, throw: bool) -> Cost:
    assert plant.B is not None
    if isinstance(cost, str) and cost == "conditioning":
        upright = all(
            len(M) == 1
            or (not is_traced(M) and np.allclose(M, np.asarray(M).T, 0, 1e-12 * np.abs(M).max()))
            for _, M in region.blocks
        )
        return Conditioning(pin_skew=upright and plant.B.shape[-1] > 1)
    if isinstance(cost, str) and cost == "gain":
        return GainNorm()
    norms = [cost] if isinstance(cost, H2 | Hinf) else cost
    if not isinstance(norms, list | tuple) or not all(isinstance(n, H2 | Hinf) for n in norms):
        raise ValueError(
            'cost must be "conditioning", "gain", regions.H2(...), regions.Hinf(...) or a list of '
            f"such norms, got {cost!r}"
        )
    return Norms.of(norms, plant, discrete, dual, throw)


def _messages(result: Placement, empty: Array, dual: bool) -> dict[Status, str]:
    kind, remedy = ("unobservable", "a sensor") if dual else ("uncontrollable", "an actuator")
    stuck = f"An {kind} mode (see .stuck_mode)"
    infeasible = (
        "No gain has a certificate. The region may be empty, the vertices of a polytope too far "
        "apart for one X, or a limit too tight. With a norm as the cost, poles must also be stable."
    )
    if not is_traced(result.stuck_mode, empty):
        mode = complex(result.stuck_mode)
        pair = f" ± {abs(mode.imag):.6g}j" if mode.imag else ""
        stuck = f"The {kind} mode at {mode.real:.6g}{pair}"
        infeasible = "The region is empty, or has no stable part." if empty else infeasible
    return {
        Status.UNCONTROLLABLE: f"{stuck} lies outside the region. Widen it or add {remedy}.",
        Status.INFEASIBLE: infeasible,
    }


def _centring(blocks: tuple[Block, ...], states: int) -> Float[Array, ""]:
    closed = _CENTRING if states < _LARGE_FROM else _LARGE_CENTRING
    return jnp.where(open_side(blocks) == 0, closed, _OPEN_CENTRING)


@eqx.filter_jit
@if_too_large(FEWER_STATES)
def _place(
    plant: Plant, blocks: tuple[Block, ...], cost: Cost, solver: Solver | None
) -> tuple[Placement, Bool[Array, ""]]:
    (plant, blocks, cost), valid = sanitized((plant, blocks, cost))
    solver = centred(solver, _centring(blocks, plant.A.shape[-1]))
    outcome = search(blocks, plant, cost, solver, valid).failing(~valid, Status.INVALID_INPUT)
    T, _, gain = outcome.frame
    assert gain is not None
    return Placement(outcome.value, outcome.status, gain, T @ T.T, outcome.mode), outcome.empty
