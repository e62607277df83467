"""Harmonic LQR and its dual, the periodic Kalman filter."""

from typing import Any

from jaxtyping import Array, Float

from ...lmi import Solver
from .._data.arguments import as_number, as_unknown_order
from .._data.matrix import PeriodicMatrix
from .._data.reading import shaped, weighted_plant
from .orders import Ladder, ladder
from .regulator import GainCost, Regulate, Regulator


def lqr(
    A: Any,
    B: Any = None,
    Q: Any = None,
    R: Any = None,
    N: Any = None,
    *,
    truncation: int | None = None,
    order: int | None = None,
    tolerance: float = 1e-3,
    max_order: int | None = None,
    solver: Solver | None = None,
    throw: bool = True,
    warm_start: Regulator | None = None,
) -> Regulator:
    r"""The optimal state feedback $u = -K(t) x$ for $\dot x = A(t) x + B(t) u$.

    The cost is $\int x^T Q x + 2 x^T N u + u^T R u \, dt$. It maximises the mean trace of a
    periodic $P$ subject to

    $$\begin{bmatrix} \dot P + A^T P + P A + Q & P B + N \\ (P B + N)^T & R \end{bmatrix}
    \succeq 0,$$

    and then $K = R^{-1} (P B + N)^T$. Each matrix is a `PeriodicMatrix` or a constant array.

    Args:
        A: the state matrix. A system stands for both A and B, as in `lqr(system, Q, R)`.
        B: the input matrix.
        Q: the weight of the states. A scalar is that multiple of the identity.
        R: the weight of the inputs, likewise. It must be positive definite at every $t$.
        N: the cross weight, by default zero.
        truncation: $m$, to solve the problem COP($m$, $p$, $q$) of Vernerey, Riedinger and Daafouz,
            in which $p$ is the data's order and $q$ is `order`, or else $2m$. It is the fastest
            form, but its value may lie on either side of the true cost. By default the inequality
            holds at every $t$, and `.lower` and `.upper` bracket the true cost.
        order: the highest harmonic of $P$. By default it is doubled until the bracket closes.
        tolerance: the relative width of the bracket that ends the doubling.
        max_order: the cap on that doubling. Reaching it gives an `OrderWarning`.
        solver: `InteriorPoint()`, the default, or `CvxpyLayers()`.
        throw: raise if there is no answer.
        warm_start: the result of the same call with nearby data.

    Returns:
        A `Regulator`. Its `.value` is the mean trace of $P$: the cost from a random initial state
        of unit covariance, averaged over the starting time.

    Statuses:
        - `OPTIMAL`: the problem is solved at the order given, or else the bracket has closed.
        - `SUBOPTIMAL`: the bounds hold, but the order reached its cap, or the gain of a given
            order does not provably stabilise. It does not raise, and is not `.ok`.
        - `UNBOUNDED`: the plant is not stabilisable, or the order is too high for the truncation.
        - `UNVERIFIED`: up to the cap, no gain provably stabilises.
        - `INFEASIBLE`: an indefinite weight leaves no $P$ of this order.
        - `INACCURATE`, `STALLED`, `MAX_STEPS`: the solver did not finish.
        - `INVALID_INPUT`: the data holds NaN or inf, or a traced weight fails its check.

    Examples:
        >>> round(float(dl.periodic.lqr(1.0, 1.0, 1.0, 1.0).value), 6)  # 1 + √2
        2.414214
    """
    layer = _layer(
        weighted_plant("BQR", A, B, Q, R, N), truncation, order, tolerance, max_order, False
    )
    return layer.solve(solver=solver, throw=throw, warm_start=warm_start)


def kalman(
    A: Any,
    C: Any = None,
    W: Any = None,
    V: Any = None,
    N: Any = None,
    *,
    truncation: int | None = None,
    order: int | None = None,
    tolerance: float = 1e-3,
    max_order: int | None = None,
    solver: Solver | None = None,
    throw: bool = True,
    warm_start: Regulator | None = None,
) -> Regulator:
    r"""The steady Kalman gain $L(t)$ for $\dot x = A(t) x + w$, $y = C(t) x + v$.

    The noises $w$ and $v$ are white, and the filter is

    $$\dot{\hat x} = A \hat x + L (y - C \hat x), \qquad L = (P C^T + N) V^{-1}.$$

    This is `lqr` for the transposed system in reversed time.

    Args:
        A: the state matrix. A system stands for both A and C, as in `kalman(system, W, V)`.
        C: the output matrix.
        W: the intensity of $w$, which drives the states directly. A scalar is a multiple of I.
        V: the intensity of $v$, likewise. It must be positive definite at every $t$.
        N: the cross intensity of $w$ and $v$, by default zero.
        truncation: as for `lqr`.
        order: the highest harmonic of $P$. By default it is doubled until the bracket closes.
        tolerance: the relative width of the bracket that ends the doubling.
        max_order: the cap on that doubling.
        solver: `InteriorPoint()`, the default, or `CvxpyLayers()`.
        throw: raise if there is no answer.
        warm_start: the result of the same call with nearby data.

    Returns:
        A `Regulator`, with $L$ as `.gain`, the error covariance as `.P`, and the mean square error
        as `.value`.

    Statuses:
        - `OPTIMAL`, `SUBOPTIMAL`, and the failures: as for `lqr`.
        - `UNBOUNDED`: the system is not detectable, or the order is too high for the truncation.

    Examples:
        >>> round(float(dl.periodic.kalman(1.0, 1.0, 1.0, 1.0).gain(0.0)[0, 0]), 4)
        2.4142
    """
    layer = _layer(
        weighted_plant("CWV", A, C, W, V, N), truncation, order, tolerance, max_order, True
    )
    return layer.solve(solver=solver, throw=throw, warm_start=warm_start)


def lqr_cost(
    A: Any,
    B: Any = None,
    Q: Any = None,
    R: Any = None,
    N: Any = None,
    *,
    gain: Any,
    order: int = 16,
    throw: bool = True,
) -> Float[Array, ""]:
    r"""An upper bound on the cost that `lqr` minimises, for any gain.

    It is the mean trace of the periodic solution of

    $$\dot X + (A - BK)^T X + X (A - BK) + Q - NK - (NK)^T + K^T R K = 0,$$

    plus a bound on the effect of the residual. Use it to check the gain of a truncated problem.
    The equation is linear, so no solver is involved. It may have 16,000 unknowns: about
    $3n(n + 1)$ times the largest order among `order`, A and the gain.

    Args:
        A: the state matrix. A system stands for both A and B.
        B: the input matrix.
        Q: the weight of the states.
        R: the weight of the inputs.
        N: the cross weight, by default zero.
        gain: $K(t)$ for $u = -K x$.
        order: $X$ has at least three times as many harmonics. More make the bound tighter.
        throw: raise if a traced weight is invalid. With False the bound is then NaN.

    Returns:
        The bound, which is inf unless the gain provably stabilises.

    Examples:
        >>> round(float(dl.periodic.lqr_cost(1.0, 1.0, 1.0, 1.0, gain=3.0)), 6)
        2.5
    """
    plant = weighted_plant("BQR", A, B, Q, R, N)
    data, order = (
        [*plant, shaped(gain, "gain", *plant[1].shape[::-1])],
        as_unknown_order(order, "order"),
    )
    return GainCost.of(data, order if any(M.order for M in data) else 0).solve(throw=throw).value


def _layer(
    plant: list[PeriodicMatrix],
    truncation: int | None,
    order: int | None,
    tolerance: Any,
    max_order: int | None,
    dual: bool,
) -> Regulate:
    if truncation is None:
        orders = ladder(plant, order, max_order, least=16)
        return Regulate.of(plant, orders, None, dual, tolerance=as_number(tolerance, "tolerance"))
    m = as_unknown_order(truncation, "truncation")
    name = "order, which is twice the truncation," if order is None else "order"
    return Regulate.of(
        plant, Ladder((as_unknown_order(2 * m if order is None else order, name),)), m, dual
    )
