"""Harmonic LQR and its dual, the periodic Kalman filter."""

import dataclasses
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._base.masking import frozen_unless
from .._base.result import Status, raise_on_failure
from ..lmi import Solver
from ._arguments import as_unknown_order, known
from ._data import in_phase, shaped, state_matrix, weight
from ._orders import as_tolerance, climb, ladder, warn_of_cap, warn_when_run
from ._regulator import Plant, Regulator, gain_cost, solve_at


def lqr(
    A: Any,
    B: Any,
    Q: Any,
    R: Any,
    N: Any = None,
    *,
    truncation: int | None = None,
    order: int | None = None,
    tolerance: float = 1e-3,
    max_order: int | None = None,
    solver: Solver | None = None,
    throw: bool = True,
) -> Regulator:
    """The feedback u = -K(t) x that minimises ∫ xᵀQx + 2 xᵀNu + uᵀRu for x' = A(t) x + B(t) u.

    It maximises the mean trace of a periodic P of order q subject to

        [[P' + AᵀP + PA + Q, PB + N], [(PB + N)ᵀ, R]] ⪰ 0,    and then K = R⁻¹(PB + N)ᵀ.

    Each matrix is a `PeriodicMatrix` or a constant array. A scalar Q or R is that multiple of I.

    - `truncation=m` solves COP(m, p, q) of Vernerey, Riedinger and Daafouz, with q = `order` or
      2m. It is the fastest form. Its value may lie on either side of the true cost.
    - `order=q` alone imposes the inequality at every t. `.lower` and `.upper` then bracket the
      true cost of the band-limited data given.
    - With neither, q is doubled until the bracket is within `tolerance`, relative. If `max_order`
      stops that, it gives an `OrderWarning` and the status SUBOPTIMAL. Under `jit` and `vmap`
      the first order is the cap, and `throw=False` leaves out the warning.

    >>> round(float(lqr(1.0, 1.0, 1.0, 1.0).value), 6)  # 1 + √2
    2.414214
    """
    plant, period = _plant(A, B, Q, R, N, throw)
    result = _regulate(plant, period, truncation, order, tolerance, max_order, solver, throw)
    return _conclude(result, throw, "(A, B) is not stabilisable")


def kalman(
    A: Any,
    C: Any,
    W: Any,
    V: Any,
    N: Any = None,
    *,
    truncation: int | None = None,
    order: int | None = None,
    tolerance: float = 1e-3,
    max_order: int | None = None,
    solver: Solver | None = None,
    throw: bool = True,
) -> Regulator:
    """The steady Kalman gain L(t) for x' = A(t) x + w, y = C(t) x + v.

    The white noises w and v have intensities W and V, and N = E w vᵀ. The filter is
    x̂' = A x̂ + L (y - C x̂). `.P` is its error covariance and `.value` the mean square error.
    This is `lqr` for the transposed system in reversed time, with the same keywords.
    """
    A = state_matrix(A)
    C = shaped(C, "C", None, A.shape[0])
    plant, period = _plant(A.T, C.T, W, V, N, throw, "CWV")
    plant = Plant(*(M.reversed() for M in plant))
    dual = _regulate(plant, period, truncation, order, tolerance, max_order, solver, throw)
    result = dataclasses.replace(dual, P=dual.P.reversed(), gain=dual.gain.T.reversed())
    return _conclude(result, throw, "(A, C) is not detectable")


def lqr_cost(
    A: Any, B: Any, Q: Any, R: Any, N: Any = None, *, gain: Any, order: int = 16
) -> Float[Array, ""]:
    """An upper bound on the cost that `lqr` minimises, for any gain; inf without proven stability.

    It solves the closed loop's Lyapunov equation with at least 3 `order` harmonics and adds a bound
    on the effect of the residual, so a higher order makes it tighter. Use it to check the gain of
    a truncated problem. That equation may have 16,000 unknowns: about 3 n (n + 1) times the
    largest order among `order`, A and the gain.
    """
    plant, period = _plant(A, B, Q, R, N, True)
    n, inputs = plant.B.shape
    everything = [shaped(M, "gain", None, None) for M in (A, B, Q, R, 0.0 if N is None else N)]
    (*_, K), period = in_phase([*everything, shaped(gain, "gain", inputs, n)], "the matrices", True)
    constant = not any(M.order for M in (*plant, K))
    order = as_unknown_order(order, "order")
    return gain_cost(plant, period, K, 0 if constant else order)


def _plant(
    A: Any, B: Any, Q: Any, R: Any, N: Any, throw: bool, names: str = "BQR"
) -> tuple[Plant, Array]:
    A = state_matrix(A)
    B = shaped(B, names[0], A.shape[0], None)
    n, inputs = B.shape
    Q, R = weight(Q, names[1], n, throw), weight(R, names[2], inputs, throw, definite=True)
    N = shaped(np.zeros(B.shape) if N is None else N, "N", n, inputs)
    matrices, period = in_phase([A, B, Q, R, N], f"A, {', '.join(names)} and N", throw)
    return Plant(*matrices), period


def _regulate(
    plant: Plant,
    period: Array,
    truncation: int | None,
    order: int | None,
    tolerance: Any,
    max_order: int | None,
    solver: Solver | None,
    throw: bool,
) -> Regulator:
    if truncation is not None:
        m = as_unknown_order(truncation, "truncation")
        name = "order, which is twice the truncation," if order is None else "order"
        q = as_unknown_order(2 * m if order is None else order, name)
        return solve_at(plant, period, q, m, solver)
    tolerance = as_tolerance(tolerance)

    def at(q: int) -> Regulator:
        return _judge(solve_at(plant, period, q, None, solver), tolerance, order is None)

    def enough(result: Regulator) -> Any:
        return result.ok | (result.status == Status.UNBOUNDED)

    result = climb(at, ladder(plant, order, max_order, 16), enough)
    short = order is None and known(result.status == Status.SUBOPTIMAL)
    if short is None and throw:
        return warn_when_run(result, result.P.order)
    if short:
        lower, upper = np.array(jax.lax.stop_gradient((result.lower, result.upper)))
        warn_of_cap(result.P.order, f"the cost lies between {lower:.7g} and {upper:.7g}")
    return result


@eqx.filter_jit
def _judge(result: Regulator, tolerance: Array, adaptive: bool) -> Regulator:
    """Fold the bracket into the status. At an order of the caller's choice any width will do."""
    assert result.lower is not None and result.upper is not None
    stabilises = jnp.isfinite(result.upper)
    if not adaptive:
        status = jnp.where(result.ok & ~stabilises, int(Status.SUBOPTIMAL), result.status)
        return dataclasses.replace(result, status=status)
    # A cost of zero has no relative accuracy: both ends are then rounding noise.
    width, size = result.upper - result.lower, jnp.abs(result.value)
    closed = (width <= tolerance * size) | (result.upper * result.lower <= 0) & (width <= 1e-18)
    verdict = jnp.where(closed, int(Status.OPTIMAL), int(Status.SUBOPTIMAL))
    # A closed bracket vouches for the value, whatever the solver made of it.
    solved = result.ok | (result.status == Status.SUBOPTIMAL)
    status = jnp.where(solved | closed, verdict, result.status)
    failed = solved & ~stabilises
    value = jnp.where(failed, jnp.nan, result.value)
    status = jnp.where(failed, int(Status.UNVERIFIED), status)
    return frozen_unless(~failed, dataclasses.replace(result, value=value, status=status))


def _conclude(result: Regulator, throw: bool, cause: str) -> Regulator:
    messages = {
        Status.UNBOUNDED: f"The cost is unbounded: {cause}, or the order is too high for the "
        "truncation.",
        Status.UNVERIFIED: f"The gain does not provably stabilise the system: {cause}, a mode "
        "on the imaginary axis has no weight, or the order is too low.",
    }
    return raise_on_failure(result, throw, allow=(Status.SUBOPTIMAL,), messages=messages)
