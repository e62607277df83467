"""Minimax design of FIR filters."""

import math
import operator
from collections.abc import Sequence

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from .._checks import is_traced, reject
from .._guarded import length
from .._masking import all_finite, frozen_unless
from .._result import Result, Status, raise_on_failure
from ..lmi import Solver
from ..systems import StateSpace
from ._axis import as_axis, chart, fold, projective
from ._band import Band, Specification, known_delays, specify
from ._minimax import MESSAGES, band_maxima, fit, verify
from ._sampling import Grid, grid_from_roots, make_grid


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

    `linear_phase=True` makes the taps symmetric and every delay `order / 2`, and is much quicker.
    `transition_limit` bounds |H| off the bands. `degree` is that of the trigonometric polynomials
    in the LMI; only a traced delay well outside [0, order] needs more than the default.

    >>> bands = [Band(0, 100, gain=1.0, delay=4.0), Band(200, 500, limit=0.01)]
    >>> design_fir(20, bands, fs=1000).taps.shape
    (21,)
    """
    order = operator.index(order)
    if order < 0:
        raise ValueError(f"order must not be negative, got {order}")
    if transition_limit is not None:
        bands = [*bands, Band(0.0, 0.0, limit=transition_limit)]
    spec = specify(bands, True, fs, throw)
    if linear_phase:
        usual = (spec.delay == 0) | (spec.delay == order / 2) | (spec.gain == 0)
        message = f"linear_phase=True needs real gains, and fixes the delay at {order / 2}"
        spec = reject(spec, ~usual | (spec.gain.imag != 0), message, throw=throw)
    delayed = [band for band in bands if is_traced(band.gain) or band.gain != 0]
    linear_phase = linear_phase or _optimum_is_symmetric(order, delayed)
    if degree is None:
        degree = _degree(order, known_delays(delayed))
    elif degree < order:
        raise ValueError(f"degree must be at least the order {order}, got {degree}")
    half = None if linear_phase else (degree + 1) // 2
    design = _design(spec, order, half, transition_limit is not None, solver)
    return raise_on_failure(design, throw, messages=MESSAGES)


def _optimum_is_symmetric(order: int, bands: list[Band]) -> bool:
    """If every delay is order / 2, a filter and its reverse are as good, and so is their mean.

    That is used only under `jit`, where a concrete delay is a constant of the program. Outside,
    a new delay would have to compile again.
    """
    under_jit = is_traced(jnp.negative(0))
    centred = known_delays(bands) == [order / 2] * len(bands)
    return under_jit and centred and not any(jnp.iscomplexobj(band.gain) for band in bands)


def _degree(order: int, delays: list[float]) -> int:
    """A degree at which every delay is represented far more closely than the filter can follow it.

    Only a delay outside [0, order] changes it, so that new numbers compile nothing.
    """
    degree = max(order, min(order + 16, 30))
    reach = max((abs(delay - order / 2) for delay in delays), default=0)
    return degree if reach <= order / 2 else max(degree, 2 * math.ceil(reach) + 16)


@eqx.filter_jit
def _design(
    spec: Specification, order: int, half: int | None, limit_gaps: bool, solver: Solver | None
) -> FIRDesign:
    valid = all_finite(spec)
    spec = frozen_unless(valid, spec)
    count = len(spec.limited) - limit_gaps
    edges = fold(spec.edges[:count], True)
    gaps, open_gaps = _gaps(edges)
    # The last band of the specification stands for all the gaps.
    index = np.minimum(np.arange(2 * count + 1 if limit_gaps else count), count)
    spec = Specification(
        jnp.vstack([edges, gaps])[: len(index)],
        spec.gain[index],
        jnp.full(len(index), order / 2) if half is None else spec.delay[index],
        spec.allowance[index],
        tuple(spec.limited[i] for i in index),
    )
    present = jnp.concatenate([jnp.ones(count), open_gaps])

    if half is None:
        grid, response, target, log_denominator, expand = _amplitude(spec, order)
    else:
        grid, response, target, log_denominator, expand = _response(spec, order, half)
    response = response * present[: len(index), None, None]
    coefficients, value, status = fit(
        response[:, :, None, None], target[..., None, None], grid, log_denominator, spec, solver
    )
    solved = jnp.isfinite(value)
    taps = frozen_unless(solved, expand @ coefficients)

    def error(points: Float[Array, "bands k 2"]) -> Float[Array, "bands k"]:
        frequency = _frequency(points)
        wanted = jnp.pad(
            spec.target(frequency[: len(index)]), ((0, len(points) - len(index)), (0, 0))
        )
        actual = jnp.polyval(taps[::-1], jnp.exp(-1j * frequency))
        return length((actual - wanted)[..., None])

    starts = jnp.linspace(0, math.pi / 2, 4 * (2 * half if half else order) + 9)
    ends = projective(jnp.vstack([edges, gaps]), True)
    errors = present * band_maxima(error, ends, jnp.tile(starts, (len(ends), 1)))
    magnitude = jnp.abs(taps).sum() + jnp.abs(spec.gain).max() * (1 + order / 10)
    status = verify(status, value, errors[: len(index)], spec, magnitude, solver)
    status = jnp.where(valid, status, Status.INVALID_INPUT)
    value = jnp.where(valid & (status != Status.UNVERIFIED), value, jnp.nan)
    value, taps, errors = frozen_unless(jnp.isfinite(value), (value, taps, errors))
    return FIRDesign(value, status, taps, errors[:count], errors[count:].max())


def _frequency(points: Float[Array, "... 2"]) -> Float[Array, "..."]:
    return 2 * jnp.arctan2(points[..., 0], points[..., 1])


def _gaps(edges: Float[Array, "bands 2"]) -> tuple[Float[Array, "gaps 2"], Array]:
    """What the bands leave of [0, π], as one interval more than bands, and which are not empty."""
    lo = jnp.concatenate([jnp.zeros(1), jnp.sort(edges[:, 1])])
    hi = jnp.concatenate([jnp.sort(edges[:, 0]), jnp.full(1, math.pi)])
    is_open = hi > lo + 1e-7
    return jnp.stack([lo, jnp.where(is_open, hi, lo)], axis=1), is_open


def _response(
    spec: Specification, order: int, half: int
) -> tuple[Grid, Array, Array, Array, Array]:
    """Samples of the response, advanced so that its harmonics lie between -half and half."""
    ends = projective(spec.edges, True)
    grid = make_grid(ends, chart(as_axis("discrete")), jnp.zeros(1), half)
    frequency, advance = _frequency(grid.points), order // 2
    response = jnp.exp(1j * frequency[..., None] * (advance - np.arange(order + 1)))
    target = spec.target(frequency) * jnp.exp(1j * advance * frequency)
    log_denominator = half * jnp.log(jnp.sum(grid.points**2, axis=-1))
    return grid, response, target, log_denominator, jnp.eye(order + 1)


def _amplitude(spec: Specification, order: int) -> tuple[Grid, Array, Array, Array, Array]:
    """Samples of the real amplitude of symmetric taps: a polynomial in cos θ, or in cos θ/2."""
    step = 1 if order % 2 else 2
    degree = order // step
    ends = projective(jnp.cos(spec.edges * step / 2), False)
    grid = grid_from_roots(ends, jnp.ones((len(ends), 1), complex), degree // 2)
    x = grid.points[..., 0]

    def chebyshev(pair: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], Array]:
        return (pair[1], 2 * x * pair[1] - pair[0]), pair[0]

    _, table = jax.lax.scan(chebyshev, (jnp.ones_like(x), x), length=degree + 1)
    harmonic = np.abs(2 * np.arange(order + 1) - order) // step
    used = np.unique(harmonic)
    expand = (harmonic[:, None] == used) / np.where(used > 0, 2, 1)
    target = jnp.broadcast_to(spec.gain.real[:, None], x.shape)
    return grid, jnp.moveaxis(table[used], 0, -1), target, jnp.zeros_like(x), jnp.asarray(expand)
