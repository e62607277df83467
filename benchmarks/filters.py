"""Filter design against the best alternatives and cvxpylayers, and the forms of the KYP lemma.

The best alternative that takes any specification is a cone program on a grid. It gets every
advantage: Chebyshev points, no more of them than 0.1% accuracy takes, the symmetry of the taps
where there is one, the quicker of two solvers, and no charge for modelling or for a gradient. For
symmetric taps there is also the Remez exchange.
"""

import functools
import warnings
from pathlib import Path

import cvxpy as cp
import jax
import jax.numpy as jnp
import numpy as np
import scipy.optimize
import scipy.signal
from cvxpylayers.jax import CvxpyLayer

import difflmi as dl
from difflmi.kyp import Band, Lemma, design_fir

from .harness import Row, first_and_warm, relative_error, solve_alone, timed

ORDER, DELAY = 30, 15
# The stopband limit, then the edges: lower stop, upper stop, lower pass, upper pass.
SPECIFICATION = np.array([5e-3, 0.1 * np.pi, 0.7 * np.pi, 0.3 * np.pi, 0.5 * np.pi])
# From a cone program on a dense grid, and its central differences.
OPTIMUM, SLOPES = 1.5392e-4, np.array([-0.329, 0.00223, -0.0204, -0.00350, 0.00315])
ACCURACY = 1e-3  # to which a grid's filter must meet the limits and the optimum, between its points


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


def textbook_row():
    """The differentiable baseline. Its LMI is exact, but too badly conditioned for its solver."""
    spec, layer = jnp.asarray(SPECIFICATION), jax.jit(jax.value_and_grad(ours))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        peer, setup = timed(textbook_layer)
        peer = jax.value_and_grad(peer)
        (theirs, _), peer_first, peer_warm = first_and_warm(lambda: peer(spec), repeats=1)
    (value, slopes), first, warm = first_and_warm(lambda: layer(spec))
    assert relative_error(value, OPTIMUM) < 1e-3 and np.allclose(slopes, SLOPES, rtol=0.02)
    return Row(
        "the paper's filter, value and gradient",
        warm,
        "cvxpylayers (Clarabel), textbook LMI",
        peer_warm,
        relative_error(value, OPTIMUM),
        relative_error(theirs, OPTIMUM),
        first,
        setup + peer_first,
        note="the peer's answer is wrong",
    )


def sampled(spec, order, delay, density):
    """Per band, M and d such that |M taps - d| is the error at Chebyshev points."""
    _, low, high, lo, hi = spec
    for start, stop, gain in [(0, low, 0), (lo, hi, 1), (high, np.pi, 0)]:
        count = int(density * (order + 1) * (stop - start) / np.pi) + 2
        frequency = start + (stop - start) * np.sin(np.linspace(0, np.pi / 2, count)) ** 2
        yield np.exp(1j * np.outer(frequency, delay - np.arange(order + 1))), gain


def true_errors(taps, spec, delay):
    """The largest error on the passband, and that on the stopbands over their limit."""
    errors = [abs(M @ taps - d).max() for M, d in sampled(spec, len(taps) - 1, delay, 1000)]
    return errors[1], max(errors[0], errors[2]) / spec[0]


def shortfall(taps, spec, delay, optimum):
    """The relative amount by which a filter misses the optimum or breaks the limit."""
    passband, stopbands = true_errors(taps, spec, delay)
    return max(abs(passband / optimum - 1), stopbands - 1)


def grid_program(spec, order, delay, density, unit):
    """The problem, with the passband's error in this unit, and its taps."""
    symmetric, t, constraints = 2 * delay == order, cp.Variable(), []
    basis = np.eye(order + 1)
    basis = (basis + basis[::-1])[:, : order // 2 + 1] if symmetric else basis
    x = cp.Variable(basis.shape[1])
    for M, d in sampled(spec, order, delay, density):
        scale, bound = (unit, t) if d else (spec[0], 1.0)
        real = (M.real @ basis / scale) @ x - d / scale
        if symmetric:  # the error is real, and the program linear
            constraints += [real <= bound, -real <= bound]
        else:
            error = cp.vstack([real, (M.imag / scale) @ x])
            constraints.append(cp.SOC(bound * np.ones(len(M)), error))
    return cp.Problem(cp.Minimize(t), constraints), basis @ x


def best_grid(spec, order, delay, optimum):
    """(seconds, shortfall, description) of the quickest solve on the coarsest grid that will do."""
    for density in (4, 6, 8, 12, 16, 24, 32, 48, 64, 96):
        problem, taps = grid_program(spec, order, delay, density, optimum)
        _, clarabel = solve_alone(problem, "CLARABEL")
        if taps.value is not None and shortfall(taps.value, spec, delay, optimum) <= ACCURACY:
            break
    # SCS can take minutes here, so it is stopped once it has clearly lost.
    limit = {"time_limit_secs": 3 * clarabel}
    runs = []
    for solver, options in [("CLARABEL", {}), ("HIGHS", {}) if problem.is_qp() else ("SCS", limit)]:
        seconds = np.median([solve_alone(problem, solver, **options)[1] for _ in range(3)])
        error = np.inf if taps.value is None else shortfall(taps.value, spec, delay, optimum)
        runs.append((error > ACCURACY, seconds, error, f"{solver}, {density} points per tap"))
    return min(runs)[1:]


def remez(spec, order):
    """The Remez exchange takes no limit, so a root finder adjusts the stopbands' weight."""
    limit, low, high, lo, hi = spec
    edges = [0, low, lo, hi, high, np.pi]

    def design(logarithm):
        weights = np.exp([logarithm, 0, logarithm])
        return scipy.signal.remez(
            order + 1, edges, [0, 1, 0], weight=weights, fs=2 * np.pi, grid_density=64
        )

    def excess(logarithm):  # the error is at its largest at the edge
        return np.log(abs(np.polyval(design(logarithm), np.exp(1j * low))) / limit)

    return design(scipy.optimize.brentq(excess, -6, 0, xtol=ACCURACY))


def alternative_rows(cases=None):
    """Our value and gradient against each alternative's design alone."""
    narrower = np.array([5e-3, *(np.pi * np.array([0.2, 0.6, 0.3, 0.5]))])
    cases = cases or [
        ("the paper's filter", SPECIFICATION, ORDER, DELAY),
        ("the same with a delay of 12", SPECIFICATION, ORDER, 12),
        ("61 taps, delay 30", narrower, 60, 30),
        ("61 taps, delay 22", narrower, 60, 22),
    ]
    for case, spec, order, delay in cases:
        layer = jax.jit(jax.value_and_grad(functools.partial(ours, delay=delay, order=order)))
        (value, _), first, warm = first_and_warm(functools.partial(layer, spec))
        # The grid's filter comes within ACCURACY of our value, which confirms it.
        seconds, error, note = best_grid(spec, order, delay, float(value))
        assert error <= ACCURACY
        yield Row(case, warm, "cone program on a grid", seconds, None, error, first, note=note)
        if 2 * delay == order:
            taps, _, seconds = first_and_warm(functools.partial(remez, spec, order))
            error = shortfall(taps, spec, delay, float(value))
            yield Row(case, warm, "scipy.signal.remez", seconds, None, error, note="no gradient")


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
    return [*alternative_rows(), textbook_row(), *form_rows()]
