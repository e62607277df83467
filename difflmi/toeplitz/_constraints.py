"""The inequality as a building block for `minimize`."""

from typing import Any

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from .._base.checks import as_real, as_size
from ..lmi import Constraint, nonneg
from ._continuum import Continuum
from ._data import MOST_LENGTH, as_data
from ._noise import noise_of


def convolve(a: ArrayLike, x: ArrayLike) -> Float[Array, "... N"]:
    """A x, where A is lower triangular Toeplitz with first column a, of shape (..., N).

    A vector x shorter than N is continued with zeros. N is limited to 10,000.

    >>> convolve([1, 2, 3], [1, 1]).tolist()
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
    """b ≤ a * x ≤ upper as constraints for `dl.minimize`: one `nonneg` per side that is given.

    The arguments are those of `bounds`. Each dual has shape (samples, N). A continuous T is imposed
    on its grid only. To hold on all of it, use `toeplitz.minimize` with `subject_to`.
    """
    data = as_data(a, b, over, upper)
    a, h = Continuum(data).on_grid() if data.continuous else data.samples()
    x = as_real(x, "x")
    a, h = noise_of(a, h).removed(a, h, x.size)
    product = convolve(a, x)
    sides = []
    for sign, limit in zip(data.signs, jnp.split(h, len(data.signs), axis=1), strict=True):
        slack = jnp.where(jnp.isneginf(limit), 1.0, sign * product - limit)
        sides.append(nonneg(slack, name=f"{name}, {'lower' if sign > 0 else 'upper'} limit"))
    return sides
