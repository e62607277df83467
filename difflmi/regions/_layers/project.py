"""Projection of a matrix onto a set that is certified stable in a region."""

from collections.abc import Callable, Mapping
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from ..._base.checks import as_real, as_scalar
from ..._base.guarded import root
from ..._base.host import on_host
from ..._base.precomputed import variation
from ..._base.result import Result, Status
from ...lmi import Formulation, Matrix, Solution, Solver, Verdict
from ...lmi._settings import is_smoothed
from .._constraints import inequality
from .._plant import FEWER_STATES, Plant, state_matrices
from .._region import Region, require_region
from .._tolerances import PROJECTION_MARGIN, SYMMETRY
from .check import certifies
from .frames import Frame, cholesky, factored, row_scales
from .outline import Blocks, largest, length, or_one


class Projection(Result):
    """The result of `project`.

    Attributes:
        value: the square of `.distance`, which is smooth where the distance has a kink at zero.
            It is not finite on failure. `kyp`'s projection has the distance itself here, so code
            that takes either reads `.distance`.
        matrix: the projected matrix, or zeros on failure.
    """

    matrix: Float[Array, "... n n"]

    @property
    def distance(self) -> Float[Array, "..."]:
        """The Frobenius distance that the matrix moved: the square root of `value`."""
        return jnp.where(jnp.isfinite(self.value), root(self.value), self.value)

    def _printed(self) -> dict[str, Any]:
        return {"distance": self.distance, "matrix": self.matrix}


def project(
    A: Any,
    region: Region,
    *,
    X: Any = None,
    margin: ArrayLike | None = None,
    solver: Solver | None = None,
    throw: bool = True,
    warm_start: Projection | None = None,
) -> Projection:
    r"""The matrix nearest to $A$ that $X$ certifies stable in the region.

    $$\min_P \|P - A\|_F^2 \quad \text{subject to} \quad
    L \otimes X + M \otimes PX + M^T \otimes (PX)^T \preceq -\text{margin} \cdot I \otimes X$$

    That set is convex, unlike that of all stable matrices, so the projection is unique and moves
    two matrices no further apart. A stable matrix that $X$ does not certify is moved too, and one
    in the set comes back as it is. The result has been checked by its eigenvalues.

    Args:
        A: a square matrix, or a system whose state matrix is meant.
        region: where the poles should be.
        X: a positive definite certificate, by default $I$. It may be learned along with $A$.
        margin: how far to stay inside. The default is 1e-6 of the size of $A$ and the region.
        solver: `InteriorPoint()`, the default, or `CvxpyLayers()`. With `smoothing` the layer is
            smooth, and passes a gradient also in the directions that it clips.
        throw: raise unless the result is `.ok`.
        warm_start: the result of the same call with nearby data, which saves steps.

    Returns:
        A `Projection`, with `.matrix` and the `.distance` that it moved.

    Statuses:
        - `OPTIMAL`: the matrix passed its check, and is the nearest.
        - `INACCURATE`: it passed, and is nearly the nearest.
        - `INFEASIBLE`: the region is empty, or narrower than the margin.
        - `UNVERIFIED`, `STALLED`, `MAX_STEPS`: no matrix passed.
        - `INVALID_INPUT`: the data holds NaN or inf, or is traced and out of range.

    Examples:
        >>> found = dl.regions.project(np.diag([3.0, 0.5]), dl.regions.disk())
        >>> np.diag(found.matrix).round(4).tolist(), round(float(found.distance), 4)
        ([1.0, 0.5], 2.0)
    """
    stack = state_matrices(A)
    if len(stack) > 1:
        raise ValueError(f"A must be one matrix, got shape {stack.shape}: batch with jax.vmap")
    shape = stack.shape[1:]
    if X is not None:
        X = jnp.atleast_2d(as_real(X, "X"))
        if X.shape != shape:
            raise ValueError(f"X must have the shape {shape} of A, got {X.shape}")
    margin = None if margin is None else as_scalar(margin, "margin")
    layer = Nearest(stack, require_region(region).blocks, X, margin, is_smoothed(solver))
    return layer.solve(solver=solver, throw=throw, warm_start=warm_start)


class _Units(NamedTuple):
    """The frame of X, the size of the data, and each block's row scales and default margin."""

    frame: Frame
    size: Float[Any, ""]
    scales: tuple[Float[Any, " mn"], ...]
    margins: tuple[Float[Any, ""], ...]


class Nearest(Formulation):
    """The least step from A, a stack of one matrix, into the set that X certifies."""

    A: Float[Array, "1 n n"]
    blocks: Blocks
    X: Float[Array, "n n"] | None
    margin: Float[Array, ""] | None
    smoothed: bool = eqx.field(static=True)

    accepted: ClassVar[tuple[Status, ...]] = ()

    def faults(self) -> Mapping[str, Callable[[Any], Any]]:
        faults: dict[str, Callable[[Any], Any]] = {}
        if self.X is not None:
            faults["X must be symmetric positive definite"] = lambda layer: (
                largest(layer.X - layer.X.T) > SYMMETRY * largest(layer.X)
                or not cholesky(layer.X + layer.X.T)[1]
            )
        if self.margin is not None:
            faults["margin must be positive"] = lambda layer: layer.margin <= 0
        return faults

    def messages(self, result: Any) -> Mapping[Status, str]:
        empty = "No matrix fits: the region is empty, or narrower than the margin."
        return {Status.INFEASIBLE: empty}

    def coordinates(self) -> _Units:
        scales = tuple(np.ones(len(L) * self.A.shape[-1]) for L, _ in self.blocks)
        blank = _Units(Frame.identity(Plant(self.A)), 1.0, scales, (0.0,) * len(scales))
        return on_host(Nearest._units, blank, self, vectorised=True)

    def variables(self) -> Any:
        return Matrix(*self.A.shape[1:])

    def problem(self, step: Array, units: _Units) -> tuple[Array, Any]:
        (right, inverse, _), X = units.frame, np.eye(len(step))
        if self.X is not None:
            # In its frame X is the identity, but for its derivative.
            change = variation(self.X + self.X.T) / 2 @ inverse.T
            right, X = right + change, X + inverse @ change
        PX = inverse @ (self.A + units.size * step) @ right
        pairs = zip(self._narrowed(units), units.scales, strict=True)
        inside = [inequality(block, X, PX, 0.0, d) for block, d in pairs]
        return units.size**2 * jnp.sum(step**2), inside

    def check(self, solution: Solution, units: _Units) -> Verdict:
        data = self, units, solution.variables, solution.value, solution.status
        blank, tried = (False, False, solution.status), solution.status != Status.INVALID_INPUT
        *findings, status = on_host(Nearest._judged, blank, *data, only_if=tried, vectorised=True)
        return Verdict(findings[0], findings=findings, status=status)

    def result(self, solution: Solution, units: _Units, findings: Any) -> Projection:
        verified, stays = findings
        matrix = self.A[0] + jnp.where(stays, 0.0, units.size * solution.variables)
        value = jnp.where(stays, 0.0, solution.value)
        return Projection(value, solution.status, jnp.where(verified, matrix, 0.0))

    def _remedy(self) -> str:
        return FEWER_STATES

    def _narrowed(self, units: _Units) -> Blocks:
        """The region less the margin."""
        margins = units.margins if self.margin is None else [self.margin] * len(self.blocks)
        pairs = zip(self.blocks, margins, strict=True)
        return tuple((L + s[..., None, None] * np.eye(L.shape[-1]), M) for (L, M), s in pairs)

    # The rest runs on the host.

    def _units(self) -> _Units:
        frame = Frame.identity(Plant(self.A))
        if self.X is not None:
            frame = Frame(*factored(np.asarray(self.X + self.X.mT) / 2)[:2])
        size = or_one(np.hypot(np.linalg.norm(self.A[:, 0], axis=(1, 2)), length(self.blocks)))
        scales = row_scales(self.blocks, size[:, None] * np.ones(self.A.shape[-1]))
        slopes = (np.linalg.norm(M, axis=(1, 2)) for _, M in self.blocks)
        return _Units(frame, size, scales, tuple(PROJECTION_MARGIN * size * s for s in slopes))

    def _judged(self, units: _Units, step: Any, value: Any, status: Any) -> tuple[Any, Any, Any]:
        """Whether the matrix is certified, whether A itself is the projection, and the status."""
        moved = Plant(self.A + (units.size[:, None, None] * step)[:, None])
        verified = np.isfinite(value) & certifies(self.blocks, moved, units.frame)
        stays = certifies(self._narrowed(units), Plant(self.A), units.frame) & (not self.smoothed)
        status = np.where(np.isfinite(value) & ~verified, Status.UNVERIFIED, status)
        return verified | stays, stays, np.where(stays, Status.OPTIMAL, status)
