"""The layer behind `match_model`: its coordinates, its check and its result.

A frequency is a point (x, y): (ω, 1) in continuous time, with (1, 0) at infinity, and
(sin θ/2, cos θ/2) in discrete time. A function with an argument `xp` works in JAX, and in NumPy
with a leading axis for the batch.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Complex, Float

from ..._base.host import blank, on_host
from ..._base.linalg import svd
from ..._base.precomputed import precomputed, variation
from ..._base.result import Result, Status
from ...lmi import Solution, Verdict
from ...systems import StateSpace
from .._lemma.sampled import state_response
from .._poles.deflation import deflate
from ._tolerances import CANCELLATION, SILENT
from .errors import band_maxima, claimed, verdict
from .least_squares import least_squares
from .minimax import Frame, Measured, Minimax, matrix_size
from .nodes import place_nodes
from .pieces import Pieces, fold, no_pieces

Matrices = tuple[Any, Any, Any, Any]


class Match(Result):
    """The result of `match_model`.

    Attributes:
        value: the worst weighted error on the bands without a limit.
        system: the best K.
        errors: the largest unweighted error on each band, measured apart from the LMI.
    """

    system: StateSpace
    errors: Float[Array, " bands"]

    def _printed(self) -> dict[str, Any]:
        return {"system.C": self.system.C, "system.D": self.system.D, "errors": self.errors}


class _Nodes(NamedTuple):
    """The nodes are cos² a e₀ + sin² a `stretch` e₁, for the `angles` a and a piece's two ends."""

    pieces: Pieces
    stretch: Float[Any, "bands 1"]
    angles: Float[Any, "bands K"]
    systems: list[Matrices]  # less the poles that cancel on the bands
    silent: list[Bool[Any, "p m"]]  # the entries of each that are only rounding errors
    singular: Bool[Any, ""]  # whether a pole remains on a band


class MatchingLayer(Minimax):
    """`systems` are the target, left, right and the template. Delays get `degree` poles at 0."""

    systems: tuple[StateSpace, ...]
    degree: int = eqx.field(static=True)

    @property
    def _unknowns(self) -> int:
        _, left, _, template = self.systems
        return left.D.shape[-1] * sum(template.B.shape[-2:])

    def faults(self) -> Mapping[str, Callable[[Any], Any]]:
        message = "a delay needs discrete time: put a Padé approximation in target"
        delays = {} if self.spec.circular else {message: lambda layer: layer.spec.delay != 0}
        return {**super().faults(), **delays}

    def coordinates(self) -> Frame:
        systems, singular = self._regular()
        bands, n = len(self.spec.limited), self.degree + sum(len(A) for A, *_ in systems)
        silent = [np.zeros(D.shape, bool) for *_, D in systems]
        angles = np.zeros((bands, 2 * n + 2))
        nodes = _Nodes(
            no_pieces(bands, bands), angles[:, :1], angles, blank(systems), silent, singular
        )
        nothing = self._no_frame(nodes, self._unknowns, 1, n, matrix_size(*silent[0].shape))
        arguments = nothing, self, systems
        return on_host(MatchingLayer._frame, *arguments, only_if=~singular, vectorised=True)

    def check(self, solution: Solution, frame: Frame) -> Verdict:
        nothing = self._no_measurement(frame, len(self.spec.limited))
        arguments = frame.nodes, frame.fit, solution.variables, solution.value, solution.status
        singular = frame.nodes.singular
        measured = on_host(
            MatchingLayer._measure, nothing, self, *arguments, only_if=~singular, vectorised=True
        )
        status = jnp.where(singular, int(Status.POLE_ON_BAND), measured.status)
        return Verdict(measured.verified, findings=measured, status=status)

    def result(self, solution: Solution, frame: Frame, measured: Measured) -> Match:
        value, coefficients = self._answer(solution, frame, measured)
        template = self.systems[-1]
        CD, n = coefficients.reshape(-1, sum(template.B.shape)), template.n_states
        arguments = self, frame.nodes, CD, measured.angles
        errors = precomputed(measured.errors, MatchingLayer._errors_at, *arguments)
        system = StateSpace(template.A, template.B, CD[:, :n], CD[:, n:], template.dt)
        return Match(value, solution.status, system, errors)

    def _finite(self) -> tuple[StateSpace, ...]:
        return self.systems

    def _remedy(self) -> str:
        return "Use fewer states, inputs, outputs or bands, lower the degree"

    def _regular(self) -> tuple[list[Matrices], Array]:
        """The systems less the poles that cancel on the bands, and whether another is on one."""
        *others, template = self.systems
        # The template's states are all signals, so only a mode that B cannot reach is hidden.
        n, m = template.B.shape
        states = StateSpace(template.A, template.B, np.eye(n), np.zeros((n, m)), template.dt)
        singular: Any
        systems, singular = [], np.False_
        for system in (*others, states):
            A = system.A
            if system.n_states:
                deflated = deflate(system, self.spec.radians)
                system, singular = deflated.system, singular | deflated.singular | deflated.spoilt
                A = system.A + np.eye(len(A)) * system.is_discrete
            systems.append((A, system.B, system.C, system.D))
        return systems, singular

    def _live(self, nodes: _Nodes) -> _Nodes:
        pieces = nodes.pieces.moving_with(self.spec.radians)
        return nodes._replace(pieces=pieces, systems=self._regular()[0])

    def _sampled(self, nodes: _Nodes) -> tuple[Array, Array, Array]:
        return self._weighted(jnp, self._live(nodes))

    def _errors_at(self, nodes: _Nodes, CD: Array, angles: Array) -> Array:
        target, left, signals, _ = self._responses(jnp, self._live(nodes), angles[:, None])
        E = (target - left @ CD @ signals)[:, 0]
        U, _, Vh = svd(E)
        return jnp.einsum("bp,bpm,bm->b", U[..., 0].conj(), E, Vh[:, 0].conj()).real

    def _weighted(self, xp: Any, nodes: _Nodes) -> tuple[Any, Any, Any]:
        target, left, signals, log_denominator = self._responses(xp, nodes, nodes.angles)
        weights = self.spec.weights(xp)[..., None, None, None]
        response = xp.einsum("...pq,...jm->...pmqj", weights * left, signals)
        return response.reshape(*target.shape, -1), weights * target, log_denominator

    def _responses(self, xp: Any, nodes: _Nodes, angles: Any) -> tuple[Any, Any, Any, Any]:
        """The target, what is left and right of [C D], and the log of the denominator."""
        x, y = _points(xp, nodes, angles, self.spec.circular)
        plane, responses = _in_the_plane(xp, x, y, self.spec.circular), []
        log_denominator = self.degree * xp.log(x**2 + y**2) if self.degree else 0 * x
        for matrices, silent in zip(nodes.systems, nodes.silent, strict=True):
            A, B, C, D, silent = (M[..., None, None, :, :] for M in (*matrices, silent))
            if xp is np:
                G = np.where(silent, 0.0, C @ np.linalg.solve(*_pencil(A, B, plane)) + D)
            else:
                X, log = state_response(*matrices[:2], plane)
                G, log_denominator = C @ X + D, log_denominator + log
                G = xp.where(silent, variation(G), G)
            responses.append(G)
        target, left, right, states = responses
        factor = nodes.pieces.gains(xp, self.spec.gain)[..., None]
        if self.spec.circular:
            factor = factor * xp.exp(-2j * self.spec.delay[..., None] * xp.arctan2(x, y))
        signals = xp.concatenate([states @ right, right], axis=-2)
        return factor[..., None, None] * target, left, signals, log_denominator

    # The rest runs on the host.

    def _frame(self, systems: list[Matrices]) -> Frame:
        circular, limited = self.spec.circular, self.spec.limited
        pieces = fold(self.spec.radians, circular)
        poles = np.hstack(
            [np.zeros((len(pieces.edges), 1)), *(np.linalg.eigvals(s[0]) for s in systems)]
        )
        ends = _in_the_plane(np, *_ends(np, pieces.edges, circular), circular)
        factors = ends[..., :1] - ends[..., 1:] * poles[:, None, None]
        counts = [self.degree] + [1] * (poles.shape[1] - 1)
        r, bases = place_nodes(factors[:, :, 0] / factors[:, :, 1], counts)
        stretch = np.exp(np.log(r).mean(axis=-1, keepdims=True))
        nodes = _Nodes(pieces, stretch, np.arctan(np.sqrt(r / stretch)), systems, [], False)
        plane = _in_the_plane(np, *_points(np, nodes, nodes.angles, circular), circular)
        nodes = nodes._replace(silent=[_is_rounding(system, plane) for system in systems])

        response, target, _ = self._weighted(np, nodes)
        weights, lead = self.spec.weights(np), target.shape[:2]
        rows = response.reshape(*lead, -1, self._unknowns) / weights[..., None, None]
        fit = least_squares(
            rows, target.reshape(*lead, -1) / weights[..., None], weights, np.array(limited)
        )
        return self._framed(nodes, fit, response, target, bases)

    def _measure(self, nodes: _Nodes, *solution: Any) -> Measured:
        limited, weights = np.array(self.spec.limited), self.spec.weights(np)
        coefficients, value, status = claimed(*solution, limited)  # type: ignore[call-arg]
        CD = coefficients.reshape(len(value), 1, 1, self.systems[1].D.shape[-1], -1)
        size = np.zeros(len(value))

        def error(angles: np.ndarray) -> np.ndarray:
            target, left, signals, _ = self._responses(np, nodes, angles)
            np.maximum(size, abs(target).max(axis=(1, 2, 3, 4)), out=size)
            E = target - left @ CD @ signals
            return np.linalg.norm(E, None if 1 in E.shape[-2:] else 2, axis=(-2, -1))

        angles = np.pad(nodes.angles, ((0, 0), (0, 0), (1, 1)), constant_values=(0, np.pi / 2))
        grid = angles[..., :-1, None] + np.diff(angles)[..., None] * np.arange(3) / 3
        errors, angles = band_maxima(
            error, np.dstack([grid.reshape(*weights.shape, -1), angles[..., -1:]])
        )
        terms = np.where(size > 0, CANCELLATION * size, 1.0)[:, None] * weights
        status, verified = verdict(status, value, errors * weights, terms, limited, self.smoothed)
        return Measured(status, verified, value, coefficients, errors, angles)


def _ends(xp: Any, edges: Any, circular: bool) -> tuple[Any, Any]:
    if circular:
        return xp.sin(edges / 2), xp.cos(edges / 2)
    return xp.where(xp.isinf(edges), 1.0, edges), 1.0 - xp.isinf(edges)


def _points(xp: Any, nodes: _Nodes, angles: Any, circular: bool) -> tuple[Any, Any]:
    first, second = xp.cos(angles) ** 2, nodes.stretch * xp.sin(angles) ** 2
    ends = _ends(xp, nodes.pieces.edges, circular)
    x, y = ((first * end[..., :1] + second * end[..., 1:]) / (first + second) for end in ends)
    return x, y


def _in_the_plane(xp: Any, x: Any, y: Any, circular: bool) -> Complex[Any, "... 2"]:
    """The numerator and the denominator of s or z."""
    return xp.stack([y + 1j * x, y - 1j * x] if circular else [1j * x, y + 0j], axis=-1)


def _pencil(A: np.ndarray, B: np.ndarray, plane: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """M and N for which the response of the states is M⁻¹ N."""
    x, y = plane[..., :1, None], plane[..., 1:, None]
    return x * np.eye(A.shape[-1]) - y * A, y * B


def _is_rounding(system: Matrices, plane: np.ndarray) -> Bool[np.ndarray, "batch p m"]:
    """The entries of the response that are only rounding errors at all of these points."""
    A, B, C, D = (M[:, None, None] for M in system)
    M, N = _pencil(A, B, plane)
    X = np.linalg.solve(M, N)
    terms = abs(C) @ abs(X) + abs(D) + abs(C @ np.linalg.inv(M)) @ (abs(M) @ abs(X) + abs(N))
    return (abs(C @ X + D) <= SILENT * terms).all(axis=(1, 2))
