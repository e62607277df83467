"""The two meanings of a periodic inequality: exact for all t, and truncated."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .. import lmi
from ..lmi._structures import Toeplitz, sampled
from ._arguments import as_unknown_order
from ._fourier import phasor_norms, real_basis, table, to_phasors
from ._linalg import smallest_eigenvalue
from ._matrix import PeriodicMatrix, as_periodic

# One step of the solver on a block of this size takes about a minute.
_MOST_ROWS = 4_000


def psd(M: Any, *, truncation: int | None = None, name: str | None = None) -> lmi.Constraint:
    """M(t) ⪰ 0 for a symmetric periodic M that is affine in the unknowns.

    By default it holds at every t. A matrix of order p is semidefinite exactly when
    M(t) = V(t)ᵀ G V(t) with G ⪰ 0 and V = I ⊗ v, for p + 1 cosines and sines v (Fejér-Riesz).

    With `truncation=m` it is Π_m(M) ⪰ 0, as in Vernerey et al. That is necessary and not
    sufficient: M(t) may still be indefinite at some t.
    """
    M = as_periodic(M, "M")
    n = M.shape[0]
    if M.shape != (n, n):
        raise ValueError(f"a periodic inequality needs a square matrix, got shape {M.shape}")
    m = None if truncation is None else as_unknown_order(truncation, "truncation")
    if M.order == 0 or m == 0:
        return lmi.psd(M.mean(), name=name)
    rows = n * (M.order + 1 if m is None else 2 * m + 1)
    if rows > _MOST_ROWS:
        size = f"of order {M.order:,}" if m is None else f"at truncation {m:,}"
        raise ValueError(
            f"a periodic inequality of size {n} {size} has {rows:,} rows, and the limit is "
            f"{_MOST_ROWS:,}: lower the order or the truncation, or band the data"
        )
    if m is None:
        return lmi.sum_of_squares(M.samples(2 * M.order + 1), [_squares(M)], name=name)
    # In the real basis, Π_m(M) is the mean of M(t) ⊗ v(t) v(t)ᵀ. It sees no harmonic above 2m,
    # and the mean of this many samples is exact.
    M = M.band(min(M.order, 2 * m))
    count = M.order + 2 * m + 1
    waves = table(real_basis(2 * m, count) / np.sqrt(count))
    return lmi.psd(sampled(M.samples(count), Toeplitz(n, waves)), name=name)


def nsd(M: Any, *, truncation: int | None = None, name: str | None = None) -> lmi.Constraint:
    """M(t) ⪯ 0, which is `psd(-M)`."""
    return psd(-as_periodic(M, "M"), truncation=truncation, name=name)


def proven_floor(M: PeriodicMatrix, grams: tuple[Array, ...]) -> Float[Array, ""]:
    """A lower bound on the eigenvalues of M(t) at every t, from the Gram matrix of `psd(M)`.

    It trusts nothing of the solver: whatever part of M the Gram matrix misses counts against it.
    """
    M, grams = jax.lax.stop_gradient((M, grams))
    rounding = 1e-13 * jnp.sum(phasor_norms(M.phasors))
    if M.order == 0:
        return smallest_eigenvalue(M.mean()) - rounding
    V = _squares(M).basis
    missed = M.phasors - to_phasors(V @ grams[0] @ V.mT, M.order)
    return smallest_eigenvalue(grams[0]) - jnp.sum(phasor_norms(missed)) - rounding


def _squares(M: PeriodicMatrix) -> lmi.Samples:
    """The basis of the sum of squares for M, with |v(t)| = 1."""
    waves = real_basis(M.order, 2 * M.order + 1) / np.sqrt(M.order + 1)
    return Toeplitz(M.shape[0], table(waves))
