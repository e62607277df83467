"""Inequality (24) of the paper for one curve, in coordinates that a solver can work in."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Inexact

from ..._base.checks import as_inexact, as_size
from ..._base.compiling import quick_jit
from ...lmi import Constraint, Hermitian, Symmetric, Variable, nsd, psd
from .._data.curve import MAX_DEGREE, Curve
from .certificates import Multipliers


class Theorem(eqx.Module):
    """The F and G of `lifting`, after a congruence and a change of state basis."""

    curve: Curve
    F: Inexact[Array, "l1n size"]
    G: Inexact[Array, "lnm size"]
    to_basis: Inexact[Array, "n n"]

    def constraints(
        self, theta: Inexact[Array, "k k"], output: Inexact[Array, "k nm"], x: dict[str, Array]
    ) -> list[Constraint]:
        (P, Q), Phi, Psi, R = self._in_units(x), self.curve.Phi, self.curve.Psi, self.curve.R
        F, G = self.F, _each(output, self.G)
        M = F.conj().T @ (jnp.kron(Phi, P) + jnp.kron(Psi, Q)) @ F
        M += G.conj().T @ jnp.kron(R, theta) @ G
        return [nsd((M + M.conj().T) / 2, name="KYP"), psd(x["Q"], name="KYP multiplier")]

    def certificate(self, x: dict[str, Array], factor: Array) -> Multipliers:
        """The multipliers for `factor` times the Θ that was solved for."""
        P, Q = (factor * self.to_basis.conj().T @ X @ self.to_basis for X in self._in_units(x))
        return Multipliers(self.curve, P, Q)

    def _in_units(self, x: dict[str, Array]) -> list[Array]:
        """P and Q from unknowns that are of order one whatever the unit of frequency."""
        sizes = jnp.linalg.norm(self.F.reshape(len(self.curve.Phi), -1), axis=1)
        sizes /= np.sqrt(len(self.to_basis))
        units = jax.lax.stop_gradient(
            jnp.abs(jnp.stack([self.curve.Phi, self.curve.Psi])) @ sizes @ sizes
        )
        return [
            x[name] / jnp.where(unit > 0, unit, 1.0) for name, unit in zip("PQ", units, strict=True)
        ]


def lifting(A: Any, B: Any, degree: int) -> tuple[Inexact[Array, "..."], Inexact[Array, "..."]]:
    r"""The matrices $F$ and $G$ of the lemma, from equation (15) of the paper.

    With $\lambda x = A x + B u$ and $\xi = (x, u, \lambda u, \dots, \lambda^{\ell-1} u)$,

    $$F \xi = (\lambda^\ell, \dots, \lambda, 1) \otimes x, \qquad
    G \xi = (\lambda^{\ell-1}, \dots, \lambda, 1) \otimes (x, u)$$

    Args:
        A: the state matrix.
        B: the input matrix.
        degree: $\ell$, the degree of the curve.

    Returns:
        The pair `(F, G)`.

    Examples:
        >>> dl.kyp.lifting([[-2.0]], [[1.0]], 1)[0].tolist()
        [[-2.0, 1.0], [1.0, 0.0]]
    """
    A, B = as_inexact(A, "A"), as_inexact(B, "B")
    if B.ndim != 2 or A.shape != (len(B), len(B)) or degree < 1:
        raise ValueError(
            f"need A n x n, B n x m and degree >= 1, got {A.shape}, {B.shape}, {degree}"
        )
    (n, m), degree = B.shape, as_size(degree, "degree", most=MAX_DEGREE)
    states, pairs = [jnp.eye(n, n + m * degree)], []
    for k in range(degree):
        inputs = jnp.eye(m, n + m * degree, n + m * k)
        pairs.append(jnp.vstack([states[-1], inputs]))
        states.append(A @ states[-1] + B @ inputs)
    return jnp.vstack(states[::-1]), jnp.vstack(pairs[::-1])


def unknowns(states: int, real: bool) -> dict[str, Variable]:
    """The multipliers of one inequality."""
    return dict.fromkeys("PQ", (Symmetric if real else Hermitian)(states))


@quick_jit
def theorem(
    A: Inexact[Array, "n n"],
    B: Inexact[Array, "n m"],
    curve: Curve,
    bases: tuple[Inexact[Array, "n n"], Inexact[Array, "size size"]] | None = None,
) -> Theorem:
    """Assemble the inequality, with a `Frame`'s `to_basis` and `congruence` if they are given."""
    F, G = lifting(A, B, curve.degree)
    if bases is None:
        return Theorem(curve, F, G, jnp.eye(len(A)))
    to_basis, congruence = bases
    return Theorem(curve, _each(to_basis, F) @ congruence, G @ congruence, to_basis)


def _each(T: Inexact[Array, "k n"], rows: Inexact[Array, "ln size"]) -> Inexact[Array, "lk size"]:
    """(I ⊗ T) rows."""
    return (T @ rows.reshape(-1, T.shape[1], rows.shape[1])).reshape(-1, rows.shape[1])
