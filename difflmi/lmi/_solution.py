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
        forms: how the solver held each constraint: "dense" for stored coefficients, "Kronecker"
            for sums of L X R, "sparse", the name of another structure, or a sum of these.
    """

    variables: PyTree
    duals: PyTree
    grams: PyTree
    active: Bool[Array, "... constraints"]
    prices: Float[Array, "... constraints"]
    names: tuple[str, ...] = eqx.field(static=True)
    forms: tuple[str, ...] = eqx.field(static=True, default=(), kw_only=True)

    def _printed(self) -> dict[str, Any]:
        return {}

    def _remarks(self, status: Status) -> list[str]:
        lines = super()._remarks(status)
        if self.names and status in (Status.OPTIMAL, Status.INACCURATE, Status.INFEASIBLE):
            width = max(len("constraint"), *map(len, self.names))
            heading = "conflict  weight" if status == Status.INFEASIBLE else "active    price"
            entries = [
                f"yes       {float(price):.6g}" if active else "no"
                for active, price in zip(self.active, self.prices, strict=True)
            ]
            rows = [heading, *entries]
            if set(self.forms) == {"dense"}:
                lines.insert(0, "forms      all dense")
            elif self.forms:
                pairs, middle = zip(rows, ("form", *self.forms), strict=True), max(map(len, rows))
                rows = [f"{row:{middle}}  {form}" for row, form in pairs]
            names = ("constraint", *self.names)
            lines += [
                "",
                *(f"{name:{width}}  {row}" for name, row in zip(names, rows, strict=True)),
            ]
        return lines
