"""The choice of an unknown's order when the caller gives none.

An order fixes array shapes, so it can follow the numbers only outside `jit` and `vmap`. Inside
them the first order of the ladder is the only one.
"""

import dataclasses
import warnings
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from .._base.checks import as_scalar
from .._base.result import Result, Status
from ._arguments import as_unknown_order, known
from ._matrix import PeriodicMatrix

R = TypeVar("R", bound=Result)

_FIRST_UNKNOWNS, _MOST_UNKNOWNS, _MAX_ORDER = 500, 1500, 128


class OrderWarning(UserWarning):
    """The order of the unknowns reached its cap before the answer met the tolerance."""


def ladder(
    data: Sequence[PeriodicMatrix], order: int | None, max_order: int | None, least: int
) -> list[int]:
    """The orders to try: twice the data's or `least`, then doubled up to the cap."""
    if order is not None:
        return [as_unknown_order(order, "order")]
    cap = None if max_order is None else as_unknown_order(max_order, "max_order")
    n, p = data[0].shape[0], max(M.order for M in data)
    if p == 0:
        return [0]

    def affordable(unknowns: int) -> int:
        return min(max(unknowns // (n * (n + 1)), 2), _MAX_ORDER)

    cap = affordable(_MOST_UNKNOWNS) if cap is None else cap
    orders = [min(max(least, 2 * p), affordable(_FIRST_UNKNOWNS), cap)]
    while orders[-1] < cap:
        orders.append(min(2 * orders[-1], cap))
    return orders


def climb(solve: Callable[[int], R], orders: Sequence[int], enough: Callable[[R], Any]) -> R:
    """Solve at rising orders until `enough(result)` holds or the orders run out."""
    for order in orders[:-1]:
        result = solve(order)
        if known(result.status == Status.INVALID_INPUT) is not False or enough(result):
            return result
    return solve(orders[-1])


def settle(
    solve: Callable[[int], R],
    orders: Sequence[int],
    tolerance: Any,
    hopeless: Callable[[], bool] = lambda: False,
    noise: Any = 0.0,
) -> R:
    """Raise the order until halving it would change the value by less than the tolerance."""
    tolerance = as_tolerance(tolerance)
    previous = None
    for order in orders:
        result = solve(order)
        invalid = known(result.status == Status.INVALID_INPUT)
        if order == 0 or invalid is not False or (not result.ok and hopeless()):
            return result
        if previous is None:
            previous = solve(order // 2)
        size = jnp.minimum(jnp.abs(result.value), jnp.abs(previous.value))
        near = jnp.abs(result.value - previous.value) <= tolerance * size + noise
        if near and (result.ok or previous.ok):
            return result if result.ok else previous
        previous = result
    if not result.ok:
        return result
    warn_of_cap(order, "the bound, which is valid, was still improving")
    return dataclasses.replace(result, status=jnp.full_like(result.status, int(Status.SUBOPTIMAL)))


def as_tolerance(value: Any) -> Any:
    """A positive number."""
    tolerance = jax.lax.stop_gradient(as_scalar(value, "tolerance"))
    if known(tolerance > 0) is False:
        raise ValueError(f"tolerance must be positive, got {value}")
    return tolerance


def warn_of_cap(order: int, state: str) -> None:
    """Tell the caller of a layer that the cap ended the search."""
    message = f"Stopped at the cap of order {order}, where {state}. Raise max_order or tolerance."
    warnings.warn(message, OrderWarning, stacklevel=4)


def warn_when_run(result: R, order: int) -> R:
    """Under `jit` or `vmap`, warn at run time if the first order left any member SUBOPTIMAL."""
    message = (
        f"Order {order} does not meet the tolerance, and under jit and vmap it cannot be raised. "
        "Pass the order that a plain call chooses, which is result.P.order."
    )

    def warn(short: np.ndarray) -> np.ndarray:
        if short.any():
            warnings.warn(message, OrderWarning, stacklevel=1)
        return short

    short = result.status == Status.SUBOPTIMAL
    short = jax.pure_callback(warn, short, short, vmap_method="expand_dims")
    # Using the callback's result keeps it in the program.
    status = jnp.where(short, int(Status.SUBOPTIMAL), result.status)
    return dataclasses.replace(result, status=status)
