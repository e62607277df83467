"""Reach the optimum for identity weights, in units in which the solver can find it.

`certify` and `stabilize` have the identity as their cost and as the source term of their
inequality. Where states differ in scale, some entries of both are too small for the solver to see,
and a proof has no margin in those rows. The first attempt therefore raises them, which gives a
proof and the size of each state. Later attempts take those sizes as units and raise almost nothing.
An attempt is OPTIMAL only if what it raised has cost it next to nothing.
"""

from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from .. import lmi
from .._base.masking import all_finite, choose, only_if
from .._base.result import Result, Status
from ._scaling import floored, power_of_two

Units = Float[Array, " n"]

_ATTEMPTS = 5
# The least entry of the first attempt, relative to the largest in balanced units.
_FIRST_FLOOR = 2.0**-8
# Later, the least source relative to the terms of its row. It starts well above the solver's error.
_SOURCE_FLOOR, _SOURCE_STEP = 2.0**-20, 2.0**-5
# Later, the least share of the cost: the solver's tolerance cannot tell it from none.
_WEIGHT_FLOOR = 2.0**-26
# The floors may raise an optimal value by at most this share.
_PRICE = 1e-6


class Checked(Result):
    """A result whose proof is checked apart from the solver."""

    @property
    def ok(self) -> Bool[Array, "..."]:
        """Whether the proof holds. It is the best one only if the status is OPTIMAL."""
        return (self.status == Status.OPTIMAL) | (self.status == Status.SUBOPTIMAL)


R = TypeVar("R", bound=Checked)


def refine(attempt: Callable[[Units, Int[Array, ""]], tuple[R, Units]], units: Units) -> R:
    """The first optimal result, or else the least checked one, or else the first.

    `attempt(units, index)` returns its result and by what factors to change the units, which are
    NaN if it has no solution to tell. The attempts are one scan, so the solver compiles once.
    """
    run, indices = jax.jit(attempt), jnp.arange(_ATTEMPTS)
    blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(run, units, indices[0]))

    def step(state: tuple, index: Array) -> tuple[tuple, None]:
        active, units, best = state
        result, factors = only_if(active, lambda: run(units, index), blank)
        optimal = result.status == Status.OPTIMAL
        better = optimal | (result.ok & ~(best.ok & (best.value <= result.value)))
        best = choose(active & (better | (index == 0)), result, best)
        active &= ~optimal & all_finite(jax.lax.stop_gradient(factors))
        return (active, units * power_of_two(factors), best), None

    return jax.lax.scan(step, (jnp.asarray(True), units, blank[0]), indices)[0][2]


def floored_source(source: Units, terms: Units, index: Array) -> Units:
    """The diagonal source of an inequality whose rows hold terms of these sizes."""
    least = power_of_two(terms) * _SOURCE_FLOOR * _SOURCE_STEP ** (index - 1.0)
    return jnp.where(index == 0, floored(source, _FIRST_FLOOR), jnp.maximum(source, least))


def floored_weights(weights: Units, index: Array) -> Units:
    """The weights of the diagonal of an unknown in the cost."""
    return floored(weights, jnp.where(index == 0, _FIRST_FLOOR, _WEIGHT_FLOOR))


def source_price(duals: list[Array], raised: Units) -> Float[Array, ""]:
    """What it costs that the share `raised` of a source I is not in the problem.

    The optimum is convex in the source, so its slope, the duals, gives a bound from above.
    """
    diagonals = [jnp.diagonal(Z, axis1=-2, axis2=-1) for Z in duals]
    return jnp.abs(sum((jnp.sum(diagonal * raised) for diagonal in diagonals), jnp.zeros(())))


def proof_status(solution: lmi.Solution, price: Float[Array, ""]) -> Int[Array, ""]:
    """The status of a solution that is a proof, if the floors raised it by the share `price`."""
    optimal = solution.ok & (price <= _PRICE)
    return jnp.where(optimal, int(Status.OPTIMAL), int(Status.SUBOPTIMAL))
