"""The orders that a layer tries when the caller gives none."""

from collections.abc import Sequence
from typing import NamedTuple

from .._data.arguments import as_unknown_order
from .._data.matrix import PeriodicMatrix

_FIRST_UNKNOWNS, _MOST_UNKNOWNS, _MAX_ORDER = 500, 1500, 128


class OrderWarning(UserWarning):
    """The order of the unknowns reached its cap before the answer met the tolerance."""


class Ladder(NamedTuple):
    """Rising orders. Every problem takes the `usual` first ones, and more if it is `adaptive`."""

    orders: tuple[int, ...]
    usual: int = 1
    adaptive: bool = False


def ladder(
    data: Sequence[PeriodicMatrix],
    order: int | None,
    max_order: int | None,
    *,
    least: int = 8,
    halved: bool = False,
) -> Ladder:
    """Twice the data's order or `least`, doubled up to the cap. Half of it comes first if asked."""
    if order is not None:
        return Ladder((as_unknown_order(order, "order"),))
    n, p = data[0].shape[0], max(M.order for M in data)

    def affordable(unknowns: int) -> int:
        return min(max(unknowns // (n * (n + 1)), 2), _MAX_ORDER)

    cap = as_unknown_order(
        affordable(_MOST_UNKNOWNS) if max_order is None else max_order, "max_order"
    )
    if p == 0 or cap == 0:
        return Ladder((0,), adaptive=not halved)
    orders = [min(max(least, 2 * p), affordable(_FIRST_UNKNOWNS), cap)]
    while orders[-1] < cap:
        orders.append(min(2 * orders[-1], cap))
    return Ladder((*[orders[0] // 2] * halved, *orders), 1 + halved, True)
