"""Model matching with fixed poles."""

import math
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Complex, Float

from ..._base.advice import if_too_large
from ..._base.checks import as_size, reject
from ..._base.guarded import length
from ..._base.masking import all_finite, frozen_unless
from ..._base.result import Result, Status, raise_on_failure
from ...lmi import Solver
from ...systems import StateSpace, as_state_space
from .._axis import as_axis, as_edges, chart, fold, projective, radians_per_unit, whole_axis
from .._deflation import deflate
from .._measures import Measure
from .._resolvent import is_rounding, state_response, triangular
from .band import Band, Specification, known_delays, specify
from .minimax import MESSAGES, band_maxima, fit, verify
from .sampling import make_grid

_MAX_POLES = 1000
# The check inverts each λI - A at some twenty points per pole and band.
_MAX_WORK = 10_000_000
# The terms of a match may be this many times the target, before their rounding fails the check.
_CANCELLATION = 1e3


class Match(Result):
    """The best `system` K. `value` is the worst weighted error on the bands without a limit.

    `errors` holds the largest unweighted error on each band, measured apart from the LMI.
    """

    system: StateSpace
    errors: Float[Array, " bands"]


def match_model(
    target: Any,
    template: Any,
    bands: Any = None,
    *,
    left: Any = None,
    right: Any = None,
    fs: ArrayLike | None = None,
    degree: int | None = None,
    solver: Solver | None = None,
    throw: bool = True,
) -> Match:
    """The real system K with the A and B of `template` that minimises ‖target - left K right‖.

    The norm is the peak gain on the bands, and the unknowns are the C and D of K. `target`, `left`
    and `right` are systems or numbers. For feedforward control, `left` is the plant.

    `bands` is `[(lo, hi), ...]`, None for all frequencies, or a list of `Band`. A `Band` multiplies
    the target by its gain and delay, and brings its limit or weight: with `target=1` that designs
    the numerator of an IIR filter. Delays are for discrete time, where the LMI represents them
    with `degree` poles at the origin; only a traced delay above 8 needs more than the default.
    The states of all four systems and `degree` may add up to 1,000, and one system may have about
    200 on one band. A pole may lie on a band only if a zero of the same system cancels it.

    >>> result = match_model(([1], [1, 10]), ([1], [1, 10]), left=([1], [1, 1]))
    >>> round(float(result.system.C[0, 0]), 6), round(float(result.system.D[0, 0]), 6)
    (-9.0, 1.0)
    """
    template = as_state_space(template)
    circular = template.is_discrete
    target = _as_system(target, "target", template, template.n_inputs if right is None else None)
    right = _as_system(1 if right is None else right, "right", template, template.n_inputs)
    left = _as_system(1 if left is None else left, "left", template, target.n_outputs)
    if (left.n_outputs, right.n_inputs) != target.D.shape or right.n_outputs != template.n_inputs:
        raise ValueError(
            f"left K right must have the shape {target.D.shape} of target, but left has shape "
            f"{left.D.shape}, right {right.D.shape}, and template {template.n_inputs} inputs"
        )
    _as_system(template, "template", template, None)

    if isinstance(bands, list | tuple) and any(isinstance(band, Band) for band in bands):
        spec = specify(bands, circular, fs, throw)
        if not circular:
            message = "a delay needs discrete time: put a Padé approximation in target"
            spec, degree = reject(spec, spec.delay != 0, message, throw=throw), 0
        elif degree is None:
            longest = math.ceil(max([8, *map(abs, known_delays(bands))]))
            degree = 8 * math.ceil(as_size(longest, "a delay", most=_MAX_POLES - 16) / 8) + 8
    else:
        unit = radians_per_unit(fs, circular, throw)
        if bands is None:
            edges = whole_axis(circular, True)
        else:
            edges = as_edges(bands, circular, unit=unit, throw=throw)
        ones = jnp.ones(len(edges))
        spec, degree = Specification(edges, ones + 0j, 0 * ones, ones, (False,) * len(edges)), 0
    systems, degree = (target, left, right, template), as_size(degree, "degree", most=_MAX_POLES)
    poles = degree + sum(system.n_states for system in systems)
    as_size(poles, "the number of states in all systems, plus degree,", most=_MAX_POLES)
    work = len(spec.edges) * poles * sum(system.n_states**2 for system in systems)
    as_size(work, "bands × (states + degree) × the squared states of each system", most=_MAX_WORK)
    with if_too_large("Use fewer states, inputs, outputs or bands, lower the degree"):
        result = _match(systems, spec, degree, solver)
    return raise_on_failure(result, throw, messages=MESSAGES)


def _as_system(value: Any, name: str, template: StateSpace, size: int | None) -> StateSpace:
    """A real system in the time domain of the template. A number is a multiple of the identity."""
    if isinstance(value, int | float) or getattr(value, "shape", None) == ():
        value = StateSpace([], [], [], value * jnp.eye(size or 1))
    system = as_state_space(value)
    if any(jnp.iscomplexobj(leaf) for leaf in jax.tree.leaves(system)):
        raise TypeError(f"{name} must be a real system")
    unspecified = system.dt is True or template.dt is True
    same = system.is_discrete == template.is_discrete and (unspecified or system.dt == template.dt)
    if system.n_states and not same:
        raise ValueError(f"{name} has dt={system.dt}, but template has dt={template.dt}")
    return system


@eqx.filter_jit
def _match(
    systems: tuple[StateSpace, ...], spec: Specification, degree: int, solver: Solver | None
) -> Match:
    circular = systems[-1].is_discrete
    axis = as_axis("discrete" if circular else "continuous")
    valid = all_finite((systems, spec.gain, spec.allowance)) & ~jnp.isnan(spec.edges).any()
    template, (systems, spec) = systems[-1], frozen_unless(valid, (systems, spec))
    # The template's states are all signals, so only a mode that its input cannot reach is hidden.
    n = template.n_states
    states = StateSpace(
        template.A, template.B, jnp.eye(n), jnp.zeros((n, template.n_inputs)), template.dt
    )
    parts = [_regular(system, spec.edges) for system in (*systems[:3], states)]
    systems, poles, flags = zip(*parts, strict=True)
    singular = jnp.any(jnp.array(flags))
    systems, spec = frozen_unless(valid & ~singular, (systems, spec))
    counts = np.append(degree, np.ones(sum(system.n_states for system in systems), int))
    ends = projective(fold(spec.edges, circular), circular)
    grid = make_grid(ends, chart(axis), jnp.concatenate([jnp.zeros(1, complex), *poles]), counts)

    silent = [is_rounding(system, grid.points @ chart(axis).T) for system in systems]

    def sample(points: Float[Array, "bands k 2"]) -> tuple[Array, Array, Array, Array]:
        """The target, what is left and right of [C D], and the log of the denominator."""
        plane = points @ chart(axis).T
        log_denominator, responses = degree * jnp.log(jnp.sum(points**2, axis=-1)), []
        for system, noise in zip(systems, silent, strict=True):
            X, log = state_response(system.A, system.B, plane)
            log_denominator += log
            G = system.C @ X + system.D
            responses.append(G - jnp.where(noise, jax.lax.stop_gradient(G), 0))
        target, left, right, states = responses
        factor = spec.target(2 * jnp.arctan2(points[..., 0], points[..., 1]))[..., None, None]
        signals = jnp.concatenate([states @ right, right], axis=-2)
        return factor * target, left, signals, log_denominator

    target, left, signals, log_denominator = sample(grid.points)
    response = jnp.einsum("bkpq,bkjm->bkpmqj", left, signals).reshape(*target.shape, -1)
    coefficients, value, status = fit(response, target, grid, log_denominator, spec, solver)
    CD = coefficients.reshape(left.shape[-1], -1)

    def error(points: Float[Array, "bands k 2"]) -> Float[Array, "bands k"]:
        target, left, signals, _ = sample(points)
        return _gain(target - left @ CD @ signals)

    angles = jnp.pad(
        jnp.arctan(grid.radii), ((0, 0), (1, 1)), constant_values=((0, 0), (0, np.pi / 2))
    )
    starts = angles[:, :-1, None] + jnp.diff(angles)[..., None] * np.arange(3) / 3
    errors = band_maxima(error, grid.ends, starts.reshape(len(angles), -1))
    status = verify(status, value, errors, spec, _CANCELLATION * jnp.abs(target).max(), solver)
    status = jnp.where(
        valid, jnp.where(singular, Status.POLE_ON_BAND, status), Status.INVALID_INPUT
    )
    value = jnp.where(valid & ~singular & (status != Status.UNVERIFIED), value, jnp.nan)
    system = StateSpace(template.A, template.B, CD[:, :n], CD[:, n:], template.dt)
    value, system, errors = frozen_unless(jnp.isfinite(value), (value, system, errors))
    return Match(value, status, system, errors)


def _regular(system: StateSpace, edges: Float[Array, "bands 2"]) -> tuple[StateSpace, Array, Array]:
    """The system less the poles that cancel on the bands, its poles, and if one is on a band."""
    if not system.n_states:
        return system, jnp.zeros(0, complex), jnp.array(False)
    deflated = deflate(system, edges)
    rest, singular = deflated.system, deflated.singular | deflated.spoilt
    A = rest.A + jnp.eye(rest.n_states) if rest.is_discrete else rest.A
    return StateSpace(A, rest.B, rest.C, rest.D, rest.dt), jnp.diag(triangular(A)[0]), singular


def _gain(E: Complex[Array, "... p m"]) -> Float[Array, "..."]:
    def largest(G: Complex[Array, "p m"]) -> Float[Array, ""]:
        return length(G @ Measure.PEAK.direction(G, G))

    return jnp.vectorize(largest, signature="(p,m)->()")(E if E.shape[-2] >= E.shape[-1] else E.mT)
