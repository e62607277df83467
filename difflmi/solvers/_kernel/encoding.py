"""A problem as the kernel reads it: a list of integers, and flat arrays in the order of that list.

`src/runtime/member.h` and `read_operators.h` are the other side.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from ..._conic.columns import Columns
from ..._conic.equilibration import Range, Units
from ..._conic.kronecker import Kronecker
from ..._conic.operators import DenseOperator, Operator, StructuredBlock, StructuredOperator
from ..._conic.problem import ConicProblem, Point
from ..._conic.samples import Coefficients, Samples, Toeplitz
from ..._conic.solver import Answer
from ..._conic.sparse import Mixed, Sparse
from ..._conic.structure import Jacobian, Operand, Selection
from .._settings import Settings

_DENSE = 0
# By exact type, since a subclass may change the map.
_KINDS: dict[type, int] = {
    Coefficients: _DENSE,
    Kronecker: 1,
    Samples: 2,
    Toeplitz: 3,
    Sparse: 4,
    Mixed: 5,
}


def foreign_structure(problem: ConicProblem) -> str | None:
    """The name of a structure in the problem that the kernel does not know."""
    operators = (each for cone in problem.cones for each in cone.operators)
    kinds = (type(op.stack.structure) for op in operators if isinstance(op, StructuredOperator))
    return next((kind.__name__ for kind in kinds if kind not in _KINDS), None)


class Request:
    """The `layout` and `arrays` of one call, and the shapes of its `results`."""

    def __init__(self, problem: ConicProblem, settings: Settings) -> None:
        self._size, self._integers = problem.size, list[int]()
        self.arrays: list[Array] = []
        smoothed, warm = settings.smoothing is not None, problem.warm_start is not None
        self._say(len(problem.c), problem.size, problem.dense, problem.may_store)
        self._say(problem.P is not None, warm)
        self._say(settings.returns_centre, smoothed, settings.verbose, len(problem.cones))
        for cone in problem.cones:
            self._say(cone.n, len(cone.gram_runs), *np.ravel(cone.gram_runs))
        self._put(np.array([settings.tolerance, settings.target, settings.max_steps], float))
        self._put(settings.centring, 0.0 if settings.smoothing is None else settings.smoothing)

        self._columns(problem.plain_equalities)
        self._put(problem.offset, problem.c, problem.b, problem.A, *jax.tree.leaves(problem.P))
        self._put(*(cone.constant for cone in problem.cones))
        for cone in problem.cones:
            for operator in cone.operators:
                self._operator(operator)
        self._put(*jax.tree.leaves(problem.warm_start))
        self.layout = np.array(self._integers, np.int64)

        stacks = [cone.constant.shape for cone in problem.cones]
        point, rows = [(problem.size,), *stacks], [shape[:2] for shape in stacks]
        self._cones = len(stacks)
        self._shapes = [*point, *point, *rows, *[(problem.size,)] * 3, *[()] * 6]
        self.results = [jax.ShapeDtypeStruct((math.prod(s),), jnp.float64) for s in self._shapes]

    def read(self, results: Sequence[Array]) -> tuple[Answer, Units]:
        """What the kernel's results mean."""
        parts: Iterator[Array] = map(jnp.reshape, results, self._shapes)

        def per_cone() -> tuple[Array, ...]:
            return tuple(next(parts) for _ in range(self._cones))

        point, centre = (Point(next(parts), per_cone()) for _ in range(2))
        d = per_cone()
        w, redundant, ray, claim, steps, *sizes = parts
        units = Units(w, d, Range(*sizes[:2]), Range(*sizes[2:]), redundant > 0, ray)
        return Answer(point, centre, claim.astype(int), steps.astype(int)), units

    def _say(self, *integers: Any) -> None:
        self._integers += map(int, integers)

    def _put(self, *arrays: ArrayLike) -> None:
        self.arrays += (jnp.asarray(array, jnp.float64).reshape(np.size(array)) for array in arrays)

    def _columns(self, columns: Columns) -> None:
        self._say(len(columns.ranges), *np.ravel(columns.ranges))

    def _coefficients(self, operator: DenseOperator) -> None:
        self._columns(operator.columns)
        self._put(operator.coefficients)

    def _operator(self, operator: Operator) -> None:
        if isinstance(operator, StructuredOperator) and (kind := _kind(operator.stack)) != _DENSE:
            self._say(kind, operator.count)
            self._structured(operator.stack)
        else:
            self._say(_DENSE, operator.count)
            self._coefficients(operator.densified(operator.columns, self._size))

    def _structured(self, stack: StructuredBlock) -> None:
        structure = stack.structure
        for part in structure.parts if isinstance(structure, Mixed) else [structure]:
            if isinstance(part, Kronecker):
                self._say(len(part.left))
                for L, M, operand in zip(part.left, part.right, stack.operands, strict=False):
                    self._say(L.shape[1], L.shape[-1], M.shape[-1])
                    self._put(L, M)
                    self._operand(operand)
            elif isinstance(part, Sparse):
                self._say(part.weights.shape[1], 0 if part.basis is None else part.basis.shape[-1])
                self._put(*jax.tree.leaves(part))
                self._operand(stack.operands[-1])
            else:
                assert isinstance(part, Samples)
                self._say(*part.basis.shape[1:3])
                self._put(part.basis, part.weights)
                self._operand(stack.operands[0])
        self._put(stack.sign)
        self._say(stack.extra is not None)
        if stack.extra is not None:
            self._coefficients(stack.extra)

    def _operand(self, operand: Operand) -> None:
        if isinstance(operand, Jacobian):
            self._say(False, False, math.prod(operand.shape))
            self._put(operand.slope)
        else:
            self._say(True, operand.symmetric, len(operand.columns))
        self._columns(operand.columns)


def _kind(stack: StructuredBlock) -> int:
    kind = _KINDS[type(stack.structure)]
    # Samples are read as a flat list, which the triangle of a symmetric variable is not.
    packed = any(isinstance(u, Selection) and u.symmetric for u in stack.operands)
    return _DENSE if packed and isinstance(stack.structure, Samples) else kind
