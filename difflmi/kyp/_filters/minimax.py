"""The best fit, in the worst case over bands, of a response that is linear in its coefficients.

    minimise t   subject to   ‖response · c - target‖ ≤ 1 on limited bands, and ≤ t on the others

The response and the target include their weights. Host code samples the inequality at the nodes.
JAX samples it again only to differentiate it, so `_inequality` works in both.
"""

import abc
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Inexact, Int, PyTree

from ..._base.host import blank
from ..._base.precomputed import precomputed, variation
from ..._base.result import Status
from ...lmi import Formulation, Samples, Solution, Vector, nonneg, sum_of_squares
from ._tolerances import BACK_OFF
from .band import Specification
from .least_squares import Fit
from .nodes import for_matrices


class Frame(NamedTuple):
    """The coordinates of the LMI. `nodes` is whatever the layer needs to sample it again.

    Per constraint, `samples` holds the slopes in (y, t / level) and the constant of the matrices
    that must be semidefinite. A band has two constraints if its error is real, and otherwise one.
    """

    nodes: PyTree
    fit: Fit
    samples: list[tuple[Float[Any, "yt K q q"], Float[Any, "K q q"]]]
    bases: list[tuple[Float[Any, "K q qd"], Float[Any, "K q qd"]]]


class Measured(NamedTuple):
    """What the check finds: the answer, and the largest error on each piece and where it lies."""

    status: Int[Any, ""]
    verified: Bool[Any, ""]
    value: Float[Any, ""]
    coefficients: Float[Any, " v"]
    errors: Float[Any, " pieces"]
    angles: Float[Any, " pieces"]


class Minimax(Formulation):
    """What `design_fir` and `match_model` share. A `smoothed` solver stops short of the optimum."""

    spec: Specification
    smoothed: bool = eqx.field(static=True)

    @property
    @abc.abstractmethod
    def _unknowns(self) -> int:
        """The number of coefficients that can be chosen freely."""

    @abc.abstractmethod
    def _sampled(self, nodes: PyTree) -> tuple[Array, Array, Array]:
        """In JAX, the weighted response and target at the nodes, and log |d|² up to a constant."""

    def faults(self) -> Mapping[str, Callable[[Any], Any]]:
        return self.spec.faults()

    def messages(self, result: Any) -> Mapping[Status, str]:
        return {
            Status.INFEASIBLE: "The limits are infeasible at this order. Raise the order, relax a "
            "limit or widen a transition.",
            Status.UNVERIFIED: "The errors of the design differ from the bound of its LMI. If a "
            "delay is long or negative, raise degree=.",
        }

    def variables(self) -> Vector:
        return Vector(self._unknowns + 1)

    def problem(self, x: Float[Array, " yt"], frame: Frame) -> tuple[Array, list]:
        samples = precomputed(frame.samples, _samples, self, frame.nodes, frame.fit)
        terms = [[Samples(basis) for basis in pair] for pair in frame.bases]
        sides = len(samples) // len(terms)
        constraints = [
            sum_of_squares(jnp.tensordot(x, slope, 1) + offset, terms[index // sides])
            for index, (slope, offset) in enumerate(samples)
        ]
        return frame.fit.level * x[-1], constraints + [nonneg(x[-1])] * all(self.spec.limited)

    def _no_frame(self, nodes: PyTree, v: int, sides: int, n: int, q: int) -> Frame:
        """A `Frame` of NaN, which spares the solve: v coefficients, a denominator of degree n."""
        bands, w, K = len(self.spec.limited), self._unknowns, 2 * n + 2
        shapes = (v,), (v, w), (), (), (w + 1, K, q, q), (K, q, q), (K, q, q * (n + 1))
        *fit, slope, offset, basis = (np.broadcast_to(np.nan, shape) for shape in shapes)
        return Frame(
            nodes, Fit(*fit), [(slope, offset)] * (sides * bands), [(basis, basis)] * bands
        )

    def _framed(self, nodes: PyTree, fit: Fit, response: Any, target: Any, bases: Any) -> Frame:
        """On the host, the frame for a weighted response and target, and bases of `place_nodes`."""
        samples = _inequality(np, response, target, fit, self.spec.limited)
        bases = np.moveaxis(for_matrices(bases, samples.shape[-1]), 0, 2)
        return Frame(nodes, fit, _by_constraint(np, samples), list(map(tuple, bases)))

    def _no_measurement(self, frame: Frame, pieces: int) -> Measured:
        nothing = np.full(pieces, np.nan)
        return Measured(
            int(Status.UNVERIFIED), False, np.nan, blank(frame.fit.start), nothing, nothing
        )

    def _answer(self, solution: Solution, frame: Frame, measured: Measured) -> tuple[Array, Array]:
        """The value and the coefficients that were measured, with the solution's derivatives."""
        value = measured.value + jnp.where(measured.value > 0, variation(solution.value), 0.0)
        return value, measured.coefficients + frame.fit.basis @ variation(solution.variables[:-1])


def _inequality(
    xp: Any,
    response: Inexact[Any, "... bands K p m v"],
    target: Inexact[Any, "... bands K p m"],
    fit: Fit,
    limited: tuple[bool, ...],
) -> Float[Any, "... bands sides K columns q q"]:
    """The coefficients of y, of t / level and of 1, in units of each band's bound."""
    is_limited, (*lead, bands, K, p, m, v) = np.array(limited), response.shape
    w = fit.basis.shape[-1]
    columns = xp.concatenate([fit.basis, 0 * fit.start[..., None], fit.start[..., None]], axis=-1)
    E = (response.reshape(*lead, -1, v) @ columns).reshape(*lead, bands, K, p, m, w + 2)
    E = xp.moveaxis(E - target[..., None] * np.eye(w + 2)[-1], -1, -3)
    E = E / xp.where(is_limited, 1.0, fit.level[..., None])[..., None, None, None, None]
    bound = np.eye(2, w + 2, w)[is_limited.astype(int)] * (1 - BACK_OFF * is_limited[:, None])
    sides = _as_symmetric(xp, E)
    return sides + bound[:, None, None, :, None, None] * np.eye(sides.shape[-1])


def matrix_size(p: int, m: int) -> int:
    """The size q of the inequality for a complex p × m error."""
    return 2 if p == m == 1 else 2 * (p + m) - (min(p, m) == 1)


def _as_symmetric(xp: Any, E: Inexact[Any, "... K columns p m"]) -> Any:
    """Real symmetric matrices whose least eigenvalue is -‖E‖, on a new axis of sides before K."""
    E = E[..., None, :, :, :, :]
    if not xp.iscomplexobj(E):
        return E * np.array([-1.0, 1.0]).reshape(2, 1, 1, 1, 1)
    if E.shape[-2:] == (1, 1):
        return (E * np.array([[1, -1j], [-1j, -1]])).real
    E = E if E.shape[-2] >= E.shape[-1] else E.mT
    # The real form has each singular value twice, and for a vector one column of it will do.
    real = xp.block([[E.real, -E.imag], [E.imag, E.real]])[..., : 1 if E.shape[-1] == 1 else None]
    rows, columns = real.shape[-2:]
    corner = xp.pad(real, [(0, 0)] * (real.ndim - 2) + [(0, columns), (rows, 0)])
    return corner + corner.mT


def _samples(layer: Minimax, nodes: PyTree, fit: Fit) -> list:
    """The bases hold a constant copy of the denominator, so its derivative goes to the samples."""
    response, target, log_denominator = layer._sampled(nodes)
    samples = _inequality(jnp, response, target, fit, layer.spec.limited)
    growth = jnp.exp(variation(log_denominator))
    return _by_constraint(jnp, samples * growth[:, None, :, None, None, None])


def _by_constraint(xp: Any, samples: Float[Any, "... bands sides K columns q q"]) -> list:
    samples = xp.moveaxis(samples.reshape(*samples.shape[:-6], -1, *samples.shape[-4:]), -3, -4)
    slopes, offsets = samples[..., :-1, :, :, :], samples[..., -1, :, :, :]
    return list(zip(xp.moveaxis(slopes, -5, 0), xp.moveaxis(offsets, -4, 0), strict=True))
