"""Peak gain, least gain and passivity index of a system on a union of bands."""

from typing import Any, Literal

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float

from .._guarded import root
from .._masking import all_finite, frozen_unless
from .._result import Result, Status, raise_on_failure
from ..lmi import Scalar, Solver, minimize
from ..lmi._settings import is_smoothed
from ..systems import StateSpace, as_state_space
from ._axis import Axis, as_axis, as_edges, radians_per_unit, whole_axis
from ._lemma import Form, Layout, arrange, assemble
from ._level_sets import evaluate, search
from ._measures import Measure
from ._resolvent import balancing
from ._theorem import Multipliers

Method = Literal["level_sets", "lmi"]
_AGREEMENT = 1e-4


class SumOfSquares(eqx.Module):
    """The certificate of the sampled form: -H* Θ H = Σⱼ Vⱼ grams[b, j] Vⱼᵀ on each band b.

    It holds at `frequencies[b]`, with Vⱼ = I ⊗ `bases[b, j, k]` at node k, and so on all of the
    band. With several inputs the left side is in its real form [[Re, -Im], [Im, Re]].
    """

    frequencies: Float[Array, "bands K"]
    bases: Float[Array, "bands 2 K d"]
    grams: Float[Array, "bands 2 size size"]


class Gain(Result):
    """The extreme `value` of a response on the bands, and a `frequency` at which it is reached.

    The LMI method adds a `certificate`: `SumOfSquares`, or `Multipliers` for each LMI of the
    other forms. It is for the transposed system if that has fewer inputs.
    """

    frequency: Float[Array, ""]
    certificate: SumOfSquares | tuple[Multipliers, ...] | None


class Passivity(Gain):
    """`passive` says that no pole is unstable and the index is not negative, up to rounding."""

    passive: Bool[Array, ""]


def peak_gain(
    system: Any,
    bands: Any = None,
    *,
    fs: ArrayLike | None = None,
    method: Method | None = None,
    form: Form | None = None,
    solver: Solver | None = None,
    throw: bool = True,
) -> Gain:
    """The largest singular value of the response over `bands`, `[(lo, hi), ...]` or None for all.

    Frequencies are in rad/s, or in discrete time in rad/sample or the units of `fs`. The system
    need not be stable. A pole on a band gives the status POLE_ON_BAND.

    The default method is Hamiltonian level sets. `method="lmi"`, a `form` (see `Lemma`) or a
    `solver` selects the KYP lemma with Θ = diag(I, -γ² I) on (y, u), and returns its certificate.

    >>> result = peak_gain(([1], [1, 0.2, 1]), [(0, 0.5), (2, 3)])
    >>> round(float(result.value), 6), float(result.frequency)
    (1.321637, 0.5)
    """
    return _extreme(Measure.PEAK, system, bands, fs, method, form, solver, throw)


def least_gain(
    system: Any,
    bands: Any = None,
    *,
    fs: ArrayLike | None = None,
    method: Method | None = None,
    form: Form | None = None,
    solver: Solver | None = None,
    throw: bool = True,
) -> Gain:
    """The minimum over the bands of the last of the min(p, m) singular values of the response.

    The arguments are those of `peak_gain`, and Θ = diag(-I, γ² I).
    """
    return _extreme(Measure.LEAST, system, bands, fs, method, form, solver, throw)


def passivity_index(
    system: Any,
    bands: Any = None,
    *,
    fs: ArrayLike | None = None,
    method: Method | None = None,
    form: Form | None = None,
    solver: Solver | None = None,
    throw: bool = True,
) -> Passivity:
    """The largest ν with (G + G*) / 2 ⪰ ν I on the bands. A negative ν is a lack of passivity.

    The arguments are those of `peak_gain`, and Θ = [[0, -I/2], [-I/2, ν I]].

    >>> round(float(passivity_index(([1], [1, 1]), [(0, 1)]).value), 6)
    0.5
    """
    return _extreme(Measure.PASSIVITY, system, bands, fs, method, form, solver, throw)


def _extreme(
    measure: Measure,
    system: Any,
    bands: Any,
    fs: ArrayLike | None,
    method: Method | None,
    form: Form | None,
    solver: Solver | None,
    throw: bool,
) -> Any:
    system = as_state_space(system)
    circular, (p, m) = system.is_discrete, system.D.shape
    if measure is Measure.PASSIVITY and p != m:
        raise ValueError(f"passivity needs as many outputs as inputs, got {p} and {m}")
    if method not in (None, "level_sets", "lmi"):
        raise ValueError(f'method must be "level_sets" or "lmi", got {method!r}')
    asks_for_lmi = form is not None or solver is not None
    if method == "level_sets" and asks_for_lmi:
        raise ValueError('form and solver belong to method="lmi"')
    real = not any(jnp.iscomplexobj(leaf) for leaf in jax.tree.leaves(system))
    unit = radians_per_unit(fs, circular, throw)
    if bands is None:
        edges = whole_axis(circular, real)
    else:
        edges = as_edges(bands, circular, unit=unit, throw=throw)
    layout = None
    if method == "lmi" or asks_for_lmi:
        layout = arrange(edges, circular, form, system.n_states, min(p, m), throw)
        edges = layout.edges
    matrices = (system.A, system.B, system.C, system.D)
    result = _solve(
        measure, matrices, circular, real, edges, jnp.asarray(unit, float), layout, solver
    )
    return raise_on_failure(result, throw)


@eqx.filter_jit
def _solve(
    measure: Measure,
    matrices: tuple[Array, ...],
    circular: bool,
    real: bool,
    edges: Float[Array, "bands 2"],
    unit: Float[Array, ""],
    layout: Layout | None,
    solver: Solver | None,
) -> Gain:
    valid = all_finite(matrices) & ~jnp.isnan(edges).any()
    if layout is not None:
        valid &= ~jnp.isnan(layout.intervals).any()
    A, B, C, D = matrices
    if not len(A):
        A, B, C = jnp.full((1, 1), -0.5), jnp.zeros((1, D.shape[1])), jnp.zeros((len(D), 1))
    if D.shape[0] < D.shape[1]:
        A, B, C, D = A.T, C.T, B.T, D.T
    axis, dt = as_axis("discrete" if circular else "continuous"), circular or None
    t = balancing(A)
    balanced = StateSpace(A * t / t[:, None], B / t[:, None], C * t, D, dt)
    worst = search(measure, balanced, edges, axis)
    good = valid & ~worst.singular
    value, frequency = evaluate(measure, *frozen_unless(good, (balanced, edges)), axis, worst)
    status = jnp.where(worst.converged, Status.OPTIMAL, Status.MAX_STEPS)
    lossless = value >= -1e-12 * worst.size

    certificate = None
    if layout is not None:
        exact = jax.lax.stop_gradient(value)
        system, layout = frozen_unless(good, (StateSpace(A, B, C, D, dt), layout))
        value, status, certificate = _by_lmi(
            measure, system, layout, axis, real, exact, worst.size, solver
        )
    status = jnp.where(valid, jnp.where(good, status, Status.POLE_ON_BAND), Status.INVALID_INPUT)
    value = jnp.where(good, value, jnp.where(valid & (measure is Measure.PEAK), jnp.inf, jnp.nan))
    value, frequency = frozen_unless(
        jnp.isfinite(value),
        (value, frequency / frozen_unless(good & jnp.isfinite(frequency), unit)),
    )
    if measure is not Measure.PASSIVITY:
        return Gain(value, status, frequency, certificate)
    growth = jnp.abs(worst.poles) - 1 if circular else worst.poles.real
    stable = growth.max() <= 1e-14 * jnp.abs(worst.poles).max()
    return Passivity(value, status, frequency, certificate, good & stable & lossless)


def _by_lmi(
    measure: Measure,
    system: StateSpace,
    layout: Layout,
    axis: Axis,
    real: bool,
    exact: Float[Array, ""],
    size: Float[Array, ""],
    solver: Solver | None,
) -> tuple[Array, Array, SumOfSquares | tuple[Multipliers, ...]]:
    """The value by the lemma. That of the level sets only sets the unit and checks the answer."""
    (p, m), n = system.D.shape, system.n_states
    parts, _ = assemble(system.A, system.B, layout, axis, real)
    unit = jnp.maximum(jnp.abs(exact), 1e-3 * size + 1e-100)
    output = jnp.vstack([jnp.hstack([system.C, system.D]) / unit, jnp.eye(m, n + m, n)])

    def problem(x: dict[str, Any]) -> tuple[Array, list]:
        theta = measure.theta(x["level"], p, m)
        return measure.sign * x["level"], parts.constraints(theta, output, x["kyp"])

    variables = {"level": Scalar(), "kyp": parts.variables}
    solution = minimize(problem, variables, solver=solver, throw=False)
    level = measure.sign * solution.value
    solved, factor = jnp.isfinite(level), unit
    if measure is not Measure.PASSIVITY:
        level, factor = root(jnp.where(solved, level, 0.0)), unit**2
    value = jnp.where(solved, unit * level, jnp.nan)
    # No relative accuracy can be asked of a zero.
    floor = jnp.where(jnp.abs(exact) <= 1e-12 * size, 1e-5 * size + 1e-100, 0.0)
    agrees = (jnp.abs(value - exact) <= _AGREEMENT * jnp.abs(exact) + floor) | is_smoothed(solver)
    status = jnp.where(solution.ok & ~agrees, Status.INACCURATE, solution.status)
    if parts.grid is None:
        pairs = zip(parts.theorems, solution.variables["kyp"], strict=True)
        return value, status, tuple(part.certificate(x, factor) for part, x in pairs)
    x, y = jnp.moveaxis(jax.lax.stop_gradient(parts.grid.points), -1, 0)
    nodes = 2 * jnp.arctan2(x, y) if axis.circular else x / y
    return value, status, SumOfSquares(nodes, parts.grid.bases, factor * jnp.array(solution.grams))
