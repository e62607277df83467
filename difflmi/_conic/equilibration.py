"""Units in which the problem's coefficients are all near one.

The data is never rescaled. An interior-point step does not depend on the units, so they only
choose the starting point and the norms in which residuals are measured.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from .._base.guarded import positive_or_one
from .._base.masking import choose
from . import blocks
from .problem import ConicProblem, Point, Spectra
from .redundancy import find_redundancy
from .unit_fit import fit_units

_SWEEPS = 8
# A free minimum further than this beyond the limits says nothing about the solution.
_FARTHEST = 1e10


class Range(NamedTuple):
    """The typical and the largest size of some constants."""

    typical: Float[Array, ""]
    largest: Float[Array, ""]

    @staticmethod
    def of(values: Float[Array, " k"]) -> "Range":
        """The geometric mean and the maximum, leaving out zeros and rounding noise."""
        largest = jnp.max(values)
        kept = values > 1e-12 * largest
        logs = jnp.log(jnp.where(kept, values, 1.0))
        typical = jnp.exp(jnp.sum(logs) / jnp.maximum(jnp.sum(kept), 1))
        return Range(typical, jnp.where(largest > 0, largest, 1.0))


class Units(NamedTuple):
    """In equilibrated units the unknowns are w / `w`, and a block s is diag(d) s diag(d).

    `redundant` and `ray` are those of `find_redundancy`.
    """

    w: Float[Array, " m"]
    d: Spectra
    primal: Range
    dual: Range
    redundant: Bool[Array, " m"]
    ray: Float[Array, " m"]

    @property
    def typical(self) -> Float[Array, " 2"]:
        """The typical primal and dual constant."""
        return jnp.stack([self.primal.typical, self.dual.typical])

    def sizes(self, problem: ConicProblem, point: Point) -> Float[Array, " 2"]:
        """The largest entry of the point's primal part and of its dual part."""
        sizes, is_primal = [point.w / self.w], [problem.is_x]
        for cone, z, d in zip(problem.cones, point.z, self.d, strict=True):
            sizes.append((blocks.diagonal(z) / d**2).ravel())
            is_primal.append(np.repeat(cone.is_gram, cone.n))
        mask = np.concatenate(is_primal)
        return jnp.max(jnp.abs(jnp.concatenate(sizes)) * np.stack([mask, ~mask]), axis=1)

    def natural(self, problem: ConicProblem, point: Point) -> Float[Array, " 2"]:
        """The sizes against which primal and dual quantities count as small.

        The point's own size tells a loose bound of 1e9 from a margin of 1e-9, which the data
        cannot. The data's range keeps a point near zero or near infinity from setting the scale.
        """
        largest = jnp.stack([self.primal.largest, self.dual.largest])
        return jnp.clip(self.sizes(problem, point), self.typical, largest)


def equilibrate(problem: ConicProblem) -> Units:
    """Ruiz scaling of the coefficients, by congruence within each block."""

    def sweep(_: int, state: tuple) -> tuple[Array, Spectra, Spectra, Array]:
        w, d = state[:2]
        rows, columns = _magnitudes(problem, w, d)
        d = tuple(
            d / jnp.sqrt(jnp.sqrt(positive_or_one(row))) for d, row in zip(d, rows, strict=True)
        )
        return w / jnp.sqrt(positive_or_one(columns)), d, rows, columns == 0

    ones = tuple(jnp.ones((cone.count, cone.n)) for cone in problem.cones)
    w, d = fit_units(problem) if problem.dense else (jnp.ones(problem.size), ones)
    start = w, d, ones, jnp.zeros(problem.size, bool)
    w, d, rows, unused = jax.lax.fori_loop(0, _SWEEPS, sweep, start)

    if problem.P is not None:
        # An unknown that only the objective sees takes the unit that makes its curvature typical.
        curvature = jnp.pad(blocks.diagonal(problem.P), (0, len(problem.b)))
        typical, alone = Range.of(curvature * w**2 * ~unused).typical, unused & (curvature > 0)
        w, unused = jnp.where(alone, jnp.sqrt(typical / curvature), w), unused & ~alone

    # A row that no unknown enters has no unit yet: give it the one that makes it typical.
    constants = [
        jnp.max(jnp.abs(cone.constant) * blocks.outer(d), axis=-1)
        for cone, d in zip(problem.cones, d, strict=True)
    ]
    c, b = jnp.split(jnp.abs(problem.q) * w, [len(problem.c)])
    entered = [(h * (row > 0)).ravel() for h, row in zip(constants, rows, strict=True)]
    limits = jnp.concatenate([b, *entered])
    primal, dual = Range.of(limits), Range.of(c)
    if problem.P is not None:
        primal, dual = _with_curvature(limits, c, (curvature * w**2)[: len(c)])
    d = tuple(
        jnp.where((row > 0) | (h == 0), d, d * jnp.sqrt(primal.typical / positive_or_one(h)))
        for d, h, row in zip(d, constants, rows, strict=True)
    )
    return Units(
        w, d, primal, dual, *find_redundancy(problem, w, d, unused, primal.typical / dual.typical)
    )


def _with_curvature(
    limits: Float[Array, " k"], c: Float[Array, " x"], curvature: Float[Array, " x"]
) -> tuple[Range, Range]:
    """The primal and dual range of a quadratic objective, which turns either kind into the other.

    Its free minimum is a primal size, and its slope at the limits a dual one. They set what is
    typical only where nothing else does, since a faint regulariser would make them huge.
    """
    primal, dual, curved = Range.of(limits), Range.of(c), Range.of(curvature)
    has_limits, flat = jnp.any(limits > 0), jnp.all(curvature <= 0)
    reach = jnp.max(c * (curvature > 0)) / curved.largest
    widened = primal._replace(largest=jnp.clip(reach, primal.largest, _FARTHEST * primal.largest))
    slope = Range(curved.typical * primal.typical, curved.largest * primal.largest)
    steepened = dual._replace(largest=jnp.maximum(dual.largest, slope.largest * has_limits * ~flat))
    return (
        choose(has_limits | (reach == 0), widened, Range(reach, reach)),
        choose(jnp.any(c > 0) | flat, steepened, slope),
    )


def _magnitudes(
    problem: ConicProblem, w: Float[Array, " m"], d: Spectra
) -> tuple[Spectra, Float[Array, " m"]]:
    """The largest scaled coefficient in each matrix row and of each unknown."""
    columns = jnp.zeros(problem.size)
    if len(problem.b):
        x, y = jnp.split(w, [len(problem.c)])
        A = jnp.abs(problem.A) * x * y[:, None]
        columns = jnp.concatenate([jnp.max(A, axis=0), jnp.max(A, axis=1)])
    rows = []
    for cone, scales in zip(problem.cones, d, strict=True):
        parts = [operator.magnitudes(w, part) for operator, part in cone.share(scales)]
        rows.append(jnp.concatenate([row for row, _ in parts]))
        for _, column in parts:
            columns = jnp.maximum(columns, column)
    return tuple(rows), columns
