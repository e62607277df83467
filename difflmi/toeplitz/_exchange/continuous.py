"""One linear program over a continuous T, where the worst t lies between the grid's points.

The host picks the dips of the slack on the grid. JAX follows each to its minimum, since only it can
call the caller's functions, and the host then chooses the next cuts.
"""

from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._base.host import on_host
from ..._base.result import Status
from ...lmi import Solution, Verdict
from .._data import Sizes
from .._family.cuts import Cuts, Rows, lags, on_grid
from .._family.grid import descend, dips, locate, nearest
from .._family.slack import bounded, grid_slack, slack_of
from .._family.survey import Family
from .._tolerances import AIM, TOUCHING
from .contacts import find_contacts, no_contacts
from .programs import Exchange, answer_of
from .rounds import MOST_ROUNDS, Answer, Round, Slacks, advance, budget


class _Dips(NamedTuple):
    """What the slack of some rows takes at any t, as a function of v = (a, h).

    Four rows of `weights` on v, |v|, |v| and v give the product, the size of its terms, the size of
    those beyond the program's limit, and the row's h.
    """

    ends: Float[Any, "c 2 d"]
    weights: Float[Any, "c 4 entries"]
    margin: Float[Any, " c"]
    least: Float[Any, " c"]  # is added to the size, and is NaN in a spare slot
    of_h: Float[Any, " c"]  # is 0 for a ray, and otherwise 1


class ContinuousExchange(Exchange):
    """Once the cuts have settled, one more solve gives smooth contacts their curvature.

    That makes derivatives right. It also polishes x, where a violation of ε leaves an error of √ε.
    """

    attempts: ClassVar[int] = MOST_ROUNDS + 1

    def check(self, solution: Solution, now: Round) -> Verdict:
        sizes, noise = self.data.sizes, self.family.table.noise
        c, d, entries = _count(sizes), sizes.dimension, sizes.length + sizes.rows
        zeros, index = np.zeros(c), np.zeros(c, int)
        nothing = (
            Slacks(np.zeros(len(now.cuts.row)), Cuts(index, np.zeros((c, d)), index), zeros, 0.0),
            _Dips(np.ones((c, 2, d)), np.broadcast_to(0.0, (c, 4, entries)), zeros, zeros, zeros),
        )
        arguments = sizes, self.family, now.cuts, now.rows, answer_of(solution), self.limit
        slacks, found = on_host(_deepest_dips, nothing, *arguments)

        def minimum(dip: _Dips, u: Array) -> tuple[Array, Array]:
            def slack(u: Array) -> Float[Array, " 2"]:
                """Relative and absolute."""
                a, h = self.data.at(locate(dip.ends, u))
                v = jnp.append(jnp.where(abs(a) < noise[:-1], 0.0, a), h)
                v = jnp.where(np.array([[False], [True], [True], [False]]), abs(v), v)
                product, size, beyond, h = jnp.where(dip.weights == 0, 0, dip.weights * v).sum(1)
                absent = (beyond > 0) | (h == -np.inf) | jnp.isnan(dip.least)
                h = jnp.where((size == 0) & (abs(h) < noise[-1]), 0.0, dip.of_h * h)
                gap, size = product - dip.margin - h, size + abs(h) + dip.least
                both = gap / jnp.where(np.array([False, True]) | (size == 0), 1.0, size)
                return jnp.where(absent, np.inf, both)

            return descend(sizes, slack, u)

        u, values = jax.vmap(minimum)(found, slacks.others.u)
        known = self.family.table.ends, self.cost, now, slacks, u, values
        return self._verdict(_next_round, solution, *known)

    def _started(self, cuts: Cuts) -> Round:
        xp = np if isinstance(cuts.row, np.ndarray) else jnp
        return super()._started(cuts)._replace(contacts=no_contacts(xp, self.data.sizes, cuts))


def _count(sizes: Sizes) -> int:
    """How many dips are followed: more than are added, as the grid only estimates their order."""
    return min(2 * budget(sizes)[1] + 32, sizes.samples * sizes.rows)


def _deepest_dips(
    sizes: Sizes, family: Family, cuts: Cuts, rows: Rows, answer: Answer, limit: np.ndarray
) -> tuple[Slacks, _Dips]:
    probe, n = answer.probe(limit), sizes.size
    slack, absolute, least = grid_slack(sizes, family, probe)
    depth = dips(sizes, slack).ravel()
    order = np.argsort(depth, kind="stable")[: _count(sizes)]
    (sample, row), present = np.divmod(order, sizes.rows), depth[order] < np.inf
    others = on_grid(sizes, sample, np.where(present, row, -1))
    own = Rows(*(part[: len(cuts.row)] for part in rows))
    held = slack_of(own, probe, least[nearest(sizes, cuts.piece, cuts.u), cuts.row])[0]

    x, magnitude = probe.y * family.unit, probe.magnitude * family.unit
    (lag, factor), weights = (
        lags(np, sizes, row),
        np.zeros((len(row), 4, sizes.length + sizes.rows)),
    )
    dip, entry = np.nonzero(factor)
    parts = factor[dip, entry] * x[entry], magnitude[entry], entry >= limit
    weights[dip, :3, lag[dip, entry]] = np.column_stack(parts)
    weights[np.arange(len(row)), 3, sizes.length + row] = 1.0
    least = np.where(present, least[sample, row] + magnitude[n:].sum(), np.nan)
    found = _Dips(family.table.ends[others.piece], weights, x[n:].sum(), least, 1 - probe.is_ray)
    return Slacks(held, others, slack[sample, row], absolute.min()), found


def _next_round(
    sizes: Sizes,
    tolerance: float,
    answer: Answer,
    ends: Float[np.ndarray, "pieces 2 d"],
    cost: Float[np.ndarray, " n"],
    now: Round,
    slacks: Slacks,
    u: Float[np.ndarray, "c d"],
    values: Float[np.ndarray, "c moves 2"],
) -> tuple[Round, bool, bool]:
    """The next round, whether it is needed, and whether this one replaces the one before."""
    slack, lowest = bounded(values[:, 0, 0]), min(slacks.lowest, values[:, 0, 1].min())
    slacks, k = Slacks(slacks.held, slacks.others._replace(u=u), slack, lowest), len(now.cuts.row)
    if now.contacts.posed.row[k] < 0:
        following, retry = advance(sizes, tolerance, now, answer, slacks)
        if retry or following.previous.status != Status.OPTIMAL:
            return following._replace(contacts=no_contacts(np, sizes, following.cuts)), retry, True
        contacts = find_contacts(sizes, tolerance, ends, now.cuts, slacks, values[..., 0])
        return following._replace(contacts=contacts), contacts.posed.row[k] >= 0, True

    # The contacts lend their derivatives if they confirm the value, and their point if it is good.
    plain = now.previous._replace(steps=now.previous.steps + answer.steps)
    allowed = TOUCHING * tolerance * (abs(cost) @ (abs(plain.y) + 1))
    agrees = answer.status == Status.OPTIMAL and abs(answer.value - plain.value) <= allowed
    if -slack.min() <= max(plain.error, AIM * tolerance):
        plain = plain._replace(value=answer.value, y=answer.y, violation=max(-lowest, 0.0))
    return now._replace(previous=plain, rows=None), False, agrees
