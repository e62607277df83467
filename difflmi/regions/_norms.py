"""Closed-loop H2 and H∞ norms as costs and limits of a design."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax.lax import stop_gradient
from jaxtyping import Array, ArrayLike, Float

from .._base.checks import as_real, as_scalar, reject
from .._base.guarded import positive_or_one, root
from ..lmi import Scalar, Symmetric, lyapunov_sum, nonneg, nsd, psd
from ._costs import Cost, output_bound, seen_through, size_squared
from ._frame import Frame, View
from ._plant import Plant, per_vertex, ports


class H2(NamedTuple):
    """The H2 norm from w to z of x' = A x + B u + Bw w, z = Cz x + D u, as a cost for `place`.

    With a `limit` the norm is bounded and not minimised. The value of a list of norms is
    √(Σ weight · norm²) over those without a limit.
    """

    Bw: Any
    Cz: Any
    D: Any = None
    weight: ArrayLike = 1.0
    limit: ArrayLike | None = None


class Hinf(NamedTuple):
    """The H∞ norm from w to z = Cz x + D u + Dw w, as a cost for `place`. Otherwise like `H2`."""

    Bw: Any
    Cz: Any
    D: Any = None
    Dw: Any = None
    weight: ArrayLike = 1.0
    limit: ArrayLike | None = None


class _Channel(NamedTuple):
    """A norm's matrices at each vertex. Dw is None for an H2 norm."""

    Bw: Float[Array, "k n q"]
    Cz: Float[Array, "k p n"]
    D: Float[Array, "k p m"]
    Dw: Float[Array, "k p q"] | None
    weight: Float[Array, ""]
    limit: Float[Array, ""] | None


def _direct(value: Any, name: str, shape: tuple[int, int], count: int) -> Array:
    matrix = as_real(0.0 if value is None else value, name)
    if matrix.ndim == 0 and (value is None or (np.isscalar(value) and value == 0)):
        matrix = jnp.zeros(shape)
    if matrix.ndim < 2 and 1 in shape and matrix.size == max(shape):
        matrix = matrix.reshape(shape)
    if matrix.ndim > 3 or matrix.shape[-2:] != shape:
        raise ValueError(f"{name} of the cost must have shape {shape}, got {matrix.shape}")
    return per_vertex(matrix.reshape(-1, *shape), count, name)


def _positive(value: Any, name: str, throw: bool) -> Array:
    number = as_scalar(value, name)
    return reject(number, number <= 0, f"{name} must be positive", throw=throw)


def _channel(norm: H2 | Hinf, plant: Plant, dual: bool, throw: bool) -> _Channel:
    assert plant.B is not None
    count, n, m = plant.B.shape
    Bw = per_vertex(ports(norm.Bw, "Bw", n), count, "Bw")
    Cz = per_vertex(ports(norm.Cz, "Cz", n, output=True), count, "Cz")
    p, q = Cz.shape[1], Bw.shape[2]
    D = _direct(norm.D, "D", (m, q) if dual else (p, m), count)
    Dw = _direct(norm.Dw, "Dw", (p, q), count) if isinstance(norm, Hinf) else None
    if dual:
        Bw, Cz, D, Dw = Cz.mT, Bw.mT, D.mT, None if Dw is None else Dw.mT
    limit = None if norm.limit is None else _positive(norm.limit, "limit", throw)
    return _Channel(Bw, Cz, D, Dw, _positive(norm.weight, "weight", throw), limit)


class Norms(Cost):
    """Bounds on closed-loop norms that share X with the region, as Chilali and Gahinet do."""

    channels: tuple[_Channel, ...]
    discrete: bool = eqx.field(static=True)

    @classmethod
    def of(
        cls, norms: Sequence[H2 | Hinf], plant: Plant, discrete: bool, dual: bool, throw: bool
    ) -> "Norms":
        if all(norm.limit is not None for norm in norms):
            raise ValueError("cost needs at least one norm without a limit, to minimise")
        return cls(tuple(_channel(norm, plant, dual, throw) for norm in norms), discrete)

    @property
    def has_limits(self) -> bool:
        return any(channel.limit is not None for channel in self.channels)

    def unknowns(self) -> Any:
        return [Symmetric(c.Cz.shape[1]) if c.Dw is None else Scalar() for c in self.channels]

    def first_frame(self, plant: Plant) -> Frame:
        identity = Frame.identity(plant)
        return self.normalized(identity, positive_or_one(jnp.max(jnp.abs(plant.A))))

    def normalized(self, frame: Frame, rate: Array) -> Frame:
        drive = jnp.max(jnp.stack([size_squared(frame.inverse @ c.Bw) for c in self.channels]))
        return frame.scaled(jnp.sqrt(positive_or_one(drive) / (1.0 if self.discrete else rate)))

    def bound(self, frame: Frame) -> Float[Array, ""]:
        return jnp.asarray(jnp.inf)

    def value(self, objective: Float[Array, ""]) -> Float[Array, ""]:
        return root(objective)

    def tightened(self, constraints: Any) -> Any:
        return constraints[0]

    def pose(self, x: dict[str, Any], view: View, strictness: Array) -> tuple[Array, Any]:
        (T, inverse, gain), (A, B) = view.frame, view.plant
        assert gain is not None and B is not None and view.U is not None
        I = jnp.eye(len(T))
        objective, constraints = jnp.zeros(()), [psd(seen_through(I, x["X"]) - strictness * I)]
        for channel, unknown in zip(self.channels, x["cost"], strict=True):
            Bw, C, D = inverse @ channel.Bw, (channel.Cz - channel.D @ gain) @ T, channel.D @ view.U
            size = size_squared(stop_gradient(C))
            unit = jnp.sqrt(positive_or_one(jnp.where(size > 0, size, size_squared(D))))
            unit = stop_gradient(unit)
            C, D = C / unit, D / unit
            for k in range(len(A)):
                if channel.Dw is None:
                    constraints.append(self._dissipation(x, A[k], B[k], Bw[k], 0.0))
                    constraints.append(output_bound(C[k], D[k], x, unknown, None))
                else:
                    pairs = (A, C), (B, D), (Bw, channel.Dw / unit)
                    F, G, H = (jnp.concatenate([top[k], bottom[k]]) for top, bottom in pairs)
                    constraints.append(self._dissipation(x, F, G, H, unknown))
            square = jnp.trace(unknown) if channel.Dw is None else unknown
            if channel.limit is None:
                objective += channel.weight * unit**2 * square
            else:
                constraints.append(nonneg((channel.limit / unit) ** 2 - square))
        return objective, constraints

    def _dissipation(self, x: dict[str, Any], A: Array, B: Array, Bw: Array, level: Any) -> Any:
        """The bounded real lemma for the stacked [A; C], or without C a bound on the Gramian."""
        rows, n = A.shape
        basis = np.eye(rows + n * self.discrete)
        top, states, outputs = basis[:, :rows], basis[:, :n], basis[:, n:rows]
        last = basis[:, rows:] if self.discrete else states
        terms = [(top @ A - self.discrete * last / 2, x["X"], last.T), (-top @ B, x["Y"], last.T)]
        if self.discrete:
            terms.append((-states / 2, x["X"], states.T))
        drive = top @ Bw
        return nsd(lyapunov_sum(terms) + (drive @ drive.T - level * (outputs @ outputs.T)))
