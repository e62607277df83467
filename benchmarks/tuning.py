"""Static output feedback from a zero gain, on plants from COMPleib (F. Leibfritz).

    python -m benchmarks.tuning DATA_FOLDER [PLANT ...]

The folder holds `compleib-feedback.json`, which maps each name to its matrices and `static_norm`,
the least H∞ norm known. `tune` runs with its default settings, after a short call that compiles.

The peer is SciPy's BFGS with exact gradients, first on the spectral abscissa and then on slycot's
norm. It starts from zero, and from random gains until it has had as much time as `tune` took.
Every closed loop of both is measured by slycot and on a grid, since slycot can miss a peak.
"""

import argparse
import json
import time
import warnings
from pathlib import Path

import jax
import numpy as np
import scipy.linalg
import scipy.optimize
import slycot

import difflmi as dl

from .harness import timed

jax.config.update("jax_enable_x64", True)

NEAR, CLAIM = 1.01, 1e-4  # within 1% of the best known; the error allowed in a reported norm
UNSTABLE = 1e30  # SciPy's line search needs a finite value


def closed_loop(p, K):
    BK, DK = p["B2"] @ K, p["D12"] @ K
    A, B = p["A"] + BK @ p["C2"], p["B1"] + BK @ p["D21"]
    return A, B, p["C1"] + DK @ p["C2"], p["D11"] + DK @ p["D21"]


def norm(p, K):
    """slycot's H∞ norm and its frequency. The norm is infinite if the loop is unstable."""
    A, B, C, D = closed_loop(p, K)
    if not (np.isfinite(A).all() and np.linalg.eigvals(A).real.max() < 0):
        return np.inf, 0.0
    try:
        return slycot.ab13dd("C", "I", "S", "D", len(A), *D.shape[::-1], A, np.eye(len(A)), B, C, D)
    except slycot.exceptions.SlycotError:
        return np.inf, 0.0


def measured(p, K):
    """`norm`, or the highest gain on a fine grid if that is more."""
    value, (A, B, C, D) = norm(p, K)[0], closed_loop(p, K)
    if not np.isfinite(value):
        return value
    sizes = abs(np.linalg.eigvals(A))
    s = 1j * np.geomspace(sizes.min() / 100, sizes.max() * 100, 20_000)[:, None, None]
    responses = C @ np.linalg.solve(s * np.eye(len(A)) - A, B) + D
    return max(value, np.linalg.norm(responses, 2, axis=(1, 2)).max())


def by_scipy(p, seconds):
    """The best gain that SciPy's BFGS finds in about this time."""
    shape, rng = p["static_gain"].shape, np.random.default_rng(0)

    def abscissa(x):
        z, left, right = scipy.linalg.eig(closed_loop(p, x.reshape(shape))[0], left=True)
        u, v = left[:, z.real.argmax()].conj(), right[:, z.real.argmax()]
        slope = np.nan_to_num((np.outer(u @ p["B2"], p["C2"] @ v) / (u @ v)).real).ravel()
        return z.real.max(), slope

    def stop_if_stable(intermediate_result):
        if intermediate_result.fun < 0:
            raise StopIteration

    def peak(x):
        value, w = norm(p, x.reshape(shape))
        if not np.isfinite(value):
            return UNSTABLE, np.zeros_like(x)
        A, B, C, D = closed_loop(p, x.reshape(shape))
        R = np.linalg.inv(1j * w * np.eye(len(A)) - A) if np.isfinite(w) else 0 * A
        U, _, Vh = np.linalg.svd(C @ R @ B + D)
        left = U[:, 0].conj() @ (C @ R @ p["B2"] + p["D12"])
        return value, np.outer(left, (p["C2"] @ R @ B + p["D21"]) @ Vh[0].conj()).real.ravel()

    found, x, end = [], np.zeros(shape).ravel(), time.perf_counter() + seconds
    while time.perf_counter() < end:
        with warnings.catch_warnings(action="ignore"):
            if abscissa(x)[0] >= 0:
                x = scipy.optimize.minimize(abscissa, x, jac=True, callback=stop_if_stable).x
            x = scipy.optimize.minimize(peak, x, jac=True, options={"maxiter": 500}).x
        found, x = [*found, x.reshape(shape)], rng.normal(size=x.size)
    return min(found, key=lambda K: norm(p, K)[0])


def by_tune(p):
    """The result, and the seconds of compiling and of tuning."""
    zero = np.zeros(p["static_gain"].shape)
    B, C = np.hstack([p["B1"], p["B2"]]), np.vstack([p["C1"], p["C2"]])
    plant = dl.StateSpace(p["A"], B, C, np.block([[p["D11"], p["D12"]], [p["D21"], zero.T]]))

    def goals(K):
        return [dl.synthesis.Gain(dl.systems.lft(plant, K))]

    _, first = timed(lambda: dl.synthesis.tune(goals, p["static_gain"], restarts=0, steps=1))
    tuned, seconds = timed(lambda: dl.synthesis.tune(goals, zero, progress=False, throw=False))
    return tuned, first, seconds


def main(data: Path, names: list[str]) -> bool:
    """Print a line per plant and a summary. Passes if no norm is wrong and at most two are far."""
    plants = json.loads((data / "compleib-feedback.json").read_text())
    rows, wrong = [], 0
    print("plant   n  gains   best known  tune/best  SciPy/best  starts  compile s  tune s")
    for name in names or plants:
        p = {key: np.array(value) for key, value in plants[name].items()}
        tuned, first, seconds = by_tune(p)
        reached, theirs = measured(p, np.asarray(tuned.params)), measured(p, by_scipy(p, seconds))
        untrue = bool(tuned.ok) and not abs(reached / float(tuned.value) - 1) < CLAIM
        ours, peer = reached / p["static_norm"], theirs / p["static_norm"]
        rows.append((ours, peer, first, seconds))
        wrong += untrue
        print(
            f"{name:5} {len(p['A']):3} {p['static_gain'].size:6} {p['static_norm']:12.6g} "
            f"{ours:10.4f} {peer:11.4g} {len(tuned.starts):7} {first:10.2f} {seconds:7.2f}"
            + ("  WRONG" if untrue else ""),
            flush=True,
        )
    ours, peer, first, seconds = np.array(rows).T
    print(f"\n| {len(rows)} plants | stable | within 1% | over 1% better | median seconds |")
    print("|---|---|---|---|---|")
    for method, ratios in [("`tune`", ours), ("SciPy's BFGS on slycot, as long", peer)]:
        counts = np.sum([ratios < np.inf, ratios <= NEAR, ratios < 1 / NEAR], axis=1)
        print(f"| {method} | {' | '.join(map(str, counts))} | {np.median(seconds):.2f} |")
    print(f"\nThe slowest took {seconds.max():.1f} s. Compiling: median {np.median(first):.2f} s.")
    print(f"The measurement contradicts {wrong} of the norms that tune reported.")
    return wrong == 0 and np.sum(ours > NEAR) <= 2


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path)
    parser.add_argument("names", nargs="*", help="by default, all plants")
    raise SystemExit(not main(**vars(parser.parse_args())))
