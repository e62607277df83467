"""Projection of a model onto the stable systems of bounded gain."""

import math
from collections.abc import Callable, Mapping
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
import scipy.linalg
from jax.scipy.linalg import block_diag
from jaxtyping import Array, ArrayLike, Float

from .._base.checks import as_scalar
from .._base.guarded import length
from .._base.host import blank, on_host
from .._base.linalg import divide
from .._base.precomputed import precomputed
from .._base.result import Result, Status
from ..lmi import (
    Formulation,
    Matrix,
    Scalar,
    Solution,
    Solver,
    Symmetric,
    Verdict,
    nonneg,
    psd,
    soc,
)
from ..systems import StateSpace, as_state_space
from ._tolerances import PRODUCT_ROUNDING, STORAGE_PRICE

_Answer = tuple[Float[Any, "np nm"], Float[Any, "n n"]]


class Projection(Result):
    r"""The result of `project`.

    Attributes:
        value: the Frobenius distance that `[[A, B], [C, D]]` moved, not squared. NaN on failure.
        system: the stable system of bounded gain, or on failure the model as it was.
        P: the proof. It is positive definite, and the storage $x^T P x$ of `system` grows more
            slowly than $\gamma |u|^2 - |y|^2 / \gamma$, where $\gamma$ is the gain.
    """

    system: StateSpace
    P: Float[Array, "n n"]

    @property
    def distance(self) -> Float[Array, ""]:
        """The Frobenius distance that the model moved, as for `regions.project`. It is `value`."""
        return self.value

    def _printed(self) -> dict[str, Any]:
        return {**{f"system.{name}": getattr(self.system, name) for name in "ABCD"}, "P": self.P}


def project(
    system: Any,
    gain: ArrayLike,
    *,
    margin: ArrayLike = 1e-4,
    solver: Solver | None = None,
    throw: bool = True,
    warm_start: Projection | None = None,
) -> Projection:
    r"""Move A, B, C and D a little, so that the system is stable with peak gain below `gain`.

    Those systems are not a convex set, but the bounded-real lemma is linear in $W$ and $W M$, where
    $M = \begin{bmatrix} A & B \\ C & D \end{bmatrix}$ and $W = \operatorname{diag}(P, \mu I)$.
    Subject to that lemma, $P \succeq I$ and $\mu \ge 1$, this minimises

    $$\|W (M - M_0)\|_F + 10^{-5} \|M_0\|_F \frac{\operatorname{tr} P + \mu}{n + 1}.$$

    The first term bounds the distance from the model $M_0$, and is zero for a model that is well
    inside. The second makes $P$ unique.

    Args:
        system: a real model with at least one state, in any form that `as_state_space` takes.
        gain: the bound on the peak gain.
        margin: how far inside the result lies, so that its proof survives rounding to float32. It
            is a share of the gain, and a rate of decay per unit of time.
        solver: `InteriorPoint()`, the default, or `CvxpyLayers()`.
        throw: raise if there is no answer. With False, read `.status`.
        warm_start: the result of the same call with nearby data.

    Returns:
        A `Projection`, with the new `.system`, the `.distance` that it moved and its proof `.P`.

    Statuses:
        - `OPTIMAL`: the eigenvalues of the lemma prove the bound, with rounding allowed for.
        - `INACCURATE`: they prove it, but the solver missed its tolerance.
        - `UNVERIFIED`: they do not. Raise `margin`, or rescale the model.
        - `STALLED`, `MAX_STEPS`: the solver found no answer.
        - `INVALID_INPUT`: the data is not finite, or a traced `gain` or `margin` is out of range.

    Examples:
        >>> unstable = ([1], [1, -0.5, 1])
        >>> bool(dl.kyp.peak_gain(dl.kyp.project(unstable, 2.0).system).value < 2.0)
        True
    """
    system = as_state_space(system)
    if any(jnp.iscomplexobj(leaf) for leaf in jax.tree.leaves(system)):
        raise TypeError("system must be real")
    if not system.n_states:
        raise ValueError("system must have at least one state")
    layer = _Projecting(system, as_scalar(gain, "gain"), as_scalar(margin, "margin"))
    return layer.solve(solver=solver, throw=throw, warm_start=warm_start)


class _Projecting(Formulation):
    """The unknown `move` is diag(P, μI) times the change of the model."""

    system: StateSpace
    gain: Float[Array, ""]
    margin: Float[Array, ""]

    accepted: ClassVar[tuple[Status, ...]] = ()

    def faults(self) -> Mapping[str, Callable[[Any], Any]]:
        return {
            "gain must be positive and below inf": lambda own: not 0 < own.gain < math.inf,
            "margin must be positive and below 1": lambda own: not 0 < own.margin < 1,
        }

    def variables(self) -> dict[str, Any]:
        n, (p, m) = self.system.n_states, self.system.D.shape
        return {"P": Symmetric(n), "mu": Scalar(), "move": Matrix(n + p, n + m), "t": Scalar()}

    def problem(self, x: dict[str, Array], coordinates: None) -> tuple[Array, list]:
        P, mu, model = x["P"], x["mu"], _model(self.system)
        n, (p, m) = len(P), self.system.D.shape
        M, level = block_diag(P, mu * np.eye(p)) @ model + x["move"], self.gain * mu
        inputs, outputs = ((1 - self.margin) * level * np.eye(size) for size in (m, p))
        if self.system.is_discrete:
            before = block_diag((1 - self.margin) * P, inputs)
            lemma = jnp.block([[before, M.T], [M, block_diag(P, outputs)]])
        else:
            flow = jnp.vstack([M[:n], np.zeros((m, n + m))])
            supply = block_diag(-self.margin * P, inputs) - flow - flow.T
            lemma = jnp.block([[supply, M[n:].T], [M[n:], outputs]])
        price = STORAGE_PRICE * jnp.linalg.norm(jnp.append(model, self.margin))
        return x["t"] + price * (jnp.trace(P) + mu) / (n + 1), [
            psd(lemma, name="gain"),
            soc(x["t"], x["move"], name="distance"),
            psd(P - np.eye(n), name="storage"),
            nonneg(mu - 1),
        ]

    def check(self, solution: Solution, coordinates: None) -> Verdict:
        x = solution.variables
        unmoved = int(Status.UNVERIFIED), False, (blank(x["move"]), np.eye(len(x["P"])))
        status, proved, answer = on_host(_judge, unmoved, self, x, solution.status)
        return Verdict(proved, findings=answer, status=status)

    def result(self, solution: Solution, coordinates: None, findings: _Answer) -> Projection:
        move, P = precomputed(findings, _answer, solution.variables)
        new, n = _model(self.system) + move, len(P)
        system = StateSpace(new[:n, :n], new[:n, n:], new[n:, :n], new[n:, n:], self.system.dt)
        return Projection(length(move.ravel()), solution.status, system, P)

    def _finite(self) -> StateSpace:
        return self.system

    def _remedy(self) -> str:
        return "Pass a system with fewer states, inputs and outputs"


def _model(system: StateSpace) -> Float[Array, "np nm"]:
    return jnp.block([[system.A, system.B], [system.C, system.D]])


def _answer(x: dict[str, Any]) -> _Answer:
    """The change of the model and its storage matrix, in JAX or in NumPy."""
    P, n = x["P"], len(x["P"])
    rows = divide(P, x["move"][:n]), x["move"][n:] / x["mu"]
    return (np if isinstance(P, np.ndarray) else jnp).vstack(rows), P / x["mu"]


def _judge(layer: Any, x: dict[str, np.ndarray], status: np.ndarray) -> tuple[Any, bool, _Answer]:
    """The status, whether the dissipation inequality holds for the new system, and the answer."""
    G, gain, n = layer.system, layer.gain, len(x["P"])
    unmoved = np.zeros(x["move"].shape), np.eye(n)
    if status not in (Status.OPTIMAL, Status.INACCURATE):
        # Every model has a projection, so a certificate to the contrary proves nothing.
        refuted = status in (Status.INFEASIBLE, Status.UNBOUNDED)
        return Status.STALLED if refuted else status, False, unmoved
    move, P = _answer(x)
    new = np.block([[G.A, G.B], [G.C, G.D]]) + move
    states, inputs = np.split(np.eye(new.shape[1]), [n])

    def proof(P: np.ndarray, new: np.ndarray, sign: int) -> np.ndarray:
        """diag(P, supply - growth of storage), or with `sign` 1 the sum of its terms."""
        rates, outputs = new[:n], new[n:]
        if G.is_discrete:
            surplus = states.T @ P @ states + sign * rates.T @ P @ rates
        else:
            surplus = sign * (rates.T @ P @ states + states.T @ P @ rates)
        supply = gain * inputs.T @ inputs + sign * outputs.T @ outputs / gain
        return scipy.linalg.block_diag(P, supply + surplus)

    # The least eigenvalue must exceed what rounding in the products could have added to it.
    terms = proof(np.abs(P), np.abs(new), 1)
    scale = np.outer(*[np.diag(terms) ** -0.5] * 2)
    least = np.linalg.eigvalsh(proof(P, new, -1) * scale)[0]
    if not least > PRODUCT_ROUNDING * np.linalg.norm(terms * scale):
        return Status.UNVERIFIED, False, unmoved
    return status, True, (move, P)
