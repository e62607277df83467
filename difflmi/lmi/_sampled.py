"""A standard form that host code fills in, for inequalities between sampled matrices.

`Posed` has XLA expand a function into coefficients, which takes about a second to compile. A layer
that poses problems of several sizes computes them in NumPy, and compiles only the solver's call.
The same methods take JAX's arrays where the solution has to be differentiated.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike, Bool, Float

from .._base.checks import is_traced
from .._base.linalg import namespace, table
from .._conic import blocks
from .._conic.columns import Columns
from .._conic.operators import DenseOperator, Operator, StructuredBlock, StructuredOperator
from .._conic.problem import Cone, ConicProblem, Point
from .._conic.samples import Toeplitz
from .._conic.solver import Solver
from .._conic.structure import Jacobian, Selection
from ._memory import _for_each_vmap, require_room

Samples = Float[Any, "K n n"]


def pack(M: Float[Any, "*stack n n"]) -> Float[Any, "*stack t"]:
    """The triangle of the symmetric part, weighted so that inner products are kept."""
    rows, columns, weights = blocks.triangle(M.shape[-1])
    return (M + M.mT)[..., rows, columns] * (weights / 2)


def unpack(u: Float[Any, "*stack t"], n: int) -> Float[Any, "*stack n n"]:
    """The inverse of `pack`."""
    (rows, columns, weights), index = blocks.triangle(n), np.zeros((n, n), int)
    index[rows, columns] = index[columns, rows] = np.arange(len(rows))
    return (u / weights)[..., index]


class Block(NamedTuple):
    """An inequality on K symmetric n x n samples Uₖ, with Vₖ = I ⊗ vₖᵀ for q waves vₖ.

    It is Σ Vₖᵀ Uₖ Vₖ ⪰ 0, or with `is_gram` the sum of squares Uₖ = Vₖ G Vₖᵀ with G ⪰ 0. A single
    sample has the single wave 1, and is a plain inequality.
    """

    n: int
    K: int
    q: int
    is_gram: bool
    waves: Callable[[], Float[np.ndarray, "K q"]]

    @property
    def entries(self) -> int:
        """The length of the packed samples."""
        return blocks.packed_size(self.n) * self.K

    def unpacked(self, u: Float[Any, " entries"]) -> Samples:
        """The samples that a vector lists entry by entry."""
        return unpack(u.reshape(-1, self.K).T, self.n)

    def summed(self, U: Samples) -> Float[Any, "d d"]:
        """Σ Vₖᵀ Uₖ Vₖ."""
        v = table(self.waves(), U)
        parts = (U.transpose(1, 2, 0)[:, :, None] * v.T) @ v
        return parts.swapaxes(1, 2).reshape(self.n * self.q, -1)

    def sampled(self, G: Float[Any, "d d"]) -> Samples:
        """Vₖ G Vₖᵀ."""
        v = table(self.waves(), G)
        half = (G.reshape(-1, self.q) @ v.T).reshape(self.n, self.q, self.n, self.K)
        return (half * v.T[:, None]).sum(axis=1).transpose(2, 0, 1)


class SampledForm:
    """Minimise an affine function of `size` unknowns, subject to blocks of rising size."""

    def __init__(self, size: int, parts: Sequence[Block]) -> None:
        self.size, self.blocks = size, parts
        edges = np.cumsum([size, *(part.entries * part.is_gram for part in parts)]).tolist()
        self.spans, self.total = list(map(slice, edges, edges[1:])), edges[-1]

    def require_room(self, solver: Solver, data: Any = ()) -> Bool[ArrayLike, ""]:
        """Raise if the problem, or a batch over `data`, is too large. Use the result."""
        entries = sum((part.n * part.q) ** 2 for part in self.blocks)
        slopes = sum(part.entries for part in self.blocks if not part.is_gram)
        stored = entries * self.total if solver._always_dense else slopes * self.size
        check = functools.partial(require_room, solver, self.total, stored, entries)
        check(1)
        traced = [leaf for leaf in jax.tree.leaves(data) if is_traced(leaf)]
        return _for_each_vmap(check, 1, traced) if traced else True

    def problem(self, objective: Any, stacks: Sequence[Any]) -> ConicProblem:
        """From the objective and each block's packed samples: a constant row, then the slopes."""
        leaves: list[tuple] = []
        for part, stack in zip(self.blocks, stacks, strict=True):
            H = np.zeros((part.n * part.q,) * 2)
            H = H if part.is_gram else part.summed(part.unpacked(stack[0]))
            basis = part.waves()[:, None, None] * np.eye(part.n)[:, :, None]
            slopes = unpack(stack[1:], part.n) if part.K == 1 else stack[1:]
            leaves.append((H, slopes, basis.reshape(part.K, part.n, -1)))
        grams = [stack for part, stack in zip(self.blocks, stacks, strict=True) if part.is_gram]
        equalities = namespace(*grams).hstack([np.zeros((1 + self.size, 0)), *grams])
        return self._built(objective, equalities, leaves)

    def nothing(self) -> ConicProblem:
        """A problem of the same shapes that takes no memory. Every solver gives up on its NaN."""
        leaves: list[tuple] = []
        for part in self.blocks:
            n, K, d = part.n, part.K, part.n * part.q
            slopes = _zeros(self.size, n, n) if K == 1 else _zeros(self.size, part.entries)
            leaves.append((_zeros(d, d), slopes, _zeros(K, n, d)))
        equalities = _zeros(1 + self.size, self.total - self.size)
        return self._built(np.full(1 + self.size, np.nan), equalities, leaves)

    def _built(self, objective: Any, equalities: Any, leaves: list[tuple]) -> ConicProblem:
        cones, x = [], Columns.span(0, self.size)
        for part, span, (H, slopes, basis) in zip(self.blocks, self.spans, leaves, strict=True):
            operator: Operator = DenseOperator(slopes[None], x)
            if part.K > 1:
                y = Selection(Columns.span(span.start, part.entries), (part.entries,), False)
                operand = y if part.is_gram else Jacobian(slopes[None], x, (part.entries,))
                structure = _toeplitz().unflatten([basis[None], np.ones((1, part.K))])
                sign: Any = np.ones(1)
                operator = StructuredOperator(StructuredBlock(structure, (operand,), sign, None))
            cones.append(Cone(H[None], (operator,), ((part.is_gram, 1),)))
        A, b = equalities[1:].T, equalities[0]
        return ConicProblem(objective[1:], objective[0, ...], A, b, tuple(cones))

    def origin(self) -> Point:
        """A point of zeros that takes no memory."""
        sizes = [part.n * part.q for part in self.blocks]
        return Point(_zeros(self.total), tuple(_zeros(1, d, d) for d in sizes))

    def multipliers(self, point: Point) -> list[Samples]:
        """The Yₖ for which the Lagrangian is the objective less Σ <Yₖ, Uₖ> over all blocks."""
        return [
            part.unpacked(point.w[span]) if part.is_gram else part.sampled(z[0])
            for part, span, z in zip(self.blocks, self.spans, point.z, strict=True)
        ]


@functools.cache
def _toeplitz() -> Any:
    """The pytree structure, since the constructor calls JAX."""
    return jax.tree.structure(jax.eval_shape(lambda: Toeplitz(1, jnp.ones((1, 1)))))


def _zeros(*shape: int) -> Any:
    return np.broadcast_to(0.0, shape)
