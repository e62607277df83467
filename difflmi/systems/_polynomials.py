"""State-space realisations of ratios of polynomials."""

from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np

from .._base.checks import as_size, is_traced
from ._matrices import Matrices, assemble, numbers, side_by_side
from ._recentring import recentre
from ._state_space import MAX_STATES, StateSpace

IMPROPER = "the transfer function is improper: it has more zeros than poles"


def from_polynomials(numerator: Any, denominator: Any, dt: float | None = None) -> StateSpace:
    """The controllable canonical form. Powers descend; a 2-D numerator has a row per output.

    Where discrete poles crowd round z = ±1, it is that form in powers of z ∓ 1.
    """
    num, den = _coefficients(numerator, "numerator"), _coefficients(denominator, "denominator")
    if num.ndim > 2 or den.ndim != 1:
        raise ValueError(
            "a pair is read as (numerator, denominator), with a one-dimensional denominator; "
            f"got shapes {num.shape} and {den.shape}"
        )
    if not is_traced(den) and not den.any():
        raise ValueError("the denominator is zero")
    n = as_size(len(den) - 1, "the degree of the denominator", most=MAX_STATES)
    if num.shape[-1] > n + 1:
        hint = ". For powers of 1/z, pad the denominator with zeros at its end" if dt else ""
        raise ValueError(IMPROPER + hint)
    xp: Any = jnp if is_traced(num, den) else np
    num, centre = xp.pad(xp.atleast_2d(num), ((0, 0), (n + 1 - num.shape[-1], 0))), 0
    if dt and xp is np:
        centre, num, den = recentre(num, den)
    with np.errstate(all="ignore"):  # NaN and inf are reported by whatever takes the system
        num, tail, B = num / den[0], den[1:] / den[0], xp.eye(len(den) - 1, 1)
        A, C = xp.eye(len(B), k=-1) - B * tail, num[:, 1:] - num[:, :1] * tail
    return StateSpace(A + centre * np.eye(len(A)) if centre else A, B, C, num[:, :1], dt)


def from_matrix_of_polynomials(
    numerators: Sequence[Sequence[Any]], denominators: Sequence[Sequence[Any]], dt: float | None
) -> StateSpace:
    """Realise a transfer matrix. Entries of a column that share a denominator share states.

    Those of a row do so instead, if that takes fewer. States that are not shared repeat a pole,
    which no feedback can then move.
    """
    p, m = len(numerators), len(numerators[0])
    nums = {(i, j): _coefficients(numerators[i][j], "numerator") for i, j in np.ndindex(p, m)}
    if any(num.ndim != 1 for num in nums.values()):
        raise ValueError("each numerator of a transfer matrix must be a list of coefficients")
    dens = {(i, j): denominators[i][j] for i, j in nums}
    keys = {place: _identity(den) for place, den in dens.items()}

    def grouped(axis: int) -> tuple[int, list[list[tuple[int, int]]]]:
        """The entries that share states, and the number of states."""
        groups: dict[Any, list[tuple[int, int]]] = {}
        for place in sorted(nums, key=lambda place: place[axis]):
            groups.setdefault((place[axis], keys[place]), []).append(place)
        return sum(len(key) - 1 for _, key in groups), list(groups.values())

    by_rows = grouped(0)[0] < grouped(1)[0]
    states, groups = grouped(0 if by_rows else 1)
    as_size(states, "the number of states", most=MAX_STATES)
    parts, outputs, inputs = [], [], []
    for group in groups:
        (i, j), width = group[0], max(len(nums[place]) for place in group)
        num = assemble([[np.zeros((1, width - len(nums[k]))), nums[k][None]] for k in group])
        A, B, C, D = part = Matrices.of(from_polynomials(num, dens[i, j], dt))
        parts.append(Matrices(A.T, C.T, B.T, D.T) if by_rows else part)
        outputs += [i] if by_rows else [row for row, _ in group]
        inputs += [column for _, column in group] if by_rows else [j]
    return StateSpace(*side_by_side(parts).wired(np.eye(p)[:, outputs], np.eye(m)[inputs]), dt)


def _identity(polynomial: Any) -> tuple:
    """One item per coefficient, equal for equal polynomials. Traced ones must be one object."""
    if not is_traced(polynomial):
        return tuple(_coefficients(polynomial, "denominator").ravel())
    if isinstance(polynomial, list | tuple):
        return tuple((id(each),) if is_traced(each) else complex(each) for each in polynomial)
    return ((id(polynomial),),) * polynomial.size


def _coefficients(value: Any, name: str) -> Any:
    """Polynomial coefficients: from NumPy and without their leading zeros, unless traced."""
    checked = numbers(value, name)
    if checked.size == 0:
        raise ValueError(f"the {name} is empty")
    if is_traced(value):
        return jnp.atleast_1d(checked)
    array = np.atleast_1d(checked)
    used = np.flatnonzero(array.reshape(-1, array.shape[-1]).any(axis=0))
    return array[..., used[0] if len(used) else -1 :]
