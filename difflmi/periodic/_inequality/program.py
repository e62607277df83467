"""A layer's problem at one order of its unknowns, as the solver's standard form."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from ..._base.linalg import namespace, table
from ...lmi._sampled import SampledForm, Samples, pack, unpack
from .._data.fourier import Phasors, denoised, entry_sizes, from_real, synthesis
from .curves import Curve
from .meaning import Meaning, at_zero, throughout

# Slopes are differences from the origin. Beside this step, the constant's rounding vanishes.
_STEP = 2.0**60


class Unknown(NamedTuple):
    """A matrix to solve for: symmetric without `columns`, and periodic unless it is `constant`."""

    rows: int
    columns: int | None = None
    constant: bool = False

    @property
    def size(self) -> int:
        """The number of its entries that are free."""
        return self.rows * self.columns if self.columns else self.rows * (self.rows + 1) // 2

    def of(self, entries: Float[Any, "*stack size"]) -> Float[Any, "*stack rows columns"]:
        """The matrices with these entries."""
        if self.columns is None:
            return unpack(entries, self.rows)
        return entries.reshape(*entries.shape[:-1], self.rows, self.columns)


class Inequality(NamedTuple):
    """M(t) ⪰ 0 at every t, or under a `truncation` (0 is the mean), or `only_at_zero`."""

    M: Curve
    truncation: int | None = None
    only_at_zero: bool = False

    @property
    def meaning(self) -> Meaning:
        """The same in terms of samples."""
        n, order = self.M.values.shape[-1], self.M.order
        return at_zero(n, order) if self.only_at_zero else throughout(n, order, self.truncation)


Problem = Callable[[list[Curve], int], tuple[Curve, list[Inequality]]]
"""From the unknowns and the number of samples, a 1 x 1 matrix whose mean is to be minimised, and
the inequalities. Both are affine in the unknowns."""


class Optimum(NamedTuple):
    """The unknowns and the multipliers as samples, whose shapes do not tell their order."""

    values: list[Samples]
    slopes: list[Samples]
    multipliers: list[Samples]


class Program:
    """The shapes of a `Problem`, which its methods take again with the data of the moment.

    The solver's unknowns are each matrix's mean, cosines and sines, one matrix after the other.
    Its blocks go by rising size, and `places` tells which one each inequality is.
    """

    def __init__(self, problem: Problem, unknowns: Sequence[Unknown], order: int) -> None:
        self.order, self._unknowns = order, unknowns
        self._orders = [0 if unknown.constant else order for unknown in unknowns]
        zeros = [unknown.of(np.zeros((1, unknown.size))) for unknown in unknowns]
        objective, inequalities = problem(list(map(Curve, zeros, self._orders, zeros)), 1)
        meanings = [each.meaning for each in inequalities]
        self._sorted = np.argsort([block.n * block.q for _, block in meanings], kind="stable")
        self._meanings, self.places = [meanings[i] for i in self._sorted], self._sorted.argsort()
        self.count = 1 + max(objective.order, *(2 * each.M.order for each in inequalities))
        sizes = [(2 * q + 1) * each.size for q, each in zip(self._orders, unknowns, strict=True)]
        self._edges = np.cumsum(sizes)
        self.form = SampledForm(sum(sizes), [meaning.block for meaning in self._meanings])
        self._resampling = functools.cache(Meaning.resampling)

    def standard_form(self, problem: Problem) -> Any:
        """The coefficients, from the problem at the origin and at each unit value and slope."""
        edges = np.cumsum([0, *(unknown.size for unknown in self._unknowns)])
        spans, total, probes = list(map(slice, edges, edges[1:])), edges[-1], []
        steps = _STEP * np.eye(1 + 2 * total, 2 * total, -1).reshape(-1, 2, total)
        for unknown, q, span in zip(self._unknowns, self._orders, spans, strict=True):
            both = unknown.of(steps[..., span])
            probes.append(Curve(both[:, :1], q, both[:, 1:]))
        objective, inequalities = self._posed(problem, probes)

        def stack(M: Curve, meaning: Meaning) -> Any:
            xp, packed = namespace(M.values), pack(M.values).mT
            packed = xp.broadcast_to(packed, (*packed.shape[:2], self.count))
            by_value, by_slope = xp.split((packed[1:] - packed[0]) / _STEP, 2)
            rows = [packed[:1]]
            for q, span in zip(self._orders, spans, strict=True):
                waves, rates = (table(W[: 2 * q + 1], packed) for W in self._waves)
                terms = waves * by_value[span] + rates * by_slope[span]
                rows.append(terms.reshape(-1, *packed.shape[1:]))
            columns = xp.concatenate(rows).reshape(-1, self.count).T
            return self._resampled(meaning, columns).T.reshape(1 + self.form.size, -1)

        stacks = list(map(stack, (each.M for each in inequalities), self._meanings))
        return self.form.problem(stack(objective, at_zero(1, 0))[:, 0], stacks)

    def series(self, x: Float[Any, " x"]) -> list[Phasors]:
        """The unknowns for the solver's vector, which may go on with multipliers."""
        parts = zip(self._unknowns, namespace(x).split(x, self._edges), strict=False)
        return [from_real(unknown.of(own.reshape(-1, unknown.size))) for unknown, own in parts]

    def evaluate(self, problem: Problem, x: Float[Any, " x"]) -> tuple[Any, list[Samples]]:
        """The objective and each block's samples, from the problem itself and not its slopes."""
        curves = [Curve.with_slopes(M, self.count) for M in self.series(x)]
        objective, inequalities = self._posed(problem, curves)
        xp, samples = namespace(x), []
        for (M, *_), meaning in zip(inequalities, self._meanings, strict=True):
            values = xp.broadcast_to(M.values, (self.count, *M.values.shape[1:]))
            flat = self._resampled(meaning, values.reshape(self.count, -1))
            samples.append(flat.reshape(-1, *values.shape[1:]))
        return objective.values.mean(), samples

    def optimum(self, point: Any, grid: "Program") -> Optimum:
        """The solver's point on the samples of a program whose order is no lower."""
        curves = [Curve.with_slopes(M, grid.count) for M in self.series(point.w)]
        multipliers = [
            namespace(Y).tensordot(table(self._resampling(meaning, grid.count).T, Y), Y, 1)
            for meaning, Y in zip(self._meanings, self.form.multipliers(point), strict=True)
        ]
        # A solution of order 0 has one sample, on any grid.
        shapes = [M.shape for M in grid.nothing().values]
        values, slopes = (
            list(map(namespace(point.w).broadcast_to, parts, shapes))
            for parts in ([M.values for M in curves], [M.slopes for M in curves])
        )
        return Optimum(values, slopes, [multipliers[i] for i in self.places])

    def nothing(self) -> Optimum:
        """Zeros in the shapes of an optimum on this program's samples."""
        pairs = zip(self._orders, self._unknowns, strict=True)
        values = [each.of(np.zeros((self.count if q else 1, each.size))) for q, each in pairs]
        sizes = [self._meanings[i].block.n for i in self.places]
        return Optimum(values, values, [np.zeros((self.count, n, n)) for n in sizes])

    def lagrangian(self, problem: Problem, optimum: Optimum) -> Float[Any, ""]:
        """The part of the Lagrangian that holds data."""
        curves = list(map(Curve, optimum.values, self._orders, optimum.slopes))
        objective, inequalities = problem(curves, self.count)
        pairs = zip(optimum.multipliers, inequalities, strict=True)
        return objective.values.mean() - sum((Y * each.M.values).sum() for Y, each in pairs)

    def _posed(self, problem: Problem, curves: list[Curve]) -> tuple[Curve, list[Inequality]]:
        objective, inequalities = problem(curves, self.count)
        return objective, [inequalities[i] for i in self._sorted]

    @functools.cached_property
    def _waves(self) -> tuple[np.ndarray, np.ndarray]:
        """The constant, the cosines and the sines, and their derivatives, a row each."""
        q, waves = self.order, synthesis(self.order, self.count).T[:, None, None]
        k = np.arange(1, q + 1).reshape(-1, 1, 1, 1)
        return waves, np.concatenate([0 * waves[:1], -k * waves[q + 1 :], k * waves[1 : q + 1]])

    def _resampled(self, meaning: Meaning, columns: Float[Any, "count k"]) -> Float[Any, "K k"]:
        if meaning.block.K == self.count == 2 * meaning.band + 1:
            return columns
        # The solver would take noise for the coefficient of an unknown that enters nowhere.
        matrix = table(self._resampling(meaning, self.count), columns)
        return denoised(matrix @ columns, entry_sizes(columns))
