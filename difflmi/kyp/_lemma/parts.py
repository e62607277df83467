"""The constraints of the lemma in any of its forms, as functions of A, B and the bands."""

from operator import itemgetter
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float, Inexact

from ..._base.compiling import quick_jit
from ...lmi import Constraint, nsd
from .._data.axis import Axis, chart, projective
from .frame import Frame, curves_of, pieces_of
from .layout import Layout
from .sampled import Nodes, state_response
from .theorem import Theorem, theorem


class Parts(eqx.Module):
    """An LMI for each curve, the response at single frequencies, or the nodes of the bands."""

    theorems: tuple[Theorem, ...] = ()
    point_response: Complex[Array, "points nm m"] | None = None
    nodes: Nodes | None = None

    def constraints(
        self, theta: Inexact[Array, "k k"], output: Inexact[Array, "k nm"], multipliers: Any
    ) -> list[Constraint]:
        """H* Θ H ⪯ 0 on the bands, where H is `output` times the response."""

        def form(response: Array) -> Array:
            signals = output @ response
            M = signals.conj().mT @ theta @ signals
            return (M + M.conj().mT) / 2

        constraints = []
        for part, x in zip(self.theorems, multipliers, strict=True):
            constraints += part.constraints(theta, output, x)
        if self.point_response is not None:
            constraints.append(nsd(form(self.point_response), name="single frequencies"))
        if self.nodes is not None:
            constraints += self.nodes.nonnegative(-form(self.nodes.response))
        return constraints


@quick_jit
def assemble(
    A: Inexact[Array, "n n"], B: Inexact[Array, "n m"], layout: Layout, axis: Axis, frame: Frame
) -> Parts:
    """The parts of the constraints, with their derivatives."""
    t, m = frame.scaling[:, None], B.shape[1]

    def response(points: Float[Array, "... 2"]) -> tuple[Array, Array]:
        X, change = state_response(A * t.T / t, B / t, points @ chart(axis).T)
        identity = np.broadcast_to(np.eye(m), (*X.shape[:-2], m, m))
        return jnp.concatenate([X * t, identity], axis=-2), jnp.exp(change)

    if layout.form == "sampled":
        # The nodes move with the edges.
        return Parts(nodes=Nodes(*response(node_points(layout, axis, frame)), frame.bases))
    theorems: tuple[Theorem, ...] = ()
    if len(layout.intervals):
        stacked = jax.vmap(lambda curve, *bases: theorem(A, B, curve, bases))(
            curves_of(layout, axis), frame.to_basis, frame.congruence
        )
        theorems = tuple(jax.tree.map(itemgetter(i), stacked) for i in range(len(stacked.F)))
    alone = response(projective(layout.points, axis.circular))[0] if len(layout.points) else None
    return Parts(theorems, alone)


def node_points(layout: Layout, axis: Axis, frame: Frame) -> Float[Array, "pieces K 2"]:
    """The nodes of the sampled form, as points (x, y)."""
    return frame.weights @ pieces_of(layout, axis.circular)
