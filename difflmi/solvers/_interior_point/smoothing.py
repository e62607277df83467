"""Find the central-path point of a chosen barrier weight."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ..._base.masking import choose
from ..._base.result import Status
from ..._conic.equilibration import Units
from ..._conic.problem import ConicProblem
from ..._conic.solver import Answer
from ..._conic.tolerances import NEAR
from .._log import log_step
from .._settings import Settings
from .iterate import Iterate
from .progress import measure, normalised
from .step import Aim, evaluate, step


def smooth(
    problem: ConicProblem, units: Units, settings: Settings, answer: Answer, start: Iterate
) -> Answer:
    """Newton's method for the feasible point with s z = smoothing I, unless `answer` is a ray.

    If there is no such point, the optimum stays, with the claim that it is inaccurate.
    """
    assert settings.smoothing is not None
    mu = settings.smoothing * start.tau**2

    def error(iterate: Iterate) -> Float[Array, ""]:
        return jnp.maximum(iterate.off_centre(mu), iterate.theta / start.theta)

    def body(state: tuple[Iterate, Array, Array]) -> tuple[Iterate, Array, Array]:
        iterate, steps, _ = state
        # Newton's method can raise the barrier weight only a little at a time.
        aim = Aim(jnp.minimum(mu, 4 * iterate.complementarity / problem.degree), jnp.array(True))
        following, length = step(problem, units, iterate, evaluate(problem, iterate), aim)
        if settings.verbose:
            figures = measure(problem, units, following, evaluate(problem, following)).figures
            log_step(answer.steps + steps + 1, *figures, length)
        before, after = error(iterate), error(following)
        moved = (
            (length > 0) & jnp.isfinite(after) & ((after < before) | (before > settings.tolerance))
        )
        done = ~moved | (after <= settings.target) | (steps + 1 >= settings.max_steps)
        return choose(moved, following, iterate), steps + 1, done

    is_ray = (answer.claim == Status.INFEASIBLE) | (answer.claim == Status.UNBOUNDED)
    iterate, steps, _ = jax.lax.while_loop(
        lambda state: ~state[2], body, (start, jnp.zeros((), int), is_ray)
    )
    point = normalised(iterate, evaluate(problem, iterate))
    point = choose(error(iterate) <= NEAR, point, answer.point)
    centred = error(iterate) <= settings.tolerance
    claim = jnp.where(centred, int(Status.OPTIMAL), int(Status.INACCURATE))
    return choose(is_ray, answer, Answer(point, point, claim, answer.steps + steps))
