"""Reach the optimum for identity weights, in units in which the solver can find it.

`certify` and `stabilize` have the identity as their cost and as the source term of their
inequality. Where states differ in scale, some entries of both are too small for the solver to see,
and a proof has no margin in those rows. The first attempt therefore raises them, which gives a
proof and the size of each state. Later attempts take those sizes as units and raise almost nothing.
An attempt is OPTIMAL only if what it raised has cost it next to nothing.
"""

import numpy as np

from ..._base.balancing import power_of_two
from ..._base.result import Status
from ...lmi._sampled import Samples
from .._data.units import Vector, floored
from .._tolerances import FIRST_FLOOR, FLOOR_PRICE, SOURCE_FLOOR, SOURCE_STEP, WEIGHT_FLOOR
from .search import Attempt

ATTEMPTS = 5


def floors(source: Vector, terms: Vector, weights: Vector, number: int) -> tuple[Vector, Vector]:
    """The diagonals of the source and of the cost, where the rows hold terms of these sizes."""
    if number == 0:
        return floored(source, FIRST_FLOOR), floored(weights, FIRST_FLOOR)
    least = power_of_two(terms) * SOURCE_FLOOR * SOURCE_STEP ** (number - 1.0)
    return np.maximum(source, least), floored(weights, WEIGHT_FLOOR)


def source_price(multipliers: list[Samples], raised: Vector) -> float:
    """What it costs that the share `raised` of a source I is not in the problem.

    The optimum is convex in the source, so its slope, the multipliers, gives a bound from above.
    """
    return abs(sum(np.einsum("kii,i->", Y, raised) for Y in multipliers))


def proof_status(attempt: Attempt, price: float) -> Status:
    """The status of an answer that is a proof, if the floors raised it by the share `price`."""
    optimal = attempt.status == Status.OPTIMAL and price <= FLOOR_PRICE
    return Status.OPTIMAL if optimal else Status.SUBOPTIMAL
