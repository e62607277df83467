"""A point that meets some constraints."""

import dataclasses
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import PyTree

from .._base.guarded import positive_or_one
from .._conic.equilibration import Units
from .._conic.problem import ConicProblem
from .._conic.solver import Answer, Barrier, Solver
from ._optimize import minimize
from ._settings import as_solver
from ._solution import Solution
from ._variables import Variable


def feasible(
    fn: Callable[..., Any],
    variables: PyTree[Variable],
    *args: Any,
    solver: Solver | None = None,
    throw: bool = True,
    warm_start: Solution | None = None,
) -> Solution:
    r"""A well-centred point of moderate size that meets the constraints, or a proof that none does.

    With $S_k$ the constraints' matrices, and $r$ the root mean square of their constant terms, it
    is the minimiser of

    $$\sum_k \operatorname{tr} S_k / r - \log \det S_k.$$

    The logarithm keeps every inequality strict, and the trace keeps the point from growing. It is a
    smooth function of the data. If no point meets all inequalities strictly, it is one on their
    boundary, whose derivative means little.

    Args:
        fn: `fn(x, *args)` returns the constraints alone.
        variables: a pytree of `Scalar`, `Vector`, `Matrix`, `Symmetric` and `Hermitian`.
        *args: passed on to `fn`.
        solver: `InteriorPoint()`, the default, or `CvxpyLayers()`.
        throw: raise unless there is a point. With False, read `.ok`.
        warm_start: the solution of the same problem with nearby data.

    Returns:
        A `Solution` with the point in `.variables`, and the value 0.

    Statuses:
        - `OPTIMAL`: the point meets the constraints.
        - `INFEASIBLE`: none does, and `.duals` proves it.
        - `INACCURATE`, `STALLED`, `MAX_STEPS`, `INVALID_INPUT`: as for `minimize`.

    Examples:
        >>> def lyapunov(P, A):
        ...     return [dl.psd(P), dl.nsd(A.T @ P + P @ A + np.eye(2))]
        >>> bool(dl.feasible(lyapunov, dl.Symmetric(2), -np.eye(2)).variables.max() < 3)
        True
    """

    def problem(x: PyTree, *args: Any) -> tuple[float, Any]:
        return 0.0, fn(x, *args)

    centring = _Centring(as_solver(solver))
    found = minimize(problem, variables, *args, solver=centring, throw=throw, warm_start=warm_start)
    # The barrier's multipliers are not those of the caller's problem, where nothing has a price.
    unsolved = ~jnp.isfinite(found.value)
    duals, prices, active = jax.tree.map(
        lambda leaf: leaf * unsolved, (found.duals, found.prices, found.active)
    )
    return dataclasses.replace(found, duals=duals, prices=prices, active=active)


class _Centring(Solver):
    """The caller's solver, on the objective that `feasible` describes."""

    inner: Solver
    tolerance: float = eqx.field(static=True)
    max_memory: float = eqx.field(static=True)

    def __init__(self, inner: Solver) -> None:
        self.inner, self.tolerance, self.max_memory = inner, inner.tolerance, inner.max_memory

    @property
    def _barrier(self) -> Barrier:
        return np.ones(())  # type: ignore[return-value]

    @property
    def _wants_any_point(self) -> bool:
        return True

    @property
    def _always_dense(self) -> bool:
        return self.inner._always_dense

    @property
    def _always_structured(self) -> bool:
        return self.inner._always_structured

    def _side_by_side(self, members: int) -> int:
        return self.inner._side_by_side(members)

    def _prepare(self, problem: ConicProblem) -> ConicProblem:
        squares = sum(jnp.sum(cone.constant**2) for cone in problem.cones) + jnp.sum(problem.b**2)
        weight = jax.lax.rsqrt(positive_or_one(squares / (problem.degree + len(problem.b))))
        cones, identities = [], []
        for cone in problem.cones:
            identity, is_gram = weight * np.eye(cone.n), cone.is_gram[:, None, None]
            identities.append(identity * ~is_gram)
            # The constant of a block in y is the cost of its Gram matrix.
            cones.append(dataclasses.replace(cone, constant=cone.constant + identity * is_gram))
        c = problem.adjoint(identities)[: len(problem.c)]
        return self.inner._prepare(dataclasses.replace(problem, c=c, cones=tuple(cones)))

    def _solve(self, problem: ConicProblem, barrier: Barrier) -> tuple[Answer, Units]:
        return self.inner._solve(problem, barrier)
