"""One derivative rule for every solver.

The value's derivative is the Lagrangian's at the fixed solution, and needs no linear solve. The
solution's derivative comes from the implicit function theorem on the central path.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from .._conic import blocks
from .._conic.equilibration import Units, equilibrate
from .._conic.newton import NewtonSystem
from .._conic.problem import Blocks, ConicProblem, Point
from .._conic.solver import Answer, Solver
from .._conic.verification import Residuals, objective_scale, verify
from .._result import Status
from ._batching import in_groups

# Linearising closer to the boundary than this relative gap gains no accuracy, only rounding.
_LEAST_GAP = 1e-10
# The most members, and the most coefficients, that are solved at once under vmap.
_GROUP, _GROUP_ENTRIES = 16, 40_000


class Report(NamedTuple):
    """The parts of a solve that have no derivative."""

    status: Int[Array, ""]
    residuals: Residuals
    steps: Int[Array, ""]
    units: Units

    @property
    def solved(self) -> Bool[Array, ""]:
        """Whether there is a solution to differentiate."""
        return (self.status == Status.OPTIMAL) | (self.status == Status.INACCURATE)


@jax.custom_jvp
def solve(problem: ConicProblem, solver: Solver) -> tuple[Float[Array, ""], Point, Point, Report]:
    """The objective, the point, the nearby point to linearise at, and the verified status."""
    group = min(_GROUP, _GROUP_ENTRIES // (problem.size * problem.packed_size))
    return in_groups(_solve_and_verify, group if problem.by_qr else 1)(problem, solver)


def _solve_and_verify(problem: ConicProblem, solver: Solver) -> tuple:
    units = equilibrate(problem)
    answer = _or_unseen_ray(problem, units.ray, solver._solve(problem, units))
    point, centre = jax.tree.map(lambda leaf: jnp.where(jnp.isfinite(leaf), leaf, 0.0), answer[:2])
    barrier = 0.0 if solver._barrier is None else solver._barrier
    status, residuals = verify(problem, units, point, answer.claim, solver.tolerance, barrier)
    report = Report(status, residuals, answer.steps, units)
    return problem.objectives(point)[0], point, centre, report


def _or_unseen_ray(problem: ConicProblem, ray: Float[Array, " m"], answer: Answer) -> Answer:
    """Contradicting equalities, or a cost that no constraint limits, overrule the solver."""
    infeasible = jnp.any(ray * ~problem.is_x != 0)
    overruled = (infeasible | jnp.any(ray != 0)) & (answer.claim != Status.INFEASIBLE)
    point = Point(ray * (problem.is_x != infeasible), jax.tree.map(jnp.zeros_like, answer.point.z))
    claim = jnp.where(infeasible, int(Status.INFEASIBLE), int(Status.UNBOUNDED))
    own = Answer(point, point, claim, answer.steps)
    return jax.tree.map(lambda a, b: jnp.where(overruled, a, b), own, answer)


@solve.defjvp
def _solve_jvp(primals: tuple[ConicProblem, Solver], tangents: tuple) -> tuple[tuple, tuple]:
    (problem, solver), (d_problem, d_solver) = primals, tangents
    value, point, centre, report = solve(problem, solver)
    report = jax.lax.stop_gradient(report)
    keep = functools.partial(jax.tree.map, lambda leaf: jnp.where(report.solved, leaf, 0.0))
    safe = keep(point)

    d_point = keep(_point_tangent(problem, report.units, keep(centre), solver, d_problem, d_solver))
    if solver._barrier is None:
        _, d_value = jax.jvp(lambda problem: _lagrangian(problem, safe), (problem,), (d_problem,))
    else:
        _, d_value = jax.jvp(
            lambda problem, point: problem.objectives(point)[0],
            (problem, safe),
            (d_problem, d_point),
        )
    return (value, point, centre, report), (
        keep(d_value),
        d_point,
        d_point,
        jax.tree.map(_no_tangent, report),
    )


def _no_tangent(leaf: Array) -> Array | np.ndarray:
    inexact = jnp.issubdtype(leaf.dtype, jnp.inexact)
    return jnp.zeros_like(leaf) if inexact else np.zeros(leaf.shape, jax.dtypes.float0)


def _lagrangian(problem: ConicProblem, point: Point) -> Float[Array, ""]:
    """cᵀx - Σ <Z, H + F(x)> - yᵀ(A x + b - Σ Tᵀ(G))."""
    x, y = jnp.split(point.w, [len(problem.c)])
    total = jnp.sum(problem.c * x) - jnp.sum(y * (problem.A @ x + problem.b))
    for cone, s, z in zip(problem.cones, problem.slack(point.w), point.z, strict=True):
        total += jnp.sum(np.where(cone.is_gram, 1.0, -1.0)[:, None, None] * s * z)
    return total


def _central_scaling(
    problem: ConicProblem, units: Units, point: Point, barrier: Float[Array, ""] | None
) -> tuple[Blocks, Blocks, Float[Array, ""]]:
    """T, T⁻¹ and μ of the exactly centred pair next to the point.

    That pair has s z = μ I and the point's own s - z. A centred point is left as it is, and one on
    the boundary, as a first-order solver returns it, moves inside by μ.
    """
    slacks, natural = problem.slack(point.w), units.natural(problem, point)
    if barrier is None:
        gap = sum(jnp.sum(s * z) for s, z in zip(slacks, point.z, strict=True))
        scale = objective_scale(problem, point)
        # A value that vanishes with all its terms has no size of its own.
        scale = jnp.where(scale > 1e3 * jnp.abs(gap), scale, natural[0] * natural[1])
        least = _LEAST_GAP * scale
        barrier = jnp.maximum(gap, least) / problem.degree
    scalings, inverses = [], []
    for cone, s, z, d in zip(problem.cones, slacks, point.z, units.d, strict=True):
        s_size = jnp.max(blocks.diagonal(s) * d**2, axis=-1)
        z_size = jnp.max(blocks.diagonal(z) / d**2, axis=-1)
        s_size = jnp.maximum(s_size, jnp.where(cone.is_gram, natural[1], natural[0]))
        z_size = jnp.maximum(z_size, jnp.where(cone.is_gram, natural[0], natural[1]))
        d = d * ((z_size / s_size) ** 0.25)[:, None]
        difference, V = blocks.eigh(s * blocks.outer(d) - z / blocks.outer(d))
        # The eigenvalues of s are √μ exp(asinh(difference / 2√μ)), and those of z are μ over them.
        weights = jnp.exp(-jnp.arcsinh(difference / (2 * jnp.sqrt(barrier))) / 2)
        scalings.append(weights[:, :, None] * V.mT * d[:, None, :])
        inverses.append(V / weights[:, None, :] / d[:, :, None])
    return tuple(scalings), tuple(inverses), barrier


def _point_tangent(
    problem: ConicProblem,
    units: Units,
    point: Point,
    solver: Solver,
    d_problem: ConicProblem,
    d_solver: Solver,
) -> Point:
    """Linearise Fᵀ(z) + K w = q and s z = μ I, the latter in scaled form.

    The scaling and the factorisation are constants, so nothing is differentiated through
    eigenvectors. `linearised` is the exact operator, from which JAX takes higher derivatives.
    """
    fixed = jax.lax.stop_gradient
    T, inverses, mu = _central_scaling(*fixed((problem, units, point, solver._barrier)))
    system = NewtonSystem(fixed(problem), T, units)
    root = jnp.sqrt(mu)

    def moved(stacks: Blocks, factors: Blocks) -> Blocks:
        """The scaled matrices over √μ: the identity, with the true matrices' derivative."""
        return tuple(
            blocks.congruence(factor, M - fixed(M)) / root + np.eye(M.shape[-1])
            for M, factor in zip(stacks, factors, strict=True)
        )

    def times(packed: Array, stacks: Blocks) -> Array:
        pairs = zip(problem.unpack(packed), stacks, strict=True)
        return problem.pack([blocks.symmetrise(blocks.matmul(a, b)) for a, b in pairs])

    s = moved(problem.slack(point.w), T)
    z = moved(point.z, tuple(inverse.mT for inverse in inverses))

    def linearised(change: Array) -> Array:
        dw, dz = jnp.split(change, [problem.size])
        complementarity = times(system.scale(problem.apply(dw)), z) + times(dz, s)
        stationarity = problem.adjoint(system.unscale(dz)) + problem.skew(dw)
        return jnp.concatenate([stationarity, complementarity])

    def conditions(problem: ConicProblem) -> tuple[Array, Array]:
        stationarity = problem.adjoint(point.z) + problem.skew(point.w) - problem.q
        return -stationarity, -times(system.scale(problem.slack(point.w)), z)

    _, (r, p) = jax.jvp(conditions, (problem,), (d_problem,))
    if d_solver._barrier is not None:
        identity = [jnp.broadcast_to(np.eye(M.shape[-1]), M.shape) for M in T]
        p += d_solver._barrier / root * problem.pack(identity)

    # Flipping the sign of y transposes K. Where Gram blocks read y, their z flips with it.
    flips = [np.repeat(cone.is_gram, blocks.packed_size(cone.n)) for cone in problem.cones]
    sign = np.where(np.concatenate([~problem.is_x, *flips]), -1.0, 1.0)

    @jax.jit
    def inverse(rhs: Array) -> Array:
        return jnp.concatenate(system.solve(rhs[problem.size :], rhs[: problem.size]))

    # One vector, since JAX cannot transpose a solve in which part of the right side is constant.
    change = jax.lax.custom_linear_solve(
        linearised,
        jnp.concatenate([r, p]),
        lambda _, rhs: inverse(rhs),
        lambda _, rhs: sign * inverse(sign * rhs),
    )
    return Point(change[: problem.size], system.unscale(change[problem.size :]))
