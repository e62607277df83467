"""Tune any parameters against a list of goals."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import PyTree

from ..._base.checks import as_size, is_traced, require_x64
from ..._base.result import THROW_HINT, SolveError, Status
from ..._loops.flat import Layout
from ..._loops.loop import as_tolerance
from ..._loops.parameters import split, tunable
from ..._loops.progress import progress_bar
from .bounds import as_bounds
from .problem import Problem
from .result import Reached, Tuned, check, weighted
from .search import MINIMISING, Outcome, Search
from .tolerances import AGREEMENT

_STAGES = ("worst goal", "excess over limits", "instability")
_MOST_STEPS, _MOST_RESTARTS = 1_000_000, 10_000


def tune(
    goals: Callable[[Any], Any],
    params: PyTree,
    *,
    bounds: Any = None,
    frozen: Any = None,
    restarts: int | None = None,
    seed: int = 0,
    steps: int = 500,
    tolerance: float = 1e-5,
    progress: bool | None = None,
    throw: bool = True,
) -> Tuned:
    r"""Minimise the worst weighted goal, with every system stable and every limit met.

    $$\min_p\ \max_i\ w_i f_i(p) \quad \text{subject to} \quad g_j(p) \le \text{limit}_j,
    \quad \text{lower} \le p \le \text{upper}, \quad \text{stability}$$

    From each start it first stabilises the systems, then meets the limits, and then minimises, by
    BFGS. The optimum is local. Ctrl-C returns the best design so far.

    Args:
        goals: maps parameters to a list or a dictionary of `Gain`, `H2`, `Passivity`, `Poles` and
            `Cost`, on any number of systems. It is compiled by JAX, once for all calls in which
            only the entries of arrays differ.
        params: the start, as any pytree with up to 5,000 floating-point numbers. It need not
            stabilise anything.
        bounds: `(lower, upper)`, each None, a number for all, or a pytree like `params`. Or a
            dictionary of such pairs for some keys of `params`.
        frozen: the parts of `params` that stay as they are, as for `design`.
        restarts: how many random starts follow the given one, at most 10,000. By default up to 24,
            and fewer if they take many steps or agree. A start that cannot be stabilised is
            replaced, up to three times.
        seed: for those starts. The same call gives the same result.
        steps: the most in one stage of one start, up to 1,000,000.
        tolerance: the best start ends once 20 values in a row agree to this relative accuracy.
        progress: whether to show a progress bar. By default, only on a terminal.
        throw: whether a result that is not `ok` raises `SolveError`, with its table.

    Returns:
        A `Tuned`, which prints as a table of the goals.

    Statuses:
        - `OPTIMAL`: stable and within every limit, and the search has settled.
        - `SUBOPTIMAL`: the same, but the steps ran out or Ctrl-C was pressed. It is `ok` too.
        - `STALLED`: no stable design within the limits was found. There may still be one.
        - `UNVERIFIED`: the design that was found failed the final check.

    Examples:
        >>> plant, Gain = dl.systems.tf(1, [1, -1]), dl.synthesis.Gain
        >>> def goals(k):
        ...     effort = Gain(dl.systems.feedback(k, plant), limit=4.5)
        ...     return [Gain(dl.systems.feedback(plant, k)), effort]
        >>> round(float(dl.synthesis.tune(goals, 0.0).params), 4)
        4.5
    """
    require_x64()
    if not callable(goals):
        raise TypeError(f"goals must be a function of the parameters, got {type(goals).__name__}")
    if is_traced(params):
        raise TypeError("tune runs a Python loop: call it outside jit, vmap and grad")
    steps = as_size(steps, "steps", least=1, most=_MOST_STEPS)
    restarts = None if restarts is None else as_size(restarts, "restarts", most=_MOST_RESTARTS)
    seed, settled = as_size(seed, "seed", most=2**64), as_tolerance(tolerance) or 0.0
    chosen = tunable(params, frozen)
    free, fixed = split(params, chosen)
    layout = Layout(free).limited()
    box, start = as_bounds(bounds, params, chosen, layout), layout.ravel(free)
    if not np.isfinite(start).all():
        raise ValueError("params must be finite")
    start = start if box is None else np.clip(start, *box)

    def whole(x: Any) -> PyTree:
        return eqx.combine(jax.tree.map(jnp.asarray, layout.unravel(x)), fixed)

    with np.errstate(all="ignore"), progress_bar(progress, desc="tune", unit="step") as bar:

        def report(start: int, stage: int, value: float) -> None:
            bar.set_postfix_str(f"start {start + 1}, {_STAGES[stage]} {value:.6g}", refresh=False)
            bar.update()

        problem = Problem(lambda x: goals(whole(x)), goals, start, box)
        search = Search(problem, steps, settled, report)
        best, rows = _best_checked(problem, search.run(start, layout, restarts, seed))

    status = Status.OPTIMAL if best.converged and not search.interrupted else Status.SUBOPTIMAL
    if not all(row.met for row in rows):
        found = best.stage == MINIMISING and np.isfinite(best.value)
        status = Status.UNVERIFIED if found else Status.STALLED
    starts = np.array([o.value if o.stage == MINIMISING else np.inf for o in search.outcomes])
    result = Tuned(
        jnp.asarray(np.float64(_value(rows))),
        jnp.asarray(np.int64(status)),
        whole(best.x),
        rows,
        best.history,
        starts,
        search.interrupted,
        steps=jnp.asarray(np.int64(search.count)),
    )
    if throw and not result.ok and not search.interrupted:
        raise SolveError(_explanation(result, problem.failure), result)
    return result


def _value(rows: tuple[Reached, ...]) -> float:
    return max((weighted(row) for row in rows if row.limit is None), default=0.0)


def _best_checked(problem: Problem, ranked: list[Outcome]) -> tuple[Outcome, tuple[Reached, ...]]:
    """The best by the check. Usually that confirms the first, and the others are not looked at."""
    checked = []
    for outcome in ranked[:1] + [o for o in ranked[1:] if o.stage == MINIMISING]:
        rows = check(problem, outcome.x)
        checked.append((_value(rows) if all(row.met for row in rows) else np.inf, outcome, rows))
        if min(value for value, *_ in checked) <= outcome.value + AGREEMENT * abs(outcome.value):
            break
    return min(checked, key=lambda entry: entry[0])[1:]


def _explanation(result: Tuned, failure: str) -> str:
    if not result.stable:
        advice = (
            "Give the controller more freedom, or try another start or more restarts. A pole that "
            "no parameter moves may be that of a weight, or of a system that is named twice, as "
            "in L / (1 + L): write feedback(L)."
        )
    elif any(np.isnan(goal.value) for goal in result.goals):
        advice = "A goal could not be measured. Bound the parameters, or start where it is finite."
        causes = [line for line in failure.splitlines() if "Error: " in line]
        advice += f" The last error was: {causes[-1].split('Error: ')[-1]}" if causes else ""
    else:
        advice = "Relax a limit, give the controller more freedom, or try more restarts."
    return f"tune failed: {result}\n\n{advice} [{Status(int(result.status)).name}] {THROW_HINT}"
