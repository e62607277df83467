"""`minimize` and `maximize`."""

import dataclasses
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, PyTree

from .._checks import reject, require_x64
from .._conic import blocks
from .._conic.equilibration import Units
from .._conic.problem import ConicProblem, Point, WarmStart
from .._conic.solver import Solver
from .._masking import all_finite
from .._result import Status, raise_on_failure
from ..solvers import InteriorPoint
from ._assembly import Assembly
from ._derivative import solve
from ._memory import require_room, require_room_for
from ._model import Model
from ._solution import Solution
from ._solve import Solved
from ._tracing import dependence, expand, trace
from ._unknowns import Unknowns
from ._validation import find_faults, require_affine
from ._variables import Variable


def minimize(
    fn: Callable[..., tuple[Any, Any]],
    variables: PyTree[Variable],
    *args: Any,
    solver: Solver | None = None,
    throw: bool = True,
    warm_start: Solution | None = None,
) -> Solution:
    """Minimise an affine objective subject to linear matrix inequalities.

    The result is differentiable in `args` and in whatever `fn` closes over.

        def lyapunov(x, A):
            P = x["P"]
            return jnp.trace(P), [dl.nsd(A.T @ P + P @ A + jnp.eye(2)), dl.psd(P)]

        dl.minimize(lyapunov, {"P": dl.Symmetric(2)}, -jnp.eye(2)).value  # 1.0

    Args:
        fn: `fn(x, *args)` returns `(objective, constraints)`, written in `jax.numpy` and affine
            in x. The constraints are a list, or any other pytree.
        variables: a pytree of `Scalar`, `Vector`, `Matrix`, `Symmetric` and `Hermitian`.
        args: passed on to `fn`.
        solver: `InteriorPoint()`, the default, or `CvxpyLayers()`.
        throw: raise unless the result is `.ok`. With False, read `.status`: a failed solve has a
            non-finite value and zero derivatives.
        warm_start: the solution of the same problem with nearby data, which saves `InteriorPoint`
            about a third of its steps. A failed one is ignored.
    """
    return _optimize(1, fn, variables, args, solver, throw, warm_start)


def maximize(
    fn: Callable[..., tuple[Any, Any]],
    variables: PyTree[Variable],
    *args: Any,
    solver: Solver | None = None,
    throw: bool = True,
    warm_start: Solution | None = None,
) -> Solution:
    """Maximise an affine objective. The arguments are those of `minimize`."""
    return _optimize(-1, fn, variables, args, solver, throw, warm_start)


def _optimize(
    sense: int,
    fn: Callable,
    variables: PyTree,
    args: tuple,
    solver: Solver | None,
    throw: bool,
    warm_start: Solution | None,
) -> Solution:
    require_x64()
    solver = InteriorPoint() if solver is None else solver
    if not isinstance(solver, Solver):
        raise TypeError(f"solver must be InteriorPoint() or CvxpyLayers(), got {solver!r}")
    if not isinstance(warm_start, Solution | None):
        raise TypeError(f"warm_start must be a Solution, got {type(warm_start).__name__}")
    start = None if warm_start is None else warm_start._warm_start
    unknowns = Unknowns(variables)
    require_room(solver, unknowns.size)
    jaxpr, shapes = trace(fn, unknowns, args)
    reach = dependence(jaxpr, unknowns)
    require_room_for(solver, shapes, reach)
    require_affine(jaxpr, shapes, unknowns)

    solution, faults = _solve_model(expand(jaxpr, shapes, unknowns, reach), solver, sense, start)
    for message, found in faults.items():
        # Under a trace the status already tells a caller who asked for no errors.
        if throw or not isinstance(found, jax.core.Tracer):
            status = reject(solution.status, found, message)
            solution = dataclasses.replace(solution, status=status)
    values = unknowns.unpack(unknowns.split(solution.variables))
    return raise_on_failure(dataclasses.replace(solution, variables=values), throw)


@eqx.filter_jit
def _solve_model(
    model: Model, solver: Solver, sense: int, start: WarmStart | None
) -> tuple[Solution, dict[str, Array]]:
    """Everything that depends on shapes alone. The variables come back as one vector."""
    # The barrier keeps XLA from checking large constants itself, which takes it seconds.
    faults = find_faults(jax.lax.optimization_barrier(jax.lax.stop_gradient(model)))
    assembly = Assembly(model, sense)
    problem, offset = assembly.problem, model.objective.constant
    valid = all_finite((problem, offset)) & ~jnp.any(jnp.stack(list(faults.values())))
    # Zeros in place of bad data keep NaN out of every derivative.
    problem = solver._prepare(jax.tree.map(lambda leaf: jnp.where(valid, leaf, 0.0), problem))
    objective, optimum, centre, report = _solve_if(valid, _started(problem, start), solver)
    point = centre if solver._returns_centre else optimum

    status = jnp.where(valid, report.status, int(Status.INVALID_INPUT)).astype(int)
    infeasible, unbounded = status == Status.INFEASIBLE, status == Status.UNBOUNDED
    failure = jnp.select([infeasible, unbounded], [jnp.inf, -jnp.inf], jnp.nan)
    value = jnp.where(valid & report.solved, sense * objective + offset, sense * failure)
    primal, dual = jax.lax.stop_gradient(problem.objectives(point))
    length = jnp.select([infeasible, unbounded], [dual, -primal], 1.0)
    point = jax.tree.map(lambda leaf: jnp.where(valid, leaf, 0.0) / length, point)

    indices = range(len(model.constraints))
    duals = [assembly.dual(point, index) for index in indices]
    binding = _binding(*jax.lax.stop_gradient((problem, report.units, point)), infeasible)
    active = [assembly.blocks_of(binding, index) for index in indices]
    solution = Solution(
        value=value,
        status=status,
        variables=point.w[: model.size],
        duals=model.tree.unflatten(duals),
        grams=model.tree.unflatten([assembly.grams(point, index) for index in indices]),
        residuals=jax.tree.map(lambda leaf: jnp.where(valid, leaf, jnp.nan), report.residuals),
        steps=report.steps,
        active=jnp.array([True if own is None else jnp.any(own) for own in active], bool),
        prices=jnp.array(
            [_price(c._kind, Z) for c, Z in zip(model.constraints, duals, strict=True)]
        ),
        names=model.labels,
        _warm_start=jax.lax.stop_gradient(
            WarmStart(point, problem.slack(point.w), (valid & report.solved).astype(float))
        ),
    )
    return solution, faults


def _solve_if(valid: Bool[Array, ""], problem: ConicProblem, solver: Solver) -> Solved:
    """Skip invalid data. The `cond` also keeps the derivative rule for a Hessian through `scan`,
    which drops the rule of any call that it can look into."""
    call = jax.jit(solve)
    shapes = jax.eval_shape(call, problem, solver)
    return jax.lax.cond(
        valid, call, lambda *_: jax.tree.map(jnp.ones_like, shapes), problem, solver
    )


def _started(problem: ConicProblem, start: WarmStart | None) -> ConicProblem:
    if start is None:
        return problem
    expected = [(problem.size,), *(cone.constant.shape for cone in problem.cones)]
    if [leaf.shape for leaf in jax.tree.leaves(start.point)] != expected:
        raise ValueError("warm_start must solve a problem with the same variables and constraints")
    return dataclasses.replace(problem, warm_start=jax.lax.stop_gradient(start))


def _binding(
    problem: ConicProblem, units: Units, point: Point, infeasible: Bool[Array, ""]
) -> tuple[Bool[Array, " b"], ...]:
    """Per block, whether its dual side is clearly nonzero.

    Near an optimum s z ≈ 0 leaves one of the two near zero, so the dual side counts if, relative to
    its natural size, it exceeds the primal side in the direction where it is largest.
    """
    primal_unit, dual_unit = units.natural(problem, point)
    sides = []
    for cone, s, z, d in zip(problem.cones, problem.slack(point.w), point.z, units.d, strict=True):
        dual = jnp.where(cone.is_gram[:, None, None], s * blocks.outer(d), z / blocks.outer(d))
        sides.append((jnp.sum(blocks.diagonal(dual), axis=-1), jnp.sum(s * z, axis=(1, 2))))
    largest = jnp.max(jnp.concatenate([trace for trace, _ in sides]))
    return tuple(
        jnp.where(
            infeasible,
            trace > 1e-6 * largest,
            (trace**2 * primal_unit > jnp.abs(gap) * dual_unit) & (trace > 1e-7 * dual_unit),
        )
        for trace, gap in sides
    )


def _price(kind: str, dual: Array) -> Float[Array, ""]:
    dual = jax.lax.stop_gradient(dual)
    if kind == "zero":
        return jnp.linalg.norm(dual.ravel())
    if kind == "nonneg" or dual.ndim == 1:
        return jnp.sum(dual)
    return jnp.sum(dual.real * np.eye(dual.shape[-1]))
