"""Peak gains of SLICOT's benchmark models (Y. Chahlaoui, P. Van Dooren), by both methods.

    python -m benchmarks.stress_slicot DATA_FOLDER

The folder holds `slicot/build.mat` and `slicot/CDplayer.mat`. The references are from a refined
grid.
"""

import argparse
import sys
from pathlib import Path

import difflmi as dl

from .harness import relative_error

CASES = [
    ("build", [(0, 100)], 5.276334e-3),
    ("build", [(0, 4), (20, 30)], 1.561566e-3),
    ("CDplayer", [(0, 1e3)], 2.319821e6),
    ("CDplayer", [(50, 200), (1e3, 1e4)], 1.163414e4),
]
TOLERANCES = {"level_sets": 1e-6, "lmi": 1e-4}


def main(data: Path) -> bool:
    """Print one line per case and method. Passes if every value meets its tolerance."""
    passed = True
    for name, bands, reference in CASES:
        system = dl.io.load_mat(data / "slicot" / f"{name}.mat")
        # The LMI of the CD player, with 120 states and two inputs, is too slow for this script.
        for method in TOLERANCES if name == "build" else ["level_sets"]:
            result = dl.kyp.peak_gain(system, bands, method=method, throw=False)
            error = relative_error(result.value, reference)
            passed &= bool(result.ok) and error < TOLERANCES[method]
            print(
                f"{name:9} {bands!s:30} {method:10} {dl.Status(int(result.status)).name:10} "
                f"{result.value:.7e} at {result.frequency:8.4f} rad/s, error {error:.0e}",
                flush=True,
            )
    return passed


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    sys.exit(not main(parser.parse_args().data))
