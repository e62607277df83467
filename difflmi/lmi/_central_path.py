"""The derivative of a solution, by the implicit function theorem on the central path."""

import functools

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from .._conic import blocks
from .._conic.equilibration import Units
from .._conic.gap import objective_size
from .._conic.newton import NewtonSystem
from .._conic.problem import Blocks, ConicProblem, Point
from .._conic.tolerances import LEAST_GAP


@eqx.filter_jit
def point_tangent(
    problem: ConicProblem,
    d_problem: ConicProblem,
    units: Units,
    centre: Point,
    solved: Bool[Array, ""],
    barrier: Float[Array, ""] | None,
    d_level: Float[Array, ""],
) -> Point:
    """How the centre moves. `d_level` is the change of the barrier, or else of the value."""
    keep = functools.partial(jax.tree.map, lambda leaf: jnp.where(solved, leaf, 0.0))
    centre, units = keep(centre), jax.lax.stop_gradient(units)
    if barrier is None:
        mu, share = _barrier_weight(*jax.lax.stop_gradient((problem, units, centre)))
        d_mu = share * (d_level - d_problem.offset)
    else:
        mu, d_mu = jax.lax.stop_gradient(barrier), d_level
    return keep(_linearised(problem, units, centre, mu, d_problem, d_mu))


def _barrier_weight(problem: ConicProblem, units: Units, point: Point) -> tuple[Array, Array]:
    """The point's μ, and its derivative by the value: the solver keeps to a relative gap."""
    gap = sum(jnp.sum(s * z) for s, z in zip(problem.slack(point.w), point.z, strict=True))
    scale, (value, _) = objective_size(problem, point), problem.objectives(point)
    sized = scale > 1e3 * jnp.abs(gap)
    # A value that vanishes with all its terms has no size of its own.
    least = LEAST_GAP * jnp.where(sized, scale, jnp.prod(units.natural(problem, point)))
    mu = jnp.maximum(gap, least) / problem.degree
    return mu, jnp.where(sized & (jnp.abs(value) > 0.99 * scale), mu / value, 0.0)


def _central_scaling(
    problem: ConicProblem, units: Units, point: Point, barrier: Float[Array, ""]
) -> tuple[Blocks, Blocks]:
    """T and T⁻¹ of the exactly centred pair next to the point.

    That pair has s z = μ I and the point's own s - z. A centred point is left as it is, and one on
    the boundary, as a first-order solver returns it, moves inside by μ.
    """
    slacks, natural = problem.slack(point.w), units.natural(problem, point)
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
    return tuple(scalings), tuple(inverses)


def _linearised(
    problem: ConicProblem,
    units: Units,
    point: Point,
    mu: Float[Array, ""],
    d_problem: ConicProblem,
    d_mu: Float[Array, ""],
) -> Point:
    """Linearise Fᵀ(z) + K w = q and s z = μ I, the latter in scaled form.

    The scaling and the factorisation are constants, so nothing is differentiated through
    eigenvectors. `linearised` is the exact operator, from which JAX takes higher derivatives.
    """
    fixed = jax.lax.stop_gradient
    T, inverses = _central_scaling(*fixed((problem, units, point)), mu)
    system = NewtonSystem(fixed(problem).for_solver(), T, units)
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
        stationarity = problem.adjoint(system.unscale(dz)) + problem.coupled(dw)
        return jnp.concatenate([stationarity, complementarity])

    def conditions(problem: ConicProblem) -> tuple[Array, Array]:
        stationarity = problem.adjoint(point.z) + problem.coupled(point.w) - problem.q
        return -stationarity, -times(system.scale(problem.slack(point.w)), z)

    _, (r, p) = jax.jvp(conditions, (problem,), (d_problem,))
    p += d_mu / root * problem.pack([jnp.broadcast_to(np.eye(M.shape[-1]), M.shape) for M in T])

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
