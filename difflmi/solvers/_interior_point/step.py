"""One Newton step: Mehrotra's predictor and corrector, or a step towards the central path."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from ..._conic import blocks
from ..._conic.equilibration import Units
from ..._conic.newton import NewtonSystem
from ..._conic.problem import Blocks, ConicProblem
from ..._masking import choose
from .iterate import Direction, Iterate, advance

# The error allowed in a direction, relative to μ, and the effort spent on its length. Per stage:
# for τ, for the predictor, for the corrector.
_ACCURACY, _CENTRING_ACCURACY = (1e-2, 1e-1, 1e-2), (1e9, 1e-1, 1e-4)
_BISECTIONS = 0, 4, 6
_ROUNDING = 1e-15
_LOGITS = 9.0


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


class _Stages(NamedTuple):
    direction: Direction
    length: Float[Array, ""]
    reduction: Float[Array, ""]
    response: tuple[Float[Array, " m"], Float[Array, " packed"], Float[Array, ""]]


def evaluate(problem: ConicProblem, iterate: Iterate) -> Evaluation:
    """What both the stopping test and the step need."""
    z = iterate.z
    image = problem.adjoint(z)
    residual = image + problem.skew(iterate.w) - iterate.tau * problem.q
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

    def stage(index: Array, state: _Stages) -> _Stages:
        """The response to τ, the predictor, the corrector: a loop, so that one solve compiles."""
        previous, first, last = state.direction, index == 0, index == 2
        sigma = last * jnp.maximum((1 - state.length) ** 3, aim.mu / mu)
        goal = jnp.where(aim.centring, aim.mu, sigma * mu)
        reduction = jnp.where(aim.centring, 1.0, 1 - sigma)
        # The second-order term misleads when the predictor could hardly move.
        weight = last * jnp.where(aim.centring, state.length**2, jnp.minimum(1, 10 * state.length))
        target = jax.lax.cond(
            last,
            lambda: problem.pack(_second_order(iterate, previous)),
            lambda: jnp.zeros_like(lam),
        )
        target = goal * inverse - lam - weight * target
        target_tau = goal - tau * kappa - weight * previous.tau * previous.kappa

        v, z = system.solve(
            jnp.where(first, -slack, target - reduction * (slack - lam)),
            jnp.where(first, cost, -reduction * at.residual),
            accuracy[index],
        )
        effect = jnp.sum(cost * v) + jnp.sum(slack * z)
        v_tau, z_tau, curvature = choose(first, (v, z, kappa * tau - effect), state.response)
        push = reduction * gap_residual + target_tau + effect
        rate = jnp.where(aim.centring, 0.0, push / curvature)
        z += rate * z_tau
        direction = Direction(
            v + rate * (v_tau + iterate.w),
            jax.vmap(problem.unpack)(jnp.stack([target - z, z])),
            rate * tau,
            jnp.where(aim.centring, 0.0, target_tau / tau - rate * kappa),
        )
        length = _step_length(iterate, direction, jnp.array(_BISECTIONS)[index], aim.centring)
        # Far from the centre the second-order term can jam a step that was good without it.
        jammed = aim.centring & last & (length < state.length)
        direction, length = choose(jammed, (previous, state.length), (direction, length))
        return _Stages(direction, length, reduction, (v_tau, z_tau, curvature))

    zero, no_w = jnp.zeros(()), jnp.zeros_like(iterate.w)
    rest = Direction(no_w, tuple(jnp.zeros((2, *T.shape)) for T in iterate.T), zero, zero)
    # Centring keeps τ. A small problem solves for it anyway, so that a batch shares one loop count.
    begin = 0 if problem.dense else aim.centring.astype(int)
    end = jax.lax.fori_loop(begin, 3, stage, _Stages(rest, zero, zero, (no_w, lam, zero)))
    return advance(iterate, end.direction, end.length, end.reduction), end.length


def _second_order(iterate: Iterate, predictor: Direction) -> Blocks:
    """What the product of the predictor's ds and dz takes from the corrector's ds + dz."""
    terms = []
    for lam, (ds, dz) in zip(iterate.lam, predictor.sz, strict=True):
        product = blocks.matmul(ds, dz)
        terms.append((product + product.mT) / (lam[..., :, None] + lam[..., None, :]))
    return tuple(terms)


def _step_length(
    iterate: Iterate, direction: Direction, bisections: Array, centring: Array
) -> Float[Array, ""]:
    """A long step that stays inside the cones, or zero.

    Bisection by Cholesky costs a fraction of the eigenvalues that give the exact limit. It runs
    on the logit, since both the length and its distance from 1 matter in relative terms.
    """

    def inside(length: Array) -> Bool[Array, ""]:
        # Short steps keep further from the boundary, which restores centrality.
        room = jnp.where(centring, 0.8, 0.9 + 0.0999 * length)
        checks = [
            blocks.is_positive(room * diagonal + length * change)
            for diagonal, change in zip(iterate.diagonals, direction.sz, strict=True)
        ]
        checks.append(room * iterate.tau + length * direction.tau > 0)
        checks.append(room * iterate.kappa + length * direction.kappa > 0)
        return jnp.all(jnp.stack(checks))

    def bisect(_: int, state: tuple[Array, Array]) -> tuple[Array, Array]:
        low, width = state
        return jnp.where(inside(jax.nn.sigmoid(low + width)), low + width, low), width / 2

    start = jnp.array(-_LOGITS), jnp.array(_LOGITS)
    logit, _ = jax.lax.fori_loop(0, bisections, bisect, start)
    # Centring converges quadratically only with whole steps, for which it leaves room.
    length = jnp.where(centring & (logit >= _LOGITS - 1), 1.0, jax.nn.sigmoid(logit))
    return jnp.where(logit > -_LOGITS, length, 0.0)
