"""Rebuild the controller, and judge it on the caller's own plant. Host code."""

from typing import NamedTuple

import numpy as np

from ..._base.balancing import balance
from ..._base.result import Status
from ..._base.riccati import Stage, riccati
from ...kyp._extremes.measures import Measure
from ...kyp._extremes.worst_case import worst_case
from ...kyp._poles.split import Matrices as System
from ._tolerances import PROBE, RANK
from .frame import Frame
from .inequalities import Unknowns
from .modes import allowed, evened
from .specification import Matrix, Plant, Specification, Term


class Design(NamedTuple):
    """A controller, the norms of its closed loop, and its cost: infinite if a demand is not met."""

    controller: System
    norms: Matrix
    cost: float
    speed: float  # the largest distance of a closed-loop pole from s = 0, or from z = 1


def no_design(spec: Specification) -> Design:
    n, m, p = len(spec.matrices[0]), spec.n_controls, spec.n_measurements
    zeros = System(*(np.zeros(shape) for shape in [(n, n), (n, p), (m, n), (m, p)]))
    return Design(zeros, np.full(len(spec.terms), np.nan), np.inf, np.inf)


def design_from(spec: Specification, frame: Frame, x: Unknowns) -> Design:
    """The controller of a point of the inequalities, and what it achieves."""
    try:
        return _examined(spec, _controller(spec, frame, x))
    except np.linalg.LinAlgError:
        return no_design(spec)


def high_gain(spec: Specification, frame: Frame, design: Design) -> float:
    """The controller's gain at the speed of the fastest pole, in this frame's units of u and y."""
    A, B, C, D = design.controller
    point = spec.discrete + PROBE * design.speed
    response = C @ np.linalg.solve(point * np.eye(len(A)) - A, B) + D
    return float(np.linalg.norm(response / frame.controls[:, None] / frame.measurements, 2))


def _controller(spec: Specification, frame: Frame, x: Unknowns) -> System:
    """Undo the change of variables, with M Nᵀ = I - X Y, and then the frame."""
    plant = frame.view(spec)
    N = np.linalg.cholesky(x.Y - np.linalg.inv(x.X))
    M = -x.X @ N
    from_y, to_u = x.B - x.Y @ plant.B2 @ x.D, x.C - x.D @ plant.C2 @ x.X
    inner = x.A - x.B @ plant.C2 @ x.X - x.Y @ (plant.B2 @ to_u + plant.A @ x.X)
    A = np.linalg.solve(M, np.linalg.solve(N, inner).T).T
    B, C = np.linalg.solve(N, from_y), np.linalg.solve(M, to_u.T).T

    # So far the controller reads y - D22 u.
    C, D = np.hsplit(
        np.linalg.solve(np.eye(len(C)) + x.D @ plant.D22, np.hstack([C, x.D])), [len(A)]
    )
    A, B = A - B @ plant.D22 @ C, B - B @ plant.D22 @ D

    u, y, root = frame.controls[:, None], frame.measurements, np.sqrt(frame.rate)
    A, B, C = frame.rate * A, root * B * y, root * u * C
    d = balance(np.block([[A, abs(B).max(1, keepdims=True)], [abs(C).max(0), 0.0]]))
    d = d[:-1] / d[-1]
    return System(
        A * d / d[:, None] + spec.discrete * np.eye(len(A)), B / d[:, None], C * d, u * D * y
    )


def _examined(spec: Specification, controller: System) -> Design:
    A = _closed(spec.plant, controller).A
    poles = np.linalg.eigvals(A)
    if not allowed(spec, poles, abs(evened(A)).max()).all():
        return no_design(spec)
    norms = np.array([_norm(spec, term, controller) for term in spec.terms])
    limits = np.array([np.inf if term.limit is None else term.limit for term in spec.terms])
    if not np.all(norms < limits):
        return no_design(spec)
    return Design(controller, norms, spec.cost(norms), abs(poles - spec.discrete).max())


def _closed(plant: Plant, controller: System) -> System:
    A, B1, B2, C1, C2, D11, D12, D21, D22 = plant
    K, n = controller, len(A)
    # u and y, as matrices that act on the plant's state, the controller's, and w.
    u = np.linalg.solve(np.eye(len(K.D)) - K.D @ D22, np.hstack([K.D @ C2, K.C, K.D @ D21]))
    y = np.hstack([C2, 0 * C2, D21]) + D22 @ u
    rates = np.vstack(
        [np.hstack([A, 0 * A, B1]) + B2 @ u, np.hstack([0 * A, K.A, 0 * B1]) + K.B @ y]
    )
    z = np.hstack([C1, 0 * C1, D11]) + D12 @ u
    return System(*np.hsplit(rates, [2 * n]), *np.hsplit(z, [2 * n]))


def _norm(spec: Specification, term: Term, controller: System) -> float:
    plant = spec.plant.channel(term)
    A, B, C, D = _closed(plant, controller)
    d = balance(A)
    closed = System(A * d / d[:, None], B / d[:, None], C * d, D)
    if not term.is_h2:
        return _peak(closed, spec.discrete)
    if spec.discrete:
        return _h2(closed)
    sizes = (np.linalg.norm(M) for M in (plant.D12, controller.D, plant.D21))
    if np.linalg.norm(D) > RANK * (np.linalg.norm(plant.D11) + np.prod([*sizes])):
        return np.inf
    return _h2(_cayley(closed))


def _cayley(system: System) -> System:
    """A discrete system with the H2 norm of a strictly proper continuous one."""
    A, B, C, D = system
    sizes, I = abs(np.linalg.eigvals(A)), np.eye(len(A))
    shift = np.sqrt(sizes.min() * sizes.max())
    inverse = np.linalg.inv(shift * I - A)
    return System(2 * shift * inverse - I, np.sqrt(2 * shift) * inverse @ B, C, 0 * D)


def _h2(system: System) -> float:
    A, B, C, D = system
    root = riccati([Stage(A, np.zeros((len(A), 1)), C)])
    return np.hypot(np.linalg.norm(root @ B), np.linalg.norm(D))


def _peak(system: System, discrete: bool) -> float:
    axis = np.array([[0.0, np.pi if discrete else np.inf]])
    worst, _ = worst_case(Measure.PEAK, system, axis, discrete, None)
    return worst.value * (1 + worst.gap) if worst.status == Status.OPTIMAL else np.inf
