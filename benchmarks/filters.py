"""The filter of Pipeleers, Iwasaki and Hara against cvxpylayers, and the forms of the KYP lemma."""

import functools
import warnings
from pathlib import Path

import cvxpy as cp
import jax
import jax.numpy as jnp
import numpy as np
from cvxpylayers.jax import CvxpyLayer

import difflmi as dl
from difflmi.kyp import Band, Lemma, design_fir

from .harness import Row, first_and_warm, relative_error, timed

ORDER, DELAY = 30, 15
# The stopband limit, then the edges: lower stop, upper stop, lower pass, upper pass.
SPECIFICATION = np.array([5e-3, 0.1 * np.pi, 0.7 * np.pi, 0.3 * np.pi, 0.5 * np.pi])
# From a cone program on a dense grid, and its central differences.
OPTIMUM, SLOPES = 1.5392e-4, np.array([-0.329, 0.00223, -0.0204, -0.00350, 0.00315])


def ours(spec, delay=DELAY, order=ORDER):
    limit, low, high, lo, hi = spec
    bands = [Band(0, low, limit=limit), Band(lo, hi, 1.0, delay), Band(high, np.pi, limit=limit)]
    return design_fir(order, bands).value


def textbook_layer():
    """One generalised KYP inequality per band, on the shift register, with real P and Q."""
    n = ORDER
    later, now, last = np.eye(n, n + 1), np.eye(n, n + 1, 1), np.eye(1, n + 1)
    h, t = cp.Variable((1, n + 1)), cp.Variable()
    limit, psi = cp.Parameter(), cp.Parameter(5)
    constraints = []

    def band(error, bound, real, corner, imaginary=None):
        P, Q = cp.Variable((n, n), symmetric=True), cp.Variable((n, n), PSD=True)
        cross = later.T @ Q @ now
        M = now.T @ P @ now - later.T @ P @ later + real * (cross + cross.T)
        M += corner * (now.T @ Q @ now) - bound * (last.T @ last)
        M = cp.bmat([[M, error.T], [error, -bound * np.eye(1)]])
        if imaginary is not None:
            pad = np.eye(n + 1, n + 2)
            skew = imaginary * (pad.T @ (cross - cross.T) @ pad)
            M = cp.bmat([[M, -skew], [skew, M]])
        constraints.append(M << 0)

    band(h, limit, 1, psi[0])
    band(h, limit, -1, psi[1])
    band(h - np.eye(1, n + 1, DELAY), t, psi[2], psi[3], psi[4])
    layer = CvxpyLayer(cp.Problem(cp.Minimize(t), constraints), [limit, psi], [t], solver="DIFFCP")

    def value(spec):
        limit, low, high, lo, hi = spec
        centre, half = (lo + hi) / 2, (hi - lo) / 2
        psi = [-2 * jnp.cos(low), 2 * jnp.cos(high), jnp.cos(centre), -2 * jnp.cos(half)]
        psi = jnp.array([*psi, jnp.sin(centre)])
        return layer(limit, psi, solver_args={"solve_method": "Clarabel"})[0]

    return value


def filter_rows():
    spec = jnp.asarray(SPECIFICATION)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        layer, setup = timed(textbook_layer)
        peer = jax.value_and_grad(layer)
        (theirs, _), peer_first, peer_warm = first_and_warm(lambda: peer(spec), repeats=1)
    cases = {
        "paper's filter, value and gradient": (jax.jit(jax.value_and_grad(ours)), (spec,)),
        "the same with the delay traced, so no symmetry": (
            jax.jit(jax.value_and_grad(ours)),
            (spec, float(DELAY)),
        ),
    }
    for case, (function, arguments) in cases.items():
        (value, slopes), first, warm = first_and_warm(lambda f=function, a=arguments: f(*a))
        assert relative_error(value, OPTIMUM) < 1e-3 and np.allclose(slopes, SLOPES, rtol=0.02)
        yield Row(
            case,
            warm,
            "cvxpylayers (Clarabel), textbook LMI",
            peer_warm,
            relative_error(value, OPTIMUM),
            relative_error(theirs, OPTIMUM),
            first,
            setup + peer_first,
            note="the reference has 5 digits",
        )


def grid_program(spec, order, delay, points=300):
    """The value of the cone program on a grid of each band, by Clarabel."""
    limit, low, high, lo, hi = spec
    h, t = cp.Variable(order + 1), cp.Variable()

    def band(edges, gain, bound):
        frequency = np.linspace(*edges, points)
        waves = np.exp(-1j * np.outer(frequency, np.arange(order + 1)))
        wanted = gain * np.exp(-1j * delay * frequency)
        error = cp.vstack([waves.real @ h - wanted.real, waves.imag @ h - wanted.imag])
        return cp.SOC(bound * np.ones(points), error)

    bands = [band((0, low), 0, limit), band((lo, hi), 1, t), band((high, np.pi), 0, limit)]
    return cp.Problem(cp.Minimize(t), bands).solve("CLARABEL")


def grid_rows(order=60, delay=22):
    """No symmetry helps. The peer's time includes cvxpy's, and its bound holds on its grid only."""
    compiled = jax.jit(jax.value_and_grad(lambda spec: ours(spec, delay, order)))
    for seed in range(3):
        edges = [0.2, 0.6, 0.3, 0.5] + 0.02 * np.random.default_rng(seed).uniform(-1, 1, 4)
        spec = np.array([5e-3, *(np.pi * edges)])
        (value, _), first = timed(functools.partial(compiled, spec))
        times = []
        for _ in range(3):
            warm = first_and_warm(functools.partial(compiled, spec), repeats=3)[2]
            theirs, peer = timed(functools.partial(grid_program, spec, order, delay))
            times.append((warm, peer))
        warm, peer = np.median(times, axis=0)
        reference = grid_program(spec, order, delay, points=3000)
        assert relative_error(value, reference) < 1e-4
        yield Row(
            f"{order + 1} taps, delay {delay}, band edges of seed {seed}",
            warm,
            "cone program on 300 points per band",
            peer,
            relative_error(value, reference),
            relative_error(theirs, reference),
            None if seed else first,
            note="errors against 3,000 points per band",
        )


def form_rows(states=10, counts=range(2, 7)):
    """The squared peak gain of a random discrete system, by each form of the lemma."""
    rng = np.random.default_rng(0)
    A, B, C = (rng.normal(size=shape) for shape in [(states, states), (states, 1), (1, states)])
    A /= 1.1 * np.abs(np.linalg.eigvals(A)).max()
    output = np.block([[C, np.zeros((1, 1))], [np.zeros((1, states)), np.ones((1, 1))]])

    def square(edges, form):
        lemma = Lemma(A, B, edges, "discrete", form=form)

        def problem(x):
            theta = jnp.diag(jnp.array([1, -x["t"]]))
            return x["t"], lemma.constraints(theta, x["kyp"], output=output)

        return dl.minimize(problem, {"t": dl.Scalar(), "kyp": lemma.variables}).value

    solve = jax.jit(square, static_argnums=1)
    for count in counts:
        edges = np.linspace(0.1, 3, 2 * count).reshape(count, 2)
        points = np.exp(1j * np.linspace(*edges.T, 20_001)).reshape(-1, 1, 1)
        reference = np.abs(C @ np.linalg.solve(points * np.eye(states) - A, B)).max() ** 2
        errors, times = {}, {}
        for form in ("union", "per_band", "sampled"):
            value, _, times[form] = first_and_warm(lambda e=edges, f=form: solve(e, f), budget=0.5)
            errors[form] = relative_error(value, reference)
        assert max(errors.values()) < 1e-5
        for form in ("union", "sampled"):
            case = f"peak gain, {states} states, {count} bands, {form} form"
            yield Row(
                case,
                times[form],
                "per-band form",
                times["per_band"],
                errors[form],
                errors["per_band"],
            )


def run(data: Path | None = None) -> list[Row]:
    return [*filter_rows(), *grid_rows(), *form_rows()]
