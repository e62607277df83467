"""A quadratic objective, which is taken out of the traced function and expanded by itself."""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend import core
from jaxtyping import Array, Bool, Float

from .._base.checks import Faults
from .._base.closures import with_constants
from .._base.host import each_finite, on_host
from .._conic.columns import Columns
from .._conic.problem import ConicProblem
from ._model import probe
from ._tolerances import AFFINITY, CONVEXITY, NOISE
from ._unknowns import Unknowns

# A squared norm has no slope by the chain rule where it vanishes, so the slope at the origin is
# taken this far from it. What that leaves in the slope is below its square root, and is dropped.
_ASIDE = 1e-60
_PRODUCTS = "mul", "dot_general", "conv_general_dilated"
_POWERS = "square", "integer_pow", "pow", "reduce_prod"

_NOT_QUADRATIC = (
    "the objective is not affine in the variables, nor quadratic. Bound a norm by dl.soc(t, v) and "
    "minimise t, use dl.logdet, or write a Schur complement."
)
_NOT_CONVEX = (
    "the objective is not affine in the variables, and it is not convex: a quadratic must be "
    "convex for minimize, and concave for maximize."
)


class Quadratic(NamedTuple):
    """offset + cᵀx + ½ xᵀP x, and what the function itself gives at `_probes`."""

    offset: Float[Array, ""]
    c: Float[Array, " x"]
    P: Float[Array, "x x"]
    probed: Float[Array, " 2"]

    def added_to(self, problem: ConicProblem, sense: int) -> ConicProblem:
        """The standard form with `sense` times this as its objective."""
        offset, c, P = (sense * part for part in self[:3])
        return dataclasses.replace(problem, offset=offset, c=c, P=P)

    def faults(self, sense: int) -> tuple[Faults, Bool[Array, ""]]:
        """Whether it is not quadratic or not convex, and whether it is finite and neither."""
        otherwise = np.zeros(2, bool), False
        found, valid = on_host(_inspect, otherwise, self, sense, vectorised=True)
        return Faults(found, (_NOT_QUADRATIC, _NOT_CONVEX)), valid


def computing(jaxpr: core.Jaxpr, outputs: list, extra: tuple = ()) -> core.Jaxpr:
    """The part of a jaxpr that these outputs need, with `extra` constants after its own."""
    needed, kept = {atom for atom in outputs if isinstance(atom, core.Var)}, []
    for equation in reversed(jaxpr.eqns):
        if needed.intersection(equation.outvars):
            needed.update(atom for atom in equation.invars if isinstance(atom, core.Var))
            kept.append(equation)
    constants = [*jaxpr.constvars, *extra]
    part = core.Jaxpr(constants, jaxpr.invars, outputs, kept[::-1], jaxpr.effects, jaxpr.debug_info)
    return with_constants(part, len(constants))


def is_curved(objective: core.ClosedJaxpr, unknowns: Unknowns) -> bool:
    """Whether the slope varies with the unknowns, which `vmap` with `out_axes=None` refuses."""

    def slope(*x: Float[Array, " k"]) -> list[Array]:
        return jax.jvp(core.jaxpr_as_fun(objective), x, tuple(np.ones(len(part)) for part in x))[1]

    points = [jax.ShapeDtypeStruct((2, v.size), jnp.float64) for v in unknowns.variables]
    try:
        jax.eval_shape(jax.vmap(slope, out_axes=None), *points)
    except ValueError as error:
        if "out_axes" not in str(error):
            raise
        if not _multiplies(objective.jaxpr, [True] * len(points)):
            raise ValueError(_NOT_QUADRATIC) from None
        return True
    return False


def _multiplies(jaxpr: core.Jaxpr, inputs: list[bool]) -> bool:
    """Whether the marked inputs may meet in a product. Only numbers can tell more, as for |z|²."""
    varying = {atom for atom, marked in zip(jaxpr.invars, inputs, strict=True) if marked}
    for equation in jaxpr.eqns:
        marks = [isinstance(atom, core.Var) and atom in varying for atom in equation.invars]
        if not any(marks):
            continue
        varying.update(equation.outvars)
        name, inner = equation.primitive.name, list(core.jaxprs_in_params(equation.params))
        if name in _POWERS or (name in _PRODUCTS and all(marks)):
            return True
        if inner and (name != "jit" or _multiplies(inner[0], marks)):
            return True
    return False


def expand_quadratic(objective: core.ClosedJaxpr, unknowns: Unknowns, own: Columns) -> Quadratic:
    """The expansion of a function that depends on the unknowns in `own`."""

    def value(x: Any) -> Float[Array, ""]:
        return core.jaxpr_as_fun(objective)(*unknowns.split(own.spread(x, unknowns.size)))[0]

    points = np.hstack([_probes(unknowns.size)[:, whole] for whole, _ in own.pieces()])
    P = jax.hessian(value)(points[0])
    P, c = (P + P.T) / 2, jax.grad(value)(_ASIDE * points[0])
    c -= jax.lax.stop_gradient(c * (abs(c) < _ASIDE**0.5 * abs(P).max()))
    values = jax.vmap(value)(np.vstack([0 * points[0], points]))
    wide = own.spread(own.spread(P, unknowns.size).T, unknowns.size)
    return Quadratic(values[0], own.spread(c, unknowns.size), wide, values[1:])


def _probes(size: int) -> Float[np.ndarray, "2 x"]:
    """Two generic points, of which the second is far out, and has the other signs."""
    return np.stack([probe(size), -30 * probe(size)])


def _inspect(quadratic: Quadratic, sense: int) -> tuple[np.ndarray, np.ndarray]:
    offset, c, P, probed = map(np.asarray, quadratic)
    x = _probes(c.shape[1])
    model, size = (
        offset[:, None] + c @ x.T + ((x @ P) * x).sum(axis=2) / 2
        for offset, c, P, x in [(offset, c, P, x), (abs(offset), abs(c), abs(P), abs(x))]
    )
    # A function such as the logarithm is finite at some probes only. Bad data spoils them all.
    given = np.isfinite(probed).any(axis=1) | np.isfinite(offset)
    other = given & ~np.all(abs(probed - model) <= AFFINITY * size + NOISE, axis=1)
    finite = each_finite(quadratic)
    concave = np.array(
        [good and not _is_convex(sense * M) for good, M in zip(finite, P, strict=True)]
    )
    return np.stack([other, concave & ~other], axis=1), finite & ~other & ~concave


def _is_convex(P: Float[np.ndarray, "x x"]) -> bool:
    used = P.any(axis=1)
    P = P[used][:, used]
    slack = CONVEXITY * abs(P.diagonal()) + NOISE * abs(P).max(initial=0.0)
    try:
        np.linalg.cholesky(P + np.diag(slack))
    except np.linalg.LinAlgError:
        return False
    return True
