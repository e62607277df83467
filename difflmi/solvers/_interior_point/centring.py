"""The stop on the way at which the method centres itself exactly.

From the central path one step lands on the optimum with an error of order μ, where an off-centre
point has √μ. If the optimum is not unique, it lands on the analytic centre, which follows the data
smoothly. The stop also gives the place to differentiate: later steps leave the path, and rounding
errors then decide the position within the optimal set.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from ..._base.masking import choose
from ..._conic.equilibration import Units
from ..._conic.problem import ConicProblem, Point
from .iterate import Iterate

# Centring lasts until a step moves the point by less than `_SETTLED`, which never happens if the
# optimal set is unbounded.
_SETTLED, _STEPS, _FEASIBLE_STEPS = 2e-5, 11, 5
# Rounding lets a unique optimum come closer. Being this near the path is enough, too.
_EXACT, _CENTRED = 3e-7, 1e-5
# A large problem whose variables stand still does with this, which saves it a step.
_NEARLY_CENTRED = 1e-3
# An optimum that the cost fixes lies within this many gaps of the centre.
_DRIFT = 30.0
# A residual that jumps by this factor to this size is the rounding of a point that runs away.
_JUMP, _HARMFUL = 3.0, 1e-10


class Centring(NamedTuple):
    """The point to linearise at, the steps taken at the stop, and how it went.

    `many_optima` tells of a set of optima in any part of the point, and `many_x` of one in x.
    `landed` says that `point` is already the step after the centre.
    """

    point: Point
    steps: Int[Array, ""]
    residual: Float[Array, ""]
    moved: Float[Array, ""]
    over: Bool[Array, ""]
    settled: Bool[Array, ""]
    reached: Bool[Array, ""]
    many_optima: Bool[Array, ""]
    many_x: Bool[Array, ""]
    landed: Bool[Array, ""]

    @staticmethod
    def ahead(origin: Point) -> "Centring":
        """The state before the stop."""
        return Centring(origin, jnp.zeros((), int), *jnp.zeros(2), *jnp.zeros(6, bool))

    def update(
        self,
        problem: ConicProblem,
        units: Units,
        gap: Float[Array, ""] | float,
        point: Point,
        iterate: Iterate,
        residual: Float[Array, ""],
        returned: bool,
    ) -> "Centring":
        """Take note of where the last step led. A centre that is `returned` must stand still."""
        change = self._distances(problem, units, point)
        # Centring moves a unique optimum by about √μ. A longer move shows a set of them.
        far = (self.steps > 0) & (change > 4 * gap**0.5)
        many_optima, many_x = self.many_optima | far[1:].any(), self.many_x | far[0]
        off_centre = iterate.off_centre(iterate.complementarity / problem.degree)
        limit = jnp.where(problem.dense & ~many_optima, _EXACT, _SETTLED)
        settled = jnp.all(change[1:] <= limit)
        if not returned:
            settled |= ~many_optima & (off_centre <= _CENTRED)
        elif problem.dense:
            settled &= off_centre <= _CENTRED
        if not problem.dense:
            settled |= (
                many_optima & ~many_x & (change[0] <= _EXACT) & (off_centre <= _NEARLY_CENTRED)
            )
        settled &= self.steps > 0
        # A whole step proves that the central path exists, and convergence is then quadratic.
        feasible = iterate.theta == 0
        over = settled | (self.steps >= _STEPS + _FEASIBLE_STEPS * feasible)
        over |= (
            (self.steps > 0) & ~feasible & (residual > jnp.maximum(_JUMP * self.residual, _HARMFUL))
        )
        moved = change[1:].max()
        if not problem.dense and not returned:
            # After two whole steps, a residual and a move that do not shrink are rounding's work.
            over |= self.reached & many_x & (moved > self.moved / 2) & (residual > _HARMFUL)
        following = Centring(
            point,
            self.steps,
            residual,
            moved,
            over,
            settled,
            settled | feasible,
            many_optima,
            many_x,
            self.landed,
        )
        return choose(self.over, self, following)

    def land(self, point: Point, usable: Bool[Array, ""]) -> "Centring":
        """Move on to the first point after the stop, unless x needs the centre's own derivative."""
        first = usable & self.over & ~self.many_x & ~self.landed
        return self._replace(point=choose(first, point, self.point), landed=self.landed | first)

    def stands_apart(
        self, problem: ConicProblem, units: Units, gap: Float[Array, ""] | float, optimum: Point
    ) -> Bool[Array, ""]:
        """Whether the cost fails to fix the optimum, as seen at the stop or on the way from it."""
        return self.many_optima | (self._distances(problem, units, optimum)[0] > _DRIFT * gap)

    def _distances(self, problem: ConicProblem, units: Units, point: Point) -> Float[Array, " 3"]:
        change = _sizes(problem, units, jax.tree.map(jnp.subtract, point, self.point))
        floor = units.typical[jnp.array([0, 0, 1])]
        return change / jnp.maximum(_sizes(problem, units, point), floor)


def _sizes(problem: ConicProblem, units: Units, point: Point) -> Float[Array, " 3"]:
    """The largest entry of x, of the whole primal part, and of the dual part."""
    of_x = jnp.max(jnp.abs(point.w / units.w) * problem.is_x)
    return jnp.append(of_x, units.sizes(problem, point))
