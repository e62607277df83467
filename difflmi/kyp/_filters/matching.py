"""Model matching with fixed poles."""

import math
from typing import Any

import jax
import numpy as np
from jaxtyping import ArrayLike

from ..._base.checks import as_size
from ...lmi import Solver
from ...lmi._settings import is_smoothed
from ...systems import StateSpace, as_state_space
from .band import Band, Specification, as_bands, as_pairs, as_rate, specify, unmatched_delay, varies
from .matching_layer import Match, MatchingLayer

_MAX_POLES = _MAX_PAIRS = 1000
# The check solves with each λI - A at some twenty points per pole and band.
_MAX_WORK = 10_000_000
# The default degree. It represents delays of up to half as many samples on any band.
_DEGREE = 16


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
    warm_start: Match | None = None,
) -> Match:
    r"""The real system K with the A and B of `template` that is nearest to a target on the bands.

    $$\min_{C,\,D}\; \max_{\omega \in \text{bands}}
    \bigl\|\text{target} - \text{left} \cdot K \cdot \text{right}\bigr\|_2,
    \qquad K = C\,(\lambda I - A)^{-1} B + D$$

    Here $\lambda$ is $j\omega$, or $e^{j\omega}$ in discrete time.

    The states of all four systems and `degree` may add up to 1,000, and one system may have about
    200 on one band. A pole may lie on a band only if a zero of the same system cancels it.

    Args:
        target: a system or a number.
        template: a system with the poles and the inputs of K.
        bands: `[(lo, hi), ...]`, None for all frequencies, or a list of `Band`. A `Band` multiplies
            the target by its gain and delay, and brings its limit or weight: with `target=1` that
            designs the numerator of an IIR filter.
        left: a system or a number. For feedforward control it is the plant.
        right: a system or a number, such as the spectrum of the input.
        fs: in discrete time, the sampling frequency in the unit of the edges.
        degree: in discrete time, the poles at the origin by which the LMI represents delays. Only
            a traced delay above 8 samples needs more than the default.
        solver: `InteriorPoint()`, the default, or `CvxpyLayers()`.
        throw: raise if there is no match. With False, read `.status`.
        warm_start: the result of the same call with nearby numbers.

    Returns:
        A `Match`, with K in `.system` and the least worst error in `.value`.

    Statuses:
        - `OPTIMAL`: the errors measured on K agree with the LMI's optimum to 1e-5.
        - `INFEASIBLE`: no K with these poles meets the limits.
        - `POLE_ON_BAND`: one of the four systems has a pole on a band.
        - `UNVERIFIED`: the measured errors differ from the LMI's bound.
        - `INACCURATE`, `STALLED`, `MAX_STEPS`, `INVALID_INPUT`: as for `dl.minimize`.

    Examples:
        The plant 1 / (s + 1) follows 1 / (s + 10) exactly with K = 1 - 9 / (s + 10):

        >>> K = dl.kyp.match_model(([1], [1, 10]), (-10, 1, 1), left=([1], [1, 1])).system
        >>> round(float(K.C[0, 0]), 6), round(float(K.D[0, 0]), 6)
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

    if not (isinstance(bands, list | tuple) and any(isinstance(band, Band) for band in bands)):
        spec, degree = _unweighted(bands, circular, fs), 0
    elif any(map(varies, as_bands(bands))):
        raise ValueError(
            "only design_fir takes relative=True, or a gain, limit or weight that varies along a "
            "band. Give each band plain numbers, and put the shape into the target and the other "
            "systems"
        )
    else:
        spec, degree = specify(bands, circular, fs), degree if circular else 0
        if degree is None:
            longest = math.ceil(unmatched_delay(bands, spec, 0.0, _DEGREE / 2, _DEGREE))
            longest = as_size(longest, "a delay", most=_MAX_POLES - _DEGREE)
            degree = max(_DEGREE, 8 * math.ceil(longest / 8) + 8)
    systems, degree = (target, left, right, template), as_size(degree, "degree", most=_MAX_POLES)
    poles = degree + sum(system.n_states for system in systems)
    as_size(poles, "the number of states in all systems, plus degree,", most=_MAX_POLES)
    work = len(spec.edges) * poles * sum(system.n_states**2 for system in systems)
    as_size(work, "bands × (states + degree) × the squared states of each system", most=_MAX_WORK)
    layer = MatchingLayer(spec, is_smoothed(solver), systems, degree)
    return layer.solve(solver=solver, throw=throw, warm_start=warm_start)


def _unweighted(bands: Any, circular: bool, fs: Any) -> Specification:
    """The specification for pairs of edges, or for all frequencies."""
    fs = as_rate(fs, circular)
    if bands is None:
        bands, fs = (0.0, math.pi if circular else math.inf), None
    edges = as_pairs(bands)
    ones = np.ones(as_size(len(edges), "the number of bands", most=_MAX_PAIRS))
    return Specification(edges, fs, ones + 0j, 0 * ones, ones, (False,) * len(ones), circular)


def _as_system(value: Any, name: str, template: StateSpace, size: int | None) -> StateSpace:
    """A real system in the time domain of the template. A number is a multiple of the identity."""
    if isinstance(value, int | float) or getattr(value, "shape", None) == ():
        value = StateSpace([], [], [], value * np.eye(size or 1))
    system = as_state_space(value)
    if any(np.iscomplexobj(leaf) for leaf in jax.tree.leaves(system)):
        raise TypeError(f"{name} must be a real system")
    unspecified = system.dt is True or template.dt is True
    same = system.is_discrete == template.is_discrete and (unspecified or system.dt == template.dt)
    if system.n_states and not same:
        raise ValueError(f"{name} has dt={system.dt}, but template has dt={template.dt}")
    return system
