"""Simulation of a periodic system, in open or closed loop."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from .._base.checks import as_real, reject
from ._data import shaped, state_matrix
from ._matrix import PeriodicMatrix, aligned
from ._scaling import magnitude, natural_rate, reach


class Trajectory(eqx.Module):
    """The result of `simulate`: the times `.t`, and the states `.x` and inputs `.u` at them."""

    t: Float[Array, " times"]
    x: Float[Array, "times states"]
    u: Float[Array, "times inputs"]


def simulate(
    A: Any,
    x0: ArrayLike,
    times: ArrayLike,
    *,
    B: Any = None,
    gain: Any = None,
    forcing: Callable[[Array], ArrayLike] | None = None,
    tolerance: float = 1e-9,
    **options: Any,
) -> Trajectory:
    """Integrate x' = A(t) x + B(t) u with u = forcing(t) - gain(t) x, from x0 at `times[0]`.

    `tolerance` is relative to the size of each state. `options` go to `diffrax.diffeqsolve`: for
    example `solver=diffrax.Kvaerno5()` for a stiff loop, `max_steps=`, or
    `adjoint=diffrax.ForwardMode()` for `jvp` in place of `grad`.

    >>> round(float(simulate(-1.0, [1.0], [0.0, 1.0]).x[-1, 0]), 6)
    0.367879
    """
    A = state_matrix(A)
    n = A.shape[0]
    x0, times = jnp.atleast_1d(as_real(x0, "x0")), as_real(times, "times")
    if x0.shape != (n,):
        raise ValueError(f"x0 needs one entry per state: A has shape {A.shape}, x0 {x0.shape}")
    if times.ndim != 1 or len(times) < 2:
        raise ValueError(f"times must list at least two times, got shape {times.shape}")
    times = reject(times, jnp.diff(times) <= 0, "times must increase")
    if B is None and (gain is not None or forcing is not None):
        raise ValueError("a gain or a forcing needs the input matrix B")
    B = jnp.zeros((n, 0)) if B is None else shaped(B, "B", n, None)
    gain = jnp.zeros((B.shape[1], n)) if gain is None else shaped(gain, "gain", B.shape[1], n)
    A, B, gain = aligned([A, B, gain], "A, B and gain")
    return _integrate(A, B, gain, forcing, x0, times, as_real(tolerance, "tolerance"), options)


@eqx.filter_jit
def _integrate(
    A: PeriodicMatrix,
    B: PeriodicMatrix,
    gain: PeriodicMatrix,
    forcing: Callable | None,
    x0: Array,
    times: Array,
    tolerance: Array,
    options: dict[str, Any],
) -> Trajectory:
    import diffrax  # slow to import, and needed nowhere else

    def push(t: Array) -> Array:
        return jnp.broadcast_to(0.0 if forcing is None else jnp.asarray(forcing(t)), B.shape[1:])

    def control(t: Array, x: Array) -> Array:
        return push(t) - gain(t) @ x

    def slope(t: Any, x: Array, _: None) -> Array:
        return A(t) @ x + B(t) @ control(t, x)

    size = magnitude(A) + magnitude(B) @ magnitude(gain)
    rate = natural_rate(size) + 1 / (times[-1] - times[0])
    forced = magnitude(B) @ jnp.max(jnp.abs(jax.vmap(push)(times)), axis=0) / rate
    typical = jax.lax.stop_gradient(reach(size, rate, jnp.abs(x0) + forced))
    controller = diffrax.PIDController(
        rtol=tolerance, atol=1e-3 * tolerance * jnp.where(typical > 0, typical, 1.0)
    )
    defaults = {"solver": diffrax.Tsit5(), "stepsize_controller": controller, "max_steps": 2**20}
    x = diffrax.diffeqsolve(
        diffrax.ODETerm(slope),
        t0=times[0],
        t1=times[-1],
        y0=x0,
        saveat=diffrax.SaveAt(ts=times),
        **{"dt0": jax.lax.stop_gradient(0.01 / rate), **defaults, **options},
    ).ys
    return Trajectory(times, x, jax.vmap(control)(times, x))
