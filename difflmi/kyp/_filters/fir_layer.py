"""The layer behind `design_fir`: its coordinates, its check and its result."""

from collections.abc import Callable, Mapping
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._base.host import on_host
from ..._base.precomputed import precomputed
from ..._base.result import Result, Status
from ...lmi import Solution, Verdict
from ...systems import StateSpace
from ._tolerances import FORGIVEN, INSET, NOISE
from .errors import band_maxima, claimed, frequency_response, verdict
from .least_squares import least_squares
from .minimax import Frame, Measured, Minimax
from .pieces import Pieces, fold, no_pieces, with_gaps
from .shapes import Shape, shape_faults
from .taps import Nodes, Sampler, demands

_PLACES = np.linspace(0, 1, 33)  # where the sizes of gains and weights are taken; one is the middle


class FIRDesign(Result):
    r"""The result of `design_fir`: the filter $H(z) = \sum_k \text{taps}_k\,z^{-k}$.

    Its errors are measured on the taps, apart from the LMI.

    Attributes:
        value: the worst weighted error on the bands without a limit.
        taps: the impulse response, as `scipy.signal.lfilter` takes it.
        errors: the largest unweighted error on each band.
        transition_gain: the largest gain between the bands, or zero if they leave no gap.
    """

    taps: Float[Array, " taps"]
    errors: Float[Array, " bands"]
    transition_gain: Float[Array, ""]

    @property
    def system(self) -> StateSpace:
        """The filter as a discrete-time system."""
        n = len(self.taps) - 1
        return StateSpace(np.eye(n, k=-1), np.eye(n, 1), self.taps[None, 1:], self.taps[:1], True)


class FIRLayer(Minimax):
    """The first `count` bands are the caller's. Any others limit the gaps between those.

    `shapes` is empty if all bands are plain.
    """

    shapes: tuple[Shape, ...]
    sampler: Sampler = eqx.field(static=True)
    count: int = eqx.field(static=True)

    @property
    def _unknowns(self) -> int:
        return self.sampler.order // (2 if self.sampler.linear_phase else 1) + 1

    def faults(self) -> Mapping[str, Callable[[Any], Any]]:
        faults = {**super().faults(), **(shape_faults() if self.shapes else {})}
        if self.sampler.linear_phase:
            faults[
                "linear_phase=True needs gains that are all real or all imaginary, and fixes the "
                f"delay at {self.sampler.order / 2}"
            ] = FIRLayer._is_not_linear
        return faults

    def messages(self, result: Any) -> Mapping[Status, str]:
        return {
            **super().messages(result),
            Status.UNVERIFIED: "The errors of the design differ from the bound of its LMI. If a "
            "delay is long or negative, or a shape is a function that changes quickly, raise "
            "degree=. Split a band where its shape has a corner. If the bands leave wide gaps, the "
            "taps may be too large for float64: set transition_limit= or lower the order.",
        }

    def coordinates(self) -> Frame:
        bands, n = len(self.spec.limited), self.sampler.denominator_degree(self.shapes)
        nodes = Nodes(no_pieces(2 * self.count + 1, bands), np.zeros((bands, 2 * n + 2)), False)
        sides = 2 if self.sampler.linear_phase else 1
        nothing = self._no_frame(nodes, self.sampler.order + 1, sides, n, 2 // sides)
        return on_host(FIRLayer._frame, nothing, self, vectorised=True)

    def check(self, solution: Solution, frame: Frame) -> Verdict:
        nothing = self._no_measurement(frame, 2 * self.count + 1)
        arguments = frame.nodes, frame.fit, solution.variables, solution.value, solution.status
        measured = on_host(FIRLayer._measure, nothing, self, *arguments, vectorised=True)
        return Verdict(measured.verified, findings=measured, status=measured.status)

    def result(self, solution: Solution, frame: Frame, measured: Measured) -> FIRDesign:
        value, taps = self._answer(solution, frame, measured)
        arguments = self, frame.nodes.pieces, taps, measured.angles
        errors = precomputed(measured.errors, FIRLayer._errors_at, *arguments)
        count = self.count
        return FIRDesign(value, solution.status, taps, errors[:count], errors[count:].max())

    def _finite(self) -> None:
        return None  # the faults name what is infinite

    def _remedy(self) -> str:
        order, degree = self.sampler.order, self.sampler.degree
        remedies = {
            "Lower the order or use fewer bands": True,
            "set linear_phase=True": not self.sampler.linear_phase,
            "keep the delays within [0, order] and degree= low": degree > order + 17,
        }
        return ", ".join(remedy for remedy, helps in remedies.items() if helps)

    def _sampled(self, nodes: Nodes) -> tuple[Array, Array, Array]:
        nodes = nodes._replace(pieces=nodes.pieces.moving_with(self.spec.radians))
        response, target, log_denominator = self.sampler.sample(jnp, self.spec, self.shapes, nodes)
        return response[:, :, None, None], target[..., None, None], log_denominator

    def _errors_at(self, pieces: Pieces, taps: Array, angles: Array) -> Array:
        pieces, u = pieces.moving_with(self.spec.radians), jnp.sin(angles[:, None]) ** 2
        frequency, target = self._target(jnp, pieces)(u)
        actual = jnp.exp(-1j * frequency * np.arange(len(taps))) @ taps
        return abs(actual - target[:, 0]) * pieces.present

    def _target(self, xp: Any, pieces: Pieces) -> Callable[[Any], tuple[Any, Any]]:
        """From places u on the leading pieces to their frequencies and the wanted response."""
        spec, shapes, bands = self.spec, self.shapes, len(self.spec.limited)
        delay = self.sampler.order / 2 if self.sampler.linear_phase else spec.delay[..., None]
        plain = pieces.gains(xp, spec.gain)[..., None]

        def at(u: Any) -> tuple[Any, Any]:
            edges = pieces.edges[..., : u.shape[-2], :]
            frequency = (1 - u) * edges[..., :1] + u * edges[..., 1:]
            gain = demands(xp, spec, shapes, pieces, u)[0] if shapes else plain
            target = gain * xp.exp(-1j * delay * frequency[..., :bands, :])
            return frequency, xp.concatenate([target, 0 * frequency[..., bands:, :]], axis=-2)

        return at

    # The rest runs on the host.

    def _is_not_linear(self) -> bool:
        """Whether neither symmetric nor antisymmetric taps can follow the bands."""
        factors = [shape.gain.probed() for shape in self.shapes] or [
            np.ones(1)
        ] * self.spec.gain.size
        gains = [gain * factor for gain, factor in zip(self.spec.gain, factors, strict=True)]
        real, imaginary = (abs(part(np.concatenate(gains))).max() for part in (np.real, np.imag))
        odd_delay = (self.spec.delay != 0) & (self.spec.delay != self.sampler.order / 2)
        mixed = min(real, imaginary) > NOISE * max(real, imaginary)
        return mixed or any(gains[i].any() for i in np.flatnonzero(odd_delay))

    def _sizes(self, pieces: Pieces) -> tuple[np.ndarray, np.ndarray]:
        """The gains along all bands, and the size of each band's weight at its middle."""
        u = _PLACES + np.zeros((*self.spec.gain.shape, 1))
        gain, weight = demands(np, self.spec, self.shapes, pieces, u)
        return gain.reshape(len(gain), -1), abs(weight[..., weight.shape[-1] // 2])

    def _frame(self) -> Frame:
        spec, shapes, sampler, bands = self.spec, self.shapes, self.sampler, len(self.spec.limited)
        pieces = with_gaps(fold(spec.radians, True), self.count)
        gains, weights = self._sizes(pieces)
        odd = sampler.linear_phase & (abs(gains.imag).max(axis=1) > abs(gains.real).max(axis=1))
        shares, bases = sampler.place(shapes, pieces, bands)
        nodes = Nodes(pieces, shares, odd)
        response, target = rows, wanted = sampler.sample(np, spec, shapes, nodes)[:2]
        if sampler.linear_phase and not shapes:
            rows, wanted = sampler.on_arcs(spec, nodes)

        free, rank = sampler.free_taps(shapes, odd)
        rank = rank * (np.diff(pieces.edges[:, :bands]) > 0).any(axis=(1, 2))
        rows, wanted = rows @ free[:, None] / weights[..., None, None], wanted / weights[..., None]
        fit = least_squares(rows, wanted, weights, np.array(spec.limited), rank)
        fit = fit._replace(start=(free @ fit.start[..., None])[..., 0], basis=free @ fit.basis)
        return self._framed(
            nodes, fit, response[..., None, None, :], target[..., None, None], bases
        )

    def _measure(self, nodes: Nodes, *solution: Any) -> Measured:
        limited, pieces = np.array(self.spec.limited), nodes.pieces
        taps, value, status = claimed(*solution, limited)  # type: ignore[call-arg]
        gains, weights = self._sizes(pieces)
        size = abs(gains).max(axis=1, keepdims=True)
        # What is forgiven grows with the gain, and never with the taps.
        rounding = size * np.where(limited, NOISE * (3 + taps.shape[1] / 10), FORGIVEN)

        wanted = self._target(np, pieces)

        def error(angles: np.ndarray, inset: float = 0.0) -> np.ndarray:
            frequency, target = wanted(np.maximum(np.sin(angles) ** 2, inset))
            actual = frequency_response(taps, frequency)
            return abs(actual - target) * pieces.present[:, : angles.shape[1], None]

        def emphasised(angles: np.ndarray) -> np.ndarray:
            u = np.maximum(np.sin(angles) ** 2, INSET)
            weight = demands(np, self.spec, self.shapes, pieces, u)[1]
            return np.maximum(error(angles, INSET) - rounding[..., None], 0.0) * abs(weight)

        grid = np.linspace(0, np.pi / 2, 4 * self.sampler.degree + 9) + 0 * pieces.edges[..., :1]
        errors, angles = band_maxima(error, grid)
        weighted = np.maximum(errors[:, : len(limited)] - rounding, 0.0) * weights
        if self.shapes:
            # The nodes crowd where a weight is steep.
            both = np.dstack([grid[:, : len(limited)], np.arcsin(np.sqrt(nodes.shares))])
            weighted = band_maxima(emphasised, np.sort(both))[0]

        # Large taps may miss the LMI's value by their own rounding. If they meet every limit, they
        # are still a design, but SUBOPTIMAL, and its value is the one that was measured.
        reached, size = (weighted * ~limited).max(axis=1), np.where(size > 0, size, 1.0) * weights
        usable = verdict(status, reached, weighted, size, limited, self.smoothed)[1]
        status, verified = verdict(status, value, weighted, size, limited, self.smoothed)
        noise = NOISE * abs(taps).sum(axis=1) * (weights * ~limited).max(axis=1)
        rounded = (status == Status.UNVERIFIED) & usable & (abs(reached - value) < noise)
        status = np.where(rounded, Status.SUBOPTIMAL, status)
        value = np.where(rounded, reached, value)
        return Measured(status, verified | rounded, value, taps, errors, angles)
