"""What the loop minimises, as vectors on the host, and the way back into its constraints."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ._tolerances import CLEARANCE, OVERSHOOTS
from .subproblem import Rows, Vector, shortest


class Pieces(NamedTuple):
    """Smooth functions at one point, of which the largest counts.

    They may come and go, as the peaks of a response do. At another point, a piece is the one of
    its `group` with the nearest `place`.
    """

    values: Vector
    slopes: Rows
    groups: np.ndarray
    places: np.ndarray

    @classmethod
    def listed(cls, values: Vector, slopes: Rows) -> "Pieces":
        """Functions that are the same at every point."""
        return cls(values, slopes, np.arange(len(values)), np.zeros(len(values)))

    @classmethod
    def joined(cls, parts: Sequence["Pieces"], size: int) -> "Pieces":
        """All of them, as functions of `size` numbers."""
        if not parts:
            return cls.listed(np.zeros(0), np.zeros((0, size)))
        return parts[0] if len(parts) == 1 else cls(*map(np.concatenate, zip(*parts, strict=True)))

    def change(self, weights: Vector, later: "Pieces") -> Vector:
        """How the weighted sum of the slopes differs at a later point."""
        total = np.zeros(self.slopes.shape[1])
        for k in np.flatnonzero(weights):
            if len(same := np.flatnonzero(later.groups == self.groups[k])):
                nearest = same[np.argmin(abs(later.places[same] - self.places[k]))]
                total += weights[k] * (later.slopes[nearest] - self.slopes[k])
        return total

    def room(self, x: Vector) -> Vector:
        """How much each may grow, as a constraint that is to stay clear of zero."""
        return -self.values - CLEARANCE * abs(self.slopes) @ abs(x)


class Iterate(NamedTuple):
    """A point that meets the constraints. Its `value` is the largest of the losses."""

    params: Vector
    value: float
    losses: Pieces
    constraints: Pieces


class Task(NamedTuple):
    """Minimise the largest of `losses(x, ceiling)` such that no `constraints(x)` is positive.

    Either function returns None where it fails, and the first may if its value passes the ceiling.
    Both see only points that went through `onto`, a projection that also enforces the `bounds`.
    """

    losses: Callable[[Vector, float], Pieces | None]
    constraints: Callable[[Vector], Pieces | None] | None = None
    onto: Callable[[Vector], Vector] = np.asarray
    bounds: tuple[Vector, Vector] | None = None

    def at(self, x: Vector, ceiling: float = np.inf, L: Rows | None = None) -> Iterate | None:
        """The nearest point that meets the constraints, if its loss is below the ceiling."""
        if (restored := self.restore(x, L)) is None:
            return None
        losses = self.losses(restored[0], ceiling)
        if losses is None or not losses.values.max() < ceiling:
            return None
        return Iterate(restored[0], float(losses.values.max()), losses, restored[1])

    def restore(self, x: Vector, L: Rows | None = None) -> tuple[Vector, Pieces] | None:
        """A point x + L u with a short u that meets the constraints, and those at the point.

        This is Newton's method. It keeps its earlier linearisations, so as not to cycle at a kink.
        """
        origin = x = self.onto(x)
        if self.constraints is None:
            return x, Pieces.joined([], len(x))
        cuts = []
        for overshoot in OVERSHOOTS:
            if (found := self.constraints(x)) is None:
                return None
            if np.all(found.values <= 0):
                return x, found
            room = found.room(x) - overshoot * np.maximum(found.values, 0)
            cuts.append((found.slopes, room + found.slopes @ (x - origin)))
            rows, room = map(np.concatenate, zip(self.walls(origin), *cuts, strict=True))
            if (step := shortest(rows if L is None else rows @ L, room)) is None:
                return None
            x = self.onto(origin + (step[0] if L is None else L @ step[0]))
        return None

    def walls(self, x: Vector) -> tuple[Rows, Vector]:
        """The bounds on a step d from x, as rows @ d ≤ room."""
        if self.bounds is None:
            return np.zeros((0, len(x))), np.zeros(0)
        room = np.concatenate([x - self.bounds[0], self.bounds[1] - x])
        finite = room < np.inf
        return np.vstack([-np.eye(len(x)), np.eye(len(x))])[finite], room[finite]
