"""Hand the standard form to cvxpylayers, through a host callback."""

import functools
from typing import Any, Literal

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from ..._base.host import on_host
from ..._base.masking import all_finite
from ..._base.result import Status
from ..._conic import blocks
from ..._conic.equilibration import Units, equilibrate
from ..._conic.problem import ConicProblem, Point
from ..._conic.solver import Answer, Barrier, Solver

_DEFAULTS: dict[str, dict[str, Any]] = {
    "Clarabel": {
        "tol_gap_abs": 1e-12,
        "tol_gap_rel": 1e-12,
        "tol_feas": 1e-11,
        # Its decomposition of sparse blocks costs the duals their accuracy.
        "chordal_decomposition_enable": False,
        # At its own 0.99 and 1e-8, rounding decides whether a degenerate problem stalls early, and
        # the last point is so far from the central path that its duals have half the digits.
        "max_step_fraction": 0.9,
        "static_regularization_constant": 1e-7,
    },
    "SCS": {"eps_abs": 1e-10, "eps_rel": 1e-10, "max_iters": 200_000},
}


class CvxpyLayers(Solver):
    """Solve with a cvxpylayers `CvxpyLayer` on diffcp, as a second opinion on `InteriorPoint`.

    It works under jit and vmap through a host callback, stores every coefficient, and shares the
    verification and the derivative rule with the default solver.

    Args:
        method: "Clarabel" or "SCS".
        tolerance: the relative residuals and gap that make a result `.ok`.
        max_memory: refuse a problem whose estimated need exceeds this many bytes.
        options: settings of the method, in place of our tight defaults.
    """

    method: str = eqx.field(static=True)
    tolerance: float = eqx.field(static=True)
    max_memory: float = eqx.field(static=True)
    options: tuple[tuple[str, Any], ...] = eqx.field(static=True)

    def __init__(
        self,
        method: Literal["Clarabel", "SCS"] = "Clarabel",
        *,
        tolerance: float = 1e-6,
        max_memory: float = 16e9,
        **options: float | bool | str,
    ) -> None:
        known = {name.lower(): name for name in _DEFAULTS}
        if str(method).lower() not in known:
            raise ValueError(f'method must be "Clarabel" or "SCS", got {method!r}')
        self.method = known[method.lower()]
        self.tolerance, self.max_memory = tolerance, max_memory
        if self.method == "SCS" and "eps" in options:
            # diffcp's shorthand for both would overrule either one that is given beside it.
            options = dict.fromkeys(("eps_abs", "eps_rel"), options.pop("eps")) | options
        self.options = tuple(sorted((_DEFAULTS[self.method] | options).items()))

    @property
    def _always_dense(self) -> bool:
        return True

    def _solve(self, problem: ConicProblem, barrier: Barrier) -> tuple[Answer, Units]:
        from .layer import solve_packed

        # In equilibrated units, which spares the method most of the bad scaling.
        units = equilibrate(problem)
        primal, dual = units.primal.typical, units.dual.typical
        scales = [blocks.outer(d) for d in units.d]
        rows = problem.scaled_rows([blocks.as_diagonal(d) for d in units.d])
        x_units, y_units = jnp.split(units.w, [len(problem.c)])
        constants = [
            cone.constant * scale / jnp.where(cone.is_gram, dual, primal)[:, None, None]
            for cone, scale in zip(problem.cones, scales, strict=True)
        ]
        layout = tuple((cone.n, bool(gram)) for cone in problem.cones for gram in cone.is_gram)
        data = (
            problem.c * x_units / dual,
            None if problem.P is None else problem.P * blocks.outer(x_units) * (primal / dual),
            problem.A * x_units * y_units[:, None],
            problem.b * y_units / primal,
            (rows * units.w[:, None]).T,
            problem.pack(constants),
        )
        w, z, claim, steps = on_host(
            functools.partial(solve_packed, layout, self.method, dict(self.options)),
            (np.zeros(problem.size), np.zeros(problem.packed_size), int(Status.STALLED), 0),
            data,
            None if barrier is None else barrier / (primal * dual),
            only_if=all_finite(data),
        )
        multipliers = tuple(
            Z * scale * jnp.where(cone.is_gram, primal, dual)[:, None, None]
            for cone, Z, scale in zip(problem.cones, problem.unpack(z), scales, strict=True)
        )
        w *= units.w * jnp.where(problem.is_x, primal, dual)
        point = Point(w, multipliers)
        return Answer(point, point, claim, steps), units
