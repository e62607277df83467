"""The Lyapunov inequality with a margin, from which `certify` and `decay_rate` get their proofs."""

import dataclasses

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Int

from .. import lmi
from .._base.result import Status
from ._constraints import proven_floor, psd
from ._fourier import phasor_norms
from ._linalg import smallest_eigenvalue
from ._lyapunov import lie_derivative
from ._matrix import PeriodicMatrix
from ._unknowns import Symmetric

# The solver maximises the margin plus this. An unstable system has a margin of zero, and it would
# spend three times the steps on the relative accuracy of that.
_OFFSET = 2.0**-8
# How far the solver's margin may be from the largest, at its default tolerance.
MARGIN_ERROR = 1e-8 * _OFFSET


class Margin(eqx.Module):
    """The largest s with P' + AᵀP + PA + 2αP + s diag(slack) ⪯ 0 and a weighted mean trace ≤ 1.

    If s > 0, then xᵀPx falls along every solution, so P(0) ≻ 0 makes P(t) ≻ 0 at every t.
    """

    matrices: list[PeriodicMatrix]
    speed: Array
    slack: Array
    weights: Array
    order: int
    solver: lmi.Solver | None

    def _sides(self, P: PeriodicMatrix, s: Array, alpha: Array) -> list[PeriodicMatrix]:
        """In units in which the slack is I, so that each row is checked against its own."""
        units, rest = jax.lax.rsqrt(jnp.outer(self.slack, self.slack)), 2 * alpha * P
        drifts = [lie_derivative(P, A, self.speed) + rest for A in self.matrices]
        return [-drift * units - s * np.eye(len(units)) for drift in drifts]

    def solve(self, alpha: Array) -> lmi.Solution:
        """The variables are P and s, and the first duals are those of the vertices."""

        def problem(x: tuple) -> tuple:
            P, s = x[0], x[1] - _OFFSET
            normal = [lmi.psd(P(0.0)), lmi.nonneg(1 - jnp.diag(P.mean()) @ self.weights)]
            return x[1], ([*map(psd, self._sides(P, s, alpha))], normal)

        unknowns = Symmetric(len(self.slack), self.order, None), lmi.Scalar()
        solution = lmi.maximize(problem, unknowns, solver=self.solver, throw=False)
        P, s = solution.variables
        return dataclasses.replace(
            solution, value=solution.value - _OFFSET, variables=(P, s - _OFFSET)
        )

    def proves(self, solution: lmi.Solution, alpha: Array) -> Bool[Array, ""]:
        """Whether the solution is a proof, whatever the solver says of it."""
        P, s = jax.lax.stop_gradient(solution.variables)
        floors = jnp.stack(list(map(proven_floor, self._sides(P, s, alpha), solution.grams[0])))
        rounding = 1e-13 * jnp.sum(phasor_norms(P.phasors))
        return jnp.minimum(jnp.min(floors) + s, smallest_eigenvalue(P(0.0))) > rounding


def failure_status(solution: lmi.Solution, otherwise: Array | int) -> Int[Array, ""]:
    """Why there is no proof: `otherwise`, unless the solver did not finish.

    The problem always has an optimum, so whatever else the solver claims is a stall.
    """
    kept = (solution.status == Status.INVALID_INPUT) | (solution.status == Status.MAX_STEPS)
    return jnp.select([solution.ok, kept], [otherwise, solution.status], int(Status.STALLED))
