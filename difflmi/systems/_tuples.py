"""Read a tuple as a system.

SciPy ends the tuple of a discrete system with its sample time, so (num, den, dt) has the shape of
(zeros, poles, gain), and (zeros, poles, gain, dt) may have that of (A, B, C, D). The reading
without a sample time comes first. The other is taken where the first does not fit.
"""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._base.checks import as_inexact, is_traced
from ._factored import from_roots
from ._polynomials import from_polynomials
from ._state_space import StateSpace, sample_time

_MAX_ORDER = 64  # no filter of higher order survives as polynomials


def from_tuple(items: Sequence[Any], dt: float | None) -> StateSpace:
    """`dt` is what the caller said of the time: None for nothing, and 0 for continuous time."""
    if len(items) not in (2, 3, 4, 5):
        raise ValueError(
            "system must be (numerator, denominator), (zeros, poles, gain), (A, B, C) or "
            f"(A, B, C, D), with or without dt at the end; got {len(items)} items"
        )
    if len(items) == 5:
        return StateSpace(*items)
    if not _may_end_with_dt(items):
        system = _plain(items, sample_time(dt))
        if dt is None and len(items) == 2 and _looks_like_digital_filter(*items):
            warnings.warn(
                "this pair is read in continuous time, but looks like a digital filter (b, a). For "
                "that pass as_state_space((b, a), dt=True); for the continuous system, dt=0",
                stacklevel=3,
            )
        return system
    *rest, last = items
    # A 1 is as likely to be a gain, so repeating it as dt= says nothing.
    if last is True or (dt == last != 1 and (len(items) == 4 or _is_monic(items[1]))):
        return _timed(rest, last)
    try:
        system = _plain(items, sample_time(dt))
    except ValueError:
        square = len(items) == 3 and _is_square(items[0]) and not _from_cont2discrete(items)
        if square or (_has_roots(items) and len(items[0]) <= len(items[1])):
            raise
        return _timed(rest, last)
    if dt is None and _looks_discrete(items):
        short = "(numerator, denominator" if len(items) == 3 else "(zeros, poles, gain"
        read = (
            "(zeros, poles, gain)" if _has_roots(items) else f"({', '.join('ABCD'[: len(items)])})"
        )
        warnings.warn(
            f"this tuple is read as {read} in continuous time, but looks like {short}, dt). For "
            f"the discrete system pass as_state_space({short}), dt={last}); for the continuous "
            "one, as_state_space(system, dt=0)",
            stacklevel=3,
        )
    return system


def _plain(items: Sequence[Any], dt: float | None) -> StateSpace:
    if len(items) == 2:
        return from_polynomials(items[0], items[1], dt)
    if _has_roots(items):
        return from_roots(items[0], items[1], items[2], dt)
    A, B, C, D = (*items, None)[:4]
    return StateSpace(A, B, C, D, dt)


def _timed(items: Sequence[Any], dt: Any) -> StateSpace:
    build: Any = from_polynomials if len(items) == 2 else from_roots
    return build(*items, sample_time(dt))


def _shape(item: Any) -> tuple[int, ...]:
    return item.shape if hasattr(item, "shape") else as_inexact(item, "each item of system").shape


def _has_roots(items: Sequence[Any]) -> bool:
    return len(items) == 3 and len(_shape(items[0])) == 1


def _is_square(item: Any) -> bool:
    shape = _shape(item)
    return len(shape) == 2 and shape[0] == shape[1]


def _may_end_with_dt(items: Sequence[Any]) -> bool:
    """Whether the shapes allow (num, den, dt) or (zeros, poles, gain, dt)."""
    last = items[-1]
    number = isinstance(last, int | float) or getattr(last, "shape", None) == ()
    if len(items) == 2 or not number or is_traced(last) or np.iscomplexobj(last):
        return False
    if not 0 < float(last) < np.inf or len(_shape(items[1])) != 1:
        return False
    return len(items) == 3 or (len(_shape(items[0])) == 1 and _shape(items[2]) == ())


def _from_cont2discrete(items: Sequence[Any]) -> bool:
    """Tell a square numerator, with a row per output, from an A whose C has the wrong size."""
    arrays = all(isinstance(item, np.ndarray) for item in items[:2])
    return arrays and items[1].dtype.kind == "f" and items[1][0] == 1 and items[1][1:].any()


def _looks_discrete(items: Sequence[Any]) -> bool:
    if len(items) == 4:
        return True  # nobody writes A and B as vectors, but C and D as numbers
    if is_traced(items[1]) or 0 in _shape(items[0]) or np.iscomplexobj(items[1]):
        return False
    den = np.asarray(items[1], float)
    if len(den) < 2 or not den[0] > 0 or not np.isfinite(den).all():
        return False
    # As poles, these numbers would start with an unstable one.
    monic = _is_monic(den) and items[2] < 1
    return bool(monic or (_has_roots(items) and np.abs(np.roots(den)).max() <= 1 + 1e-6))


def _looks_like_digital_filter(num: Any, den: Any) -> bool:
    """The classical designs have symmetric numerators, and would be unstable in continuous time."""
    if is_traced(num, den) or np.iscomplexobj(den):
        return False
    b, a = np.abs(np.asarray(num)), np.asarray(den, float)
    if b.shape != a.shape or not 2 < a.size <= _MAX_ORDER + 1 or not np.isfinite(a).all():
        return False
    symmetric = b[0] > 0 and np.abs(b - b[::-1]).max() <= 1e-9 * b.max()
    # Rounding scatters crowded poles, also to outside the circle.
    return bool(symmetric and a[0] == 1 and a.min() < 0 and np.abs(np.roots(a)).max() < 1.1)


def _is_monic(den: Any) -> bool:
    return not is_traced(den) and len(den) > 1 and np.asarray(den)[0] == 1
