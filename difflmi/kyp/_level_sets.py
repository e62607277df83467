"""The worst frequency of a response, by level sets of a Hamiltonian pencil.

The frequencies at which a measure crosses a level are eigenvalues of a pencil (Boyd and
Balakrishnan; Bruinsma and Steinbuch). Between two of them it stays on one side, so one sample
each shows whether the level is exceeded anywhere. Every eigenvalue is taken as a breakpoint,
which spares deciding which of them lie on the axis.

In discrete time the system is in the variable z - 1, as `deflate` returns it.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Complex, Float, Int

from .._base.linalg import eigvals, solve
from ..systems import StateSpace
from ._axis import TURN, Axis, nearest_frequency, nearest_on_bands
from ._measures import Measure
from ._resolvent import back_substitute, schur_form

_TOLERANCE = 1e-10
_MAX_LEVELS = 50
_RIVALS, _ZOOMS, _ZOOM_POINTS = 3, 8, 17
_STEPS = np.linspace(-1, 1, _ZOOM_POINTS)
_ROUNDING = 1e-15
# The error of the Schur form, which is large for slow poles beside fast ones, falls to this power.
_SOLVES = 3


class _State(NamedTuple):
    levels: Array  # how many were tried
    rising: Array  # whether the last was exceeded
    best: Array  # the score, which is the measure times its sign
    frequency: Array
    noise: Array  # the rounding error of that score
    size: Array
    at_edges: Array


class Worst(NamedTuple):
    """Where the measure is worst. `edge` indexes the flattened edges, or is -1 inside a band."""

    frequency: Float[Array, ""]
    edge: Int[Array, ""]
    value: Float[Array, ""]  # infinite if the response is finite nowhere on the bands
    size: Float[Array, ""]  # of the largest response seen on the bands
    poles: Complex[Array, " n"]
    converged: Bool[Array, ""]


def search(
    measure: Measure,
    system: StateSpace,
    edges: Float[Array, "bands 2"],
    axis: Axis,
    wanted: Bool[Array, ""],
    singular: Bool[Array, ""],
) -> Worst:
    """Find the worst frequency on the bands, if that is `wanted`. Nothing is differentiable.

    `singular` says that a pole lies on a band, which only the least gain allows.
    """
    system, edges = jax.lax.stop_gradient((system, edges))
    circular, corners = axis.circular, edges.ravel()
    T, E, B, C = schur_form(system)
    poles = jnp.diag(T)

    def score(frequency: Float[Array, " k"]) -> tuple[Array, Array, Array]:
        """The scores, their rounding errors, and the sizes of the responses."""
        finite = jnp.isfinite(frequency)[:, None]
        points = axis(jnp.where(finite[:, 0], frequency, 0.0))

        def refine(_: Array, X: Complex[Array, "n k m"]) -> Complex[Array, "n k m"]:
            return back_substitute(T, B[:, None] + jnp.tensordot(E, X, 1), points)

        X = jnp.zeros((len(T), len(points), B.shape[1]), complex)
        X = jax.lax.fori_loop(0, _SOLVES, refine, X)
        G = jnp.where(finite[..., None], jnp.einsum("pn,nkm->kpm", C, X), 0) + system.D
        usable = jnp.isfinite(G).all(axis=(1, 2))
        G = jnp.where(usable[:, None, None], G, 0)
        sizes = jnp.abs(G).max(axis=(1, 2))
        noise = _ROUNDING * (sizes + jnp.abs(system.D).max()) * (measure is not Measure.PEAK)
        # Beside a pole, rounding alone could pass for a small singular value.
        scores = measure.sign * measure(G) - _ROUNDING * sizes * singular
        return jnp.where(usable, scores, -jnp.inf), noise, sizes

    # Brackets are split evenly in log ω, and near zero in ω.
    speeds = jnp.abs(poles)
    fast = jnp.where(speeds.max() > 0, speeds.max(), 1.0)
    slow = jnp.min(jnp.where(speeds > 1e-14 * fast, speeds, fast))
    far = 1e9 * jnp.max(jnp.where(jnp.isfinite(corners), jnp.abs(corners), 0), initial=fast)

    def warp(frequency: Array) -> Array:
        if circular:
            frequency = frequency - TURN * jnp.round(frequency / TURN)
        return jnp.arcsinh(jnp.clip(frequency, -far, far) / slow)

    def unwarp(position: Array) -> Array:
        return slow * jnp.sinh(position)

    # Real, to keep the arithmetic real, and no round number, which might be an eigenvalue.
    shift = 0.6180339 * jnp.sqrt(slow * fast)
    resonance = nearest_frequency(axis, poles)
    width = jnp.abs(poles - axis(resonance))
    # The first samples are at each resonance, and a width to each side, where its real part peaks.
    first = warp(resonance + width * jnp.array([[-1.5], [-0.5], [0.5], [1.5]])).ravel()
    ends = jnp.arcsinh(jnp.array([-math.pi, math.pi]) * circular / slow)
    fixed = jnp.append(warp(corners), ends)

    def improve(state: _State) -> _State:
        count, _, best, frequency, noise, size, _ = state
        level = best + _TOLERANCE * jnp.abs(best) + noise
        unit = size if measure is Measure.PASSIVITY else jnp.maximum(jnp.abs(level), 10 * noise)

        def crossings() -> Array:
            found = nearest_frequency(axis, _crossings(measure, system, level, unit, shift))
            return jnp.append(warp(jnp.nan_to_num(found)), jnp.full(len(found), fixed.min()))

        breaks = jnp.sort(jnp.append(jax.lax.cond(count == 0, lambda: first, crossings), fixed))
        positions = (breaks[1:] + breaks[:-1]) / 2
        middles = unwarp(positions)
        inside = nearest_on_bands(middles, edges, circular)[1]
        scores, noises, sizes = score(jnp.concatenate([middles, corners]))
        at_edges, scores = (
            scores[len(middles) :],
            jnp.where(inside, scores[: len(middles)], -jnp.inf),
        )
        size = jnp.maximum(size, jnp.max(sizes * jnp.append(inside, jnp.ones(len(corners)))))

        def zoom(_: Array, view: tuple[Array, ...]) -> tuple[Array, ...]:
            low, high, centre = view[:3]
            trial = centre + _STEPS * jnp.where(_STEPS < 0, centre - low, high - centre)
            values, noises, _ = score(unwarp(trial))
            values = jnp.where(
                nearest_on_bands(unwarp(trial), edges, circular)[1], values, -jnp.inf
            )
            top = jnp.argmax(values)
            left, right = jnp.maximum(top - 1, 0), jnp.minimum(top + 1, _ZOOM_POINTS - 1)
            return trial[left], trial[right], trial[top], values[top], noises[top]

        # A sample between lower ones is near a peak, even if rounding has displaced the breaks.
        around = jnp.concatenate([breaks[:1], positions, breaks[-1:]])
        beside = jnp.pad(scores, 1, constant_values=-jnp.inf)
        peaks = jnp.where((scores > beside[:-2]) & (scores >= beside[2:]), scores, -jnp.inf)
        tops = jnp.argsort(-peaks)[:_RIVALS]
        views = (around[tops], around[tops + 2], positions[tops], scores[tops], noises[tops])
        views = jax.lax.fori_loop(0, _ZOOMS, jax.vmap(zoom, (None, 0)), views)
        position, found, error = (view[jnp.argmax(views[3])] for view in views[2:])
        found = jnp.where(inside.any(), found, -jnp.inf)
        frequency = jnp.where(found > best, unwarp(position), frequency)
        candidates = jnp.append(jnp.array([best, found]), at_edges)
        errors = jnp.append(jnp.array([noise, error]), noises[len(middles) :])
        best, noise = candidates.max(), errors[jnp.argmax(candidates)]
        rising = (count == 0) | (best > level)
        return _State(count + 1, rising, best, frequency, noise, size, at_edges)

    zero = jnp.zeros(())
    start = _State(jnp.array(0), wanted, zero - jnp.inf, zero, zero, zero, jnp.zeros(len(corners)))
    _, rising, best, frequency, noise, size, at_edges = jax.lax.while_loop(
        lambda state: state.rising & (state.levels < _MAX_LEVELS), improve, start
    )
    # In a tie the edge wins: rounding must not turn a maximum on a slope into a stationary point.
    on_edge = at_edges.max() >= best - 1e-11 * jnp.abs(best) - noise
    frequency = nearest_on_bands(frequency[None], edges, circular)[0][0]
    edge = jnp.where(on_edge, jnp.argmax(at_edges), -1)
    return Worst(frequency, edge, measure.sign * best, size, poles, ~rising)


def _crossings(
    measure: Measure, system: StateSpace, score: Array, unit: Array, shift: Array
) -> Complex[Array, " 2n"]:
    """The finite eigenvalues of the pencil, by shift and invert, which needs no regular D."""
    A, n, (p, m) = system.A, system.n_states, system.D.shape
    level = measure.sign * score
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
    costate = (-adjoint, plain + adjoint if system.is_discrete else plain)
    constraint = jnp.hstack([C, B.conj().T, S])
    M = jnp.vstack([jnp.hstack([A, O, B]), costate[0], constraint])
    N = jnp.vstack([jnp.hstack([I, O, none]), costate[1]])
    # The eigenvalues of N (M - shift N)⁻¹ are 1 / (λ - shift), and N has only 2n rows.
    columns = solve(M - shift * jnp.pad(N, ((0, len(S)), (0, 0))), jnp.eye(len(M), 2 * n))
    product = N @ columns
    return shift + 1 / eigvals(jnp.where(jnp.isfinite(product), product, 0.0))
