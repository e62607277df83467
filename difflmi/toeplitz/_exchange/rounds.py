"""One round of the exchange: judge a solution, and choose the cuts of the next. In NumPy."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from ..._base.result import Status
from .._data import Sizes
from .._family.cuts import Cuts, on_grid
from .._family.slack import ABSENT, Probe, grid_slack, slack_of
from .._family.survey import Family
from .._tolerances import AIM, NEAR, TIGHT

MOST_ROUNDS = 60
_FEW_ROWS = 400  # up to here, one solve on all rows beats several on a part
_PER_ROW = 3  # new cuts, since the worst overall tend to be neighbours in one row
_FORGETTING = 0.3  # how far a cut's least slack moves towards its present one in a round


class Answer(NamedTuple):
    """A solution, with the multipliers of its cuts. It misses a limit on T by `violation`."""

    status: Int[Any, ""]
    value: Float[Any, ""]
    y: Float[Any, " n"]
    weights: Float[Any, " k"]
    steps: Int[Any, ""]
    violation: Float[Any, ""] = np.nan
    error: Float[Any, ""] = np.nan  # the same, relative to the row's terms

    def probe(self, limit: Int[Any, ""]) -> Probe:
        return Probe(self.y, np.asarray(self.status == Status.UNBOUNDED), limit)


class Round(NamedTuple):
    """The coordinates of one solve. A program that takes all rows at once has only `cuts`."""

    cuts: Cuts
    lows: Any = None  # each cut's least slack, slowly forgotten
    number: Any = None
    previous: Any = None  # the last `Answer`, with the steps of all rounds
    contacts: Any = None  # on a continuum, the `Contacts`
    rows: Any = None  # the matrix, which is there only during the solve


class Slacks(NamedTuple):
    """The relative slacks of the cuts `held` and of the worst `others`, and the lowest absolute."""

    held: Float[Any, " k"]
    others: Cuts
    of_others: Float[Any, " c"]
    lowest: Float[Any, ""]


def budget(sizes: Sizes) -> tuple[int, int]:
    """How many cuts a round keeps, and how many it adds."""
    n = sizes.unknowns
    return 8 * n + 16, min(min(_PER_ROW, sizes.samples) * sizes.rows, 3 * n + 8)


def is_small(sizes: Sizes) -> bool:
    """Whether one solve takes all rows."""
    most = max(_FEW_ROWS, 2 * sum(budget(sizes)))
    return not sizes.continuous and sizes.samples * sizes.rows <= most


def first_cuts(sizes: Sizes) -> Cuts:
    """All rows if there are few, and otherwise a spread over rows and samples."""
    if is_small(sizes):
        return on_grid(sizes, *np.divmod(np.arange(sizes.samples * sizes.rows), sizes.rows))
    count = sum(budget(sizes))
    golden = np.arange(count) * (np.sqrt(5) - 1) / 2 % 1
    row = np.linspace(0, sizes.rows, count, endpoint=False)
    return on_grid(sizes, (golden * sizes.samples).astype(int), row.astype(int))


def judged(answer: Answer, slack: Any, lowest: Any, tolerance: float, last: Any) -> Answer:
    """Hold an answer, or a batch, to its least relative `slack` and its `lowest` absolute one."""
    status, solved = answer.status, answer.status <= Status.INACCURATE
    missed = (solved | (status == Status.UNBOUNDED)) & (-slack > tolerance)
    near, failure = solved & (-slack <= NEAR), np.where(last, Status.MAX_STEPS, Status.UNVERIFIED)
    return answer._replace(
        status=np.where(missed, np.where(near, Status.INACCURATE, failure), status),
        value=np.where(missed & ~near, np.nan, answer.value),
        violation=np.where(solved, np.maximum(-lowest, 0.0), np.nan),
        error=-slack,
    )


def worst_samples(sizes: Sizes, family: Family, now: Round, probe: Probe) -> Slacks:
    """On a finite T, the worst few samples of each row that are not among the cuts."""
    (slack, absolute, _), cuts = grid_slack(sizes, family, probe), now.cuts
    slack[cuts.piece[cuts.row >= 0], cuts.row[cuts.row >= 0]] = ABSENT
    sample = np.argpartition(slack, min(_PER_ROW, len(slack)) - 1, axis=0)[:_PER_ROW].ravel()
    row = np.arange(len(sample)) % sizes.rows
    held = slack_of(now.rows, probe)[0]
    return Slacks(held, on_grid(sizes, sample, row), slack[sample, row], absolute.min())


def advance(
    sizes: Sizes, tolerance: float, now: Round, answer: Answer, slacks: Slacks
) -> tuple[Round, bool]:
    """The next round, with this answer as its `previous` one, and whether it is needed."""
    (held, others, slack, lowest), last = slacks, now.number + 1 >= MOST_ROUNDS
    verdict = judged(answer, min(slack.min(), held.min()), lowest, tolerance, last)
    verdict = verdict._replace(steps=now.previous.steps + answer.steps)
    following = now._replace(number=now.number + 1, previous=verdict, rows=None)
    # New cuts cannot mend a violation as small as the solver's own.
    settled = slack.min() >= min(-AIM * tolerance, 2 * held.min())
    if last or settled or answer.status == Status.INFEASIBLE:
        return following, False

    # Keeping only the tightest would cycle: a free unknown swings between its two sides.
    lows, present = np.minimum(held, now.lows + _FORGETTING * (held - now.lows)), held < ABSENT
    needed = held < TIGHT
    if answer.status == Status.UNBOUNDED:
        # A ray is tight on every row that it leaves alone, which says nothing about those.
        lows, needed = np.where(present, np.minimum(now.lows, 1.0), lows), False
    needed = present & (needed | _are_walls(now.rows.M[: len(lows), : sizes.size], lows))
    priority = lows - 2 * ABSENT * needed
    keep, add = (
        np.argsort(key, kind="stable")[:count]
        for key, count in zip((priority, slack), budget(sizes), strict=True)
    )
    others = others._replace(row=np.where(slack < ABSENT, others.row, -1))
    cuts = Cuts(*map(np.concatenate, zip(now.cuts.take(keep), others.take(add), strict=True)))
    return following._replace(cuts=cuts, lows=np.append(lows[keep], slack[add].clip(0))), True


def _are_walls(G: np.ndarray, lows: Float[np.ndarray, " k"]) -> Bool[np.ndarray, " k"]:
    """The two best cuts on each side of each unknown, which keep the relaxation bounded."""
    last = np.where(G != 0, np.arange(G.shape[1]), -1).max(axis=1)
    side = 2 * last + (G[np.arange(len(G)), last] > 0)
    order = np.lexsort((lows, side))
    walls = np.empty(len(G), bool)
    walls[order] = side[order] != np.concatenate([[-3, -3], side[order][:-2]])
    return walls
