"""The layout of the variables in one vector of unknowns."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree

from .._conic.columns import Columns
from .._conic.structure import Selection
from ._variables import Hermitian, Matrix, Scalar, Symmetric, Variable, Vector


class Unknowns:
    """A pytree of variables, laid end to end in one vector."""

    def __init__(self, variables: PyTree[Variable]) -> None:
        self._tree: Any
        leaves, self._tree = jax.tree.flatten_with_path(
            variables, lambda node: isinstance(node, Variable)
        )
        self.variables: list[Variable] = [variable for _, variable in leaves]
        self.columns: list[Columns] = []
        self.size = 0
        for path, variable in leaves:
            if not isinstance(variable, Variable):
                raise TypeError(
                    f"variables{jax.tree_util.keystr(path)} must be a variable such as Scalar() or "
                    f"Symmetric(n), got {variable!r}"
                )
            self.columns.append(Columns.span(self.size, variable.size))
            self.size += variable.size
        if not self.size:
            raise ValueError("variables must hold at least one unknown")

    def split(self, x: Any) -> list[Any]:
        """The coordinates of each variable."""
        edges = np.cumsum([variable.size for variable in self.variables])[:-1]
        return list((np if isinstance(x, np.ndarray) else jnp).split(x, edges))

    def unpack(self, coordinates: Sequence[Float[Array, " k"]]) -> PyTree:
        """The variables' values, in the user's pytree."""
        pairs = zip(self.variables, coordinates, strict=True)
        return self._tree.unflatten([variable.unpack(own) for variable, own in pairs])

    def selections(self, values: PyTree) -> dict[int, Selection]:
        """By `id`, those values that can be an operand with no Jacobian."""
        parts = zip(self.variables, self.columns, self._tree.flatten_up_to(values), strict=True)
        return {
            id(value): Selection(columns, value.shape, isinstance(variable, Symmetric))
            for variable, columns, value in parts
            if type(variable) in (Scalar, Vector, Matrix, Symmetric) and _is_full(variable)
        }

    @property
    def matrices(self) -> list[Selection]:
        """The real matrices that some variable's coordinates fill, which X in L X R may be."""
        found = []
        for variable, columns in zip(self.variables, self.columns, strict=True):
            if isinstance(variable, Matrix | Symmetric | Hermitian) and _is_full(variable):
                shape = (
                    (variable.r, variable.c) if isinstance(variable, Matrix) else (variable.n,) * 2
                )
                found.append(Selection(columns, shape, isinstance(variable, Symmetric)))
        return [each for each in found if len(each.columns) > 1]


def _is_full(variable: Variable) -> bool:
    """Whether it has entries, and no pattern removes any."""
    return variable.size > 0 and getattr(variable, "pattern", None) is None
