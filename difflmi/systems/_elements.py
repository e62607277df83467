"""The usual parts of a loop, differentiable in every number."""

from typing import Any

import numpy as np
from jaxtyping import ArrayLike

from .._base.checks import as_size, reject
from ._connect import is_blank, parallel
from ._matrices import Matrices, library, numbers, real_number
from ._polynomials import from_matrix_of_polynomials, from_polynomials
from ._state_space import StateSpace, sample_time

_MAX_PADE_ORDER = 100


def tf(num: Any, den: Any, dt: float | None = None) -> StateSpace:
    r"""A transfer function, from the coefficients of its polynomials.

    $$G(s) = \frac{b_0 s^m + \dots + b_m}{a_0 s^n + \dots + a_n}, \qquad m \le n$$

    Args:
        num: the coefficients $b$. For a transfer matrix, `num[i][j]` are those from input j to
            output i.
        den: the coefficients $a$, in the same layout. One list may serve all entries.
        dt: the sample time, for descending powers of $z$ in place of $s$.

    Returns:
        A `StateSpace`. In a transfer matrix, the entries of each column that have one denominator
        share their states, or those of each row if that takes fewer.

    Examples:
        >>> dl.systems.tf([2, 1], [1, 3, 2]).A.tolist()
        [[-3.0, -2.0], [1.0, 0.0]]
    """
    dt = sample_time(dt)
    if _depth(num) < 2 or max(_depth(num), _depth(den)) < 3:
        return from_polynomials(num, den, dt)
    den = den if _depth(den) > 1 else [[den] * len(row) for row in num]
    rows, theirs = ([len(row) for row in half] for half in (num, den))
    if rows != theirs or len(set(rows)) > 1:
        raise ValueError(f"num and den need rows of one length, got {rows} and {theirs}")
    return from_matrix_of_polynomials(num, den, dt)


def _depth(value: Any) -> int:
    if isinstance(value, list | tuple) or getattr(value, "dtype", None) == np.dtype(object):
        return 1 + max(map(_depth, value), default=0)
    return np.ndim(value)


def pid(
    kp: Any, ki: Any = 0.0, kd: Any = 0.0, tau: ArrayLike = 0.0, dt: float | None = None
) -> StateSpace:
    r"""A PID controller with a filtered derivative.

    $$K(s) = k_p + \frac{k_i}{s} + \frac{k_d s}{\tau s + 1}$$

    The gains are numbers, or matrices of one shape. A term whose gain is written as the Python
    number 0 gets no state, so a PD controller has no integrator.

    Args:
        kp: the proportional gain.
        ki: the integral gain.
        kd: the derivative gain.
        tau: the time constant of the derivative's filter. In continuous time it must be positive,
            unless there is no derivative.
        dt: the sample time $T$, for the backward difference $(z - 1) / (z T)$ in place of $s$.

    Returns:
        A `StateSpace`, with the states of the integrator and then those of the filter.

    Examples:
        >>> complex(dl.systems.pid(2.0, 3.0).response(1.0)[0, 0])
        (2-3j)
    """
    step = sample_time(dt) or 0.0
    if step is True:
        raise ValueError("a discrete PID controller needs its sample time as a number")
    given = {"kp": kp, "ki": ki, "kd": kd}
    gains = {name: numbers(gain, name) for name, gain in given.items() if not is_blank(gain)}
    gains = {name: K if K.ndim > 1 else K.reshape(1, -1) for name, K in gains.items()}
    shapes = {name: K.shape for name, K in gains.items()}
    if len(set(shapes.values())) > 1 or any(len(shape) > 2 for shape in shapes.values()):
        raise ValueError(f"the gains must be numbers, or matrices of one shape, got {shapes}")

    def term(K: Any, a: Any, b: Any, c: Any, d: Any) -> StateSpace:
        """K (c b / (λ - a) + d), with as few states as the shape of K allows."""
        I = np.eye(min(K.shape))
        B, C = (b * I, c * K) if K.shape[1] == len(I) else (b * K, c * I)
        return StateSpace(a * I, B, C, None if d is None else d * K, dt)

    terms = [StateSpace(*Matrices.static(gains.get("kp", np.zeros((1, 1)))), dt)]
    if "ki" in gains:
        terms.append(term(gains["ki"], 1.0 if step else 0.0, step or 1.0, 1.0, step or None))
    if "kd" in gains:
        tau = real_number(tau, "tau")
        message = "tau, the time constant of the derivative's filter, must be positive"
        tau = reject(tau, (tau < 0) | (tau + step == 0), message)
        rate = 1 / (tau + step)
        pole, drive = (tau * rate, step * rate) if step else (-rate, rate)
        terms.append(term(gains["kd"], pole, drive, -rate, rate))
    return parallel(*terms)


def pade(delay: ArrayLike, order: int = 1) -> StateSpace:
    r"""The Padé approximation of a delay, in continuous time. Its gain is 1 at every frequency.

    $$G(s) = \frac{q(-sT)}{q(sT)} \approx e^{-sT}$$

    Args:
        delay: $T$ in seconds, not negative. At zero the system is 1, and has no derivative.
        order: the degree of the polynomial $q$, at most 100.

    Returns:
        A `StateSpace` with `order` states.

    Examples:
        >>> round(float(np.angle(dl.systems.pade(0.5, 4).response(2.0)[0, 0])), 6)
        -1.0
    """
    n = as_size(order, "order", most=_MAX_PADE_ORDER)
    delay = real_number(delay, "delay")
    delay = reject(delay, (delay < 0) | (delay == np.inf), "delay must be finite and not negative")
    if not n:
        return StateSpace(*Matrices.static(np.ones((1, 1))))
    # The continued fraction of tanh is a lossless ladder, which is balanced at any order.
    ladder = np.eye(n, k=1) - np.eye(n, k=-1) + np.diag(np.eye(n)[0])
    N, sizes = np.linalg.inv(ladder).round(), np.sqrt(4 * np.arange(n) + 2.0)
    xp = library(delay)
    present, rate = delay != 0, 1 / xp.where(delay == 0, 1.0, delay)
    port = xp.sqrt(2 * rate) * sizes * present
    A = -rate * (sizes[:, None] * N * sizes)
    return StateSpace(A, port * N[:, 0], port * N[0], 1 - 2 * N[0, 0] * present)
