"""Where a measure of the response crosses a level. Host code.

Those points of the axis are eigenvalues of a Hamiltonian pencil (Boyd and Balakrishnan; Bruinsma
and Steinbuch). In discrete time the variable is z - 1.
"""

import math

import numpy as np
from jaxtyping import Complex
from scipy.linalg import lapack

from ...systems._matrices import Matrices
from .._poles.schur import eigen
from .measures import Measure


def crossings(
    measure: Measure, matrices: Matrices, circular: bool, level: float, unit: float, shift: float
) -> Complex[np.ndarray, " k"]:
    """The finite eigenvalues of the pencil M - λN, by shift and invert, which needs no regular D.

    `unit` is the size of the response that matters, and `shift` a typical speed of the poles.
    """
    A, B, C, D = matrices
    n, (p, m) = len(A), D.shape
    reached, seen = math.sqrt(np.vdot(B, B).real), math.sqrt(np.vdot(C, C).real)
    if not (reached and seen):
        return np.zeros(0, complex)
    share = math.sqrt(seen / reached / unit)
    B, C, D = B * share, C / (share * unit), D / unit

    # The unknowns are the state, the costate, the input and, for a gain, the output.
    passivity = measure is Measure.PASSIVITY
    size = 2 * n + m + (0 if passivity else p)
    x, z, u, y = slice(n), slice(n, 2 * n), slice(2 * n, 2 * n + m), slice(size - p, size)
    M = np.zeros((size, size), A.dtype, order="F")
    M[x, x], M[x, u], M[u, z], M[y, x], M[y, u] = A, B, B.conj().T, C, D
    M[u, y] += D.conj().T
    M[z, z], M[z, y] = A.conj().T, C.conj().T
    adjoint = M[z].copy()
    M[z] *= -1 - circular * shift
    diagonal = M.T.reshape(-1)[:: size + 1]
    diagonal[: 2 * n] -= shift
    diagonal[2 * n :] -= (1 + passivity) * level / unit

    # The eigenvalues of N (M - shift N)⁻¹ are 1 / (λ - shift), and N has only 2n rows.
    solve = lapack.dgesv if A.dtype == float else lapack.zgesv
    *_, columns, singular = solve(M, np.eye(size, 2 * n, order="F"), overwrite_a=1, overwrite_b=1)
    product = columns[: 2 * n]
    if circular:
        product[z] += adjoint @ columns
    if singular or not np.isfinite(product).all():
        return np.zeros(0, complex)  # only where the response equals the level everywhere
    found = shift + 1 / eigen(product, vectors=False)[0]
    return found[np.isfinite(found)]
