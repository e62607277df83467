"""Keep OpenBLAS's threads from fighting XLA's.

JAX factorises with the OpenBLAS that SciPy ships, whose threads spin for a while after each call.
On a machine with few cores they take the cores that XLA needs for the products in between: a solve
takes twice as long, and up to a hundred times when other work runs too. A compiled program cannot
change the setting for its own duration, so this changes it for the process.
"""

import functools
import os

from ..._conic.problem import ConicProblem

_FEW_CORES = 4
# OpenBLAS starts no threads for smaller matrices, and its threads pay for larger ones.
_SIZES = range(64, 2000)


def make_room(problem: ConicProblem) -> None:
    """Put SciPy's OpenBLAS on one thread if that helps this problem and the user has not chosen."""
    chosen = {"OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"} & set(os.environ)
    largest = max(problem.size, *(cone.n for cone in problem.cones))
    if not chosen and (os.cpu_count() or 1) <= _FEW_CORES and largest in _SIZES:
        _use_one_thread()


@functools.cache
def _use_one_thread() -> None:
    import scipy.linalg  # noqa: F401  (loads the library)
    from threadpoolctl import ThreadpoolController

    for library in ThreadpoolController().select(internal_api="openblas").lib_controllers:
        # NumPy has a copy of its own, which is left alone.
        if os.path.basename(os.path.dirname(library.filepath)).startswith("scipy"):
            library.set_num_threads(1)
