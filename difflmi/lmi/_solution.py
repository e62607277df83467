"""The result of `minimize` and `maximize`, and how it prints."""

from typing import Any

import equinox as eqx
from jaxtyping import Array, Bool, Float, PyTree

from .._base.result import Result, Status


class Solution(Result):
    """The result of `minimize` or `maximize`. `print` shows it as a table.

    Attributes:
        value: the optimal value. An inaccurate solve keeps its near value. Otherwise a failure
            gives the infinity that the objective reaches (infeasible, unbounded) or NaN.
        status: a `Status`, as an integer array.
        variables: the optimum, in the pytree of the variables. If the problem is unbounded, a
            direction along which the objective improves by 1.
        duals: the multipliers, in the pytree of the constraints. Adding E to the argument of
            `psd`, `nonneg` or `zero` improves the objective by <dual, E>. If the problem is
            infeasible, its certificate: Σ <dual, constraint> = -1 whatever the variables are.
        grams: per constraint, the Gram matrices of a `sum_of_squares`.
        residuals: the relative `primal`, `dual` and `gap` errors that decide the status.
        steps: the solver's iterations.
        names: the constraints' names, in flattened order, as for `active` and `prices`.
        active: whether each constraint holds the optimum back.
        prices: what the objective gains per unit of relaxation: the trace or sum of an
            inequality's dual, and the norm of an equality's.
    """

    variables: PyTree
    duals: PyTree
    grams: PyTree
    active: Bool[Array, "... constraints"]
    prices: Float[Array, "... constraints"]
    names: tuple[str, ...] = eqx.field(static=True)

    def _printed(self) -> dict[str, Any]:
        return {}

    def _remarks(self, status: Status) -> list[str]:
        lines = super()._remarks(status)
        if self.names and status in (Status.OPTIMAL, Status.INACCURATE, Status.INFEASIBLE):
            width = max(len("constraint"), *map(len, self.names))
            heading = "conflict  weight" if status == Status.INFEASIBLE else "active    price"
            lines += ["", f"{'constraint':{width}}  {heading}"]
            for name, active, price in zip(self.names, self.active, self.prices, strict=True):
                entry = f"yes       {float(price):.6g}" if active else "no"
                lines.append(f"{name:{width}}  {entry}")
        return lines
