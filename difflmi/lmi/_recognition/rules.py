"""What each operation does to an array that is affine in the unknowns."""

import dataclasses
import functools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Int

from ..._conic.columns import Columns
from ..._conic.structure import Selection
from . import terms
from .entries import Entries, joined
from .factors import as_factor, axes, conjugate, numbered, relabelled, taken
from .graph import Node, Unrecognised, ancestors, constant, derived
from .primitives import MOVING
from .terms import Term

# Terms are merged only at the end, and a loop can double their number in each round.
_MOST_TERMS = 512


class Linear(NamedTuple):
    """The recognised part of an array. `plain` has a whole variable once more, entry by entry."""

    shape: tuple[int, ...]
    terms: Sequence[Term] = ()
    entries: Entries | None = None
    plain: Entries | None = None

    @property
    def columns(self) -> Columns:
        """The unknowns in it."""
        parts = [self.entries, *(term.operand for term in self.terms)]
        return Columns.union(part.columns for part in set(parts) if part is not None)

    @property
    def as_terms(self) -> list[Term]:
        """All of it as terms."""
        return [*self.terms, *(self.entries.as_terms() if self.entries else [])]

    def moved(self, source: Int[np.ndarray, "..."]) -> "Linear":
        """The array once its entries have moved. `source` has each one's old position, or -1."""
        entries = self.entries and self.entries.moved(source)
        return Linear(source.shape, terms.moved(self.terms, self.shape, source), entries)

    def broadcast(self, shape: tuple[int, ...]) -> "Linear":
        """The array, repeated to fill a shape."""
        same = self.shape == shape
        return self if same else self.moved(np.broadcast_to(numbered(self.shape), shape))

    def times(self, number: complex) -> "Linear":
        """The array times a static number."""
        return _multiplied(self, as_factor(constant(number), len(self.shape)), self.shape)

    def conjugate(self) -> "Linear":
        """The complex conjugate."""
        own = self.entries
        return Linear(
            self.shape,
            [Term(term.operand, *map(conjugate, term.factors)) for term in self.terms],
            own and dataclasses.replace(own, weights=conjugate(own.weights)),
        )


def split(
    outputs: Sequence[Node], variables: Sequence[Selection]
) -> list[tuple[Linear, Node | None]]:
    """Each output as a recognised part and a rest, which is None if it is zero."""
    found: dict[Node, tuple[Linear, Node | None]] = {}

    def parts(node: Node) -> tuple[Linear, Node | None]:
        return found.get(node) or (Linear(node.shape), node)

    for node in ancestors(outputs, lambda node: not node.columns):
        if node.name == "coordinates" and node.columns:
            found[node] = Linear(node.shape, entries=Entries.of(node.columns)), None
        elif node.columns:
            node.columns = Columns.union(each.columns for each in node.inputs)
            values, rests = zip(*map(parts, node.inputs), strict=True)
            if (value := _carried(node, values)) is not None:
                rest = _rest(node, rests)
                found[node] = _as_variable(value, variables), rest
                # The node's whole value may be stored later on, and for fewer unknowns now.
                own = Columns.union([value.columns, *([rest.columns] if rest else [])])
                node.columns = own or node.columns
    return [parts(node) for node in outputs]


def _carried(node: Node, values: Sequence[Linear]) -> Linear | None:
    rule = _moved if node.name in MOVING else _RULES.get(node.name)
    if rule is None or node.dtype not in (float, complex) or not math.prod(node.shape):
        return None
    if not any(value.terms or value.entries or value.plain for value in values):
        return None
    attempts = [values]
    if any(value.plain for value in values):
        attempts.append([Linear(v.shape, entries=v.plain) if v.plain else v for v in values])
    for inputs in attempts:
        try:
            if len((value := rule(node, *inputs)).terms) <= _MOST_TERMS:
                return value
        except Unrecognised:
            pass
    return None


def _rest(node: Node, rests: Sequence[Node | None]) -> Node | None:
    """The operation on the rests of its inputs."""
    linear = [rest for rest, each in zip(rests, node.inputs, strict=True) if each.columns]
    if node.name not in ("mul", "div", "dot_general"):
        linear = list(rests[MOVING.get(node.name.removesuffix("-add"), slice(None))])
    if not any(linear):
        return None
    return node.of([rest or zeros(each) for rest, each in zip(rests, node.inputs, strict=True)])


def zeros(like: Node) -> Node:
    """Zeros in the shape and type of a node."""
    return Node("zeros", like, functools.partial(jnp.zeros, like.shape, like.dtype))


def _as_variable(value: Linear, variables: Sequence[Selection]) -> Linear:
    if value.entries and not value.terms:
        for variable in variables:
            if value.entries.equals(variable):
                return Linear(value.shape, [Term.of(variable, 2, 0, 1)], plain=value.entries)
    return value


def _sum(shape: tuple[int, ...], values: Sequence[Linear]) -> Linear:
    values = [value.broadcast(shape) for value in values if value.terms or value.entries]
    entries = joined([value.entries for value in values if value.entries])
    return Linear(shape, [term for value in values for term in value.terms], entries)


def _moved(node: Node, *values: Linear) -> Linear:
    """Any operation that only moves entries: it is run on their positions."""
    moving = range(len(values))[MOVING[node.name]]
    if not all(each.static for place, each in enumerate(node.inputs) if place not in moving):
        raise Unrecognised
    whole: list[Term] = []
    axis = node.params.get("dimension", node.params.get("axis"))
    if node.name in ("concatenate", "stack") and axis < len(node.shape) - 2:
        whole, values = _stacked(node, values, axis)
    starts = np.cumsum([1, *(math.prod(value.shape) for value in values)])
    arrays = [
        (start + numbered(each.shape)).astype(each.dtype) if place in moving else each.sample
        for place, (each, start) in enumerate(zip(node.inputs, starts, strict=False))
    ]
    origins = np.nan_to_num(node.on_numbers(*arrays).real).astype(int)
    parts = [Linear(node.shape, whole)]
    for value, start, stop in zip(values, starts, starts[1:], strict=False):
        if value.terms or value.entries:
            inside = (origins >= start) & (origins < stop)
            parts += [value.moved(np.where(inside, origins - start, -1))] if inside.any() else []
    return _sum(node.shape, parts)


def _stacked(node: Node, values: Sequence[Linear], axis: int) -> tuple[list[Term], tuple]:
    """The terms in whole variables of a stack of matrices, and the values without them."""
    pieces, others = [], []
    for value in values:
        whole = [term for term in value.terms if isinstance(term.operand, Selection)]
        if node.name == "stack":
            whole = terms.moved(whole, value.shape, np.expand_dims(numbered(value.shape), axis))
        pieces.append(whole)
        others.append(
            value._replace(terms=[t for t in value.terms if isinstance(t.operand, Entries)])
        )
    lengths = [1 if node.name == "stack" else value.shape[axis] for value in values]
    return terms.stacked(pieces, lengths, axis), tuple(others)


def _scattered(node: Node, base: Linear, _: Linear, updates: Linear) -> Linear:
    """`base.at[indices].add(updates)`."""
    first, indices, last = node.inputs
    if not indices.static:
        raise Unrecognised
    if not (updates.terms or updates.entries):
        return base._replace(plain=None)

    def scatter(values: jax.Array) -> jax.Array:
        return node.function(jnp.zeros(first.shape, first.dtype), indices.sample, values)

    with jax.ensure_compile_time_eval():
        gather = jax.linear_transpose(scatter, jax.ShapeDtypeStruct(last.shape, last.dtype))
        (numbers,) = jax.jit(gather)((1 + numbered(node.shape)).astype(node.dtype))
    targets = np.nan_to_num(np.asarray(numbers).real).astype(int).ravel() - 1
    entries, source = updates.entries, np.full(node.shape, -1)
    if entries:
        kept = np.flatnonzero(targets[entries.places] >= 0)
        entries = entries.chosen(kept, targets[entries.places[kept]], node.shape)
    source.flat[targets[targets >= 0]] = np.flatnonzero(targets >= 0)
    if updates.terms and np.sum(source >= 0) < np.sum(targets >= 0):
        raise Unrecognised
    added = Linear(node.shape, terms.moved(updates.terms, updates.shape, source), entries)
    return _sum(node.shape, [base, added])


def _data_side(node: Node) -> int:
    """Which of two inputs is free of the unknowns."""
    if all(each.columns for each in node.inputs):
        raise Unrecognised
    return int(bool(node.inputs[0].columns))


def _multiplied(value: Linear, factor: Node, shape: tuple[int, ...]) -> Linear:
    """The array times data, both broadcast to a shape."""
    entries, own = value.entries, {a for a, size in enumerate(value.shape) if size > 1}
    found, spread = [], axes(factor) - own
    # Data that spreads each unknown over new axes would make the list as long as the coefficients.
    if entries and spread and not (factor.static and np.mean(factor.sample != 0) <= 0.5):
        if len(own) == len(spread) == 1 and own < axes(factor):
            found = entries.as_diagonal(factor)
        elif own:
            value = Linear(value.shape, value.as_terms)
        else:
            raise Unrecognised
        value = value._replace(entries=None)
    value = value.broadcast(shape)
    found += [each for term in value.terms for each in terms.multiplied(term, factor)]
    return Linear(shape, found, value.entries and joined([value.entries.multiplied(factor)]))


def _product(node: Node, *values: Linear) -> Linear:
    side = _data_side(node)
    factor = as_factor(node.inputs[side], len(node.shape))
    if node.name == "div":
        if not side or not factor.sample.all():
            raise Unrecognised
        factor = derived(lambda _, D: 1 / D, factor)
    return _multiplied(values[1 - side], factor, node.shape)


def _dot(node: Node, *values: Linear) -> Linear:
    side = _data_side(node)
    value, data = values[1 - side], node.inputs[side]
    summed, batch = (
        dict(zip(pair[side], pair[1 - side], strict=True))
        for pair in node.params["dimension_numbers"]
    )
    own, shared = list(range(len(value.shape))), summed | batch
    labels = [int(shared.get(axis, len(own) + axis)) for axis in range(len(data.shape))]
    free = [[a for a in own if a not in labels], [a for a in labels if a not in own]]
    order = [*map(int, batch.values()), *free[1 - side], *free[side]]
    if not summed:
        factor = as_factor(data, 0)
        factor = taken(factor, relabelled(numbered(factor.shape[:-1]), labels, order))
        source = relabelled(numbered(value.shape), own, order)
        return _multiplied(value.moved(source), factor, node.shape)
    found = (terms.contracted(term, data, labels, order) for term in value.as_terms)
    return Linear(node.shape, [term for each in found for term in each])


def _reduced(node: Node, value: Linear) -> Linear:
    summed = [int(axis) for axis in node.params["axes"]]
    ones, entries = constant(np.ones([value.shape[axis] for axis in summed])), value.entries
    order = [axis for axis in range(len(value.shape)) if axis not in summed]
    if entries:
        targets = np.broadcast_to(np.expand_dims(numbered(node.shape), (*summed,)), value.shape)
        entries = dataclasses.replace(
            entries, shape=node.shape, places=targets.flat[entries.places]
        )
    found = (terms.contracted(term, ones, summed, order) for term in value.terms)
    return Linear(node.shape, [term for each in found for term in each], entries)


def _part(node: Node, value: Linear) -> Linear:
    """The real part, or the imaginary one."""
    half = value.times(-0.5j if node.name == "imag" else 0.5)
    return _sum(node.shape, [half, half.conjugate()])


def _converted(node: Node, value: Linear) -> Linear:
    return _part(node, value) if node.inputs[0].is_complex and not node.is_complex else value


_RULES: dict[str, Callable[..., Linear]] = {
    "add": lambda node, *values: _sum(node.shape, values),
    "add_any": lambda node, *values: _sum(node.shape, values),
    "sub": lambda node, first, second: _sum(node.shape, [first, second.times(-1.0)]),
    "complex": lambda node, first, second: _sum(node.shape, [first, second.times(1j)]),
    "neg": lambda _, value: value.times(-1.0),
    "conj": lambda _, value: value.conjugate(),
    "copy": lambda _, value: value,
    "convert_element_type": _converted,
    "real": _part,
    "imag": _part,
    "mul": _product,
    "div": _product,
    "dot_general": _dot,
    "reduce_sum": _reduced,
    "scatter-add": _scattered,
}
