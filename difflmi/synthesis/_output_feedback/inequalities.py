"""The inequalities of Scherer, Gahinet and Chilali (1997), in their change of variables.

With the unknowns X, Y, Â, B̂, Ĉ and D̂, the closed loop and its Lyapunov matrix are congruent to

    𝐀 = [[A X + B2 Ĉ, A + B2 D̂ C2], [Â, Y A + B̂ C2]]      𝐁 = [[B1 + B2 D̂ D21], [Y B1 + B̂ D21]]
    𝐂 = [C1 X + D12 Ĉ, C1 + D12 D̂ C2]                     𝐃 = D11 + D12 D̂ D21
    𝐗 = [[X, I], [I, Y]]

which are affine, so every inequality of analysis becomes one of design.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from ...lmi import Matrix as Rectangular
from ...lmi import Scalar, Symmetric, nonneg, nsd, psd
from .feedthrough import Feedthrough
from .frame import Frame
from .specification import Matrix, Plant, Specification


class Unknowns(NamedTuple):
    """`squares` bound the terms' squared norms, by their traces, and `gain` the controller's."""

    X: Any
    Y: Any
    A: Any
    B: Any
    C: Any
    D: Any
    squares: list[Any]
    gain: Any

    @property
    def mean_diagonal(self) -> Any:
        return (self.X + self.Y).trace() / (2 * len(self.X))


class Aim(NamedTuple):
    """Which problem to solve. The size is the bound on the gains plus the mean diagonal of 𝐗.

    Attributes:
        cost, size: their factors in the objective.
        per_cost, per_gain, per_trace: one over the bounds on the squared cost and on the two parts
            of the size, or zero for no bound.
        sized: 1 if the size counts at all, and else 0.
    """

    cost: Any = 0.0
    size: Any = 0.0
    per_cost: Any = 0.0
    per_gain: Any = 0.0
    per_trace: Any = 0.0
    sized: Any = 1.0


def unknowns(spec: Specification) -> Unknowns:
    n, m, p = len(spec.matrices[0]), spec.n_controls, spec.n_measurements
    squares = [Symmetric(len(term.outputs) if term.is_h2 else 1) for term in spec.terms]
    A, B, C, D = (Rectangular(*shape) for shape in [(n, n), (n, p), (m, n), (m, p)])
    return Unknowns(Symmetric(n), Symmetric(n), A, B, C, D, squares, Scalar())


def with_feedthrough(
    spec: Specification, frame: Frame, feedthrough: Feedthrough | None, x: Unknowns
) -> Unknowns:
    """The unknowns with a D̂ that keeps every H2 norm finite."""
    if feedthrough is None:
        return x
    units = frame.controls[:, None] * frame.measurements
    return x._replace(D=feedthrough.solution(spec, units * x.D) / units)


def pose(spec: Specification, x: Unknowns, frame: Frame, aim: Aim) -> tuple[Any, list]:
    """The objective and the constraints."""
    plant = frame.view(spec)
    X, Y, I = x.X, x.Y, np.eye(len(x.X))
    lyapunov = jnp.block([[X, I], [I, Y]])
    A = jnp.block(
        [
            [plant.A @ X + plant.B2 @ x.C, plant.A + plant.B2 @ x.D @ plant.C2],
            [x.A, Y @ plant.A + x.B @ plant.C2],
        ]
    )
    step = frame.rate if spec.discrete else None
    constraints, squares, limited = [_gains(plant, x, lyapunov, aim.sized)], [], []
    for index, (term, square) in enumerate(zip(spec.terms, x.squares, strict=True)):
        own, unit = plant.channel(term), frame.norms[index]
        B = jnp.block([[own.B1 + own.B2 @ x.D @ own.D21], [Y @ own.B1 + x.B @ own.D21]])
        C = jnp.block([own.C1 @ X + own.D12 @ x.C, own.C1 + own.D12 @ x.D @ own.C2]) / unit
        D = (own.D11 + own.D12 @ x.D @ own.D21) / unit
        if term.is_h2:
            constraints += _h2(lyapunov, A, B, C * frame.rate**0.5, D, square, step)
        else:
            constraints.append(_bounded_real(lyapunov, A, B, C, D, square[0, 0], step))
        squares.append(unit**2 * jnp.trace(square))
        if term.limit is not None:
            limited.append(squares[-1] / term.limit**2)
    for (L, M), G in zip(spec.region, frame.whiteners, strict=True):
        L = L + M + M.T if spec.discrete else L
        half = jnp.kron(G @ L @ G.T / 2, lyapunov) + jnp.kron(frame.rate * G @ M @ G.T, A)
        constraints.append(nsd(half + half.T))

    cost = spec.squared_cost(squares)
    shares = [aim.per_cost * cost, aim.per_gain * x.gain, aim.per_trace * x.mean_diagonal]
    constraints.append(nonneg(1 - jnp.stack(shares + limited)))
    return aim.cost * cost + aim.size * (x.gain + x.mean_diagonal), constraints


def _symmetric(rows: list[list[Any]]) -> Matrix:
    """The symmetric matrix with this lower triangle of blocks. None is a block of zeros."""
    sizes = [len(row[-1]) for row in rows]

    def entry(i: int, j: int) -> Matrix:
        block = rows[max(i, j)][min(i, j)]
        return np.zeros((sizes[i], sizes[j])) if block is None else block if j <= i else block.T

    return jnp.block([[entry(i, j) for j in range(len(rows))] for i in range(len(rows))])


def _dissipation(X: Matrix, A: Matrix, B: Matrix, step: Any) -> list[list[Any]]:
    """The rows of "the stored energy grows by less than |w|²", which must be negative."""
    rows = [[A + A.T], [B.T, -np.eye(B.shape[1])]]
    return rows if step is None else [*rows, [step**0.5 * A, step**0.5 * B, -X]]


def _bounded_real(
    X: Matrix, A: Matrix, B: Matrix, C: Matrix, D: Matrix, square: Any, step: Any
) -> Any:
    rows = _dissipation(X, A, B, step)
    return nsd(_symmetric([*rows, [C, D, *[None] * (len(rows) - 2), -square * np.eye(len(C))]]))


def _h2(X: Matrix, A: Matrix, B: Matrix, C: Matrix, D: Matrix, square: Matrix, step: Any) -> list:
    """X⁻¹ bounds the Gramian of the state, and `square` that of z."""
    output = [[X], [C, square]]
    if step is not None:
        output.append([None, D.T, np.eye(D.shape[1])])
    return [nsd(_symmetric(_dissipation(X, A, B, step))), psd(_symmetric(output))]


def _gains(plant: Plant, x: Unknowns, lyapunov: Matrix, sized: Any) -> Any:
    """𝐗 ⪰ 0, and a bound on the gains from y to the state, from the state to u, and from y to u.

    The state is measured by its energy, so these gains grow without bound as I - XY gets singular.
    """
    from_y = sized * jnp.block([[plant.B2 @ x.D], [x.B]])
    to_u = sized * jnp.block([x.C, x.D @ plant.C2])
    y, u = (x.gain * np.eye(size) for size in x.D.shape[::-1])
    return psd(_symmetric([[lyapunov], [from_y.T, y], [to_u, sized * x.D, u]]))
