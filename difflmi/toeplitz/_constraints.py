"""The inequality as a building block for `minimize`."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from .._base.checks import as_real, as_size
from .._base.precomputed import variation
from ..lmi import Constraint, nonneg
from ._data import MOST_LENGTH, as_data
from ._family.grid import locate, unit_grid
from ._family.table import tabulate


def convolve(a: ArrayLike, x: ArrayLike) -> Float[Array, "... N"]:
    r"""The product A x, where A is lower triangular Toeplitz with first column a.

    $$(A x)_k = \sum_{j \le k} a_{k-j}\,x_j$$

    Args:
        a: of shape (..., N). N is limited to 10,000.
        x: a vector. If it is shorter than N, it is continued with zeros.

    Returns:
        The first N entries of the convolution, in the shape of a.

    Examples:
        >>> dl.toeplitz.convolve([1, 2, 3], [1, 1]).tolist()
        [1.0, 3.0, 5.0]
    """
    a, x = as_real(a, "a"), as_real(x, "x")
    if a.ndim == 0 or x.ndim != 1 or not 1 <= len(x) <= a.shape[-1]:
        raise ValueError(f"x must be a vector no longer than a, got a {a.shape} and x {x.shape}")
    steps = jnp.arange(as_size(a.shape[-1], "the length N of a", most=MOST_LENGTH))
    lag = steps - steps[:, None]
    return a @ jnp.where((lag >= 0) & (lag < len(x)), x[jnp.clip(lag, 0, len(x) - 1)], 0.0)


def constraints(
    x: ArrayLike, a: Any, b: Any, over: Any = None, *, upper: Any = None, name: str = "convolution"
) -> list[Constraint]:
    r"""The limits on a convolution, as constraints for `dl.minimize`.

    $$b(t) \le A(t)\,x \le \operatorname{upper}(t) \text{ at every sample } t$$

    A continuous T is imposed on its grid only. To hold on all of it, use `toeplitz.minimize` with
    `subject_to`.

    Args:
        x: a vector that is affine in the unknowns, and no longer than a.
        a: the first column of A, as for `bounds`.
        b: the lower limit, as for `bounds`.
        over: T, as for `bounds`.
        upper: the upper limit, in the same forms as b.
        name: the start of the constraints' names in a printed solution.

    Returns:
        One `nonneg` for each side that is given. Their duals have shape (samples, N).

    Examples:
        >>> def problem(x):
        ...     return x[0], dl.toeplitz.constraints(x, [[2.0], [4.0]], 1.0)
        >>> round(float(dl.minimize(problem, dl.Vector(1)).value), 6)
        0.5
    """
    x = as_real(x, "x")
    data = as_data(a, b, over, upper)
    data = dataclasses.replace(data, sizes=dataclasses.replace(data.sizes, size=max(x.size, 1)))
    table = tabulate(data)
    if data.sizes.continuous:  # the grid moves with its piece
        t = locate((table.ends + variation(data.ends()))[:, None], unit_grid(data.sizes))
        a, h = jax.vmap(data.at)(t.reshape(data.sizes.samples, -1))
    else:
        a, h = data.samples()
    a, h = table.a + variation(a), table.h + variation(jnp.where(jnp.isfinite(h), h, 0.0))
    product, signs = convolve(a, x), data.sizes.signs
    sides = []
    for sign, limit in zip(signs, jnp.split(h, len(signs), axis=1), strict=True):
        slack = jnp.where(jnp.isneginf(limit), 1.0, sign * product - limit)
        sides.append(nonneg(slack, name=f"{name}, {'lower' if sign > 0 else 'upper'} limit"))
    return sides
