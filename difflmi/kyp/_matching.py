"""Model matching with fixed poles."""

import math
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Complex, Float

from .._checks import reject
from .._guarded import length
from .._masking import all_finite, frozen_unless
from .._result import Result, Status, raise_on_failure
from ..lmi import Solver
from ..systems import StateSpace, as_state_space
from ._axis import as_axis, as_edges, chart, fold, projective, radians_per_unit, whole_axis
from ._band import Band, Specification, known_delays, specify
from ._measures import Measure
from ._minimax import MESSAGES, band_maxima, fit, verify
from ._resolvent import balancing, pole_on_bands, state_response, triangular
from ._sampling import make_grid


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
            degree = 8 * math.ceil(max([8, *map(abs, known_delays(bands))]) / 8) + 8
    else:
        unit = radians_per_unit(fs, circular, throw)
        if bands is None:
            edges = whole_axis(circular, True)
        else:
            edges = as_edges(bands, circular, unit=unit, throw=throw)
        ones = jnp.ones(len(edges))
        spec, degree = Specification(edges, ones + 0j, 0 * ones, ones, (False,) * len(edges)), 0
    result = _match((target, left, right, template), spec, degree, solver)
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
    scalings = [balancing(s.A) if s.n_states else jnp.ones(0) for s in systems]
    poles, singular = [jnp.zeros(1, complex)], jnp.array(False)
    for system, t in zip(systems, scalings, strict=True):
        if system.n_states:
            T, _ = triangular(system.A * t / t[:, None])
            poles.append(jnp.diag(T))
            singular |= pole_on_bands(T, spec.edges, axis)[0]
    systems, spec = frozen_unless(valid & ~singular, (systems, spec))
    counts = np.append(degree, np.ones(sum(system.n_states for system in systems), int))
    ends = projective(fold(spec.edges, circular), circular)
    grid = make_grid(ends, chart(axis), jnp.concatenate(poles), counts)

    def sample(points: Float[Array, "bands k 2"]) -> tuple[Array, Array, Array, Array]:
        """The target, what is left and right of [C D], and the log of the denominator."""
        plane = points @ chart(axis).T
        log_denominator, responses = degree * jnp.log(jnp.sum(points**2, axis=-1)), []
        for system, t in zip(systems, scalings, strict=True):
            X, log = state_response(system.A * t / t[:, None], system.B / t[:, None], plane)
            log_denominator += log
            responses.append(X * t[:, None])
        target, left, right = (s.C @ X + s.D for s, X in zip(systems[:3], responses, strict=False))
        factor = spec.target(2 * jnp.arctan2(points[..., 0], points[..., 1]))[..., None, None]
        signals = jnp.concatenate([responses[-1] @ right, right], axis=-2)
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
    magnitude = 100 * (jnp.abs(left) @ jnp.abs(CD) @ jnp.abs(signals) + jnp.abs(target)).max()
    status = verify(status, value, errors, spec, magnitude, solver)
    status = jnp.where(
        valid, jnp.where(singular, Status.POLE_ON_BAND, status), Status.INVALID_INPUT
    )
    value = jnp.where(valid & ~singular & (status != Status.UNVERIFIED), value, jnp.nan)
    A, B, n = systems[-1].A, systems[-1].B, systems[-1].n_states
    system = StateSpace(A, B, CD[:, :n], CD[:, n:], systems[-1].dt)
    value, system, errors = frozen_unless(jnp.isfinite(value), (value, system, errors))
    return Match(value, status, system, errors)


def _gain(E: Complex[Array, "... p m"]) -> Float[Array, "..."]:
    def largest(G: Complex[Array, "p m"]) -> Float[Array, ""]:
        return length(G @ Measure.PEAK.direction(G, G))

    return jnp.vectorize(largest, signature="(p,m)->()")(E if E.shape[-2] >= E.shape[-1] else E.mT)
