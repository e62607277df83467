"""Name the inequalities that hold an optimum back or contradict each other."""

from typing import Any, NamedTuple

import equinox as eqx
import numpy as np
from jaxtyping import Array, Float, Int

from .._base.checks import is_traced
from .._base.result import Result, Status
from ._data import Sizes
from ._family.cuts import Rows
from ._tolerances import NEGLIGIBLE_WEIGHT


class Inequality(NamedTuple):
    r"""One row of the system at one value of the parameter.

    Attributes:
        t: the parameter, or the index of the sample if no T was given.
        row: counted from 0.
        side: "lower" for $A x \ge b$, or "upper".
        weight: its multiplier. In a conflict, the weighted rows add up to $0 \ge 1$. At an optimum,
            it is what the value gains per unit by which this limit is relaxed.
    """

    t: Any
    row: int
    side: str
    weight: float

    def __str__(self) -> str:
        t = np.array2string(np.asarray(self.t), formatter={"float_kind": "{:.6g}".format})
        place = f"sample {t}" if isinstance(self.t, int) else f"t = {t}"
        return f"row {self.row} at {place}, {self.side} limit, weight {self.weight:.4g}"


class Multipliers(eqx.Module):
    """The cuts of the last solve, scaled to size one, with their weights."""

    t: Array
    row: Int[Array, " k"]
    rows: Rows
    weights: Float[Array, " k"]
    sizes: Sizes = eqx.field(static=True)

    def fewest(self) -> list[Inequality]:
        """An irreducible set with the same weighted sum. The solver spreads weight over all."""
        import scipy.optimize

        M, scale, weights, t, rows = map(np.asarray, (*self.rows, self.weights, self.t, self.row))
        terms = M * (M[:, :-1].any(axis=1) | (M[:, -1] > 0))[:, None]
        used = np.flatnonzero((weights > NEGLIGIBLE_WEIGHT * weights.max()) & terms.any(axis=1))
        if not len(used):
            return []
        total = weights @ terms
        fewer = scipy.optimize.nnls(terms[used].T, total, maxiter=100 * len(used))[0]
        found = []
        for k, weight in zip(used, fewer, strict=True):
            if weight > NEGLIGIBLE_WEIGHT * fewer.max():
                side, row = divmod(int(rows[k]), self.sizes.length)
                name = "lower" if self.sizes.signs[side] > 0 else "upper"
                found.append(Inequality(t[k].tolist(), row, name, float(weight / scale[k])))
        return sorted(found, key=lambda inequality: (inequality.row, inequality.t))


class Explained(Result):
    """A result that can say why it is infeasible."""

    violation: Float[Array, "..."]
    rounds: Int[Array, "..."]
    _multipliers: Multipliers = eqx.field(repr=False)

    @property
    def conflict(self) -> list[Inequality]:
        """If infeasible, inequalities that cannot hold together, none of which can be left out."""
        return self._fewest(Status.INFEASIBLE)

    def _fewest(self, *statuses: Status) -> list[Inequality]:
        if is_traced(self) or np.ndim(self.status):
            raise TypeError(
                "a list of inequalities needs one concrete result: return it from jit, and pick a "
                "member of a batch with jax.tree.map(lambda leaf: leaf[i], result)"
            )
        return self._multipliers.fewest() if int(self.status) in statuses else []

    def _remarks(self, status: Status) -> list[str]:
        if status != Status.INFEASIBLE or not (conflict := self.conflict):
            return super()._remarks(status)
        return ["These inequalities conflict:", *(f"  {each}" for each in conflict)]
