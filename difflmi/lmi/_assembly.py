"""From a traced model to the standard form."""

import dataclasses
import functools
from collections import defaultdict
from collections.abc import Hashable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from .._conic import blocks
from .._conic.columns import Columns
from .._conic.operators import DenseOperator, Operator, StructuredBlock, StructuredOperator
from .._conic.problem import Cone, ConicProblem
from .._conic.samples import Coefficients, Samples, pack_samples
from .._conic.sparse import Mixed, Sparse
from .._conic.structure import Jacobian, Operand, Selection
from ._constraints import Constraint, gram_size
from ._layout import Layout, as_blocks, as_equations
from ._model import Affine, Model
from ._structures import holds_samples

_Key = tuple[int, int]  # a constraint's index, and that of its term in a sum of squares
_NAMES: dict[type, str] = {Coefficients: "dense", Samples: "samples", Sparse: "sparse"}


class _Piece(NamedTuple):
    """Some blocks of one constraint."""

    constant: Float[Array, "b n n"]
    operator: Operator
    is_gram: bool


def _inequality(constraint: Constraint) -> _Piece:
    value: Affine = constraint._value
    parts = as_blocks(constraint, jnp.concatenate([value.constant[None], value.slope]))
    constant, dense = parts[0], DenseOperator(parts[1:].swapaxes(0, 1), value.columns)
    if value.recognised is not None:
        extra = DenseOperator(dense.coefficients[:, None], value.columns) if value.columns else None
        stack = dataclasses.replace(value.recognised, extra=extra)
        return _Piece(constant, StructuredOperator(stack), False)
    if not constraint._structures:
        return _Piece(constant, dense, False)

    (structure,), sign = constraint._structures, constraint._sign
    sign *= -1 if constraint._kind == "nsd" else 1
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


def _form(piece: _Piece) -> Hashable:
    """Pieces of one size and form share an operator."""
    if isinstance(piece.operator, DenseOperator):
        return None
    leaves, tree = jax.tree.flatten(piece.operator)
    return tree, tuple(leaf.shape for leaf in leaves)


def assemble(model: Model, sense: int) -> tuple[ConicProblem, Layout]:
    """The standard form of a model that minimises `sense` times its objective."""
    equations: dict[int, tuple[int, int]] = {}
    pieces: dict[_Key, _Piece] = {}
    A, b = [jnp.zeros((model.size, 0))], [jnp.zeros(0)]
    size = model.size
    for index, constraint in enumerate(model.constraints):
        value: Affine = constraint._value
        if not value.constant.size:
            continue
        if constraint._kind not in ("zero", "sum_of_squares"):
            pieces[index, 0] = _inequality(constraint)
            continue
        entries = functools.partial(as_equations, constraint._kind)
        b.append(entries(value.constant))
        A.append(value.columns.spread(jax.vmap(entries)(value.slope), model.size))
        count = len(b[-1])
        y = Selection(Columns.span(size, count), (count,), False)
        for term, structure in enumerate(constraint._structures):
            if d := gram_size(structure, count):
                block = StructuredOperator.of(StructuredBlock(structure, (y,), jnp.ones(()), None))
                pieces[index, term] = _Piece(jnp.zeros((1, d, d)), block, True)
        equations[index] = size, size + count
        size += count
    if not pieces:
        # The method needs a cone to move in: 1 ≥ 0 changes nothing.
        nothing = DenseOperator(jnp.zeros((1, 0, 1, 1)), Columns())
        pieces[-1, 0] = _Piece(jnp.ones((1, 1, 1)), nothing, False)

    objective: Affine = model.objective
    c, offset = sense * objective.columns.spread(objective.slope, model.size), objective.constant
    cones, places = _stack(pieces, size)
    equalities = jnp.concatenate(A, axis=1).T, jnp.concatenate(b)
    # A structure that was not asked for must not cost the caller an answer.
    plain = not any(constraint._structures for constraint in model.constraints)
    problem = ConicProblem(c, sense * offset, *equalities, cones, may_store=plain)
    forms = tuple(map(_description, model.constraints))
    return problem, Layout(tuple(equations.items()), tuple(places.items()), forms)


def _description(constraint: Constraint) -> str:
    """The form that a constraint takes, as a solution prints it."""
    value: Affine = constraint._value
    structures = constraint._structures
    if value.recognised is not None:
        structure = value.recognised.structure
        structures = structure.parts if isinstance(structure, Mixed) else (structure,)
    names = [_NAMES.get(type(each), type(each).__name__) for each in structures]
    stored = not names or (value.columns and constraint._kind != "sum_of_squares")
    return " + ".join(dict.fromkeys([*names, "dense"] if stored else names))


def _stack(
    pieces: dict[_Key, _Piece], size: int
) -> tuple[tuple[Cone, ...], dict[_Key, tuple[int, int, int]]]:
    """Group the pieces by size and form, and tell where each one went."""
    groups: dict[int, dict[Hashable, list]] = defaultdict(lambda: defaultdict(list))
    for key, piece in pieces.items():
        groups[piece.constant.shape[-1]][_form(piece)].append(key)
    places: dict[_Key, tuple[int, int, int]] = {}
    cones: list[Cone] = []
    for _, forms in sorted(groups.items()):
        keys, start = [key for group in forms.values() for key in group], 0
        for key in keys:
            stop = start + len(pieces[key].constant)
            places[key], start = (len(cones), start, stop), stop
        operators = ([pieces[key].operator for key in group] for group in forms.values())
        cones.append(
            Cone(
                jnp.concatenate([pieces[key].constant for key in keys]),
                tuple(_stacked(group, size) for group in operators),
                tuple((pieces[key].is_gram, len(pieces[key].constant)) for key in keys),
            )
        )
    return tuple(cones), places
