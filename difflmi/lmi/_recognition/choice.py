"""Decide which constraints keep the structure that they have, from shapes and patterns alone."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np
from jax.extend import core

from ..._conic import blocks
from ..._conic.columns import Columns
from ..._conic.kronecker import Kronecker
from ..._conic.operators import StructuredBlock
from ..._conic.solver import SMALL, Solver
from ..._conic.sparse import Mixed, Sparse
from .._memory import measure, real_blocks
from .._model import Model
from .._unknowns import Unknowns
from .forms import structures
from .graph import Graph, Node, Origin, Unrecognised, ancestors, constant, evaluate
from .rules import Linear, split, zeros

# Stored coefficients allow a more accurate factorisation, so structure must save this factor.
_GAIN = 1.5
# In multiplications of a matrix product: an entry that is looked up, and a block's bookkeeping.
_LOOKUP, _OVERHEAD = 30, 5e4


class Recognised:
    """The structured parts of some outputs of a function, and the function without them."""

    def __init__(self, graph: Graph, found: dict[int, tuple[StructuredBlock, Node]]) -> None:
        self._graph = graph
        self._rests = [found[i][1] if i in found else node for i, node in enumerate(graph.outputs)]
        self.shapes = {index: stack for index, (stack, _) in found.items()}
        self.reach = [node.columns for node in self._rests]

    def stacks(self, data: Sequence[Any]) -> dict[int, StructuredBlock]:
        """By output, its structure with a leading axis for its blocks."""
        nodes, tree = jax.tree.flatten(self.shapes)
        known = dict(zip(self._graph.data, data, strict=True))
        return jax.tree.unflatten(tree, evaluate(nodes, known))

    def rest(self, data: Sequence[Any], indices: Sequence[int]) -> Callable[..., list[Any]]:
        """Some outputs less their structured parts, as a function of the coordinates."""
        inputs = [*self._graph.data, *self._graph.coordinates]
        nodes = [self._rests[index] for index in indices]
        return lambda *x: evaluate(nodes, dict(zip(inputs, [*data, *x], strict=True)))

    def is_transposable(self, index: int) -> bool:
        """Whether an output's rest has no loop, which reverse mode might refuse."""
        nodes = ancestors([self._rests[index]], lambda node: not node.columns)
        return not any(node.columns and node.name in ("while", "scan") for node in nodes)


def recognise(
    origin: Origin, jaxpr: core.Jaxpr, shapes: Model, unknowns: Unknowns, solver: Solver
) -> Recognised | None:
    """The structure of the matrix inequalities that are plain arrays, where it saves time."""
    places = jax.tree.unflatten(jax.tree.structure(shapes), range(len(jaxpr.outvars)))
    matrices = {
        place._value: (*real_blocks(each._value), -1.0 if each._kind == "nsd" else 1.0)
        for each, place in zip(shapes.constraints, places.constraints, strict=True)
        if each._kind in ("psd", "nsd") and not each._structures
        if each._value.size and each._value.shape[-1] > 1
    }
    if not matrices or solver._always_dense:
        return None
    size, _, packed = measure(shapes)
    small = size**2 * packed <= SMALL and not solver._always_structured
    if small and sum(2 * size * count * d**3 for count, d, _ in matrices.values()) <= SMALL:
        return None

    graph = Graph(origin, jaxpr, unknowns.columns)
    outputs = [graph.outputs[index] for index in matrices]
    found, stored, least = {}, size**3 / 6, size**3 / 6
    parts = split(outputs, unknowns.matrices)
    for (index, (count, d, sign)), node, (value, rest) in zip(
        matrices.items(), outputs, parts, strict=True
    ):
        rest = rest or zeros(node)
        work = own = count * _dense_work(len(node.columns), d)
        if stack := _stack(value, node.is_complex, np.full(count, sign)):
            own = count * _structured_work(stack, rest.columns, d)
            if own < work or solver._always_structured:
                found[index] = stack, rest
        stored, least = stored + work, least + min(work, own)

    if small and not any(isinstance(s.structure, Sparse | Mixed) for s, _ in found.values()):
        return None
    pays = _GAIN * least < stored or solver._always_structured
    return Recognised(graph, found) if found and pays else None


def _stack(value: Linear, is_complex: bool, signs: np.ndarray) -> StructuredBlock | None:
    try:
        kronecker, sparse, operands = structures(value, is_complex)
    except Unrecognised:
        return None
    structure = Mixed(kronecker, sparse) if kronecker and sparse else kronecker or sparse
    return structure and StructuredBlock(structure, operands, constant(signs), None)  # type: ignore[arg-type,return-value]


def _dense_work(unknowns: int, d: int) -> float:
    """The multiplications per step for a block with stored coefficients."""
    return 1.5 * unknowns * d**3 + unknowns**2 * blocks.packed_size(d) / 2


def _structured_work(stack: StructuredBlock, stored: Columns, d: int) -> float:
    """The same for a structured block, with stored coefficients for some unknowns."""
    structure: Any = stack.structure
    operands: Any = stack.operands
    parts: Any = structure.parts if isinstance(structure, Mixed) else [structure]
    entries = rank = work = 0.0
    for part in parts:
        if isinstance(part, Kronecker):
            for L, M, u in zip(part.left, part.right, operands, strict=False):
                entries += L.shape[1] * len(u.columns) * (2 if u.symmetric else 1)
                rank += L.shape[1] * (L.shape[-1] + M.shape[-1])
            work += entries**2
        else:
            count, width = part.weights.shape[1], d if part.basis is None else part.basis.shape[-1]
            lengths = np.bincount(part.owners.sample[np.argmax(part.owners.sample.max(axis=1))])
            pairs = np.minimum(_LOOKUP * count * lengths / 2, width**3 + _LOOKUP * count)
            work += pairs.sum() + 4 * entries * count
            rank += width
    products = rank * d**2 * (6 + len(stored)) + rank**2 * d / 2
    return _OVERHEAD + work + products + _dense_work(len(stored), d)
