"""Projection of a model onto the stable systems of bounded gain."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import block_diag
from jaxtyping import Array, ArrayLike, Float

from .._base.advice import if_too_large
from .._base.checks import as_scalar, is_traced, reject
from .._base.guarded import length
from .._base.linalg import eigvalsh
from .._base.masking import all_finite, frozen_unless
from .._base.result import Result, Status, raise_on_failure
from ..lmi import Matrix, Scalar, Solver, Symmetric, minimize, nonneg, psd
from ..systems import StateSpace, as_state_space

# The price of a large storage matrix. It makes P unique, and as the distance has a kink at zero it
# moves no model that a moderate P can certify.
_PRICE = 1e-5
_ROUNDING = 4e-15


class Projection(Result):
    """A stable `system` of bounded gain, at Frobenius distance `value` from the model.

    `P` ≻ 0 is the proof: the storage xᵀPx grows more slowly than gain |u|² - |y|² / gain.
    """

    system: StateSpace
    P: Float[Array, "n n"]


def project(
    system: Any,
    gain: ArrayLike,
    *,
    margin: ArrayLike = 1e-4,
    solver: Solver | None = None,
    throw: bool = True,
) -> Projection:
    """Move A, B, C and D a little, so that the system is stable with peak gain below `gain`.

    Those systems are not a convex set, but the bounded-real lemma is linear in P, μ and
    diag(P, μI) [[A, B], [C, D]]. We minimise ‖diag(P, μI) ([[A, B], [C, D]] - model)‖ over P ⪰ I
    and μ ≥ 1. That bounds the Frobenius distance, and is zero for a model that is well inside.
    To make P unique, the objective also has 1e-5 ‖model‖ times the mean diagonal of diag(P, μ).

    `margin` makes the lemma strict, so that the proof survives rounding to float32: it is a share
    of the gain, and a rate of decay per unit of time. `.ok` rests on an eigenvalue check.

    >>> from difflmi.kyp import peak_gain
    >>> bool(peak_gain(project(([1], [1, -0.5, 1]), 2.0).system).value < 2.0)
    True
    """
    system = as_state_space(system)
    if any(jnp.iscomplexobj(leaf) for leaf in jax.tree.leaves(system)):
        raise TypeError("system must be real")
    if not system.n_states:
        raise ValueError("system must have at least one state")
    numbers = []
    for name, number, top in (("gain", gain, np.inf), ("margin", margin, 1)):
        array = as_scalar(number, name)
        known = array if is_traced(number) else np.asarray(number)
        message = f"{name} must be positive and below {top}"
        numbers.append(reject(array, ~((known > 0) & (known < top)), message, throw=throw))
    with if_too_large("Pass a system with fewer states, inputs and outputs"):
        return raise_on_failure(_project(system, numbers[0], numbers[1], solver), throw)


def _bounded_real(
    P: Float[Array, "n n"], rate: Array, level: Array, M: Float[Array, "np nm"], discrete: bool
) -> Float[Array, "k k"]:
    """The matrix that is definite if `rate` P and `level` bound the system diag(P, μI)⁻¹ M."""
    n = len(P)
    inputs, outputs = level * jnp.eye(M.shape[1] - n), level * jnp.eye(len(M) - n)
    if discrete:
        return jnp.block([[block_diag((1 - rate) * P, inputs), M.T], [M, block_diag(P, outputs)]])
    flow = jnp.pad(M[:n], ((0, len(inputs)), (0, 0)))
    return jnp.block([[block_diag(-rate * P, inputs) - flow - flow.T, M[n:].T], [M[n:], outputs]])


@eqx.filter_jit
def _project(
    system: StateSpace, gain: Float[Array, ""], margin: Float[Array, ""], solver: Solver | None
) -> Projection:
    valid = all_finite((system, gain, margin))
    system, gain, margin = frozen_unless(valid, (system, gain, margin))
    n, p, discrete = system.n_states, system.n_outputs, system.is_discrete
    model = jnp.block([[system.A, system.B], [system.C, system.D]])
    rows, columns = sorted(model.shape)
    price = _PRICE * jnp.linalg.norm(jnp.append(model, margin))

    def problem(x: dict[str, Array]) -> tuple[Array, list]:
        P, mu, t, S = x["P"], x["mu"], x["t"], x["S"]
        M = block_diag(P, mu * jnp.eye(p)) @ model + x["move"]
        # At its least over S and t, (tr S + t) / 2 is the Frobenius norm of the move.
        wide = x["move"] if len(model) == rows else x["move"].T
        return (jnp.trace(S) + t) / 2 + price * (jnp.trace(P) + mu) / (n + 1), [
            psd(_bounded_real(P, margin, (1 - margin) * gain * mu, M, discrete), name="gain"),
            psd(jnp.block([[S, wide], [wide.T, t * jnp.eye(columns)]]), name="distance"),
            psd(P - jnp.eye(n), name="storage"),
            nonneg(mu - 1),
        ]

    variables = {"P": Symmetric(n), "S": Symmetric(rows), "move": Matrix(*model.shape)}
    variables |= {"mu": Scalar(), "t": Scalar()}
    solution = minimize(problem, variables, solver=solver, throw=False)
    x, solved = solution.variables, jnp.isfinite(solution.value)
    weight = jnp.where(solved, block_diag(x["P"], x["mu"] * jnp.eye(p)), jnp.eye(n + p))
    move = jnp.linalg.solve(weight, jnp.where(solved, x["move"], 0.0))
    new, P = model + move, weight[:n, :n] / weight[-1, -1]

    M = block_diag(P, jnp.eye(p)) @ new
    proof = block_diag(P, _bounded_real(P, 0 * margin, gain, M, discrete))
    scale = jnp.abs(jnp.diag(proof)) ** -0.5
    # The least eigenvalue must exceed what rounding in the products could have added to it.
    terms = block_diag(jnp.abs(P), jnp.eye(p)) @ jnp.abs(new)
    terms = block_diag(P, _bounded_real(jnp.abs(P), 0 * margin, gain, terms, discrete))
    rounding = _ROUNDING * jnp.linalg.norm(terms * scale * scale[:, None])
    proved = eigvalsh(proof * scale * scale[:, None])[0] > rounding
    status = jnp.where(solved & ~proved, Status.UNVERIFIED, solution.status)
    # Every model has a projection, so a certificate to the contrary proves nothing.
    refuted = (status == Status.INFEASIBLE) | (status == Status.UNBOUNDED)
    status = jnp.where(refuted, Status.STALLED, status)
    status = jnp.where(valid, status, Status.INVALID_INPUT)
    good = valid & solved & proved
    projected = StateSpace(new[:n, :n], new[:n, n:], new[n:, :n], new[n:, n:], system.dt)
    value = jnp.where(good, length(move.ravel()), jnp.nan)
    value, projected, P = frozen_unless(good, (value, projected, P))
    return Projection(value, status, projected, P)
