"""One Newton step: Mehrotra's predictor and corrector, or a step towards the central path."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from ..._base.masking import choose
from ..._conic import blocks
from ..._conic.equilibration import Units
from ..._conic.newton import NewtonSystem
from ..._conic.problem import Blocks, ConicProblem
from .iterate import Direction, Iterate, advance

# The error allowed in a direction, relative to μ: for the response to τ, the predictor and the
# corrector. Centring keeps τ, and so needs no response.
_ACCURACY, _CENTRING_ACCURACY = (1e-2, 1e-1, 1e-2), (1e9, 1e-1, 1e-4)
_ROUNDING = 1e-15
# A shorter step counts as none, and one this close to whole leaves μ above rounding.
_LEAST_LENGTH = 1.3e-4


class Evaluation(NamedTuple):
    """z, τ h + F(w), Fᵀ(z) and the residual Fᵀ(z) + K w - τ q at an iterate."""

    z: Blocks
    slack: Blocks
    image: Float[Array, " m"]
    residual: Float[Array, " m"]


class Aim(NamedTuple):
    """The least μ to aim at. If `centring`, keep τ and aim at the feasible point with s z = μ I."""

    mu: Float[Array, ""]
    centring: Bool[Array, ""]


def evaluate(problem: ConicProblem, iterate: Iterate) -> Evaluation:
    """What both the stopping test and the step need."""
    z = iterate.z
    image = problem.adjoint(z)
    residual = image + problem.coupled(iterate.w) - iterate.tau * problem.q
    return Evaluation(z, problem.slack(iterate.w, iterate.tau), image, residual)


def step(
    problem: ConicProblem, units: Units, iterate: Iterate, at: Evaluation, aim: Aim
) -> tuple[Iterate, Float[Array, ""]]:
    """The next iterate and the length of the step to it.

    The change of w is written as v + w dτ/τ. That replaces the constant h, which the scaling blows
    up near the boundary, by the small scaled slack, and keeps dτ free of cancellation.
    """
    system = NewtonSystem(problem, iterate.T, units)
    tau, kappa = iterate.tau, iterate.kappa
    mu = (iterate.complementarity + tau * kappa) / (problem.degree + 1)
    accuracy = jnp.where(aim.centring, np.array(_CENTRING_ACCURACY), np.array(_ACCURACY))
    accuracy = jnp.maximum(accuracy * mu / (units.primal.largest * units.dual.largest), _ROUNDING)
    slack, lam = system.scale(at.slack), problem.pack(iterate.diagonals)
    inverse = problem.pack([blocks.as_diagonal(1 / each) for each in iterate.lam])
    cost = at.image - at.residual
    gap_residual = jnp.sum(lam * slack) + tau * kappa

    @jax.jit
    def solve(p: Array, r: Array, tolerance: Array) -> tuple[Array, Array, Array]:
        v, z = system.solve(p, r, tolerance)
        return v, z, jnp.sum(cost * v) + jnp.sum(slack * z)

    v_tau, z_tau, effect_tau = solve(-slack, cost, accuracy[0])

    def direction(sigma: Any, second: Any, second_tau: Any, tolerance: Array) -> Direction:
        """Towards σ μ, less the given second-order terms of s z and of τ κ."""
        goal = jnp.where(aim.centring, aim.mu, sigma * mu)
        share = jnp.where(aim.centring, 1.0, 1 - sigma)
        target, target_tau = goal * inverse - lam - second, goal - tau * kappa - second_tau
        v, z, effect = solve(target - share * (slack - lam), -share * at.residual, tolerance)
        push = share * gap_residual + target_tau + effect
        rate = jnp.where(aim.centring, 0.0, push / (kappa * tau - effect_tau))
        z += rate * z_tau
        return Direction(
            v + rate * (v_tau + iterate.w),
            jax.vmap(problem.unpack)(jnp.stack([target - z, z])),
            rate * tau,
            jnp.where(aim.centring, 0.0, target_tau / tau - rate * kappa),
        )

    predictor = direction(0.0, 0.0, 0.0, accuracy[1])
    reach = _step_length(iterate, predictor, aim.centring)
    sigma = jnp.maximum((1 - reach) ** 3, aim.mu / mu)
    # The second-order term misleads when the predictor could hardly move.
    weight = jnp.where(aim.centring, reach**2, jnp.minimum(1, 10 * reach))
    second = problem.pack(_second_order(iterate, predictor)), predictor.tau * predictor.kappa
    corrector = direction(sigma, weight * second[0], weight * second[1], accuracy[2])
    length = _step_length(iterate, corrector, aim.centring)
    # Far from the centre the second-order term can jam a step that was good without it.
    jammed = aim.centring & (length < reach)
    chosen, length = choose(jammed, (predictor, reach), (corrector, length))
    return advance(iterate, chosen, length, jnp.where(aim.centring, 1.0, 1 - sigma)), length


def _second_order(iterate: Iterate, predictor: Direction) -> Blocks:
    """What the product of the predictor's ds and dz takes from the corrector's ds + dz."""
    terms = []
    for lam, (ds, dz) in zip(iterate.lam, predictor.sz, strict=True):
        product = blocks.matmul(ds, dz)
        terms.append((product + product.mT) / (lam[..., :, None] + lam[..., None, :]))
    return tuple(terms)


def _step_length(iterate: Iterate, direction: Direction, centring: Array) -> Float[Array, ""]:
    """A long step that stays inside the cones, or zero."""
    slopes = [direction.tau / iterate.tau, direction.kappa / iterate.kappa]
    for lam, change in zip(iterate.lam, direction.sz, strict=True):
        slopes.append(jnp.min(blocks.eigh(change * blocks.outer(lam**-0.5))[0]))
    fall = -jnp.min(jnp.stack(slopes))  # the boundary lies at the length 1 / fall
    # A step goes the share 0.9 + 0.0999 length of the way, since short steps that keep further from
    # the boundary restore centrality. Centring converges quadratically only with whole steps.
    usual = jnp.minimum(0.9 / jnp.maximum(fall - 0.0999, 0.9), 1 - _LEAST_LENGTH)
    length = jnp.where(centring, 0.8 / jnp.maximum(fall, 0.8), usual)
    return jnp.where(length > _LEAST_LENGTH, length, 0.0)
