"""The default solver's settings."""

from functools import partial
from typing import Literal

import equinox as eqx
from jaxtyping import Array, ArrayLike, Float

from .._base.checks import as_scalar, reject
from .._conic.equilibration import Units
from .._conic.problem import ConicProblem
from .._conic.solver import Answer, Barrier, Solver
from . import _interior_point, _kernel
from ._settings import Settings

# A structured problem is centred earlier, as its linear systems cost more to solve accurately.
_DENSE_CENTRING, _STRUCTURED_CENTRING = 3e-6, 1e-5


def _positive_or_none(name: str, value: ArrayLike | None) -> Float[Array, ""] | None:
    if value is None:
        return None
    number = as_scalar(value, name)
    return reject(number, ~(number > 0), f"{name} must be positive, or None for the optimum")


class InteriorPoint(Solver):
    """The default solver: a primal-dual interior-point method.

    It takes Mehrotra steps with Nesterov-Todd scaling on a homogeneous embedding, so an infeasible
    or unbounded problem ends with a certificate.

    Attributes:
        tolerance: the relative residuals and gap that make a result `.ok`.
        target: what the iteration aims for. It stops earlier only if rounding ends its progress.
        max_steps: the most Newton steps to take.
        smoothing: a barrier weight μ > 0, in the objective's units. The result is then the
            minimiser of objective - μ Σ log det(constraint), which is smooth in the data. It may
            be traced and differentiated, and a new value does not recompile.
        centring: a relative gap, such as 1e-5. Where the optimum is not unique, the variables and
            duals are then the central-path point at this gap, with its exact derivative. The value
            is still the optimum's.
        schur: "structured" always uses the constraints' own Schur complements, "dense" stores every
            coefficient and factorises by QR, which is more accurate, and "auto" picks by size.
        max_memory: refuse a problem whose estimated need exceeds this many bytes.
        engine: "native" is the compiled kernel, for CPUs, and "jax" the same method in pure JAX,
            which runs anywhere but is slower and compiles for each set of shapes. "auto" takes the
            kernel wherever it can.
        verbose: print a line per step while solving.
    """

    tolerance: float = eqx.field(static=True, default=1e-6, kw_only=True)
    target: float = eqx.field(static=True, default=1e-8, kw_only=True)
    max_steps: int = eqx.field(static=True, default=100, kw_only=True)
    smoothing: Float[Array, ""] | None = eqx.field(
        converter=partial(_positive_or_none, "smoothing"), default=None, kw_only=True
    )
    centring: Float[Array, ""] | None = eqx.field(
        converter=partial(_positive_or_none, "centring"), default=None, kw_only=True
    )
    schur: Literal["auto", "dense", "structured"] = eqx.field(
        static=True, default="auto", kw_only=True
    )
    max_memory: float = eqx.field(static=True, default=16e9, kw_only=True)
    engine: Literal["auto", "native", "jax"] = eqx.field(static=True, default="auto", kw_only=True)
    verbose: bool = eqx.field(static=True, default=False, kw_only=True, converter=bool)

    def __check_init__(self) -> None:
        for name in ("tolerance", "target", "max_steps", "max_memory"):
            if not getattr(self, name) > 0:
                raise ValueError(f"{name} must be positive, got {getattr(self, name)}")
        if self.schur not in ("auto", "dense", "structured"):
            raise ValueError(f'schur must be "auto", "dense" or "structured", got {self.schur!r}')
        if self.engine not in ("auto", "native", "jax"):
            raise ValueError(f'engine must be "auto", "native" or "jax", got {self.engine!r}')

    @property
    def _barrier(self) -> Barrier:
        return self.smoothing

    @property
    def _returns_centre(self) -> bool:
        return self.centring is not None

    @property
    def _always_dense(self) -> bool:
        return self.schur == "dense"

    @property
    def _always_structured(self) -> bool:
        return self.schur == "structured"

    def _side_by_side(self, members: int) -> int:
        native = self.engine == "native" or (self.engine == "auto" and _kernel.is_default())
        return super()._side_by_side(members) if native else members

    def _solve(self, problem: ConicProblem, barrier: Barrier) -> tuple[Answer, Units]:
        usual = _DENSE_CENTRING if problem.dense else _STRUCTURED_CENTRING
        settings = Settings(
            self.tolerance,
            min(self.target, self.tolerance / 10),
            self.max_steps,
            usual if self.centring is None else self.centring,
            self._returns_centre,
            barrier,
            self.verbose,
        )
        native = self.engine != "jax" and _kernel.takes(problem, required=self.engine == "native")
        return (_kernel if native else _interior_point).solve(problem, settings)
