"""`minimize` and `maximize`."""

from collections.abc import Callable
from typing import Any

from jaxtyping import PyTree

from .._base.result import raise_on_failure
from .._conic.solver import Solver
from ._posed import Posed
from ._settings import as_solver
from ._solution import Solution
from ._variables import Variable


def minimize(
    fn: Callable[..., tuple[Any, Any]],
    variables: PyTree[Variable],
    *args: Any,
    solver: Solver | None = None,
    throw: bool = True,
    warm_start: Solution | None = None,
) -> Solution:
    r"""Minimise an affine or convex objective subject to linear matrix inequalities.

    $$\min_x f(x) \quad \text{subject to} \quad F_k(x) \succeq 0, \quad g_k(x) = 0$$

    The result is differentiable in `args` and in whatever `fn` closes over.

    Args:
        fn: `fn(x, *args)` returns `(objective, constraints)`, written in `jax.numpy`. The
            objective is affine in x, a convex quadratic, or `-dl.logdet(M)`. The constraints are
            affine in x, and are a list or any other pytree.
        variables: a pytree of `Scalar`, `Vector`, `Matrix`, `Symmetric` and `Hermitian`.
        *args: passed on to `fn`.
        solver: `InteriorPoint()`, the default, or `CvxpyLayers()`.
        throw: raise unless the result is `.ok`. With False, read `.status`: a failed solve has a
            non-finite value and zero derivatives.
        warm_start: the solution of the same problem with nearby data, which saves `InteriorPoint`
            about a third of its steps. A failed one is ignored.

    Returns:
        A `Solution`, whose `.variables` has the layout of `variables`.

    Statuses:
        - `OPTIMAL`: the errors are within the solver's tolerance.
        - `INACCURATE`: they are above it, but below 1e-3.
        - `INFEASIBLE`: no x meets the constraints, and `.duals` proves it.
        - `UNBOUNDED`: `.variables` is a direction in which the objective falls without end.
        - `STALLED`, `MAX_STEPS`: the solver found neither a solution nor a proof.
        - `INVALID_INPUT`: the data holds NaN or inf, or is traced and failed a check.

    Examples:
        >>> def lyapunov(P, A):
        ...     return jnp.trace(P), [dl.nsd(A.T @ P + P @ A + np.eye(2)), dl.psd(P)]
        >>> round(float(dl.minimize(lyapunov, dl.Symmetric(2), -np.eye(2)).value), 6)
        1.0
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
    r"""Maximise an affine or concave objective subject to linear matrix inequalities.

    $$\max_x f(x) \quad \text{subject to} \quad F_k(x) \succeq 0, \quad g_k(x) = 0$$

    Args:
        fn: as for `minimize`, but the objective is affine, a concave quadratic, or `dl.logdet(M)`.
        variables: a pytree of `Scalar`, `Vector`, `Matrix`, `Symmetric` and `Hermitian`.
        *args: passed on to `fn`.
        solver: `InteriorPoint()`, the default, or `CvxpyLayers()`.
        throw: raise unless the result is `.ok`. With False, read `.status`.
        warm_start: the solution of the same problem with nearby data.

    Returns:
        A `Solution`, whose `.variables` has the layout of `variables`.

    Statuses:
        - `OPTIMAL`, `INACCURATE`, `STALLED`, `MAX_STEPS`, `INVALID_INPUT`: as for `minimize`.
        - `INFEASIBLE`, `UNBOUNDED`: the same, but with the values -inf and +inf.

    Examples:
        >>> def least_eigenvalue(t):
        ...     return t, [dl.psd(np.diag([2.0, 3.0]) - t * np.eye(2))]
        >>> round(float(dl.maximize(least_eigenvalue, dl.Scalar()).value), 6)
        2.0
    """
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
    if not isinstance(warm_start, Solution | None):
        raise TypeError(f"warm_start must be a Solution, got {type(warm_start).__name__}")
    posed = Posed(fn, variables, args, sense, as_solver(solver))
    found = posed.solve(None if warm_start is None else warm_start._warm_start)
    found.faults.raise_if_known()
    return raise_on_failure(posed.solution(found), throw, faults=found.faults)
