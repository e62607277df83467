"""From continuous to discrete time, in the coordinates of `scipy.signal.cont2discrete`."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from .._base.checks import is_traced, reject
from ._feedback import with_inverse
from ._matrices import Matrices, assemble, library, product, real_number
from ._state_space import StateSpace

# The weight α in s = (z - 1) / (dt (α z + 1 - α)).
_SUBSTITUTIONS = {"tustin": 0.5, "bilinear": 0.5, "euler": 0.0, "backward_diff": 1.0}
_HOLDS = ("zoh", "foh")
# For a norm up to 1/2, the series of exp is exact to rounding at this degree.
_DEGREE = 14
_MAX_SQUARINGS = 64


def sample(system: StateSpace, dt: Any, method: str, prewarp: Any) -> StateSpace:
    """See `StateSpace.sample`."""
    if system.is_discrete:
        raise ValueError(f"the system is in discrete time already, with dt={system.dt}")
    if method not in (*_HOLDS, *_SUBSTITUTIONS):
        raise ValueError(f"method must be one of {(*_HOLDS, *_SUBSTITUTIONS)}, got {method!r}")
    step = real_number(dt, "dt")
    step = reject(step, ~((step > 0) & (step < np.inf)), "dt must be a positive sample time")
    own, dt = Matrices.of(system), True if is_traced(step) else float(step)
    if prewarp is not None:
        if _SUBSTITUTIONS.get(method) != 0.5:
            raise ValueError(f'prewarp_frequency belongs to method="tustin", got {method!r}')
        angle = real_number(prewarp, "prewarp_frequency") * step / 2
        message = "prewarp_frequency must lie between 0 and the Nyquist frequency π / dt"
        angle = reject(angle, ~((angle >= 0) & (angle < np.pi / 2)), message)
        xp = library(angle)
        step = step * xp.sinc(angle / np.pi) / xp.cos(angle)
    if not system.n_states:
        return StateSpace(*own, dt)
    if method in _HOLDS:
        return StateSpace(*_held(own, step, ramp=method == "foh"), dt)
    return StateSpace(*_substituted(own, step, _SUBSTITUTIONS[method]), dt)


def _held(own: Matrices, step: Any, ramp: bool) -> Matrices:
    """The input, and its slope if it is a `ramp`, are further states over one sample."""
    A, B, C, D = own
    n, m = B.shape
    size = n + m * (1 + ramp)
    top = assemble([[A * step, B * step, np.zeros((n, m * ramp))]])
    flow = _exponential(assemble([[top], [np.eye(size - n, size, n + m)]]))[:n]
    A, B, slope = flow[:, :n], flow[:, n : n + m], flow[:, n + m :]
    if not ramp:
        return Matrices(A, B, C, D)
    return Matrices(A, B - slope + A @ slope, C, D + product(C, slope))


def _substituted(own: Matrices, step: Any, weight: float) -> Matrices:
    identity = np.eye(len(own.A))

    def build(own: Matrices, step: Any, inverse: Any) -> Matrices:
        A, B = inverse @ (identity + (1 - weight) * step * own.A), step * inverse @ own.B
        return Matrices(A, B, own.C @ inverse, own.D + product(weight * own.C, B))

    M = weight * step * own.A
    message = "this method maps a pole of the system to infinity: change dt or the method."
    return with_inverse(build, (own, step), identity - M, identity + abs(M), message, True)


def _exponential(M: Any) -> Any:
    if is_traced(M):
        return _traced_exponential(M)
    from scipy.linalg import expm

    return expm(M)


@jax.jit
def _traced_exponential(M: Any) -> Any:
    """Scaling and squaring of exp(M) - I, which keeps the digits of the slow modes.

    JAX's `expm` solves linear systems, and in a large batch those can deadlock.
    """
    norm = jnp.abs(jax.lax.stop_gradient(M)).sum(axis=0).max()
    squarings = jnp.maximum(jnp.ceil(jnp.log2(norm)) + 1, 0)
    X = M * jnp.where(squarings <= _MAX_SQUARINGS, 0.5**squarings, jnp.nan)

    def term(E: Any, k: Any) -> tuple[Any, None]:
        return (X + X @ E) / k, None

    def square(E: Any, k: Any) -> tuple[Any, None]:
        return jax.lax.cond(k < squarings, lambda: 2 * E + E @ E, lambda: E), None

    E, _ = jax.lax.scan(term, jnp.zeros_like(X), np.arange(_DEGREE, 0.0, -1))
    E, _ = jax.lax.scan(square, E, np.arange(_MAX_SQUARINGS))
    return E + np.eye(len(M))
