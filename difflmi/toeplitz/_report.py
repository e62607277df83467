"""Name the inequalities that hold an optimum back or contradict each other."""

import abc
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from .._base.checks import is_traced
from .._base.result import Result, Status
from ._exchange import Outcome
from ._family import Family

MESSAGES = {
    Status.INVALID_INPUT: "The input is invalid: a is not finite, b or upper is NaN or infinite "
    "on the wrong side, or a piece of T is reversed.",
    Status.INFEASIBLE: "The inequalities are infeasible. The result's .conflict names them.",
    Status.MAX_STEPS: "The search for the worst t did not settle. Raise the tolerance, or bound x "
    "with subject_to.",
}
_NEGLIGIBLE = 1e-6


class Inequality(NamedTuple):
    """One row of the system at one value of the parameter.

    Attributes:
        t: the parameter, or the index of the sample if no T was given.
        row: counted from 0.
        side: "lower" for a * x ≥ b, or "upper".
        weight: its multiplier. In a conflict, the weighted rows add up to 0 ≥ 1.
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
    terms: Float[Array, "k n"]
    scale: Float[Array, " k"]
    weights: Float[Array, " k"]
    signs: tuple[int, ...] = eqx.field(static=True)
    length: int = eqx.field(static=True)

    def fewest(self) -> list[Inequality]:
        """An irreducible set with the same weighted sum. The solver spreads weight over all."""
        import scipy.optimize

        terms, weights = np.asarray(self.terms), np.asarray(self.weights)
        used = np.flatnonzero((weights > _NEGLIGIBLE * weights.max()) & terms.any(axis=1))
        if not len(used):
            return []
        total = weights @ terms
        fewer = scipy.optimize.nnls(terms[used].T, total, maxiter=100 * len(used))[0]
        t, rows, scale = map(np.asarray, (self.t, self.row, self.scale))
        found = []
        for k, weight in zip(used, fewer, strict=True):
            if weight > _NEGLIGIBLE * fewer.max():
                side, row = divmod(int(rows[k]), self.length)
                name = "lower" if self.signs[side] > 0 else "upper"
                found.append(Inequality(t[k].tolist(), row, name, float(weight / scale[k])))
        return sorted(found, key=lambda inequality: (inequality.row, inequality.t))


def multipliers(family: Family, outcome: Outcome) -> Multipliers:
    """What `Explained.conflict` needs, in arrays of fixed shape."""
    G, h, scale = family.matrix(outcome.cuts)
    empty = ~G.any(axis=1) & (h < 0)
    terms = jnp.column_stack([G, h]) * ~empty[:, None]
    arrays = family.parameter(outcome.cuts), outcome.cuts.row, terms, scale, outcome.weights
    return Multipliers(*jax.lax.stop_gradient(arrays), family.data.signs, family.data.length)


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

    @abc.abstractmethod
    def _details(self) -> list[str]:
        """The lines that `print` shows for a solved problem."""

    def __str__(self) -> str:
        if is_traced(self) or np.ndim(self.status):
            return repr(self)
        status = Status(int(self.status))
        if status == Status.INFEASIBLE:
            return "\n  ".join(["infeasible: these conflict", *map(str, self.conflict)])
        if status not in (Status.OPTIMAL, Status.INACCURATE):
            return f"{status.name.lower()}: {MESSAGES.get(status, status.advice)}"
        heading = f"{status.name.lower()}, violation {float(self.violation):.1e}"
        return "\n  ".join([heading, *self._details()])
