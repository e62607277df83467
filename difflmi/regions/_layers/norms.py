"""Closed-loop H2 and H∞ norms as costs and limits of a design."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax.lax import stop_gradient
from jaxtyping import Array, ArrayLike, Float

from ..._base.checks import as_real, as_scalar, reject
from ..._base.guarded import positive_or_one
from ...lmi import Scalar, Symmetric, nonneg, nsd, psd
from .._plant import Plant, per_vertex, ports
from .costs import Cost, output_bound, symmetric_blocks
from .frames import Frame, View, size_squared
from .outline import or_one


class H2(NamedTuple):
    r"""The H2 norm of the closed loop from $w$ to $z$, as a `cost` for `place`.

    $$\dot x = A x + B u + B_w w, \qquad z = C_z x + D u$$

    It is the root mean square of $z$ when $w$ is white noise. The value of a list of norms is
    $\sqrt{\sum \text{weight} \cdot \text{norm}^2}$, over those without a limit.

    Attributes:
        Bw: how the disturbance enters the states, or that for each vertex.
        Cz: how the states enter $z$.
        D: how the input enters $z$. By default it does not.
        weight: its share in a list of norms.
        limit: if given, the norm is kept below this and is not minimised.
    """

    Bw: Any
    Cz: Any
    D: Any = None
    weight: ArrayLike = 1.0
    limit: ArrayLike | None = None


class Hinf(NamedTuple):
    r"""The H∞ norm of the closed loop from $w$ to $z$, its peak gain, as a `cost` for `place`.

    $$\dot x = A x + B u + B_w w, \qquad z = C_z x + D u + D_w w$$

    Attributes:
        Bw: how the disturbance enters the states, or that for each vertex.
        Cz: how the states enter $z$.
        D: how the input enters $z$. By default it does not.
        Dw: how the disturbance enters $z$. By default it does not.
        weight: its share in a list of norms, as for `H2`.
        limit: if given, the norm is kept below this and is not minimised.
    """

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
        return self.normalized(Frame.identity(plant), or_one(abs(plant.A).max(axis=(-3, -2, -1))))

    def normalized(self, frame: Frame, rate: np.ndarray) -> Frame:
        inverse = frame.inverse[..., None, :, :]
        drive = np.max([size_squared(inverse @ c.Bw).max(axis=-1) for c in self.channels], axis=0)
        return frame.scaled(np.sqrt(or_one(drive) / (1.0 if self.discrete else rate)))

    def pose(self, x: Any, view: View, plant: Plant, strictness: Array) -> tuple[Array, list, list]:
        assert view.U is not None and view.frame.gain is not None
        (T, inverse, _), AX = view.frame, plant.times(x["X"], x["Y"])
        I, objective, constraints = np.eye(len(T)), jnp.zeros(()), []
        for channel, unknown in zip(self.channels, x["cost"], strict=True):
            Bw, C = inverse @ channel.Bw, (channel.Cz - channel.D @ view.frame.gain) @ T
            D = channel.D @ view.U
            size = size_squared(C).max()
            unit = jnp.sqrt(positive_or_one(jnp.where(size > 0, size, size_squared(D).max())))
            unit = stop_gradient(unit)
            C, D = C / unit, D / unit
            if channel.Dw is None:
                constraints += [self._dissipation(x["X"], AX, Bw), output_bound(C, D, x, unknown)]
            else:
                FX = jnp.concatenate([AX, Plant(C, D).times(x["X"], x["Y"])], axis=1)
                G = jnp.concatenate([Bw, channel.Dw / unit], axis=1)
                constraints.append(self._dissipation(x["X"], FX, G, unknown))
            square = jnp.trace(unknown) if channel.Dw is None else unknown
            if channel.limit is None:
                objective += channel.weight * unit**2 * square
            else:
                constraints.append(nonneg((channel.limit / unit) ** 2 - square))
        return objective, [psd(x["X"] - strictness * I)], constraints

    def _dissipation(self, X: Array, FX: Array, G: Array, square: Any = 0.0) -> Any:
        """The bounded real lemma for F = [A; C] and G = [B; D], or without C a Gramian's bound."""
        states, outputs = np.split(np.eye(FX.shape[1]), [len(X)], axis=1)
        supply = G @ G.mT - square * (outputs @ outputs.T)
        if self.discrete:
            return nsd(symmetric_blocks(supply - states @ X @ states.T, FX, -X))
        return nsd(supply + FX @ states.T + states @ FX.mT)
