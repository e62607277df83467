"""Minimax design of FIR filters."""

import math
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike

from ..._base.checks import as_size, is_traced
from ...lmi import Solver
from ...lmi._settings import is_smoothed
from .band import Band, Specification, as_bands, is_zero, specify, unmatched_delay, varies
from .fir_layer import FIRDesign, FIRLayer
from .shapes import Shape, shape_of
from .taps import Sampler

MOST_ORDER = 50_000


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
    warm_start: FIRDesign | None = None,
) -> FIRDesign:
    r"""The real filter with `order + 1` taps of least worst-case error (Pipeleers et al., IV-A).

    $$\min t \quad \text{subject to} \quad
    \bigl|H(\theta) - \text{gain} \cdot e^{-j\,\text{delay}\,\theta}\bigr| \le
    \begin{cases} \text{limit} & \text{if the band has one} \\ t / \text{weight} & \text{otherwise}
    \end{cases}$$

    That holds at every frequency $\theta$ of every band, and not only on a grid.

    Args:
        order: one less than the number of taps, at most 50,000.
        bands: up to 500 of `Band`. In rad/sample they may wrap round, as in the paper.
        fs: the sampling frequency. The edges are then in its unit, and within [0, fs / 2].
        linear_phase: make every delay `order / 2`, which is much quicker. The taps are symmetric
            if all gains are real, and antisymmetric if all are imaginary.
        transition_limit: a limit on the gain between the bands.
        degree: that of the trigonometric polynomials in the LMI, at most 50,000. Only a traced
            delay outside [0, order], or a quickly changing function, needs more than the default.
        solver: `InteriorPoint()`, the default, or `CvxpyLayers()`.
        throw: raise if there is no design. With False, read `.status`.
        warm_start: the result of the same call with nearby numbers.

    Returns:
        A `FIRDesign`, with the filter in `.taps` and the least $t$ in `.value`.

    Statuses:
        - `OPTIMAL`: the errors measured on the taps agree with the LMI's optimum to 1e-5.
        - `SUBOPTIMAL`: the taps meet every limit and reach `.value`, but a better filter may exist
            with taps too large for float64. This does not raise.
        - `INFEASIBLE`: no filter of this order meets the limits.
        - `UNVERIFIED`: the measured errors differ from the LMI's bound.
        - `INACCURATE`, `STALLED`, `MAX_STEPS`, `INVALID_INPUT`: as for `dl.minimize`.

    Examples:
        >>> bands = [dl.kyp.Band(0, 100, gain=1.0, delay=2.5), dl.kyp.Band(300, 500, limit=0.02)]
        >>> design = dl.kyp.design_fir(9, bands, fs=1000)
        >>> design.taps.shape, round(float(design.errors[1]), 4)
        ((10,), 0.02)
    """
    order, bands = as_size(order, "order", most=MOST_ORDER), as_bands(bands)
    count = len(bands)
    if transition_limit is not None:
        bands += [Band(0.0, 0.0, limit=transition_limit)] * (count + 1)
        if varies(bands[-1]):
            raise ValueError("transition_limit must be one number: use a Band for a shape")
    spec = specify(bands, True, fs)
    if degree is None:
        degree = _degree(order, bands, spec, linear_phase)
    elif as_size(degree, "degree", most=MOST_ORDER) < order:
        raise ValueError(f"degree must be at least the order {order}, got {degree}")
    degree = int(degree + degree % 2)

    shapes: tuple[Shape, ...] = ()
    gains = [band.gain for band in bands if not callable(band.gain)]
    if any(map(varies, bands)) or (linear_phase and _is_complex(gains)):
        shapes = tuple(shape_of(band, spec.edges[i], degree) for i, band in enumerate(bands))
    elif linear_phase:
        degree = order
    real = not _is_complex([gains, [shape.gain.values for shape in shapes]])
    symmetric = real and _optimum_is_symmetric(order, bands) and _may_specialise(order, warm_start)
    sampler = Sampler(order, degree, bool(linear_phase or symmetric))
    layer = FIRLayer(spec, is_smoothed(solver), shapes, sampler, count)
    return layer.solve(solver=solver, throw=throw, warm_start=warm_start)


def _is_complex(gains: list) -> bool:
    return any(map(np.iscomplexobj, jax.tree.leaves(gains)))


def _optimum_is_symmetric(order: int, bands: list[Band]) -> bool:
    """For real gains and delays of order / 2, a filter's reverse is as good, and so is their mean.

    The smaller LMI then gives the same filter. With limits alone any filter that meets them is
    optimal, and the two LMIs would return different ones.
    """
    delays = [band.delay for band in bands if not is_zero(band.gain)]
    if is_traced(delays) or all(band.limit is not None for band in bands):
        return False
    return all(np.asarray(delay) == order / 2 for delay in delays)


def _may_specialise(order: int, warm_start: FIRDesign | None) -> bool:
    """Whether concrete delays may choose the smaller LMI.

    Under `jit` they are constants of the program, while an eager call keeps one program for all
    delays. A warm start fits only the LMI that made it, wherever that was.
    """
    if isinstance(warm_start, FIRDesign) and warm_start._warm_start is not None:
        return warm_start._warm_start.coordinates.fit.basis.shape[-1] <= order
    return is_traced(jnp.negative(0))


def _degree(order: int, bands: list[Band], spec: Specification, linear_phase: bool) -> int:
    """A degree at which every delay is represented far more closely than the filter can follow it.

    It depends on the order alone, unless a delay lies too far outside [0, order] for its band.
    """
    usual = max(order, min(order + 16, 30))
    reach = 0 if linear_phase else unmatched_delay(bands, spec, order / 2, order / 2, usual // 2)
    if reach > MOST_ORDER / 2:
        raise ValueError(f"a delay is limited to within {MOST_ORDER // 2:,} samples of order / 2")
    return max(usual, 16 * math.ceil(reach / 8) + 16) if reach else usual
