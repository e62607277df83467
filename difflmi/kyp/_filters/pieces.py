"""Bands reflected onto [0, π] or [0, ∞], which holds all there is to know of a real system."""

import math
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Complex, Float

from ..._base.precomputed import variation
from ._tolerances import EDGE_SLACK, LEAST_GAP

TURN = 2 * math.pi


class Pieces(NamedTuple):
    """Intervals of positive frequencies: the bands, and then perhaps the gaps between them.

    `motion` is the derivative of their edges by those of the bands. A band that was `mirrored` from
    negative frequencies has the conjugate gain, and a gap is not `present` if it is empty.
    """

    edges: Float[Any, "pieces 2"]
    motion: Float[Any, "pieces 2 edges"]
    mirrored: Bool[Any, " bands"]
    present: Bool[Any, " pieces"]

    def moving_with(self, radians: Float[Array, "bands 2"]) -> "Pieces":
        """The same pieces in JAX, with their derivatives by the edges of the bands."""
        change = variation(jnp.where(jnp.isfinite(radians), radians, 0.0))
        return self._replace(edges=self.edges + self.motion @ change.ravel())

    def gains(self, xp: Any, gain: Complex[Any, "... bands"]) -> Complex[Any, "... bands"]:
        """The gains at positive frequencies."""
        return xp.where(self.mirrored, gain.conj(), gain)


def no_pieces(count: int, bands: int) -> Pieces:
    """The shapes of `Pieces`, for `on_host`."""
    edges, motion = np.zeros((count, 2)), np.zeros((count, 2, 2 * bands))
    return Pieces(edges, motion, np.zeros(bands, bool), np.zeros(count, bool))


def centred(edges: Float[np.ndarray, "... 2"], circular: bool) -> Float[np.ndarray, "... 2"]:
    """On the circle, the same bands with their middles between -π and π."""
    if not circular:
        return edges
    return edges - TURN * ((edges.mean(-1, keepdims=True) + np.pi * (1 - EDGE_SLACK)) // TURN)


def fold(radians: Float[np.ndarray, "batch bands 2"], circular: bool) -> Pieces:
    """The bands at positive frequencies."""
    edges, count = centred(radians, circular), radians.shape[1]
    mirrored = (edges[..., 1] <= -edges[..., 0]) & (edges[..., 0] < 0)
    motion = np.eye(2 * count).reshape(count, 2, -1)
    edges = np.where(mirrored[..., None], -edges[..., ::-1], edges)
    motion = np.where(mirrored[..., None, None], -motion[:, ::-1], motion)
    # What now lies beyond 0 or π is the image of frequencies that the band holds already.
    inside = np.clip(edges, 0.0, np.pi if circular else np.inf)
    return Pieces(inside, motion * (inside == edges)[..., None], mirrored, np.ones_like(mirrored))


def with_gaps(pieces: Pieces, count: int) -> Pieces:
    """The first `count` pieces, and the `count + 1` intervals that they leave of [0, π]."""
    edges, motion = pieces.edges[:, :count], pieces.motion[:, :count]
    order = np.argsort(edges, axis=1, kind="stable")

    def between(ends: np.ndarray, first: float, last: float) -> np.ndarray:
        """From each upper edge to the next lower one."""
        ends = np.take_along_axis(ends, order[..., None], axis=1)
        gaps = np.empty((len(ends), count + 1, *ends.shape[2:]))
        gaps[:, 0, 0], gaps[:, 1:, 0] = first, ends[:, :, 1]
        gaps[:, :-1, 1], gaps[:, -1, 1] = ends[:, :, 0], last
        return gaps

    gaps = between(edges[..., None], 0.0, np.pi)[..., 0]
    present = gaps[..., 1] > gaps[..., 0] + LEAST_GAP
    return Pieces(
        np.concatenate([edges, gaps * present[..., None]], axis=1),
        np.concatenate([motion, between(motion, 0.0, 0.0) * present[..., None, None]], axis=1),
        pieces.mirrored,
        np.concatenate([pieces.present[:, :count], present], axis=1),
    )
