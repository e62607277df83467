"""Peak gain, least gain and passivity index of a system on a union of bands."""

from typing import Any, Literal

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float

from .._base.advice import if_too_large
from .._base.masking import all_finite, frozen_unless
from .._base.result import Result, Status, raise_on_failure
from ..lmi import Solver
from ..systems import StateSpace, as_state_space
from ._axis import as_edges, radians_per_unit, whole_axis
from ._deflation import centred_axis, deflate
from ._gain_lmi import SumOfSquares, by_lmi
from ._lemma import Form, Layout, arrange
from ._level_sets import search
from ._measures import Measure
from ._theorem import Multipliers
from ._worst_case import evaluate

Method = Literal["level_sets", "lmi"]

_BETTER_FORM = (
    "polynomial coefficients (b, a) lose a filter of high order or low cut-off: pass it as zeros, "
    "poles and gain (zpk) or as second-order sections (sos)."
)
_MESSAGES = {
    Status.POLE_ON_BAND: f"{Status.POLE_ON_BAND.advice} If there should be none, {_BETTER_FORM}",
    Status.UNVERIFIED: "The value failed its independent check, as rounding errors swamp the "
    f"response in these coordinates. In particular, {_BETTER_FORM}",
}


class Gain(Result):
    """The extreme `value` of a response on the bands, and a `frequency` at which it is reached.

    The LMI method adds a `certificate`: `SumOfSquares`, or `Multipliers` for each LMI of the
    other forms. It is for the transposed system if that has fewer inputs.
    """

    frequency: Float[Array, ""]
    certificate: SumOfSquares | tuple[Multipliers, ...] | None


class Passivity(Gain):
    """`passive` says that the index is not negative, up to rounding, and no pole is unstable.

    A pole on the axis, on the bands or not, must be simple with a positive semidefinite residue.
    """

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
    need not be stable. A pole on a band gives the status POLE_ON_BAND, unless a zero cancels it.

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

    The arguments are those of `peak_gain`, and Θ = diag(-I, γ² I). Poles may lie on the bands.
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

    The arguments are those of `peak_gain`, and Θ = [[0, -I/2], [-I/2, ν I]]. The poles of a
    lossless part, such as an integrator, may lie on the bands.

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
    with if_too_large('Leave out method="lmi", form and solver, pass fewer states or bands'):
        result = _solve(
            measure, matrices, circular, real, edges, jnp.asarray(unit, float), layout, solver
        )
    return raise_on_failure(result, throw, messages=_MESSAGES)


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
    system, axis = StateSpace(A, B, C, D, circular or None), centred_axis(circular)
    system = frozen_unless(valid, system)
    rest = deflate(system, edges, hermitian=measure is Measure.PASSIVITY)
    # Beside a pole the least gain is large or tends to a limit, so the search can go on.
    unbounded = rest.singular & (measure is not Measure.LEAST)
    worst = search(measure, rest.system, edges, axis, valid & ~unbounded, rest.singular)
    found = valid & ~unbounded & jnp.isfinite(worst.value)
    value, frequency, noise, accurate = evaluate(
        measure, *frozen_unless(found, (rest, edges)), axis, worst
    )
    good = found & accurate
    unbounded |= rest.singular & ~good
    status = jnp.where(worst.converged, Status.OPTIMAL, Status.MAX_STEPS)
    passive = good & worst.converged & rest.stable & (value >= -noise)

    certificate = None
    if layout is not None:
        exact = jax.lax.stop_gradient(value)
        rest, layout = frozen_unless(good, (rest, layout))
        value, status, certificate = by_lmi(
            measure, rest, layout, real, exact, noise, worst, solver
        )
    status = jnp.select(
        [~valid, unbounded, ~good],
        [Status.INVALID_INPUT, Status.POLE_ON_BAND, Status.UNVERIFIED],
        status,
    )
    infinite = unbounded & (measure is Measure.PEAK)
    value = jnp.where(good, value, jnp.where(infinite, jnp.inf, jnp.nan))
    frequency = jnp.where(unbounded, rest.frequency, frequency)
    value, frequency = frozen_unless(
        jnp.isfinite(value),
        (value, frequency / frozen_unless(good & jnp.isfinite(frequency), unit)),
    )
    if measure is Measure.PASSIVITY:
        return Passivity(value, status, frequency, certificate, passive)
    return Gain(value, status, frequency, certificate)
