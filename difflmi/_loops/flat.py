"""A pytree of parameters as one real vector."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import PyTree

from .._base.checks import as_size, is_traced
from ._tolerances import MOST_NUMBERS


class Layout:
    """Where each leaf lies in the vector. A complex one has its real and then its imaginary part.

    It works in NumPy unless the numbers are traced, as a step of BFGS takes only microseconds.
    """

    def __init__(self, params: PyTree) -> None:
        self._tree: Any
        leaves, self._tree = jax.tree.flatten(params)
        self._kinds = [(jnp.shape(leaf), jnp.result_type(leaf)) for leaf in leaves]
        self.sizes = [jnp.size(leaf) * (1 + jnp.iscomplexobj(leaf)) for leaf in leaves]
        self._ends = np.cumsum(self.sizes).tolist()
        self.size = sum(self.sizes)

    def limited(self) -> "Layout":
        """Itself, if BFGS can take that many numbers."""
        as_size(self.size, "the number of parameters for BFGS", most=MOST_NUMBERS)
        return self

    def ravel(self, tree: PyTree) -> Any:
        """The vector."""
        xp: Any = jnp if is_traced(tree) else np
        parts = []
        for leaf, (_, dtype) in zip(self._tree.flatten_up_to(tree), self._kinds, strict=True):
            flat = xp.ravel(xp.asarray(leaf))
            parts += [flat.real, flat.imag] if dtype.kind == "c" else [flat]
        return xp.concatenate(parts).astype(float)

    def unravel(self, vector: Any) -> PyTree:
        """The pytree, with the types that its leaves had."""
        leaves = []
        for end, size, (shape, dtype) in zip(self._ends, self.sizes, self._kinds, strict=True):
            flat = vector[end - size : end]
            if dtype.kind == "c":
                flat = flat[: size // 2] + 1j * flat[size // 2 :]
            leaves.append(flat.reshape(shape).astype(dtype))
        return self._tree.unflatten(leaves)

    def per_leaf(self, vector: Any) -> Any:
        """For each entry, the largest in its leaf."""
        xp: Any = jnp if is_traced(vector) else np
        spans = zip(self._ends, self.sizes, strict=True)
        return xp.concatenate([xp.full(n, vector[end - n : end].max()) for end, n in spans if n])

    def scales(self, vector: Any) -> Any:
        """The size of each entry's leaf, or 1 where that is zero."""
        sizes = self.per_leaf(abs(vector))
        return sizes + (sizes == 0)
