"""Recognise the many ways in which a system can be written."""

from typing import Any

from .._checks import as_inexact
from ._realize import from_matrix_of_polynomials, from_polynomials, from_roots
from ._state_space import StateSpace


def as_state_space(system: Any) -> StateSpace:
    """Convert a system to a `StateSpace`, with its sample time.

    Every function of the library that expects a system calls this. It takes:

    - a python-control `StateSpace` or `TransferFunction`, also with many inputs and outputs;
    - a `scipy.signal` `StateSpace`, `TransferFunction` or `ZerosPolesGain`;
    - `(A, B, C)`, `(A, B, C, D)` or `(A, B, C, D, dt)`;
    - `(numerator, denominator)` or `(zeros, poles, gain)` in continuous time, as
      `scipy.signal.lti` reads them. A triple is `(A, B, C)` unless it starts with a vector.

    The entries of a tuple may be traced. A transfer matrix gets a realisation that need not be
    minimal. `StateSpace.to_control` and `StateSpace.to_scipy` convert back.

    >>> as_state_space(([1], [1, 0.2, 1])).n_states
    2
    """
    if isinstance(system, StateSpace):
        return system
    if isinstance(system, tuple | list):
        return _from_sequence(system)

    def has(*names: str) -> bool:
        return all(hasattr(system, name) for name in names)

    # By attributes, so that neither library is imported. Transfer functions also have zeros and
    # poles, so the order matters.
    dt = getattr(system, "dt", None)
    if has("A", "B", "C", "D"):
        return StateSpace(system.A, system.B, system.C, system.D, dt)
    if has("num", "den", "ninputs"):
        return from_matrix_of_polynomials(system.num, system.den, dt)
    if has("num", "den"):
        return from_polynomials(system.num, system.den, dt)
    if has("zeros", "poles", "gain"):
        return from_roots(system.zeros, system.poles, system.gain, dt)
    raise TypeError(
        "system must be a StateSpace, a linear python-control or scipy.signal model, or a tuple "
        f"such as (A, B, C, D); got {type(system).__name__}"
    )


def _from_sequence(items: tuple[Any, ...] | list[Any]) -> StateSpace:
    if len(items) == 2:
        return from_polynomials(*items)
    if len(items) == 3:
        first = items[0] if hasattr(items[0], "ndim") else as_inexact(items[0], "system[0]")
        if first.ndim == 1:
            return from_roots(*items)
    if len(items) in (3, 4, 5):
        return StateSpace(*items)
    raise ValueError(
        "system must be (numerator, denominator), (zeros, poles, gain), (A, B, C), (A, B, C, D) "
        f"or (A, B, C, D, dt); got {len(items)} items"
    )
