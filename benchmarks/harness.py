"""Timing, peers and the table that every benchmark shares."""

import statistics
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path

import jax
import numpy as np

jax.config.update("jax_enable_x64", True)


@dataclass
class Row:
    """One comparison. Times are in seconds; errors are relative to an independent reference."""

    case: str
    ours: float
    peer_name: str = ""
    peer: float | None = None
    our_error: float | None = None
    peer_error: float | None = None
    first: float | None = None
    peer_first: float | None = None
    memory: float | None = None  # peak bytes of a fresh process
    note: str = ""


def timed(call):
    """(result, seconds) of one call."""
    start = time.perf_counter()
    result = jax.block_until_ready(call())
    return result, time.perf_counter() - start


def first_and_warm(call, repeats=7, budget=4.0):
    """(result, seconds of the first call, median seconds of the calls after it).

    It repeats at least once, and no more once `budget` seconds are spent.
    """
    result, first = timed(call)
    times = []
    while len(times) < repeats and sum(times) < budget:
        times.append(timed(call)[1])
    return result, first, statistics.median(times)


def relative_error(value, reference):
    return abs(float(value) - float(reference)) / abs(float(reference))


def solve_alone(problem, solver, **options):
    """(value, seconds) of a cvxpy problem, leaving out cvxpy's own work. NaN if it fails."""
    import cvxpy as cp

    data, chain, inverse = problem.get_problem_data(solver, solver_opts=options)
    start = time.perf_counter()
    try:
        raw = chain.solve_via_data(problem, data, solver_opts=options)
        seconds = time.perf_counter() - start
        problem.unpack_results(raw, chain, inverse)
    except (cp.SolverError, ArithmeticError):
        return float("nan"), time.perf_counter() - start
    return problem.value, seconds


def in_turn(ours, problem, solvers, rounds=3):
    """Our median warm seconds, and per solver the value and median seconds of `solve_alone`.

    The sides alternate, so that a drift in the machine's speed falls on both.
    """
    own, theirs = [], {name: [] for name in solvers}
    for _ in range(rounds):
        for name, runs in theirs.items():
            own.append(first_and_warm(ours, repeats=3)[2])
            runs.append(solve_alone(problem, name.upper()))
    peers = {name: tuple(np.median(runs, axis=0)) for name, runs in theirs.items()}
    return statistics.median(own), peers


def peak_memory(statement):
    """The peak resident bytes of a fresh process that runs the statement (Linux)."""
    report = "print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    output = subprocess.run(
        [sys.executable, "-c", f"import benchmarks.harness\n{statement}\n{report}"],
        cwd=Path(__file__).parent.parent,
        capture_output=True,
        text=True,
        check=True,
    ).stdout
    return 1024.0 * float(output.split()[-1])


def _seconds(value):
    if value is None:
        return ""
    return f"{value:.3g} s" if value >= 1 else f"{1e3 * value:.3g} ms"


def _pair(show, ours, peer):
    return " / ".join(show(value) for value in (ours, peer) if value is not None)


def _cells(row):
    ratio = ""
    if row.peer is not None:
        speedup = row.peer / row.ours
        ratio = f"{speedup:.0f}×" if speedup >= 10 else f"{speedup:.2g}×"
        if speedup < 1:
            ratio += " (lost)"
    memory = "" if row.memory is None else f"{row.memory / 1e9:.2f} GB"
    return [
        row.case,
        _seconds(row.ours),
        row.peer_name,
        _seconds(row.peer),
        ratio,
        _pair("{:.0e}".format, row.our_error, row.peer_error),
        _pair(_seconds, row.first, row.peer_first),
        "; ".join(filter(None, [memory, row.note])),
    ]


def table(rows):
    """The rows as Markdown. A pair of figures reads ours / the peer's."""
    heading = ["case", "ours", "peer", "its time", "speed-up", "error", "first call", "notes"]
    lines = [heading, ["---"] * len(heading), *map(_cells, rows)]
    return "\n".join("| " + " | ".join(line) + " |" for line in lines)
