"""The form of the lemma, and the bands as that form takes them."""

from typing import Any, Literal

import equinox as eqx
import numpy as np
from jaxtyping import Array, Float

from ..._base.checks import as_size, is_traced
from ...lmi import Variable
from .._data.bands import disjoint
from .._data.curve import MAX_DEGREE
from .theorem import unknowns

Form = Literal["sampled", "per_band", "union"]
# Each band takes a complex n x n inverse at 2n points, and several copies of them.
_MAX_WORK = 30_000_000


class Layout(eqx.Module):
    """All the `edges`, the `intervals` that get an LMI, and the `points` that stand alone.

    `real` says that the inequality at -ω is the conjugate of that at ω.
    """

    edges: Float[Array, "bands 2"]
    intervals: Float[Array, "intervals 2"]
    points: Float[Array, " points"]
    form: Form = eqx.field(static=True)
    real: bool = eqx.field(static=True)

    @property
    def symmetric(self) -> bool:
        """Whether the bands are folded onto ω ≥ 0, where real multipliers lose nothing."""
        return self.real and self.form != "union"

    def variables(self, states: int) -> list[dict[str, Variable]]:
        """The multipliers P and Q of each LMI."""
        most = {"sampled": 0, "union": 1, "per_band": len(self.intervals)}[self.form]
        return [unknowns(states, self.symmetric)] * min(most, len(self.intervals))


def arrange(
    edges: Any, circular: bool, real: bool, form: Form | None, shape: tuple[int, int], throw: bool
) -> Layout:
    """Choose the form for a B of this shape, while the edges may still be concrete."""
    n, m = shape
    as_size(len(edges) * n**3, "the number of bands times the cube of the states", most=_MAX_WORK)
    # Eliminating P leaves about 4nm² equalities in place of n² unknowns.
    if form is None and (m == 1 or 6 * m**2 <= n):
        form = "sampled"
    # A union cannot merge edges that are traced.
    form = form or (
        "union" if not is_traced(edges) and 1 < len(edges) <= MAX_DEGREE else "per_band"
    )
    if form not in ("sampled", "per_band", "union"):
        raise ValueError(f'form must be "sampled", "per_band" or "union", got {form!r}')
    intervals, points = edges, np.zeros(0)
    if form == "union":
        intervals, points = disjoint(edges, circular, throw)
    elif form == "per_band" and not is_traced(edges):
        single = edges[:, 0] == edges[:, 1]
        intervals, points = edges[~single], edges[single, 0]
    return Layout(edges, intervals, points, form, real)  # type: ignore[arg-type]
