"""Rewrite norm bounds and log-determinants as LMIs in more unknowns, and translate back."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Inexact

from ._constraints import Constraint, nonneg, psd
from ._logdet import LogDet
from ._solution import Solution
from ._tracing import read_result
from ._variables import Hermitian, Symmetric, Variable, Vector

# The norm of up to this many entries is bounded by one arrow matrix, which adds no unknown.
_ARROW = 24

_New = Callable[[Variable], Array]


class Lifting:
    """The caller's function of x, as a function of x and the `extra` unknowns.

    Only a trace shows which those are. So `watching` is traced first, and raises `Needed` if there
    is anything to rewrite.
    """

    class Needed(Exception):
        """The problem must be traced again, as `lifted`."""

    def __init__(self, fn: Callable, sense: int) -> None:
        self._fn, self._sense = fn, sense
        self.extra: list[Variable] = []
        self._cones: dict[int, tuple[tuple[int, ...], Any, int]] = {}
        self.power = 0.0
        """The objective is this times the logarithm of an unknown, if it is a `logdet`."""

    def watching(self, *args: Any) -> Any:
        """The caller's function."""
        result = self._fn(*args)
        parts = jax.tree.leaves(result, lambda node: isinstance(node, Constraint | LogDet))
        if any(isinstance(part, LogDet) or getattr(part, "_kind", None) == "soc" for part in parts):

            def record(variable: Variable) -> Array:
                self.extra.append(variable)
                return variable.unpack(jnp.zeros(variable.size))

            self._rewritten(result, record)
            raise self.Needed
        return result

    def lifted(self, unknowns: tuple[Any, list[Array]], *args: Any) -> tuple[Any, list[Constraint]]:
        """The same problem in LMIs alone. The caller's constraints come first, in their order."""
        x, extra = unknowns[0], iter(unknowns[1])
        return self._rewritten(self._fn(x, *args), lambda _: next(extra))

    def _rewritten(self, result: Any, new: _New) -> tuple[Any, list[Constraint]]:
        added: list[Constraint] = []
        if isinstance(result, tuple | list) and result and isinstance(result[0], LogDet):
            if result[0]._factor * self._sense > 0:
                raise ValueError(
                    "the objective is not convex: maximise dl.logdet(M), or minimise its negative"
                )
            mean, count, added = _root_of_determinant(result[0], new)
            self.power, result = result[0]._factor * count, (-self._sense * mean, *result[1:])
        objective, constraints, labels, self._tree = read_result(result)
        for index, (constraint, label) in enumerate(zip(constraints, labels, strict=True)):
            if constraint._kind == "soc":
                t, v = constraint._value
                constraint, *rest = _norm_bound(t, v, new)
                place = len(constraints) + len(added) if rest else index
                self._cones[index] = t.shape, jax.ShapeDtypeStruct(v.shape, v.dtype), place
                added += [dataclasses.replace(each, _name=label) for each in rest]
            constraints[index] = dataclasses.replace(constraint, _name=label)
        return objective, constraints + added

    def translated(self, solution: Solution) -> Solution:
        """The solution of the caller's own problem."""
        count, value = self._tree.num_leaves, solution.value
        duals, prices = solution.duals[:count], solution.prices[:count]
        forms = list(solution.forms[:count])
        for index, (shape, v, place) in self._cones.items():
            forms[index] = solution.forms[place]
            of_t, of_v = _cone_dual(solution.duals[place], shape, v)
            duals[index] = of_t + (duals[index] if place != index else 0.0), of_v
            prices = prices.at[index].set(jax.lax.stop_gradient(jnp.sum(duals[index][0])))
        if self.power:
            solved = jnp.isfinite(value)
            mean = jnp.where(solved, -self._sense * value, 1.0)
            value = jnp.where(solved, self.power * jnp.log(mean), value)
            slope = jnp.where(solved, abs(self.power) / mean, 1.0)
            duals = jax.tree.map(lambda dual: slope * dual, duals)
            prices = prices * jax.lax.stop_gradient(slope)
        return dataclasses.replace(
            solution,
            value=value,
            variables=solution.variables[0],
            duals=self._tree.unflatten(duals),
            grams=self._tree.unflatten(solution.grams[:count]),
            active=solution.active[:count],
            prices=prices,
            names=solution.names[:count],
            forms=tuple(forms),
        )


def _as_rows(v: Inexact[Array, "..."], batch: tuple[int, ...]) -> Float[Array, "*batch r c"]:
    """The real entries of each member as a matrix with r ≤ c: one row, or else about square."""
    if v.dtype.kind == "c":
        v = jnp.concatenate([part.reshape(*batch, -1) for part in (v.real, v.imag)], axis=-1)
    count = math.prod(v.shape[len(batch) :])
    if batch or count <= _ARROW:
        return v.reshape(*batch, 1, count)
    if v.ndim == 2 and min(v.shape) > 1:
        return v if v.shape[0] <= v.shape[1] else v.T  # which keeps a product L X R recognisable
    rows = math.isqrt(count)
    return jnp.pad(v.ravel(), (0, -count % rows)).reshape(rows, -1)


def _norm_bound(t: Float[Array, "*batch"], v: Inexact[Array, "..."], new: _New) -> list[Constraint]:
    """‖V‖ ≤ t exactly if [[S, V], [Vᵀ, t I]] ⪰ 0 for some S of trace at most t."""
    V, t = _as_rows(v, t.shape), t[..., None, None]
    rows, columns = V.shape[-2:]
    S = t if rows == 1 else new(Symmetric(rows))
    bound = psd(jnp.block([[S, V], [V.mT, t * np.eye(columns)]]))
    return [bound] if rows == 1 else [nonneg(t[0, 0] - jnp.trace(S)), bound]


def _cone_dual(Z: Array, batch: tuple[int, ...], v: Any) -> tuple[Array, Array]:
    """What the dual of `_norm_bound`'s matrix adds to the multipliers of t and v."""
    V, pull = jax.vjp(lambda v: _as_rows(v, batch), jnp.zeros(v.shape, v.dtype))
    rows = V.shape[-2]
    of_t = jnp.diagonal(Z, axis1=-2, axis2=-1)[..., rows * (rows > 1) :].sum(axis=-1)
    return of_t, pull(2 * Z[..., :rows, rows:])[0].conj()


def _root_of_determinant(objective: LogDet, new: _New) -> tuple[Array, int, list[Constraint]]:
    """An unknown t, the number n of all rows, and LMIs that bound tⁿ by the determinant.

    If [[M, L], [Lᴴ, diag L]] ⪰ 0 for a triangular L, then det M is at least the product of L's
    diagonal. A tree of 2 × 2 blocks bounds the geometric mean of that diagonal.
    """
    constraints, leaves, name = [], [], "the argument of logdet"
    for M in (M for stack in objective._stacks for M in stack):
        L = jnp.tril(new((Hermitian if M.dtype.kind == "c" else Symmetric)(len(M))))
        leaves.append(jnp.diag(L).real)
        constraints.append(psd(jnp.block([[M, L], [L.conj().T, jnp.diag(leaves[-1])]]), name=name))
    level = jnp.concatenate(leaves)
    count = len(level)
    if count == 1:
        return level[0], 1, constraints
    # t itself fills each level to an even length, and the last mean is t.
    widths = [math.ceil(count / 2**depth) for depth in range(1, (count - 1).bit_length() + 1)]
    means = new(Vector(sum(widths)))
    t, pairs = means[-1:], []
    for width, stop in zip(widths, np.cumsum(widths), strict=True):
        pairs.append(jnp.concatenate([level, t])[: 2 * width].reshape(width, 2))
        level = means[stop - width : stop]
    diagonals, swap = jnp.concatenate(pairs)[:, None], 1 - np.eye(2)
    tree = psd(diagonals * np.eye(2) + means[:, None, None] * swap, name=name)
    return t[0], count, [*constraints, tree]
