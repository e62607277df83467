"""The proofs that the forms of the lemma give."""

import equinox as eqx
from jaxtyping import Array, Float, Inexact

from .curve import Curve


class Multipliers(eqx.Module):
    """P and Q ⪰ 0 with F* (Φ ⊗ P + Ψ ⊗ Q) F + G* (R ⊗ Θ) G ⪯ 0, in the caller's coordinates.

    F and G are `lifting(A, B, curve.degree)`.
    """

    curve: Curve
    P: Inexact[Array, "n n"]
    Q: Inexact[Array, "n n"]


class SumOfSquares(eqx.Module):
    """The certificate of the sampled form: -H* Θ H = Σⱼ Vⱼ grams[b, j] Vⱼᵀ on each band b.

    It holds at `frequencies[b]`, with Vⱼ = I ⊗ `bases[b, j, k]` at node k, and so on all of the
    band. With several inputs the left side is in its real form [[Re, -Im], [Im, Re]].
    """

    frequencies: Float[Array, "bands K"]
    bases: Float[Array, "bands 2 K d"]
    grams: Float[Array, "bands 2 size size"]
