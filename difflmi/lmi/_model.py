"""A traced problem: its objective and constraints as constants and slopes."""

from typing import Any

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Inexact

from .._conic.columns import Columns
from .._conic.operators import StructuredBlock
from ._constraints import Constraint


class Affine(eqx.Module):
    """An array as `constant` + Σ xₖ `slope`[k] over `columns`, and its value at `probe(size)`.

    A matrix inequality may have a `recognised` part too. That is a stack of real symmetric blocks,
    which adds to what `as_blocks` makes of the rest.
    """

    constant: Inexact[Array, "..."]
    slope: Inexact[Array, "k ..."]
    probed: Inexact[Array, "..."]
    columns: Columns = eqx.field(static=True)
    recognised: StructuredBlock | None = None


def probe(size: int) -> np.ndarray:
    """A fixed generic point."""
    return np.random.default_rng(0).uniform(-2, 2, size)


class Model(eqx.Module):
    """The objective and the flattened constraints. Their affine leaves are `Affine`."""

    objective: Any
    constraints: tuple[Constraint, ...]
    labels: tuple[str, ...] = eqx.field(static=True)
    tree: Any = eqx.field(static=True)
    size: int = eqx.field(static=True)

    def owners(self) -> list[tuple[str, bool]]:
        """Per leaf, the part of the problem that it belongs to and whether it is affine."""
        owners = [("the objective", True)]
        for label, constraint in zip(self.labels, self.constraints, strict=True):
            affine = len(jax.tree.leaves((constraint._value, constraint._operands)))
            data = len(jax.tree.leaves(constraint._structures))
            owners += [(label, True)] * affine + [(label, False)] * data
        return owners
