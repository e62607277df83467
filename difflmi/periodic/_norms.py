"""Upper bounds on the H2 norm and the induced L2 gain that hold for all t."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from .. import lmi
from .._base.checks import reject
from .._base.guarded import root
from .._base.result import Result, Status, raise_on_failure
from ..systems import as_state_space
from ._algebra import block
from ._constraints import psd
from ._data import in_phase, in_time, shaped, state_matrix
from ._failure import layer
from ._floquet import seems_unstable
from ._lyapunov import lie_derivative
from ._matrix import PeriodicMatrix
from ._orders import ladder, settle
from ._scaling import coarse, cost_units, power_of_two, similar
from ._unknowns import Symmetric

System = list[PeriodicMatrix]


class Norm(Result):
    """The result of `h2_norm` and `l2_gain`: `.value` bounds the norm, and `.P` shows it."""

    P: PeriodicMatrix


def h2_norm(
    A: Any,
    B: Any = None,
    C: Any = None,
    *,
    order: int | None = None,
    tolerance: float = 1e-4,
    max_order: int | None = None,
    solver: lmi.Solver | None = None,
    throw: bool = True,
) -> Norm:
    """The root mean square of y = C(t) x for x' = A(t) x + B(t) w and unit white noise w.

    Its square is the least mean of tr BᵀPB with P ⪰ 0 and P' + AᵀP + PA + CᵀC ⪯ 0 at every t. At
    any order the value is an upper bound. With no `order`, that of P is doubled until the value
    changes by less than `tolerance`, relative; under `jit` and `vmap` only the first is tried.
    If `max_order` stops that, it gives an `OrderWarning` and the status SUBOPTIMAL.
    A time-invariant system may be passed as the only argument.

    >>> round(float(h2_norm(-2.0, 1.0, 1.0).value), 6)
    0.5
    """
    (A, B, C, D), period = _system(A, B, C, None, throw)
    A = reject(A, D.phasors != 0, "the H2 norm is infinite unless D is zero", throw=throw)
    return _bound(_h2_norm, [A, B, C], period, order, tolerance, max_order, solver, throw)


def l2_gain(
    A: Any,
    B: Any = None,
    C: Any = None,
    D: Any = None,
    *,
    order: int | None = None,
    tolerance: float = 1e-4,
    max_order: int | None = None,
    solver: lmi.Solver | None = None,
    throw: bool = True,
) -> Norm:
    """The largest ‖y‖₂ / ‖w‖₂ for x' = A(t) x + B(t) w, y = C(t) x + D(t) w, from rest.

    It is the least γ for which P ⪰ 0 and, at every t,

        [[P' + AᵀP + PA + CᵀC, PB + CᵀD], [(PB + CᵀD)ᵀ, DᵀD - γ² I]] ⪯ 0.

    At any order the value is an upper bound. The keywords are those of `h2_norm`.
    """
    system, period = _system(A, B, C, D, throw)
    return _bound(_l2_gain, system, period, order, tolerance, max_order, solver, throw)


def _system(A: Any, B: Any, C: Any, D: Any, throw: bool) -> tuple[System, Array]:
    if B is None and C is None and D is None and not isinstance(A, PeriodicMatrix):
        system = as_state_space(A)
        if system.is_discrete:
            raise ValueError("the system must be in continuous time")
        A, B, C, D = system.A, system.B, system.C, system.D
    if B is None or C is None:
        raise ValueError("give the matrices A, B and C, or one time-invariant system")
    A = state_matrix(A)
    B, C = shaped(B, "B", A.shape[0], None), shaped(C, "C", None, A.shape[0])
    shape = C.shape[0], B.shape[1]
    zero = D is None or (isinstance(D, int | float) and D == 0)
    D = shaped(np.zeros(shape) if zero else D, "D", *shape)
    return in_phase([A, B, C, D], "A, B, C and D", throw)


def _bound(
    solve: Callable[..., Norm],
    system: System,
    period: Array,
    order: int | None,
    tolerance: float,
    max_order: int | None,
    solver: lmi.Solver | None,
    throw: bool,
) -> Norm:
    def at(q: int) -> Norm:
        return solve(system, period, q, solver)

    orders = ladder(system, order, max_order, 8)
    if order is None:
        result = settle(at, orders, tolerance, lambda: seems_unstable(system[:1], period, 0.0))
    else:
        result = at(*orders)
    message = "No bound was found: the system is unstable or nearly so, or the order is too low."
    messages = dict.fromkeys([Status.INFEASIBLE, Status.STALLED], message)
    return raise_on_failure(result, throw, allow=(Status.SUBOPTIMAL,), messages=messages)


@layer
def _h2_norm(system: System, period: Array, order: int, solver: lmi.Solver | None) -> Norm:
    a, b, c = coarse(*system)
    d, rate, _ = cost_units(a, b @ b.mT, c.mT @ c, period, feedback=False)
    unit = power_of_two(jnp.max(jnp.abs(b / d[:, None])))
    A, B, C = system
    A, B, C = similar(A, d) / rate, B / (unit * d[:, None]), C * (d / jnp.sqrt(rate))

    def problem(P: PeriodicMatrix) -> tuple:
        decrease = lie_derivative(P, A, 2 * np.pi / (period * rate)) + C.T @ C
        return (P @ (B @ B.T)).mean_trace(), [psd(-decrease), lmi.psd(P(0.0))]

    solution = lmi.minimize(problem, Symmetric(len(d), order, None), solver=solver, throw=False)
    return _norm(solution, solution.variables, unit, d, period)


@layer
def _l2_gain(system: System, period: Array, order: int, solver: lmi.Solver | None) -> Norm:
    a, b, c, direct = coarse(*system)
    inputs, outputs = b @ b.mT, c.mT @ c
    d, rate, seen = cost_units(a, inputs, outputs, period, feedback=False)
    *_, reached = cost_units(a.mT[::-1], outputs[::-1], inputs[::-1], period, feedback=False)
    # The gain is of the size of the Hankel norm and the feedthrough.
    unit = power_of_two(2 * jnp.sqrt(jnp.abs(jnp.sum(seen * reached))) + jnp.abs(direct).max())
    A, B, C, D = system
    A, B = similar(A, d) / rate, B / (unit * jnp.sqrt(rate) * d[:, None])
    output = block([[C * (d / jnp.sqrt(rate)), D / unit]])

    def problem(x: tuple) -> tuple:
        P, square = x
        PB, storage = P @ B, lie_derivative(P, A, 2 * np.pi / (period * rate))
        supply = block([[storage, PB], [PB.T, -square * np.eye(B.shape[1])]]) + output.T @ output
        return square, [psd(-supply), lmi.psd(P(0.0))]

    unknowns = Symmetric(len(d), order, None), lmi.Scalar()
    solution = lmi.minimize(problem, unknowns, solver=solver, throw=False)
    return _norm(solution, solution.variables[0], unit, d, period)


def _norm(solution: lmi.Solution, P: PeriodicMatrix, unit: Array, d: Array, period: Array) -> Norm:
    """From the square of the norm in scaled units."""
    square = solution.value
    finite = jnp.isfinite(square)
    value = jnp.where(finite, unit * root(jnp.where(finite, square, 0.0)), square)
    return Norm(value, solution.status, in_time(P / jnp.outer(d, d), period))
