"""Full-order H∞ controllers for plants from COMPleib (F. Leibfritz), beside python-control.

    python -m benchmarks.output_feedback DATA_FOLDER [--plants NAME ...] [--limit SECONDS]

The folder holds `compleib-feedback.json`, which maps each name to its matrices and to
`full_order_norm`, the best norm known. python-control closes every loop, and slycot measures it.
"""

import argparse
import json
import multiprocessing
import time
from pathlib import Path
from typing import NamedTuple

import control
import numpy as np

NEAR = 1.01  # times the best norm known


class Run(NamedTuple):
    """One tool on one plant. `claim` is the norm that it reports, and `pole` the fastest one."""

    ending: str
    claim: float = np.nan
    norm: float = np.nan
    pole: float = np.nan
    first: float = np.nan
    seconds: float = np.nan


def generalised_plant(entry):
    """The system, and its numbers of measurements and of controls."""
    names = ["A", "B1", "B2", "C1", "C2", "D11", "D12", "D21"]
    A, B1, B2, C1, C2, D11, D12, D21 = (np.array(entry[name], float) for name in names)
    p, m = len(C2), B2.shape[1]
    D = np.block([[D11, D12], [D21, np.zeros((p, m))]])
    return control.ss(A, np.hstack([B1, B2]), np.vstack([C1, C2]), D), p, m


def measured(P, K):
    """The closed loop's H∞ norm, which is infinite if it is unstable, and its fastest pole."""
    closed = P.lft(control.ss(*map(np.array, K)))
    poles = closed.poles()
    return control.linfnorm(closed)[0] if poles.real.max() < 0 else np.inf, abs(poles).max()


def ours(entry):
    # Imported here, so that python-control's processes start without JAX.
    import jax

    import difflmi as dl

    from .harness import timed

    P, p, m = generalised_plant(entry)
    jax.clear_caches()
    (_, first), (design, seconds) = (
        timed(lambda: dl.synthesis.output_feedback(P, p, m, throw=False)) for _ in range(2)
    )
    ending, K = dl.Status(int(design.status)).name.lower(), design.controller
    if not design.ok:
        return Run(ending)
    return Run(ending, float(design.value), *measured(P, (K.A, K.B, K.C, K.D)), first, seconds)


def _hinfsyn(entry, pipe):
    P, p, m = generalised_plant(entry)
    pipe.send("started")
    start = time.perf_counter()
    try:
        K, _, claim, _ = control.hinfsyn(P, p, m)
    except Exception:  # slycot's checks of the sizes raise a class that it does not export
        pipe.send(None)
    else:
        pipe.send(((K.A, K.B, K.C, K.D), claim, time.perf_counter() - start))


def theirs(entry, limit):
    """`hinfsyn` in a process of its own, because it may never return."""
    context = multiprocessing.get_context("spawn")
    receiver, sender = context.Pipe(duplex=False)
    process = context.Process(target=_hinfsyn, args=(entry, sender), daemon=True)
    process.start()
    sender.close()
    try:
        receiver.recv()
        if not receiver.poll(limit):
            return Run("timed out")
        answer = receiver.recv()
    except EOFError:
        return Run("crashed")
    finally:
        process.kill()
        process.join()
    if answer is None:
        return Run("refused")
    K, claim, seconds = answer
    return Run("answered", claim, *measured(generalised_plant(entry)[0], K), seconds, seconds)


def summary(runs, best):
    """A tool's column of the last table."""
    claim, norm, pole, first, seconds = np.array([run[1:] for run in runs]).T
    given, timed_out = np.isfinite(claim), sum(run.ending == "timed out" for run in runs)

    def over_given(function, values):
        return f"{function(values[given]):.3g}" if given.any() else "-"

    return {
        "within 1% of the best norm known": np.sum(norm <= NEAR * best),
        "a stable loop, but further away": np.sum(np.isfinite(norm) & (norm > NEAR * best)),
        "an unstable loop": np.sum(np.isinf(norm)),
        "no controller": np.sum(~given) - timed_out,
        "no answer within the time limit": timed_out,
        "a loop that misses the reported norm by over 0.1%": np.sum(norm > 1.001 * claim),
        "fastest closed-loop pole, median (rad/s)": over_given(np.median, pole),
        "fastest closed-loop pole, largest (rad/s)": over_given(np.max, pole),
        "first call that gives a controller, median (s)": over_given(np.median, first),
        "later call, median (s)": over_given(np.median, seconds),
        "later call, longest (s)": over_given(np.max, seconds),
    }


def main(data: Path, plants: list[str] | None = None, limit: float = 3.0) -> bool:
    """Print a line per plant and a summary. Passes if no claim is missed, and two norms at most."""
    entries = json.loads((data / "compleib-feedback.json").read_text())
    if unknown := set(plants or ()) - set(entries):
        raise SystemExit(f"unknown plant: {', '.join(sorted(unknown))}")
    entries = {name: entries[name] for name in plants or entries}
    heading = f"{'claim':>10} {'norm/best':>9} {'pole':>8} {'seconds':>7}"
    print(
        f"{'plant':5} {'n':>2} {'best':>10} | {'difflmi':10} {heading} | {'hinfsyn':10} {heading}"
    )
    pairs = []
    for name, entry in entries.items():
        best = entry["full_order_norm"]
        pairs.append((ours(entry), theirs(entry, limit)))
        cells = [
            f"{r.ending:10} {r.claim:10.5g} {r.norm / best:9.4f} {r.pole:8.1e} {r.seconds:7.3f}"
            for r in pairs[-1]
        ]
        print(f"{name:5} {len(entry['A']):2} {best:10.5g} | {' | '.join(cells)}", flush=True)

    best = np.array([entry["full_order_norm"] for entry in entries.values()])
    own, peer = (summary(runs, best) for runs in zip(*pairs, strict=True))
    print(f"\n| of {len(best)} plants | difflmi | python-control |\n|---|---|---|")
    for row in own:
        print(f"| {row} | {own[row]} | {peer[row]} |")
    claims, norms = np.array([(run.claim, run.norm) for run, _ in pairs]).T
    return not np.any(norms > claims) and np.sum(norms <= NEAR * best) >= len(best) - 2


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path)
    parser.add_argument("--plants", nargs="+", help="by default, all")
    parser.add_argument("--limit", type=float, default=3.0, help="seconds for each hinfsyn")
    raise SystemExit(not main(**vars(parser.parse_args())))
