"""The worst frequency of a response, by level sets of a Hamiltonian pencil.

The frequencies at which a measure crosses a level are eigenvalues of a pencil (Boyd and
Balakrishnan; Bruinsma and Steinbuch). Between two of them it stays on one side, so one sample
each shows whether the level is exceeded anywhere. Every eigenvalue is taken as a breakpoint,
which spares deciding which of them lie on the axis.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Complex, Float, Int

from .._guarded import length
from .._linalg import invert
from ..systems import StateSpace
from ._axis import TURN, Axis, nearest_frequency, nearest_on_bands
from ._measures import Measure
from ._resolvent import back_substitute, pole_on_bands, refined_solve, triangular

_TOLERANCE = 1e-10
_MAX_LEVELS = 50
_ZOOMS, _ZOOM_POINTS = 7, 17

# Levels tried, whether the last was exceeded, best score, its frequency, size, scores at the edges.
_State = tuple[Array, Array, Array, Array, Array, Array]


class Worst(NamedTuple):
    """Where the measure is worst. `edge` indexes the flattened edges, or is -1 inside a band."""

    frequency: Float[Array, ""]
    edge: Int[Array, ""]
    size: Float[Array, ""]  # of the largest response seen on the bands
    poles: Complex[Array, " n"]
    singular: Bool[Array, ""]
    converged: Bool[Array, ""]


def search(
    measure: Measure, system: StateSpace, edges: Float[Array, "bands 2"], axis: Axis
) -> Worst:
    """Find the worst frequency on the bands. Nothing here is differentiable."""
    system, edges = jax.lax.stop_gradient((system, edges))
    circular, corners = axis.circular, edges.ravel()
    T, U = triangular(system.A)
    B, C, poles = U.conj().T @ system.B, system.C @ U, jnp.diag(T)
    singular, where_singular = pole_on_bands(T, edges, axis)

    def score(frequency: Float[Array, " k"]) -> tuple[Array, Array]:
        finite = jnp.isfinite(frequency)
        X = back_substitute(T, B, axis(jnp.where(finite, frequency, 0.0)))
        G = jnp.where(finite[:, None, None], jnp.einsum("pn,nkm->kpm", C, X), 0) + system.D
        usable = jnp.isfinite(G).all(axis=(1, 2))
        G = jnp.where(usable[:, None, None], G, 0)
        return jnp.where(usable, measure.sign * measure(G), -jnp.inf), jnp.abs(G).max(axis=(1, 2))

    # On a line, brackets are split evenly in log ω, and near zero in ω.
    speeds = jnp.abs(poles)
    fast = jnp.where(speeds.max() > 0, speeds.max(), 1.0)
    slow = jnp.min(jnp.where(speeds > 1e-14 * fast, speeds, fast))
    far = 1e9 * jnp.max(jnp.where(jnp.isfinite(corners), jnp.abs(corners), 0), initial=fast)

    def warp(frequency: Array) -> Array:
        if circular:
            return frequency - TURN * jnp.round(frequency / TURN)
        return jnp.arcsinh(jnp.clip(frequency, -far, far) / slow)

    def unwarp(position: Array) -> Array:
        return position if circular else slow * jnp.sinh(position)

    # Real, to keep the arithmetic real, and no round number, which might be an eigenvalue.
    shift = -0.6180339 if circular else 0.6180339 * jnp.sqrt(slow * fast)
    resonance = nearest_frequency(axis, poles)
    width = jnp.abs(poles - axis(resonance))
    fixed = jnp.append(warp(corners), jnp.array([-math.pi, math.pi] if circular else [0.0, 0.0]))

    def improve(state: _State) -> _State:
        count, _, best, frequency, size, _ = state
        level = best + _TOLERANCE * jnp.abs(best) + 1e-15 * size * (measure is not Measure.PEAK)
        breaks = jax.lax.cond(
            count == 0,
            lambda: jnp.concatenate([resonance - width, resonance + width]),
            lambda: nearest_frequency(axis, _crossings(measure, system, level, size, shift)),
        )
        breaks = jnp.sort(jnp.concatenate([warp(jnp.nan_to_num(breaks)), fixed]))
        middles = unwarp((breaks[1:] + breaks[:-1]) / 2)
        inside = nearest_on_bands(middles, edges, circular)[1]
        scores, sizes = score(jnp.concatenate([middles, corners]))
        at_edges, scores = (
            scores[len(middles) :],
            jnp.where(inside, scores[: len(middles)], -jnp.inf),
        )
        size = jnp.maximum(size, jnp.max(sizes * jnp.append(inside, jnp.ones(len(corners)))))

        def zoom(_: Array, view: tuple[Array, ...]) -> tuple[Array, ...]:
            trial = jnp.linspace(view[0], view[1], _ZOOM_POINTS)
            values = score(unwarp(trial))[0]
            top = jnp.argmax(values)
            left, right = jnp.maximum(top - 1, 0), jnp.minimum(top + 1, _ZOOM_POINTS - 1)
            return trial[left], trial[right], trial[top], values[top]

        top = jnp.argmax(scores)
        view = (breaks[top], breaks[top + 1], breaks[top], scores[top])
        *_, position, found = jax.lax.fori_loop(0, _ZOOMS, zoom, view)
        found = jnp.where(inside.any(), found, -jnp.inf)
        frequency = jnp.where(found > best, unwarp(position), frequency)
        best = jnp.maximum(jnp.maximum(best, found), at_edges.max())
        return count + 1, (count == 0) | (best > level), best, frequency, size, at_edges

    zero = jnp.zeros(())
    start = (jnp.array(0), ~singular, zero - jnp.inf, zero, zero, jnp.zeros(len(corners)))
    _, rising, best, frequency, size, at_edges = jax.lax.while_loop(
        lambda state: state[1] & (state[0] < _MAX_LEVELS), improve, start
    )
    # In a tie the edge wins: rounding must not turn a maximum on a slope into a stationary point.
    on_edge = at_edges.max() >= best - 1e-11 * jnp.abs(best) - 1e-15 * size
    frequency = nearest_on_bands(frequency[None], edges, circular)[0][0]
    edge = jnp.where(on_edge & ~singular, jnp.argmax(at_edges), -1)
    return Worst(
        jnp.where(singular, where_singular, frequency), edge, size, poles, singular, ~rising
    )


def _crossings(
    measure: Measure, system: StateSpace, score: Array, size: Array, shift: Array | float
) -> Complex[Array, " 2n"]:
    """The finite eigenvalues of the pencil, by shift and invert, which needs no regular D."""
    A, n, (p, m) = system.A, system.n_states, system.D.shape
    level = measure.sign * score
    unit = size if measure is Measure.PASSIVITY else jnp.maximum(jnp.abs(level), 1e-14 * size)
    unit = jnp.where(unit > 0, unit, 1.0)
    share = jnp.sqrt(jnp.linalg.norm(system.C) / jnp.linalg.norm(system.B))
    B, C = system.B * share / jnp.sqrt(unit), system.C / share / jnp.sqrt(unit)
    D, level = system.D / unit, level / unit
    if measure is Measure.PASSIVITY:
        S = D + D.conj().T - 2 * level * jnp.eye(m)
    else:
        S = jnp.block([[-level * jnp.eye(m), D.conj().T], [D, -level * jnp.eye(p)]])
        B, C = jnp.pad(B, ((0, 0), (0, p))), jnp.pad(C, ((m, 0), (0, 0)))
    I, O, none = jnp.eye(n), jnp.zeros((n, n)), jnp.zeros_like(B)
    adjoint, plain = jnp.hstack([O, A.conj().T, C.conj().T]), jnp.hstack([O, I, none])
    costate = (plain, adjoint) if system.is_discrete else (-adjoint, plain)
    constraint = jnp.hstack([C, B.conj().T, S])
    M = jnp.vstack([jnp.hstack([A, O, B]), costate[0], constraint])
    N = jnp.vstack([jnp.hstack([I, O, none]), costate[1]])
    # The eigenvalues of N (M - shift N)⁻¹ are 1 / (λ - shift), and N has only 2n rows.
    columns = jnp.linalg.solve(
        M - shift * jnp.pad(N, ((0, len(S)), (0, 0))), jnp.eye(len(M), 2 * n)
    )
    product = N @ columns
    return shift + 1 / jnp.linalg.eigvals(jnp.where(jnp.isfinite(product), product, 0.0))


def evaluate(
    measure: Measure, system: StateSpace, edges: Float[Array, "bands 2"], axis: Axis, worst: Worst
) -> tuple[Float[Array, ""], Float[Array, ""]]:
    """The value and the frequency at the worst point, with their derivatives.

    At an edge the frequency is that edge. Inside a band it is one Newton step from the point that
    was found, which gives its derivative and so the second derivative of the value.
    """
    frequency = jnp.where(worst.edge >= 0, edges.ravel()[worst.edge], worst.frequency)
    finite = jnp.isfinite(frequency) & ~worst.singular
    point = jnp.where(
        finite, axis(jnp.where(finite, frequency, 0.0)), 1 + 2 * abs(worst.poles).max()
    )
    M = point * jnp.eye(system.n_states) - system.A
    inverse, X, taylor = invert(M), system.B, []
    for _ in range(3):
        X = refined_solve(M, inverse, X)
        taylor.append(jnp.where(finite, system.C @ X, 0.0))
    centre = taylor[0] + system.D

    def response(step: Array) -> Complex[Array, "p m"]:
        move = point * (1j * step - step**2 / 2) if axis.circular else 1j * step
        return centre - move * taylor[1] + move**2 * taylor[2]

    def smooth(step: Array) -> Array:
        G = response(step)
        return measure.sign * measure.quadratic(G, measure.direction(G, centre))

    def slope(step: Array) -> Array:
        return jax.jvp(smooth, (step,), (jnp.ones(()),))[1]

    zero = jnp.zeros(())
    bend = jax.lax.stop_gradient(jax.jvp(slope, (zero,), (jnp.ones(()),))[1])
    reach = jnp.abs(point - worst.poles).min()
    curved = (worst.edge < 0) & (-bend * reach**2 > 1e-7 * jnp.abs(smooth(zero)))
    step = -slope(zero) / jnp.where(curved, bend, 1.0)
    inside = nearest_on_bands((frequency + step)[None], edges, axis.circular)[1][0]
    step = jnp.where(curved & inside & (jnp.abs(step) < 1e-3 * reach), step, 0.0)
    G = response(step)
    v = measure.direction(G, centre)
    value = measure.quadratic(G, v) if measure is Measure.PASSIVITY else length(G @ v)
    return value, frequency + step
