"""The generalised KYP lemma as constraints for `minimize`."""

from operator import itemgetter
from typing import Any, Literal

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float, Inexact

from .._base.checks import as_inexact, as_size, is_traced, reject
from ..lmi import Constraint, Variable, nsd
from ..systems import StateSpace
from ._axis import Axis, as_axis, as_edges, chart, disjoint, fold, halve, projective, whole_axis
from ._curve import MAX_DEGREE, Curve, curve_of
from ._filters.sampling import Grid, make_grid
from ._resolvent import balancing, pole_on_bands, state_response, triangular
from ._theorem import Theorem, theorem

Form = Literal["sampled", "per_band", "union"]
# Each band takes a complex n x n inverse at 2n points, and several copies of them.
_MAX_WORK = 30_000_000


class Layout(eqx.Module):
    """The bands as a form takes them: intervals for its LMIs, and points that stand alone."""

    edges: Float[Array, "bands 2"]
    intervals: Float[Array, "intervals 2"]
    points: Float[Array, " points"]
    form: Form = eqx.field(static=True)


class Parts(eqx.Module):
    """What the constraints are made of. A response is ((λI - A)⁻¹ B; I) at some points."""

    theorems: tuple[Theorem, ...] = ()
    point_response: Complex[Array, "points nm m"] | None = None
    grid: Grid | None = None
    grid_response: Complex[Array, "bands K nm m"] | None = None
    log_denominator: Float[Array, "bands K"] | None = None

    @property
    def variables(self) -> list[dict[str, Variable]]:
        return [part.variables for part in self.theorems]

    def constraints(
        self, theta: Inexact[Array, "k k"], output: Inexact[Array, "k nm"], multipliers: Any
    ) -> list[Constraint]:
        def form(response: Array) -> Array:
            signals = output @ response
            M = signals.conj().mT @ theta @ signals
            return (M + M.conj().mT) / 2

        constraints = []
        for part, x in zip(self.theorems, multipliers, strict=True):
            constraints += part.constraints(theta, output, x)
        if self.point_response is not None:
            constraints.append(nsd(form(self.point_response), name="single frequencies"))
        if self.grid is not None:
            assert self.grid_response is not None and self.log_denominator is not None
            constraints += self.grid.nonnegative(-form(self.grid_response), self.log_denominator)
        return constraints


class Lemma(eqx.Module):
    """H(λ)* Θ H(λ) ⪯ 0 with H = ((λI - A)⁻¹ B; I) for every λ on the bands, as an LMI.

    This is Theorem 1 of Pipeleers, Iwasaki and Hara. Put `variables` among the unknowns of
    `minimize`, and call `constraints` with any Θ that is affine in the others.

    `bands` is `[(lo, hi), ...]` on `axis` (see `union`), None for all of it, or a `Curve`.
    The three forms are equivalent:

    - "union": one LMI with one P and one Q for all bands, equation (24);
    - "per_band": one such LMI for each band;
    - "sampled": one for each band with P eliminated, so that `variables` is empty. It is the
      default for one input, and for m inputs from 6m² states on. Otherwise "union" is, or
      "per_band" if the edges are traced.

    With real A and B in continuous or discrete time, Θ is taken to be real too, which makes the
    LMI smaller. Pass `real=False` for a complex Θ. A pole on a band is an error.

    >>> import difflmi as dl
    >>> lemma = Lemma([[-2.0]], [[1.0]], [(1, 3)])
    >>> def bound(x):  # |1 / (s + 2)|² ≤ t
    ...     return x["t"], lemma.constraints(jnp.diag(jnp.array([1, -x["t"]])), x["kyp"])
    >>> round(float(dl.minimize(bound, {"t": dl.Scalar(), "kyp": lemma.variables}).value), 6)
    0.2
    """

    _parts: Parts
    _size: int = eqx.field(static=True)
    _real: bool = eqx.field(static=True)

    def __init__(
        self,
        A: Any,
        B: Any,
        bands: Any = None,
        axis: Axis | str = "continuous",
        *,
        form: Form | None = None,
        real: bool = True,
        throw: bool = True,
    ) -> None:
        states = len(jnp.atleast_2d(as_inexact(A, "A")))
        system = StateSpace(A, B, np.zeros((1, states)))
        A, B = system.A, system.B
        self._size = sum(B.shape)
        real = real and not (jnp.iscomplexobj(A) or jnp.iscomplexobj(B))
        self._real = real and axis in ("continuous", "discrete") and not isinstance(bands, Curve)
        if isinstance(bands, Curve):
            if form not in (None, "union"):
                raise ValueError(f'a Curve has only the form "union", got {form!r}')
            parts = Parts((theorem(A, B, bands, False, None),))
            singular = bands.contains(jnp.linalg.eigvals(jax.lax.stop_gradient(A)), 1e-13)
        else:
            axis = as_axis(axis)
            bands = whole_axis(axis.circular, self._real) if bands is None else bands
            edges = as_edges(bands, axis.circular, throw=throw)
            layout = arrange(edges, axis.circular, form, system.n_states, system.n_inputs, throw)
            parts, singular = assemble(A, B, layout, axis, self._real)
        self._parts = reject(parts, singular, "A has an eigenvalue on the bands", throw=throw)

    @property
    def variables(self) -> list[dict[str, Variable]]:
        """The multipliers P and Q of each LMI, in a state basis of our choice."""
        return self._parts.variables

    def constraints(
        self, theta: Any, multipliers: Any = (), *, output: Any = None
    ) -> list[Constraint]:
        """The constraints for a Hermitian Θ, given the values of `variables`.

        With a known matrix `output`, such as [[C, D], [0, I]], Θ acts on `output @ H`. That keeps
        the digits which forming CᵀC would lose where the response is small.
        """
        theta = as_inexact(theta, "theta")
        output = jnp.eye(self._size) if output is None else as_inexact(output, "output")
        if output.ndim != 2 or output.shape[1] != self._size:
            raise ValueError(f"output needs {self._size} columns, got shape {output.shape}")
        if theta.shape != (len(output), len(output)):
            raise ValueError(f"theta must have shape {(len(output),) * 2}, got {theta.shape}")
        if self._real and (jnp.iscomplexobj(theta) or jnp.iscomplexobj(output)):
            raise TypeError("theta or output is complex: build the Lemma with real=False")
        if len(multipliers) != len(self._parts.theorems):
            raise ValueError("pass the values of lemma.variables as multipliers")
        return self._parts.constraints(theta, output, multipliers)


def arrange(edges: Any, circular: bool, form: Form | None, n: int, m: int, throw: bool) -> Layout:
    """Choose the form, and do what it needs while the edges may still be concrete."""
    as_size(len(edges) * n**3, "the number of bands times the cube of the states", most=_MAX_WORK)
    # Eliminating P leaves about 4nm² equalities in place of n² unknowns.
    if form is None and (m == 1 or 6 * m**2 <= n):
        form = "sampled"
    # The union is the quicker of the other two, but cannot merge edges that are traced.
    form = form or (
        "union" if not is_traced(edges) and 1 < len(edges) <= MAX_DEGREE else "per_band"
    )
    if form not in ("sampled", "per_band", "union"):
        raise ValueError(f'form must be "sampled", "per_band" or "union", got {form!r}')
    if form == "union":
        return Layout(edges, *disjoint(edges, circular, throw), form)
    if form == "sampled" or is_traced(edges):
        return Layout(edges, edges, jnp.zeros(0), form)
    single = edges[:, 0] == edges[:, 1]
    return Layout(edges, edges[~single], edges[single, 0], form)


@eqx.filter_jit
def assemble(
    A: Inexact[Array, "n n"], B: Inexact[Array, "n m"], layout: Layout, axis: Axis, real: bool
) -> tuple[Parts, Array]:
    """The parts of the constraints, and whether a pole lies on a band."""
    circular, to_plane, m = axis.circular, chart(axis), B.shape[1]
    scaling = balancing(A)
    balanced = A * scaling / scaling[:, None]
    T, _ = triangular(balanced)
    singular, _ = pole_on_bands(T, layout.edges, axis)

    def response(points: Float[Array, "... 2"]) -> tuple[Array, Array]:
        X, log_denominator = state_response(balanced, B / scaling[:, None], points @ to_plane.T)
        identity = jnp.broadcast_to(jnp.eye(m), (*X.shape[:-2], m, m))
        return jnp.concatenate([X * scaling[:, None], identity], axis=-2), log_denominator

    def grid_on(edges: Float[Array, "bands 2"]) -> Grid:
        return make_grid(projective(edges, circular), to_plane, jnp.diag(T))

    if layout.form == "sampled":
        grid = grid_on((fold if real else halve)(layout.edges, circular))
        return Parts((), None, grid, *response(grid.points)), singular

    theorems: tuple[Theorem, ...] = ()
    if len(layout.intervals):
        whole = layout.form == "union"
        # Real multipliers lose nothing on one band of a real system, if it is on one side of zero.
        symmetric = real and not whole
        intervals = fold(layout.intervals, circular) if symmetric else layout.intervals
        groups = intervals[None] if whole else intervals[:, None]
        nodes = grid_on(halve(layout.edges if whole else intervals, circular)).points
        nodes = jax.lax.stop_gradient(nodes).reshape(len(groups), -1, 2)
        states = jax.lax.stop_gradient(response(nodes)[0][..., :-m, :])
        stacked = jax.vmap(
            lambda group, *samples: theorem(A, B, curve_of(group, axis), symmetric, samples)
        )(groups, nodes @ to_plane.T, states)
        theorems = tuple(jax.tree.map(itemgetter(i), stacked) for i in range(len(groups)))
    alone = response(projective(layout.points, circular))[0] if len(layout.points) else None
    return Parts(theorems, alone), singular
