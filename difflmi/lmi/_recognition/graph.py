"""A traced function as a graph, to which the recogniser adds the factors that it finds.

What is found may not depend on the data's numbers, which may be traced, and which must not cause a
new compilation. So each array of data has two random *samples* that stand in for it. Factors whose
samples are zero, or proportional with one ratio, are so for all data.
"""

import functools
import itertools
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend import core

from ..._base.checks import is_traced
from ..._base.closures import opened
from ..._conic.columns import Columns
from .primitives import IN_NUMPY, MOVING

_ORDER = itertools.count()


class Unrecognised(Exception):
    """No rule covers an operation, so the coefficients of its result are stored."""


class Node:
    """An array, as `function` of some inputs. If it is `static`, its sample is its value."""

    def __init__(
        self,
        name: str,
        like: Any,
        function: Any = None,
        inputs: Sequence["Node"] = (),
        params: Any = None,
    ) -> None:
        self.name, self.function, self.inputs, self.params = name, function, tuple(inputs), params
        self.shape: tuple[int, ...] = tuple(getattr(like, "shape", ()))
        self.dtype: Any = getattr(like, "dtype", None)
        self.columns: Columns = Columns.union(node.columns for node in inputs)
        self.static: bool = name in IN_NUMPY and all(node.static for node in inputs)
        self.order = next(_ORDER)
        self._samples: list[np.ndarray] = []

    def of(self, inputs: Sequence["Node"]) -> "Node":
        """The same operation on other inputs."""
        return Node(self.name, self, self.function, inputs, self.params)

    def on_numbers(self, *arrays: np.ndarray) -> np.ndarray:
        """The operation, at once and on the host."""
        if self.name in IN_NUMPY:
            return np.asarray(IN_NUMPY[self.name](*arrays, **self.params), self.dtype)
        with jax.ensure_compile_time_eval():
            return np.asarray(self.function(*arrays))

    @property
    def samples(self) -> list[np.ndarray]:
        """Twice the value of a static array, and two generic draws for any other data."""
        for node in ancestors([self], lambda n: bool(n._samples) or n._is_opaque):
            if not node._samples and node._is_opaque:
                draws = np.random.default_rng(node.order).uniform(1, 2, (2, 2, *node.shape))
                node._samples = [np.asarray(a + 1j * b if node.is_complex else a) for a, b in draws]
            elif not node._samples:
                node._samples = _sampled(node.on_numbers, node.inputs)
        return self._samples

    @property
    def sample(self) -> np.ndarray:
        """The first of the samples."""
        return (self._samples or self.samples)[0]

    @property
    def is_complex(self) -> bool:
        """Whether its entries are."""
        return bool(jnp.issubdtype(self.dtype, jnp.complexfloating))

    @property
    def _is_opaque(self) -> bool:
        """Whether its sample is drawn anew, and does not follow from those of its inputs."""
        if self.static:
            return False
        moves = self.name in MOVING and self.name in IN_NUMPY and self.name != "select_n"
        keeps = moves or self.name in ("neg", "conj", "convert_element_type")
        return not (keeps and all(n.dtype in (float, complex) for n in (self, *self.inputs)))


def constant(value: Any) -> Node:
    """A static array."""
    array = np.asarray(value)
    node = Node("constant", array, lambda: array)
    node.static, node._samples = True, [array, array]
    return node


def derived(function: Callable, *inputs: Node) -> Node:
    """`function(xp, *inputs)` of data, where xp is NumPy unless one of them is traced."""
    samples = _sampled(functools.partial(function, np), inputs)
    if all(node.static for node in inputs):
        return constant(samples[0])

    def run(*arrays: Any) -> Any:
        return (
            function(jnp, *arrays) if is_traced(arrays) else function(np, *map(np.asarray, arrays))
        )

    known = [constant(node.sample) if node.static else node for node in inputs]
    node = Node("derived", samples[0], run, known)
    node._samples = samples
    return node


def _sampled(function: Callable, inputs: Sequence[Node]) -> list[np.ndarray]:
    first = np.asarray(function(*(node.sample for node in inputs)))
    if all(node.static for node in inputs):
        return [first, first]
    return [first, np.asarray(function(*(node.samples[1] for node in inputs)))]


def ancestors(nodes: Iterable[Node], is_leaf: Callable[[Node], bool]) -> list[Node]:
    """The nodes and all that they follow from, each after its inputs."""
    found, pending = set(), list(nodes)
    while pending:
        if (node := pending.pop()) not in found:
            found.add(node)
            pending += () if is_leaf(node) else node.inputs
    return sorted(found, key=lambda node: node.order)


def evaluate(nodes: Sequence[Node], given: dict[Node, Any]) -> list[Any]:
    """The values of some nodes, from those that are given."""
    values = dict(given)
    for node in ancestors(nodes, given.__contains__):
        if node not in values:
            values[node] = node.function(*(values[each] for each in node.inputs))
    return [values[node] for node in nodes]


class Origin(NamedTuple):
    """How a function's data is computed, with the value of each input that is an index or a mask.

    Those are a part of the structure, where they are not traced.
    """

    jaxpr: core.Jaxpr
    indices: list[np.ndarray | None]

    @staticmethod
    def of(closed: core.ClosedJaxpr) -> "Origin":
        """That of a jaxpr without arguments. It keeps no tracer."""
        pairs = zip(closed.jaxpr.constvars, closed.consts, strict=True)
        known = [np.asarray(a) if _is_index(var) and not is_traced(a) else None for var, a in pairs]
        return Origin(opened(closed), known)


class Graph:
    """The function `jaxpr` of the coordinates, whose constants begin with the results of `origin`.

    Nested jits are written out, and an operation that is repeated has one node.
    """

    def __init__(self, origin: Origin, jaxpr: core.Jaxpr, columns: list[Columns]) -> None:
        self._known: dict[Any, list[Node]] = {}
        closed_over = [
            Node("data", var.aval) if value is None else constant(value)
            for var, value in zip(origin.jaxpr.constvars, origin.indices, strict=True)
        ]
        self.data = self._read(origin.jaxpr, closed_over)
        self.data += [Node("data", var.aval) for var in jaxpr.constvars[len(self.data) :]]
        self.coordinates = [Node("coordinates", var.aval) for var in jaxpr.invars]
        for node, own in zip(self.coordinates, columns, strict=True):
            node.columns = own
        self.outputs = self._read(jaxpr, [*self.data, *self.coordinates])

    def _read(self, jaxpr: core.Jaxpr, inputs: list[Node]) -> list[Node]:
        nodes = dict(zip([*jaxpr.constvars, *jaxpr.invars], inputs, strict=True))

        def node(atom: Any) -> Node:
            if isinstance(atom, core.Var):
                return nodes[atom]
            value = np.asarray(atom.val, atom.aval.dtype)
            key = value.tobytes(), value.dtype, value.shape
            return self._known.setdefault(key, [constant(value)])[0]

        for equation in jaxpr.eqns:
            operands, inner = [node(atom) for atom in equation.invars], equation.params.get("jaxpr")
            if equation.primitive.name == "jit" and all(map(_is_numbers, inner.consts)):  # type: ignore[union-attr]
                results = self._read(inner.jaxpr, [*map(constant, inner.consts), *operands])  # type: ignore[union-attr]
            else:
                key = equation.primitive, *operands, *equation.params.items()
                if equation.effects or key not in self._known:
                    self._known[key] = _results(equation, operands, jaxpr.debug_info)
                results = self._known[key]
            nodes.update(zip(equation.outvars, results, strict=True))
        return [node(atom) for atom in jaxpr.outvars]


def _is_index(var: core.Var) -> bool:
    return any(jnp.issubdtype(var.aval.dtype, kind) for kind in (jnp.integer, jnp.bool_))  # type: ignore[attr-defined]


def _is_numbers(value: Any) -> bool:
    return not is_traced(value) and not jnp.issubdtype(value.dtype, jax.dtypes.extended)


def _results(equation: core.JaxprEqn, operands: list[Node], debug_info: Any) -> list[Node]:
    def function(*arrays: Any) -> list[Any]:
        inputs: list[Any] = [core.Var(atom.aval) for atom in equation.invars]
        outputs = [core.Var(var.aval) for var in equation.outvars]
        alone = [equation.replace(invars=inputs, outvars=outputs)]
        unnamed = debug_info._replace(arg_names=None, result_paths=None)
        jaxpr = core.Jaxpr([], inputs, outputs, alone, equation.effects, unnamed)
        return core.jaxpr_as_fun(core.ClosedJaxpr(jaxpr, []))(*arrays)

    name, results = equation.primitive.name, list(enumerate(equation.outvars))
    if len(results) > 1 and name not in MOVING:
        whole = [Node(name, None, function, operands)]
        return [Node("result", var.aval, lambda each, i=i: each[i], whole) for i, var in results]
    return [
        Node(name, var.aval, lambda *arrays, i=i: function(*arrays)[i], operands, equation.params)
        for i, var in results
    ]
