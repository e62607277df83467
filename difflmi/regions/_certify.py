"""Certificates of stability in a region."""

from typing import Any

import equinox as eqx
from jaxtyping import Array, Bool, Float

from .._base.advice import if_too_large
from .._base.result import Result, Status, raise_on_failure
from ..lmi import Solver
from ._attempts import Outcome, search
from ._costs import Conditioning
from ._frame import poles_inside
from ._pencil import Block
from ._plant import FEWER_STATES, Plant, sanitized, state_matrices
from ._region import Region, require_region


class Certificate(Result):
    """The result of `certify`.

    Attributes:
        value: the least t with I ⪯ X ⪯ t I; only an upper bound if the status is SUBOPTIMAL; and
            not finite without a certificate.
        X: the certificate, or zeros.
    """

    X: Float[Array, "... n n"]

    @property
    def ok(self) -> Bool[Array, "..."]:
        """Whether X passed its checks, and so proves stability, be t the least or not."""
        return (self.status == Status.OPTIMAL) | (self.status == Status.SUBOPTIMAL)


def certify(
    A: Any, region: Region, *, solver: Solver | None = None, throw: bool = True
) -> Certificate:
    """Prove that all poles lie in the region, by X with L ⊗ X + M ⊗ AX + Mᵀ ⊗ (AX)ᵀ ≺ 0.

    This is Theorem 2.2 of Chilali and Gahinet (1996). X minimises t subject to I ⪯ X ⪯ t I, and is
    then checked apart from the solver. Poles on the boundary are refused.

    >>> bool(certify([[0, 1], [-2, -3]], regions.half_plane(-0.5)).ok)
    True

    Args:
        A: a matrix or a system; or a stack or list of them, the vertices of a polytope. One X
            then covers their convex hull, which is sufficient and not necessary.
        region: where the poles should be.
        solver: `InteriorPoint()`, the default, or `CvxpyLayers()`.
        throw: raise if the input holds NaN or inf. "No certificate" is an answer, and never raises.
    """
    outcome, X = find_certificate(Plant(state_matrices(A)), require_region(region).blocks, solver)
    result = Certificate(outcome.value, outcome.status, X)
    answers = tuple(status for status in Status if status != Status.INVALID_INPUT)
    return raise_on_failure(result, throw, allow=answers)


@eqx.filter_jit
@if_too_large(FEWER_STATES)
def find_certificate(
    plant: Plant, blocks: tuple[Block, ...], solver: Solver | None
) -> tuple[Outcome, Float[Array, "n n"]]:
    """The outcome of the search, and its X."""
    (plant, blocks), valid = sanitized((plant, blocks))
    hopeful = valid & poles_inside(blocks, plant.A)
    outcome = search(blocks, plant, Conditioning(), solver, hopeful)
    return outcome.failing(~valid, Status.INVALID_INPUT), outcome.frame.T @ outcome.frame.T.T
