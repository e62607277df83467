"""Call diffcp, keeping its status and undoing a fault in its duals."""

import warnings
from typing import Any

import numpy as np
import scipy.sparse as sp
from diffcp import cone_program

from ..._base.result import Status
from ..._conic import blocks

_PROBE_SIZE = 4


def solve_cone_program(
    program: tuple, P: np.ndarray | None, method: str, options: dict[str, Any]
) -> tuple[np.ndarray, np.ndarray, Status, int]:
    """The primal and dual vectors, the claim and the steps, for diffcp's (A, b, c, cones) and P."""
    A, b, c, cones = program
    if P is not None:
        options = options | {"P": sp.csc_matrix(np.triu(P))}
    result = _run(A, b, c, cones, method, options)
    x, y = np.nan_to_num(result["x"]), np.nan_to_num(result["y"])
    if method == "Clarabel" and max(cones["s"], default=0) >= _PROBE_SIZE and _scrambles_duals():
        start = len(y) - sum(blocks.packed_size(n) for n in cones["s"])
        for n in cones["s"]:
            stop = start + blocks.packed_size(n)
            y[start:stop] = _unscramble(y[start:stop], n)
            start = stop
    word = result["info"]["status"].lower()
    # Anything else is for the verification to judge.
    claims = {"infeasible": Status.INFEASIBLE, "unbounded": Status.UNBOUNDED}
    return x, y, claims.get(word.split()[0], Status.OPTIMAL), result["info"]["iter"]


def _run(
    A: sp.csc_matrix, b: np.ndarray, c: np.ndarray, cones: dict, method: str, options: dict
) -> dict[str, Any]:
    A.eliminate_zeros()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Solved/Inaccurate")
        return cone_program.solve_internal(
            A, b, c, cones, solve_method=method, raise_on_error=False, **options
        )


def _unscramble(packed: np.ndarray, n: int) -> np.ndarray:
    """Undo two passes of the permutation from SCS's order to Clarabel's.

    diffcp 1.1.9 applies it once more to the solution where it needs the inverse. Up to size 3 the
    two coincide.
    """
    rows, columns = np.triu_indices(n)
    back = np.argsort(np.argsort(columns * n + rows))
    return packed[back][back]


def _scrambles_duals() -> bool:
    """Ask diffcp itself, so that a mended release is left alone.

    The dual of minimising <C, X> over X ⪰ 0 is C.
    """
    rows, columns, _ = blocks.triangle(_PROBE_SIZE)
    C = np.arange(len(rows)) + 100.0 * (rows == columns)
    identity = sp.identity(len(C), format="csc")
    y = _run(-identity, np.zeros_like(C), C, {"s": [_PROBE_SIZE]}, "Clarabel", {})["y"]
    return bool(np.abs(_unscramble(y, _PROBE_SIZE) - C).max() < np.abs(y - C).max())
