"""A table of what each parameter does to a value."""

from collections.abc import Callable, Mapping
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree

from .._base.checks import as_size, is_traced
from .._base.result import SolveError
from .parameters import scalar, split

_PRINTED_ROWS, _MOST_ROWS = 30, 1_000_000


class Sensitivity(eqx.Module):
    """What `sensitivity` returns. `print` shows it as a table, most influential entry first.

    Attributes:
        value: the function's value f.
        params: the parameters p, in their pytree.
        derivatives: ∂f/∂p, in the same pytree.
        elasticities: (p / f) ∂f/∂p, the percentage by which f moves when p grows by 1%. It is
            NaN where f = 0.
    """

    value: Float[Array, ""]
    params: PyTree
    derivatives: PyTree
    elasticities: PyTree

    @property
    def rows(self) -> list[tuple[str, float, float, float]]:
        """(name, parameter, derivative, elasticity) for every entry, sorted by influence.

        Influence is |p ∂f/∂p|, which does not depend on units, and then |∂f/∂p|. A complex entry
        has a row for its real part and one for its imaginary part. At most 1,000,000 are listed.
        """
        return self._first_rows(None)

    def _first_rows(self, limit: int | None) -> list[tuple[str, float, float, float]]:
        """Only the rows that are asked for get names, so that a large model prints at once."""
        count = len(range(self._count)[:limit])
        as_size(count, "the number of rows (ask for fewer with table(limit))", most=_MOST_ROWS)
        paths, leaves = zip(*jax.tree.leaves_with_path(self.params), strict=True)
        parts = [_as_reals(leaf) for leaf in leaves]
        starts = np.cumsum([0, *map(len, parts)])
        p = np.concatenate(parts)
        d = np.concatenate([_as_reals(np.conj(leaf)) for leaf in jax.tree.leaves(self.derivatives)])
        # An infinite parameter without effect, such as a band's end, has no influence.
        change, f = np.where(d == 0, 0.0, p) * d, float(self.value)
        rows = []
        for k in np.lexsort((-abs(d), -abs(change)))[:count]:
            leaf = np.searchsorted(starts, k, side="right") - 1
            name = _name(paths[leaf], leaves[leaf], k - starts[leaf])
            rows.append(
                (name, float(p[k]), float(d[k]), float(change[k]) / f + 0.0 if f else np.nan)
            )
        return rows

    @property
    def _count(self) -> int:
        return sum(p.size * (1 + np.iscomplexobj(p)) for p in jax.tree.leaves(self.params))

    def table(self, limit: int | None = None) -> str:
        """The first `limit` rows as text, or all of them. At most 1,000,000 are listed."""
        shown = self._first_rows(limit)
        width = max(len(name) for name in ["parameter", *(row[0] for row in shown)])
        lines = [
            f"value {float(self.value):.7g}",
            "",
            f"{'parameter':{width}}  {'at':>12}  {'derivative':>12}  {'elasticity':>10}",
            *(f"{name:{width}}  {p:12.6g}  {d:12.6g}  {e:10.4g}" for name, p, d, e in shown),
        ]
        if len(shown) < self._count:
            lines.append(f"... and {self._count - len(shown)} more: print(result.table())")
        return "\n".join(lines)

    def __str__(self) -> str:
        return repr(self) if is_traced(self) or self.value.ndim else self.table(_PRINTED_ROWS)


def sensitivity(fn: Callable[..., Any], params: PyTree = None, /, **named: Any) -> Sensitivity:
    r"""The derivative and the elasticity of a value by each of its parameters.

    The elasticity is the percentage by which the value $f$ moves when a parameter $p$ grows by 1%:

    $$\frac{p}{f} \frac{\partial f}{\partial p}$$

    Integers count as real numbers where they are keywords, entries of a dictionary of parameters,
    or arrays there. Bind a size or an order with `functools.partial`.

    Args:
        fn: returns a real number, or a result whose `.value` is one.
        params: a pytree, passed as `fn(params)`. Its keys and fields name the rows.
        **named: or keywords, passed as `fn(**named)`.

    Returns:
        A `Sensitivity`, which prints as a table.

    Raises:
        SolveError: if the value is not finite.

    Examples:
        >>> frequency = dl.sensitivity(lambda k, m: jnp.sqrt(k / m), k=4.0, m=1.0)
        >>> float(frequency.derivatives["k"]), float(frequency.elasticities["m"])
        (0.25, -0.5)
    """
    if (params is None) == (not named):
        raise TypeError("give the parameters either as one pytree or as keywords")
    free, fixed = split(_promote(named or params))

    def function(free: PyTree) -> Array:
        whole = eqx.combine(free, fixed)
        return scalar(fn(**whole) if named else fn(whole), "fn")

    value, derivatives = jax.value_and_grad(function)(free)
    if not is_traced(value) and not np.isfinite(value):
        raise SolveError(f"fn is {value} at these parameters, so it has no sensitivities")
    divisor = jnp.where(value == 0, jnp.nan, value)
    elasticities = jax.tree.map(
        lambda p, d: jnp.where(d == 0, 0.0, p * d).real / divisor, free, derivatives
    )
    return Sensitivity(value, free, derivatives, elasticities)


def _as_reals(leaf: Any) -> np.ndarray:
    """The entries in a row, each complex one as its real and imaginary part."""
    return np.asarray(leaf, complex if np.iscomplexobj(leaf) else float).flatten().view(float)


def _name(path: tuple, leaf: Array, position: int) -> str:
    """The name of the number at this position of `_as_reals(leaf)`."""
    name = jax.tree_util.keystr(path, simple=True, separator=".")
    if not path or isinstance(path[0], jax.tree_util.SequenceKey):
        name = f"params.{name}" if path else "params"
    entry, part = divmod(position, 1 + np.iscomplexobj(leaf))
    name += str([int(i) for i in np.unravel_index(entry, leaf.shape)]) if leaf.ndim else ""
    return f"{name}.{('real', 'imag')[part]}" if np.iscomplexobj(leaf) else name


def _promote(params: PyTree) -> PyTree:
    """Make floats of the integers in dictionaries and lists. Those in a module are its sizes."""
    if isinstance(params, Mapping):
        return {key: _promote(entry) for key, entry in params.items()}
    if type(params) in (list, tuple):
        return type(params)(map(_promote, params))
    if (type(params) is int or eqx.is_array(params)) and jnp.issubdtype(
        jnp.result_type(params), jnp.integer
    ):
        return jnp.asarray(params, float)
    return params
