"""What the modelling layer asks of a solver."""

import abc
import dataclasses
import os
from typing import NamedTuple

import equinox as eqx
from jaxtyping import Array, Float, Int

from .equilibration import Units
from .operators import StructuredOperator
from .problem import ConicProblem, Point
from .sparse import Mixed, Sparse

# Below this many multiplications per step, structure saves less than QR gains in accuracy.
SMALL = 2e7
# A second solve on stored coefficients may take this many, and this much memory. Its peak per
# packed coefficient is a measured one, rounded up.
_AFFORDABLE, _MOST_STORED_BYTES, _STORED_BYTES = 1e10, 1e9, 80

Barrier = Float[Array, ""] | None


class Answer(NamedTuple):
    """A point or a ray, the nearby point to linearise at, the claimed status, and the steps."""

    point: Point
    centre: Point
    claim: Int[Array, ""]
    steps: Int[Array, ""]


class Solver(eqx.Module):
    """Base class of `InteriorPoint` and `CvxpyLayers`, for type annotations."""

    tolerance: eqx.AbstractVar[float]
    max_memory: eqx.AbstractVar[float]

    @abc.abstractmethod
    def _solve(self, problem: ConicProblem, barrier: Barrier) -> tuple[Answer, Units]:
        """The optimum, or the central-path point of a barrier weight. It is not verified yet."""

    @property
    def _barrier(self) -> Barrier:
        """The weight of the central-path point that is asked for, if not the optimum."""
        return None

    @property
    def _wants_any_point(self) -> bool:
        """Whether the objective only serves to pick a point, so that any feasible one passes."""
        return False

    @property
    def _returns_centre(self) -> bool:
        """Whether the caller gets the answer's `centre` as the solution, in place of its point."""
        return False

    @property
    def _always_dense(self) -> bool:
        """Whether `_solve` stores every coefficient whatever the structure."""
        return False

    @property
    def _always_structured(self) -> bool:
        """Whether `_solve` uses every structure whatever the size."""
        return False

    def _side_by_side(self, members: int) -> int:
        """How many members of a batch are being solved at any one time, at most."""
        return min(members, os.cpu_count() or 1)

    def _prepare(self, problem: ConicProblem) -> ConicProblem:
        """Choose how the coefficients are stored, for the solve and for its derivative."""
        structures = [
            operator.stack.structure
            for cone in problem.cones
            for operator in cone.operators
            if isinstance(operator, StructuredOperator)
        ]
        # A sparse structure is there only because it was found to save time.
        sparse = any(isinstance(structure, Sparse | Mixed) for structure in structures)
        small = problem.size**2 * problem.packed_size <= SMALL and not sparse
        dense = not self._always_structured and (not structures or small or self._always_dense)
        spare = 0 if dense else self._second_solve(problem.size, problem.packed_size)
        return dataclasses.replace(problem, dense=dense, may_store=problem.may_store and spare > 0)

    def _second_solve(self, size: int, packed: int) -> int:
        """The bytes for a second solve on stored coefficients, or 0 if none is allowed."""
        need = _STORED_BYTES * size * packed
        fits = need <= min(self.max_memory / 2, _MOST_STORED_BYTES)
        return need * (fits and size**2 * packed <= _AFFORDABLE and not self._always_structured)
