"""The derivatives of the worst case.

The host finds the value and its gradient. Only a second derivative, or one of the frequency, needs
the response in JAX, and that is traced only if it is asked for.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

from ..._base.checks import is_traced
from ..._base.deferred import deferred
from ..._base.guarded import root
from ..._base.host import on_host
from ..._base.linalg import divide
from ..._base.masking import constant
from ..._base.precomputed import variation
from ...systems._matrices import Matrices
from .._poles.split import balanced
from .._tolerances import FLAT, REPEATED
from .measures import Measure
from .responses import cauchy
from .worst_case import Worst

_Answer = tuple[Float[Array, ""], Float[Array, ""], Float[Array, " data"]]
# Entry (j, a, b) is 1 where a + b = j.
_CONVOLUTION = np.array([np.eye(4, k=3 - j)[:, ::-1] for j in range(4)])


class Packing(NamedTuple):
    """How [[A, B], [C, D]] and the edges lie in one real vector, of which the value is a function.

    One array is also the quickest to hand to the host and back.
    """

    states: int
    outputs: int
    inputs: int
    real: bool
    circular: bool

    def pack(self, model: Any, edges: Any) -> Any:
        """The vector, in NumPy or JAX."""
        parts = [model.real] if self.real else [model.real, model.imag]
        xp = np if isinstance(model, np.ndarray) else jnp
        return xp.concatenate([part.ravel() for part in (*parts, edges)])

    def unpack(self, data: Any) -> tuple[Matrices, Any]:
        """The four matrices and the edges."""
        n = self.states
        size = (n + self.outputs) * (n + self.inputs)
        model = data[:size] if self.real else data[:size] + 1j * data[size : 2 * size]
        model, edges = model.reshape(n + self.outputs, -1), data[size if self.real else 2 * size :]
        matrices = Matrices(model[:n, :n], model[:n, n:], model[n:, :n], model[n:, n:])
        return matrices, edges.reshape(-1, 2)


def differentiable(
    measure: Measure, packing: Packing, data: Float[Array, " data"], worst: Worst, gradient: Array
) -> _Answer:
    """The value, the frequency and the gradient that the host found, as functions of the data."""
    answer = worst.value, worst.frequency, gradient
    if not is_traced(data):
        return answer
    identity = jax.custom_jvp(
        lambda data, worst, gradient: (worst.value, worst.frequency, gradient)
    )
    identity.defjvp(functools.partial(_rule, measure, packing))
    return deferred(identity, answer, data, worst, gradient)


def _rule(
    measure: Measure, packing: Packing, primals: tuple, tangents: tuple
) -> tuple[_Answer, _Answer]:
    (data, worst, _), change = primals, tangents[0]
    answer = _, frequency, gradient = differentiable(measure, packing, *primals)
    model = functools.partial(_local_model, measure, packing)

    def d_frequency(data: Array, worst: Worst, change: Array) -> Array:
        return jax.jvp(lambda data: model(2, data, worst)[1], (data,), (change,))[1]

    def d_gradient(data: Array, worst: Worst, change: Array) -> Array:
        return jax.jvp(jax.grad(lambda data: model(1, data, worst)[0]), (data,), (change,))[1]

    return answer, (
        jnp.sum(gradient * change),
        deferred(d_frequency, frequency, data, worst, change),
        deferred(d_gradient, gradient, data, worst, change),
    )


@functools.partial(jax.jit, static_argnums=(0, 1, 2))
def _local_model(
    measure: Measure, packing: Packing, steps: int, data: Float[Array, " data"], worst: Worst
) -> tuple[Float[Array, ""], Float[Array, ""]]:
    """The value, right to second order in a change of the data, and the frequency to order `steps`.

    The value is a stationary point of v* Q v / v* v over the input v and, inside a band, over the
    frequency. Newton's method with a constant Hessian follows that point.
    """
    system, edges = packing.unpack(data)
    Q = _series(measure, system, packing.circular, worst)
    fixed = constant(Q)
    values, coupling = jnp.diag(fixed[0]).real, fixed[1, :, 0]
    gaps = values[0] - values
    weights = jnp.where(jnp.abs(gaps) > REPEATED * jnp.abs(values).max(), 1 / gaps, 0.0)
    bend = 2 * (fixed[2, 0, 0].real + weights @ jnp.abs(coupling) ** 2)
    curved = -measure.sign * bend * worst.radius**2 > FLAT * jnp.abs(values[0])
    rate = jnp.where(curved & (worst.edge < 0), 1 / bend, 0.0)

    at_edge = (np.arange(edges.size) == worst.edge) & jnp.isfinite(worst.frequency)
    v, move = np.eye(len(values))[0], variation(jnp.where(at_edge, edges.ravel(), 0.0).sum())
    for _ in range(steps):
        a, b, c, d = Q @ v
        image = a + move * (b + move * (c + move * d))
        form, slope = (
            _inner(v, each) / _inner(v, v) for each in (image, b + move * (2 * c + 3 * move * d))
        )
        residual, slope = image - form * v, variation(slope)
        step = -rate * (slope + 2 * _inner(coupling, weights * residual))
        turn = weights * (residual + step * coupling)
        form, v, move = form + _inner(residual, turn) + slope * step / 2, v + turn, move + step
    return form if measure is Measure.PASSIVITY else root(form), worst.frequency + move


def _series(
    measure: Measure, system: Matrices, circular: bool, worst: Worst
) -> Complex[Array, "4 m m"]:
    """The Taylor coefficients in frequency of Q = G* G or (G + G*) / 2, in its eigenvectors."""

    def prepare(system: Matrices, worst: Worst) -> tuple[np.ndarray, ...]:
        scaling, place = balanced(system, circular)[1], worst.frequency
        if np.isfinite(place):
            return scaling, *cauchy(place, worst.centre, worst.radius, circular)
        return scaling, np.array(3 + 2 * np.abs(system.A).sum()), np.zeros(())

    (A, B, C, D), identity = system, np.eye(len(system.A))
    shapes = np.ones(len(A)), *cauchy(0.0, 0.0, 1.0, circular)
    t, points, weights = on_host(prepare, shapes, system, worst)
    pencils = points[:, None, None] * identity - (A - circular * identity) * (t / t[:, None])
    X = divide(pencils, jnp.broadcast_to(B / t[:, None] + 0j, (len(points), *B.shape)))
    G = (C * t) @ jnp.tensordot(weights, X, 1) + np.eye(4, 1)[..., None] * D
    V = measure.directions(G[0])
    G = G @ V
    if measure is Measure.PASSIVITY:
        half = V.conj().T @ G / 2
        return half + half.conj().mT
    return jnp.tensordot(_CONVOLUTION, jnp.einsum("api,bpj->abij", G.conj(), G), 2)


def _inner(x: Any, y: Any) -> Float[Array, ""]:
    return jnp.sum(x.conj() * y).real
