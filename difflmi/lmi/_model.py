"""A traced problem: its objective and constraints as constants and slopes."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Inexact

from .._conic.columns import Columns
from ._constraints import Constraint


class Affine(eqx.Module):
    """An array as `constant` + Σ xₖ `slope`[k] over `columns`, and its value at `probe(size)`."""

    constant: Inexact[Array, "..."]
    slope: Inexact[Array, "k ..."]
    probed: Inexact[Array, "..."]
    columns: Columns = eqx.field(static=True)

    def is_nonlinear(self, size: int) -> Bool[Array, ""]:
        """Catches what has no derivative to give it away, such as a comparison or a rounding."""
        x = self.columns.take(jnp.asarray(probe(size)))
        terms = self.slope * x.reshape(-1, *(1,) * self.constant.ndim)
        error = jnp.abs(self.probed - self.constant - jnp.sum(terms, axis=0))
        scale = jnp.abs(self.constant) + jnp.sum(jnp.abs(terms), axis=0)
        return jnp.max(error, initial=0.0) > 1e-5 * jnp.max(scale, initial=0.0) + 1e-12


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
