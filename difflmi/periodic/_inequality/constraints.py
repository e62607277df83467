"""The two meanings of a periodic inequality: exact for all t, and truncated."""

from typing import Any

from ... import lmi
from ..._base.linalg import table
from ...lmi._structures import Toeplitz, sampled
from .._data.arguments import as_unknown_order
from .._data.matrix import as_periodic
from .meaning import throughout


def psd(M: Any, *, truncation: int | None = None, name: str | None = None) -> lmi.Constraint:
    r"""The constraint $M(t) \succeq 0$, for `minimize` and `maximize`.

    By default it holds at every $t$. A matrix of order $p$ is semidefinite exactly when it is a sum
    of squares (Fejér-Riesz): for the vector $v$ of $p + 1$ cosines and sines,

    $$M(t) = (I \otimes v(t))^T G \, (I \otimes v(t)), \qquad G \succeq 0.$$

    Args:
        M: a symmetric periodic matrix that is affine in the unknowns.
        truncation: $m$, to ask only for $\Pi_m(M) \succeq 0$, as Vernerey et al. do. That is
            necessary and not sufficient: $M(t)$ may still be indefinite at some $t$.
        name: a label for errors and for a printed `Solution`.

    Returns:
        A constraint.

    Examples:
        >>> wave = dl.periodic.PeriodicMatrix.from_series(2.0, cos=[1.0], period=1.0)
        >>> below = lambda level: (level, [dl.periodic.psd(wave - level)])
        >>> round(float(jax.jit(lambda: dl.maximize(below, dl.Scalar()).value)()), 5)
        1.0
    """
    M = as_periodic(M, "M")
    n = M.shape[0]
    if M.shape != (n, n):
        raise ValueError(f"a periodic inequality needs a square matrix, got shape {M.shape}")
    m = None if truncation is None else as_unknown_order(truncation, "truncation")
    band, block = throughout(n, M.order, m)
    if block.K == 1:
        return lmi.psd(M.mean(), name=name)
    samples = M.band(band).samples(block.K)
    structure = Toeplitz(n, table(block.waves(), M.phasors))
    if block.is_gram:
        return lmi.sum_of_squares(samples, [structure], name=name)
    return lmi.psd(sampled(samples, structure), name=name)


def nsd(M: Any, *, truncation: int | None = None, name: str | None = None) -> lmi.Constraint:
    r"""The constraint $M(t) \preceq 0$, which is `psd(-M)`.

    Args:
        M: a symmetric periodic matrix that is affine in the unknowns.
        truncation: as for `psd`.
        name: a label for errors and for a printed `Solution`.

    Returns:
        A constraint.

    Examples:
        >>> wave = dl.periodic.PeriodicMatrix.from_series(2.0, cos=[1.0], period=1.0)
        >>> above = lambda level: (level, [dl.periodic.nsd(wave - level)])
        >>> round(float(jax.jit(lambda: dl.minimize(above, dl.Scalar()).value)()), 5)
        3.0
    """
    return psd(-as_periodic(M, "M"), truncation=truncation, name=name)
