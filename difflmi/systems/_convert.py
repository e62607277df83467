"""Recognise the many ways in which a system can be written."""

from typing import Any

import equinox as eqx

from ._factored import from_roots, from_sections
from ._polynomials import from_matrix_of_polynomials, from_polynomials
from ._state_space import StateSpace, sample_time
from ._tuples import from_tuple


def as_state_space(system: Any, *, dt: float | None = None) -> StateSpace:
    """Convert a system to a `StateSpace`, with its sample time.

    $$G(s) = C (sI - A)^{-1} B + D$$

    Every function of the library that expects a system calls this. It takes:

    - a python-control `StateSpace` or `TransferFunction`, also with many inputs and outputs;
    - a `scipy.signal` `StateSpace`, `TransferFunction` or `ZerosPolesGain`;
    - `(numerator, denominator)`, `(zeros, poles, gain)`, `(A, B, C)` or `(A, B, C, D)`. A triple
      is `(A, B, C)` unless it starts with a vector;
    - SciPy's discrete tuples, which end with the sample time. One that also fits the line above is
      read that way, with a warning if it looks discrete;
    - with `dt`, an array of second-order sections, of shape (sections, 6).

    Args:
        system: any of these. The entries of a tuple may be traced.
        dt: the time of a tuple or of sections: a sample time, True for an unspecified one, or 0
            for continuous time. It must agree with a sample time that the system has already.

    Returns:
        A `StateSpace`, which for a transfer matrix need not be minimal. Its `to_control` and
        `to_scipy` convert back.

    Examples:
        >>> dl.as_state_space(([1], [1, 0.2, 1])).n_states
        2
        >>> dl.as_state_space(([1], [1, -0.5]), dt=0.1).is_discrete
        True
    """
    wanted = sample_time(dt)
    found = _convert(system, dt)
    if dt is None or (wanted is True and found.is_discrete):
        return found
    if found.dt is True and wanted:
        return StateSpace(found.A, found.B, found.C, found.D, wanted)
    if found.dt != wanted:
        own = f"has the sample time {found.dt}" if found.is_discrete else "is in continuous time"
        raise ValueError(f"dt={dt} was given, but the system {own}. dt= does not resample")
    return found


def _convert(system: Any, dt: float | None) -> StateSpace:
    if isinstance(system, StateSpace):
        return system
    if isinstance(system, tuple | list):
        return from_tuple(system, dt)
    if eqx.is_array(system) and system.shape[1:] == (6,):
        if dt is None:
            raise TypeError(
                "second-order sections do not say whether they are digital. Pass "
                "as_state_space(sos, dt=True) or the sample time as dt, and dt=0 if they are analog"
            )
        return from_sections(system, sample_time(dt))

    def has(*names: str) -> bool:
        return all(hasattr(system, name) for name in names)

    # By attributes, so that neither library is imported. Transfer functions also have zeros and
    # poles, so the order matters.
    own = getattr(system, "dt", None)
    if has("A", "B", "C", "D"):
        return StateSpace(system.A, system.B, system.C, system.D, own)
    if has("num", "den", "ninputs"):
        return from_matrix_of_polynomials(system.num, system.den, own)
    if has("num", "den"):
        return from_polynomials(system.num, system.den, own)
    if has("zeros", "poles", "gain"):
        return from_roots(system.zeros, system.poles, system.gain, own)
    raise TypeError(
        "system must be a StateSpace, a linear python-control or scipy.signal model, or a tuple "
        f"such as (A, B, C, D); got {type(system).__name__}"
    )
