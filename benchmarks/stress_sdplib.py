"""Solve SDPLIB 1.2 (B. Borchers): python -m benchmarks.stress_sdplib DATA, with DATA/sdplib/."""

import sys
from pathlib import Path

import difflmi as dl

from .harness import timed

# As published. The hinf problems are close to ill-posed, and their last digits are not reliable.
PUBLISHED = {
    "control1": "17.78463",
    "control2": "8.300000",
    "hinf1": "2.0326",
    "hinf4": "274.764",
    "hinf6": "449.0",
    "truss1": "-8.999996",
    "truss4": "-9.009996",
    "qap5": "-436.0",
    "infp1": "INFEASIBLE",
    "infd1": "UNBOUNDED",
}


def is_right(name, solution):
    expected = PUBLISHED[name]
    if expected.isalpha():
        return solution.status == dl.Status[expected]
    error = abs(solution.value - float(expected))
    if name.startswith("hinf"):
        return error <= 1e-3 * float(expected)
    return solution.ok and error <= 0.5 * 10.0 ** -len(expected.split(".")[1])


def main(data):
    wrong = []
    for name in PUBLISHED:
        problem = dl.io.read_sdpa(data / "sdplib" / f"{name}.dat-s")
        problem.solve(throw=False)
        solution, seconds = timed(lambda problem=problem: problem.solve(throw=False))
        status = dl.Status(int(solution.status)).name
        print(f"{name:9} {status:11} {solution.value:<13.8g} {PUBLISHED[name]:11} {seconds:.3f} s")
        if not is_right(name, solution):
            wrong.append(name)
    sys.exit(f"wrong: {', '.join(wrong)}" if wrong else 0)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
