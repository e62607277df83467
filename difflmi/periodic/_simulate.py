"""Simulation of a periodic system, in open or closed loop."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from .._base.checks import as_real, reject
from .._base.host import on_host
from ._data.matrix import PeriodicMatrix, aligned
from ._data.reading import is_system, matrices_of, shaped, state_matrix
from ._data.units import magnitude, natural_rate, reach


class Trajectory(eqx.Module):
    """The result of `simulate`.

    Attributes:
        t: the times.
        x: the states, with a row for each time.
        u: the inputs, likewise.
    """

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
    r"""Simulate a periodic system, in open or closed loop.

    $$\dot x = A(t) x + B(t) u, \qquad u = \text{forcing}(t) - \text{gain}(t)\, x$$

    Args:
        A: a `PeriodicMatrix` or a constant matrix, or a system, which also gives B.
        x0: the state at `times[0]`.
        times: the rising times at which to report.
        B: the input matrix, which a gain or a forcing needs.
        gain: the feedback $K(t)$.
        forcing: a function of time, written in `jax.numpy`.
        tolerance: the error of a step, relative to the size of each state.
        options: for `diffrax.diffeqsolve`: for example `solver=diffrax.Kvaerno5()` for a stiff
            loop, `max_steps=`, or `adjoint=diffrax.ForwardMode()` for `jvp` in place of `grad`.

    Returns:
        A `Trajectory`.

    Examples:
        >>> round(float(dl.periodic.simulate(-1.0, [1.0], [0.0, 1.0]).x[-1, 0]), 6)
        0.367879
    """
    if is_system(A) and B is None and (gain is not None or forcing is not None):
        B = matrices_of(A)[1]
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

    arguments = A.phasors, B.phasors, gain.phasors, x0, jax.vmap(push)(times), times
    rate, typical = on_host(_sizes, (1.0, np.ones(len(x0))), *arguments)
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
        **{"dt0": 0.01 / rate, **defaults, **options},
    ).ys
    return Trajectory(times, x, jax.vmap(control)(times, x))


def _sizes(A: Any, B: Any, gain: Any, x0: Any, pushes: Any, times: Any) -> tuple[float, Any]:
    """How fast the loop moves, and how large each state gets."""
    size = magnitude(A) + magnitude(B) @ magnitude(gain)
    rate = natural_rate(size) + 1 / (times[-1] - times[0])
    return rate, reach(size, rate, abs(x0) + magnitude(B) @ abs(pushes).max(axis=0) / rate)
