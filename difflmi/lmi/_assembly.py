"""From a traced model to the standard form, and from its point back to the constraints."""

import math
from collections import defaultdict
from collections.abc import Hashable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Inexact

from .._conic import blocks
from .._conic.columns import Columns
from .._conic.operators import DenseOperator, Operator, StructuredBlock, StructuredOperator
from .._conic.problem import Cone, ConicProblem, Point
from .._conic.structure import Jacobian, Operand, Selection
from ._constraints import Constraint, gram_size
from ._model import Affine, Model
from ._structures import holds_samples, pack_samples, unpack_samples


class _Piece(NamedTuple):
    """Some blocks of one constraint."""

    constant: Float[Array, "b n n"]
    operator: Operator
    is_gram: bool


def real_form(M: Inexact[Array, "... n n"]) -> Float[Array, "... m m"]:
    """A real symmetric matrix that is definite exactly when M is."""
    if jnp.iscomplexobj(M) and M.shape[-1] > 1:
        M = jnp.block([[M.real, -M.imag], [M.imag, M.real]])
    return blocks.symmetrise(M.real)


def _entries(constraint: Constraint, value: Inexact[Array, "..."]) -> Float[Array, " k"]:
    """The real equations of an equality."""
    if constraint._kind == "sum_of_squares" and value.ndim == 3:
        return pack_samples(value)
    return jnp.stack([value.real, value.imag]).ravel() if jnp.iscomplexobj(value) else value.ravel()


def _inequality(constraint: Constraint) -> _Piece:
    value: Affine = constraint._value
    stack = jnp.concatenate([value.constant[None], value.slope])
    stack = stack[..., None, None] if constraint._kind == "nonneg" else real_form(stack)
    sign = -1 if constraint._kind == "nsd" else 1
    stack = sign * stack.reshape(len(stack), -1, *stack.shape[-2:])
    constant, dense = stack[0], DenseOperator(stack[1:].swapaxes(0, 1), value.columns)
    if not constraint._structures:
        return _Piece(constant, dense, False)

    (structure,), sign = constraint._structures, sign * constraint._sign
    if any(isinstance(u, Affine) for u in constraint._operands):
        at_origin = [
            u.constant if isinstance(u, Affine) else jnp.zeros(u.shape)
            for u in constraint._operands
        ]
        constant += sign * blocks.symmetrise(structure.apply(*at_origin))
    operands = tuple(_operand(constraint, u) for u in constraint._operands)
    block = StructuredBlock(
        structure, operands, jnp.array(sign, float), dense if value.columns else None
    )
    return _Piece(constant, StructuredOperator.of(block), False)


def _operand(constraint: Constraint, u: Affine | Selection) -> Operand:
    if isinstance(u, Selection):
        return u
    packed = holds_samples(constraint._structures, u)
    return Jacobian.of(jax.vmap(pack_samples)(u.slope) if packed else u.slope, u.columns)


def _stacked(operators: list[Any], size: int) -> Operator:
    if isinstance(operators[0], StructuredOperator):
        return jax.tree.map(lambda *leaves: jnp.concatenate(leaves), *operators)
    # Blocks that are constant still get one column, since XLA handles empty arrays badly.
    columns = Columns.union(operator.columns for operator in operators) or Columns.span(0, 1)
    parts = [operator.densified(columns, size).coefficients for operator in operators]
    return DenseOperator(jnp.concatenate(parts), columns)


def _layout(piece: _Piece) -> Hashable:
    """Pieces of one size and layout share an operator."""
    if isinstance(piece.operator, DenseOperator):
        return None
    leaves, tree = jax.tree.flatten(piece.operator)
    return tree, tuple(leaf.shape for leaf in leaves)


class Assembly:
    """The standard form of a model that minimises `sense` times its objective."""

    def __init__(self, model: Model, sense: int) -> None:
        self._model = model
        self._equations: dict[int, slice] = {}
        pieces: dict[tuple[int, int], _Piece] = {}
        A, b = [jnp.zeros((model.size, 0))], [jnp.zeros(0)]
        size = model.size
        for index, constraint in enumerate(model.constraints):
            value: Affine = constraint._value
            if not value.constant.size:
                continue
            if constraint._kind not in ("zero", "sum_of_squares"):
                pieces[index, 0] = _inequality(constraint)
                continue
            b.append(_entries(constraint, value.constant))
            slope = jax.vmap(_entries, (None, 0))(
                Constraint(constraint._kind, None, None), value.slope
            )
            A.append(value.columns.spread(slope, model.size))
            count = len(b[-1])
            y = Selection(Columns.span(size, count), (count,), False)
            for term, structure in enumerate(constraint._structures):
                if d := gram_size(structure, count):
                    block = StructuredBlock(structure, (y,), jnp.ones(()), None)
                    pieces[index, term] = _Piece(
                        jnp.zeros((1, d, d)), StructuredOperator.of(block), True
                    )
            self._equations[index] = slice(size, size + count)
            size += count
        if not pieces:
            # The method needs a cone to move in: 1 ≥ 0 changes nothing.
            nothing = DenseOperator(jnp.zeros((1, 0, 1, 1)), Columns())
            pieces[-1, 0] = _Piece(jnp.ones((1, 1, 1)), nothing, False)

        c = sense * model.objective.columns.spread(model.objective.slope, model.size)
        cones = self._stack(pieces, size)
        self.problem = ConicProblem(c, jnp.concatenate(A, axis=1).T, jnp.concatenate(b), cones)

    def _stack(self, pieces: dict[tuple[int, int], _Piece], size: int) -> tuple[Cone, ...]:
        """Group the pieces by size and layout, and remember where each one went."""
        groups: dict[int, dict[Hashable, list]] = defaultdict(lambda: defaultdict(list))
        for key, piece in pieces.items():
            groups[piece.constant.shape[-1]][_layout(piece)].append(key)
        self._places: dict[tuple[int, int], tuple[int, slice]] = {}
        cones: list[Cone] = []
        for _, layouts in sorted(groups.items()):
            keys, start = [key for group in layouts.values() for key in group], 0
            for key in keys:
                stop = start + len(pieces[key].constant)
                self._places[key], start = (len(cones), slice(start, stop)), stop
            cones.append(
                Cone(
                    jnp.concatenate([pieces[key].constant for key in keys]),
                    tuple(
                        _stacked([pieces[key].operator for key in group], size)
                        for group in layouts.values()
                    ),
                    tuple((pieces[key].is_gram, len(pieces[key].constant)) for key in keys),
                )
            )
        return tuple(cones)

    def blocks_of(self, stacks: tuple[Array, ...], index: int, term: int = 0) -> Array | None:
        """A constraint's part of one stack per cone, if it has blocks."""
        if (index, term) not in self._places:
            return None
        cone, rows = self._places[index, term]
        return stacks[cone][rows]

    def dual(self, point: Point, index: int) -> Inexact[Array, "..."]:
        """A constraint's multiplier, in the constraint's own shape and type."""
        constraint = self._model.constraints[index]
        like = constraint._value.constant
        if index in self._equations:
            y = point.w[self._equations[index]]
            if constraint._kind == "sum_of_squares" and like.ndim == 3:
                return unpack_samples(y, like.shape[-1])
            if jnp.iscomplexobj(like):
                y = y[: like.size] + 1j * y[like.size :]
            return y.reshape(like.shape)
        Z = self.blocks_of(point.z, index)
        if Z is None:
            return jnp.zeros_like(like)
        if Z.size > math.prod(like.shape):
            n = like.shape[-1]
            Z = Z[:, :n, :n] + Z[:, n:, n:] + 1j * (Z[:, n:, :n] - Z[:, :n, n:])
        return Z.reshape(like.shape).astype(like.dtype)

    def grams(self, point: Point, index: int) -> tuple[Float[Array, "d d"], ...]:
        """The Gram matrices of a sum of squares, and nothing for other constraints."""
        constraint = self._model.constraints[index]
        if constraint._kind != "sum_of_squares":
            return ()
        found = (self.blocks_of(point.z, index, j) for j in range(len(constraint._structures)))
        return tuple(jnp.zeros((0, 0)) if G is None else G[0] for G in found)
