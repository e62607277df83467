"""Certificates of stability in a region."""

from typing import Any, ClassVar

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from ..._base.host import on_host
from ..._base.result import Result, Status
from ...lmi import Solution, Solver
from ...lmi._layer import Outcome
from .._plant import Plant, state_matrices
from .._region import Region, require_region
from .check import poles_inside
from .costs import Conditioning
from .search import Answer, Progress, Search


class Certificate(Result):
    r"""The result of `certify`.

    Attributes:
        value: the least $t$ with $I \preceq X \preceq t I$. It is only an upper bound if the status
            is `SUBOPTIMAL`, and is not finite without a certificate.
        X: the certificate, or zeros.
    """

    X: Float[Array, "... n n"]

    @property
    def ok(self) -> Bool[Array, "..."]:
        """Whether X passed its checks, and so proves stability, be t the least or not."""
        return self.verified


def certify(
    A: Any,
    region: Region,
    *,
    solver: Solver | None = None,
    throw: bool = True,
    warm_start: Certificate | None = None,
) -> Certificate:
    r"""Prove that all poles lie in the region.

    $$\min t \quad \text{subject to} \quad I \preceq X \preceq t I, \quad
    L \otimes X + M \otimes AX + M^T \otimes (AX)^T \prec 0$$

    Such an $X$, a certificate, exists exactly if the poles are inside (Chilali and Gahinet, 1996,
    Theorem 2.2). It is checked apart from the solver. Poles on the boundary are refused.

    Args:
        A: a matrix or a system; or a stack or list of them, the vertices of a polytope. One $X$
            then covers their convex hull, which is sufficient and not necessary.
        region: where the poles should be.
        solver: `InteriorPoint()`, the default, or `CvxpyLayers()`.
        throw: raise if the input holds NaN or inf. "No certificate" is an answer, and never raises.
        warm_start: the result of the same call with nearby data, which saves steps.

    Returns:
        A `Certificate`, whose `.ok` says whether the poles are proved to be inside.

    Statuses:
        - `OPTIMAL`: $X$ passed its check, and $t$ is the least.
        - `SUBOPTIMAL`: $X$ passed its check, so `.ok` is true, but $t$ is only an upper bound.
        - `INFEASIBLE`: a pole is not inside, or the vertices have no common $X$.
        - `UNVERIFIED`, `STALLED`, `MAX_STEPS`: no $X$ passed, and nothing is proved.
        - `INVALID_INPUT`: the data holds NaN or inf.

    Examples:
        >>> A = [[0, 1], [-2, -3]]  # its poles are -1 and -2
        >>> [bool(dl.regions.certify(A, dl.regions.half_plane(x)).ok) for x in (-0.5, -1.5)]
        [True, False]
    """
    layer = Certification(Plant(state_matrices(A)), require_region(region).blocks, Conditioning())
    return layer.solve(solver=solver, throw=throw, warm_start=warm_start)


class Certification(Search):
    """The search without a gain. Nothing is solved if a pole is outside."""

    accepted: ClassVar[tuple[Status, ...]] = tuple(set(Status) - {Status.INVALID_INPUT})

    def result(self, solution: Solution, progress: Progress, answer: Answer) -> Certificate:
        value, X, _ = self._answer(solution, progress.view, answer)
        return Certificate(value, solution.status, X)

    def _search(self, solver: Solver, start: Any, valid: Bool[Array, ""]) -> Outcome:
        data = self.blocks, self.plant.A
        inside = on_host(poles_inside, False, *data, only_if=valid, vectorised=True)
        outcome = super()._search(solver, start, inside)
        return outcome._replace(status=jnp.where(inside, outcome.status, int(Status.INFEASIBLE)))
