"""Minimax design of FIR filters."""

import math
from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from ..._base.advice import if_too_large
from ..._base.checks import as_size, is_traced, reject
from ..._base.masking import all_finite, frozen_unless
from ..._base.result import Result, Status, raise_on_failure
from ...lmi import Solver
from ...systems import StateSpace
from .._axis import fold
from .band import Band, Specification, as_bands, known_delays, specify, varies
from .errors import NOISE, judge, largest_gain, measure
from .minimax import MESSAGES, fit
from .shapes import Shape, separate
from .taps import sample_amplitude, sample_response, sample_shapes

MOST_ORDER = 50_000

_MESSAGES = {
    **MESSAGES,
    Status.UNVERIFIED: "The errors of the design differ from the bound of its LMI. If a delay is "
    "long or negative, or a shape is a function that changes quickly, raise degree=. Split a band "
    "where its shape has a corner. If the bands leave wide gaps, the taps may be too large for "
    "float64: set transition_limit= or lower the order.",
}


class FIRDesign(Result):
    """A filter H(z) = Σ taps[k] z⁻ᵏ. `value` is the worst weighted error on the unlimited bands.

    `errors` holds the largest unweighted error on each band, and `transition_gain` the largest |H|
    off the bands (zero if they leave no gap). Both are measured on the taps, apart from the LMI.
    """

    taps: Float[Array, " taps"]
    errors: Float[Array, " bands"]
    transition_gain: Float[Array, ""]

    @property
    def system(self) -> StateSpace:
        """The filter as a discrete-time system."""
        n = len(self.taps) - 1
        return StateSpace(jnp.eye(n, k=-1), jnp.eye(n, 1), self.taps[None, 1:], self.taps[:1], True)


def design_fir(
    order: int,
    bands: Sequence[Band],
    *,
    fs: ArrayLike | None = None,
    linear_phase: bool = False,
    transition_limit: ArrayLike | None = None,
    degree: int | None = None,
    solver: Solver | None = None,
    throw: bool = True,
) -> FIRDesign:
    """The real filter with `order + 1` taps of least worst-case error (Pipeleers et al., IV-A).

        minimise t   subject to   |H(θ) - gain exp(-j delay θ)| ≤ limit or t / weight

    at every frequency of every band. Edges are in rad/sample, or in the units of the sampling
    frequency `fs` and within [0, fs / 2]. In rad/sample they may wrap round, as in the paper.

    `linear_phase=True` makes every delay `order / 2`, and is much quicker. The taps are symmetric
    if all gains are real, and antisymmetric if all are imaginary. `transition_limit` bounds |H| off
    the bands. `degree` is that of the trigonometric polynomials in the LMI; only a traced delay
    well outside [0, order], or a shape that is a quickly changing function, needs more than the
    default. The order and the degree are limited to 50,000, and the bands to 500.

    The status is SUBOPTIMAL, which does not raise, if the optimum may need taps too large for
    float64. The value is then what the returned taps reach.

    >>> bands = [Band(0, 100, gain=1.0, delay=4.0), Band(200, 500, limit=0.01)]
    >>> design_fir(20, bands, fs=1000).taps.shape
    (21,)
    """
    order, bands = as_size(order, "order", most=MOST_ORDER), as_bands(bands)
    limit_gaps = transition_limit is not None
    if limit_gaps:
        bands.append(Band(0.0, 0.0, limit=transition_limit))
        if varies(bands[-1]):
            raise ValueError("transition_limit must be one number: use a Band for a shape")
    shapes, gains = None, [band.gain for band in bands]
    if any(map(varies, bands)) or (linear_phase and any(map(jnp.iscomplexobj, gains))):
        parts = (separate(band, fs, throw) for band in bands)
        bands, shapes, gains = map(list, zip(*parts, strict=True))
    spec = specify(bands, True, fs, throw)
    if linear_phase:
        spec = _with_linear_phase(
            spec, spec.gain[:, None] if shapes is None else gains, order, throw
        )
    delayed = [b for b, gain in zip(bands, gains, strict=True) if is_traced(gain) or np.any(gain)]
    real = not any(map(jnp.iscomplexobj, gains))
    linear_phase = linear_phase or (real and _optimum_is_symmetric(order, delayed))
    if degree is None:
        degree = _degree(order, known_delays(delayed))
    elif as_size(degree, "degree", most=MOST_ORDER) < order:
        raise ValueError(f"degree must be at least the order {order}, got {degree}")
    # Equal programs get equal arguments, so that they compile once.
    degree = order if linear_phase and shapes is None else int(degree + degree % 2)
    advice = "Lower the order or use fewer bands" + (
        "" if linear_phase else ", set linear_phase=True"
    )
    advice += ", keep the delays within [0, order] and degree= low" * (degree > order + 17)
    with if_too_large(advice):
        design = _design(spec, shapes, order, degree, bool(linear_phase), limit_gaps, solver)
    return raise_on_failure(design, throw, allow=(Status.SUBOPTIMAL,), messages=_MESSAGES)


def _with_linear_phase(spec: Specification, gains: Any, order: int, throw: bool) -> Specification:
    """Refuse what neither symmetric nor antisymmetric taps can follow."""
    gains = jnp.asarray(gains) if is_traced(gains) else np.asarray(gains)
    noise = NOISE * abs(gains).max()
    mixed = (abs(gains.real) > noise).any() & (abs(gains.imag) > noise).any()
    usual = (spec.delay == 0) | (spec.delay == order / 2) | ~gains.any(axis=1)
    message = (
        "linear_phase=True needs gains that are all real or all imaginary, and fixes the delay at "
        f"{order / 2}"
    )
    return reject(spec, mixed | ~usual, message, throw=throw)


def _optimum_is_symmetric(order: int, bands: list[Band]) -> bool:
    """For real gains and delays of order / 2, a filter's reverse is as good, and so is their mean.

    That is used only under `jit`, where a concrete delay is a constant of the program. Outside,
    a new delay would have to compile again.
    """
    under_jit = is_traced(jnp.negative(0))
    return under_jit and known_delays(bands) == [order / 2] * len(bands)


def _degree(order: int, delays: list[float]) -> int:
    """A degree at which every delay is represented far more closely than the filter can follow it.

    Only a delay outside [0, order] changes it, so that new numbers compile nothing.
    """
    degree = max(order, min(order + 16, 30))
    reach = max((abs(delay - order / 2) for delay in delays), default=0)
    if reach > MOST_ORDER / 2:
        raise ValueError(f"a delay is limited to within {MOST_ORDER // 2:,} samples of order / 2")
    return degree if reach <= order / 2 else max(degree, 2 * math.ceil(reach) + 16)


@eqx.filter_jit
def _design(
    spec: Specification,
    shapes: list[Shape] | None,
    order: int,
    degree: int,
    linear_phase: bool,
    limit_gaps: bool,
    solver: Solver | None,
) -> FIRDesign:
    valid = all_finite(spec)
    spec, shapes = frozen_unless(valid, (spec, shapes))
    count = len(spec.limited) - limit_gaps
    edges = fold(spec.edges[:count], True)
    gaps, open_gaps = _gaps(edges)
    edges = jnp.vstack([edges, gaps])
    # The last band of the specification stands for all the gaps.
    index = np.minimum(np.arange(2 * count + 1 if limit_gaps else count), count)
    spec = Specification(
        edges[: len(index)],
        spec.gain[index],
        jnp.full(len(index), order / 2) if linear_phase else spec.delay[index],
        spec.allowance[index],
        tuple(spec.limited[i] for i in index),
    )
    present = jnp.concatenate([jnp.ones(count), open_gaps])

    if shapes is not None:
        shapes = [shapes[i] for i in index]
        sampled = sample_shapes(spec, shapes, order, degree, linear_phase)
    elif linear_phase:
        sampled = sample_amplitude(spec, order)
    else:
        sampled = sample_response(spec, order, degree)
    coefficients, value, status = fit(
        (sampled.response * present[: len(index), None, None])[:, :, None, None],
        sampled.target[..., None, None],
        sampled.grid,
        sampled.log_denominator,
        spec,
        solver,
        rank=jnp.where(jnp.any(spec.edges[:, 0] < spec.edges[:, 1]), sampled.rank, 0),
    )
    taps = frozen_unless(jnp.isfinite(value), sampled.expand @ coefficients)

    size = jax.lax.stop_gradient(largest_gain(spec, shapes))
    errors, weighted = measure(taps, edges, spec, shapes, degree, size)
    errors, weighted = present * errors, present[: len(index)] * weighted
    status, value = judge(status, value, taps, weighted, spec, size, solver)
    status = jnp.where(valid, status, Status.INVALID_INPUT)
    value = jnp.where(valid & (status != Status.UNVERIFIED), value, jnp.nan)
    value, taps, errors = frozen_unless(jnp.isfinite(value), (value, taps, errors))
    return FIRDesign(value, status, taps, errors[:count], errors[count:].max())


def _gaps(edges: Float[Array, "bands 2"]) -> tuple[Float[Array, "gaps 2"], Array]:
    """What the bands leave of [0, π], as one interval more than bands, and which are not empty."""
    lo = jnp.concatenate([jnp.zeros(1), jnp.sort(edges[:, 1])])
    hi = jnp.concatenate([jnp.sort(edges[:, 0]), jnp.full(1, math.pi)])
    is_open = hi > lo + 1e-7
    return jnp.stack([lo, jnp.where(is_open, hi, lo)], axis=1), is_open
