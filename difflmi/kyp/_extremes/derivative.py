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
from ..._base.guarded import length
from ..._base.linalg import invert
from ...systems import StateSpace
from .._deflation import deflate
from .._poles.split import Matrices
from .._resolvent import refined_solve
from .._tolerances import FLAT
from .measures import Measure
from .worst_case import Worst

_Answer = tuple[Float[Array, ""], Float[Array, ""], Float[Array, " data"]]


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
        return jax.jvp(lambda data: model(data, worst)[1], (data,), (change,))[1]

    def d_gradient(data: Array, worst: Worst, change: Array) -> Array:
        return jax.jvp(jax.grad(lambda data: model(data, worst)[0]), (data,), (change,))[1]

    return answer, (
        jnp.sum(gradient * change),
        deferred(d_frequency, frequency, data, worst, change),
        deferred(d_gradient, gradient, data, worst, change),
    )


@functools.partial(jax.jit, static_argnums=(0, 1))
def _local_model(
    measure: Measure, packing: Packing, data: Float[Array, " data"], worst: Worst
) -> tuple[Float[Array, ""], Float[Array, ""]]:
    """The value and the frequency, right to second order in a change of the data.

    At an edge the frequency is that edge. Inside a band it follows the peak by Newton's method on
    the Taylor series of the response.
    """
    (matrices, edges), circular = packing.unpack(data), packing.circular
    system = StateSpace(*matrices, circular or None)
    rest = deflate(system, edges, hermitian=measure is Measure.PASSIVITY).system
    frequency = jnp.where(worst.edge >= 0, edges.ravel()[worst.edge.astype(int)], worst.frequency)
    finite, identity = jnp.isfinite(frequency), np.eye(packing.states)
    turn = 1j * jnp.where(finite, frequency, 0.0)
    point = jnp.expm1(turn) if circular else turn
    M = jnp.where(finite, point * identity - rest.A, identity)
    inverse, X, taylor = invert(M), jnp.where(finite, rest.B, 0.0), []
    for _ in range(4):
        X = refined_solve(M, inverse, X)
        taylor.append(rest.C @ X)
    centre = taylor[0] + rest.D

    def at(step: Array) -> tuple[Complex[Array, "p m"], Array]:
        move = (point + 1) * jnp.expm1(1j * step) if circular else 1j * step
        G = centre - move * (taylor[1] - move * (taylor[2] - move * taylor[3]))
        return G, measure.direction(G, centre)

    def smooth(step: Array) -> Array:
        return measure.sign * measure.quadratic(*at(step))

    @jax.jit
    def slope(step: Array) -> Array:
        return jax.jvp(smooth, (step,), (np.ones(()),))[1]

    step = jnp.zeros(())
    bend = jax.lax.stop_gradient(jax.jvp(slope, (step,), (np.ones(()),))[1])
    height = jnp.abs(worst.value) ** (1 if measure is Measure.PASSIVITY else 2)
    curved = (worst.edge < 0) & (-bend * worst.reach**2 > FLAT * height)
    rate = jnp.where(curved, 1 / bend, 0.0)
    for _ in range(2):  # each makes one more derivative exact
        error = slope(step)
        step -= rate * (error - jax.lax.stop_gradient(error))
    G, v = at(step)
    value = measure.quadratic(G, v) if measure is Measure.PASSIVITY else length(G @ v)
    return value, frequency + step
