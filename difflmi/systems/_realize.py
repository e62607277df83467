"""State-space realisations of transfer functions."""

from collections.abc import Sequence
from functools import reduce
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import block_diag
from jaxtyping import Array, Inexact

from .._checks import as_inexact, is_traced, reject
from ._state_space import StateSpace

_IMPROPER = "the transfer function is improper: it has more zeros than poles"


def from_polynomials(numerator: Any, denominator: Any, dt: float | None = None) -> StateSpace:
    """The controllable canonical form. Powers descend; a 2-D numerator has a row per output."""
    num = jnp.atleast_2d(_coefficients(numerator, "numerator"))
    den = _coefficients(denominator, "denominator")
    if num.ndim != 2 or den.ndim != 1:
        raise ValueError(
            "a pair is read as (numerator, denominator), with a one-dimensional denominator; "
            f"got shapes {num.shape} and {den.shape}"
        )
    if not is_traced(denominator):
        reject(None, not np.asarray(denominator).any(), "the denominator is zero")
    n = len(den) - 1
    if num.shape[1] > n + 1:
        raise ValueError(_IMPROPER)
    num = jnp.pad(num, ((0, 0), (n + 1 - num.shape[1], 0))) / den[0]
    tail = den[1:] / den[0]
    B = jnp.eye(n, 1)
    return StateSpace(
        jnp.eye(n, k=-1) - B * tail, B, num[:, 1:] - num[:, :1] * tail, num[:, :1], dt
    )


def from_roots(zeros: Any, poles: Any, gain: Any, dt: float | None = None) -> StateSpace:
    """A cascade of short sections: expanding the polynomials would ruin a high-order filter."""
    z, p = as_inexact(zeros, "zeros").ravel(), as_inexact(poles, "poles").ravel()
    k = as_inexact(gain, "gain")
    if k.size != 1:
        raise ValueError(f"the gain of (zeros, poles, gain) must be a number, got shape {k.shape}")
    if len(z) > len(p):
        raise ValueError(_IMPROPER)
    sections = None if is_traced(zeros, poles) else _real_sections(zeros, poles)
    if sections is None:
        sections = [([1, -z[i]] if i < len(z) else [1], [1, -p[i]]) for i in range(len(p))]
    factors = [from_polynomials(num, den, dt) for num, den in sections]
    return reduce(_series, factors, from_polynomials(k.ravel(), [1], dt))


def from_matrix_of_polynomials(
    numerators: Sequence[Sequence[Any]], denominators: Sequence[Sequence[Any]], dt: float | None
) -> StateSpace:
    """Realise a transfer matrix. Entries of a column that share a denominator share states."""
    p, m = len(numerators), len(numerators[0])
    parts, inputs = [], []
    for j in range(m):
        groups: dict[tuple[float, ...], list[int]] = {}
        for i in range(p):
            groups.setdefault(tuple(denominators[i][j]), []).append(i)
        for den, rows in groups.items():
            width = max(len(numerators[i][j]) for i in rows)
            num = np.zeros((p, width))
            for i in rows:
                num[i, width - len(numerators[i][j]) :] = numerators[i][j]
            parts.append(from_polynomials(num, den))
            inputs.append(np.eye(1, m, j))
    return StateSpace(
        block_diag(*[part.A for part in parts]),
        jnp.vstack([part.B @ row for part, row in zip(parts, inputs, strict=True)]),
        jnp.hstack([part.C for part in parts]),
        sum(part.D @ row for part, row in zip(parts, inputs, strict=True)),
        dt,
    )


def _coefficients(value: Any, name: str) -> Inexact[Array, "..."]:
    """Polynomial coefficients without their leading zeros, where those can be seen."""
    array = jnp.atleast_1d(as_inexact(value, name))
    if array.size == 0:
        raise ValueError(f"the {name} is empty")
    if is_traced(value):
        return array
    used = np.flatnonzero(np.asarray(value).reshape(-1, array.shape[-1]).any(axis=0))
    return array[..., used[0] if len(used) else -1 :]


def _real_sections(zeros: Any, poles: Any) -> list[tuple[Any, Any]] | None:
    """Real sections of order two at most, or None if the roots are not in conjugate pairs."""
    import scipy.signal

    try:
        # Without analog=True SciPy adds roots at the origin, which changes the delay.
        rows = scipy.signal.zpk2sos(
            np.asarray(zeros).ravel(), np.asarray(poles).ravel(), 1.0, analog=True
        )
    except ValueError:
        return None
    return [(row[:3], row[3:]) for row in rows]


def _series(first: StateSpace, second: StateSpace) -> StateSpace:
    corner = jnp.zeros((first.n_states, second.n_states))
    return StateSpace(
        jnp.block([[first.A, corner], [second.B @ first.C, second.A]]),
        jnp.vstack([first.B, second.B @ first.D]),
        jnp.hstack([second.D @ first.C, second.C]),
        second.D @ first.D,
        first.dt,
    )
