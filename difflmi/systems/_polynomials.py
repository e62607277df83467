"""State-space realisations of ratios of polynomials."""

from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np

from .._base.checks import as_size, is_traced
from ._matrices import Matrices, numbers, side_by_side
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
    """Realise a transfer matrix. Entries of a column that share a denominator share states."""
    p, m = len(numerators), len(numerators[0])
    parts, inputs, states = [], [], 0
    for j in range(m):
        groups: dict[tuple[float, ...], list[int]] = {}
        for i in range(p):
            groups.setdefault(tuple(denominators[i][j]), []).append(i)
        for den, rows in groups.items():
            width = max(len(numerators[i][j]) for i in rows)
            num = np.zeros((p, width))
            for i in rows:
                num[i, width - len(numerators[i][j]) :] = numerators[i][j]
            states = as_size(states + len(den) - 1, "the number of states", most=MAX_STATES)
            parts.append(from_polynomials(num, den, dt))
            inputs.append(np.eye(1, m, j))
    whole = side_by_side([Matrices.of(part) for part in parts])
    return StateSpace(*whole.wired(np.tile(np.eye(p), len(parts)), np.vstack(inputs)), dt)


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
