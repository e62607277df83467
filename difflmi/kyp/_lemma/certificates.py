"""The proofs that the forms of the lemma give."""

import equinox as eqx
from jaxtyping import Array, Float, Inexact

from .._data.curve import Curve


class Multipliers(eqx.Module):
    r"""The certificate of the forms "union" and "per_band", in the caller's coordinates.

    $$F^* (\Phi \otimes P + \Psi \otimes Q) F + G^* (R \otimes \Theta) G \preceq 0$$

    $F$ and $G$ are `lifting(A, B, curve.degree)`.

    Attributes:
        curve: the `Curve` of the bands, which holds $\Phi$, $\Psi$ and $R$.
        P: a Hermitian matrix.
        Q: a positive semidefinite one.
    """

    curve: Curve
    P: Inexact[Array, "n n"]
    Q: Inexact[Array, "n n"]


class SumOfSquares(eqx.Module):
    r"""The certificate of the form "sampled". With $H$ as for `Lemma`, at node $k$ of band $b$,

    $$-H^* \Theta H = \sum_{j=0}^{1} V_{bjk} \, \text{grams}_{bj} \, V_{bjk}^T, \qquad
    V_{bjk} = I \otimes \text{bases}_{bjk}$$

    That proves the inequality on all of the band. With several inputs, the left side $U$ is in its
    real form `[[U.real, -U.imag], [U.imag, U.real]]`.

    Attributes:
        frequencies: the nodes of each band.
        bases: the two polynomial bases at each node, as rows.
        grams: two positive semidefinite matrices for each band.
    """

    frequencies: Float[Array, "bands K"]
    bases: Float[Array, "bands 2 K d"]
    grams: Float[Array, "bands 2 size size"]
