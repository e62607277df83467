"""The phasors of samples and of functions of time, free of rounding noise."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex

from ..._base.checks import as_real, as_size
from .._tolerances import NOISE
from .arguments import MOST_SAMPLES, as_order, require_fit
from .fourier import denoised, entry_sizes, to_phasors


def fit_samples(samples: Any, order: int | None) -> Complex[Array, "harmonics rows columns"]:
    """The phasors for `PeriodicMatrix.from_samples`."""
    values = stack_of_matrices(as_real(samples, "samples"), "samples")
    count = len(values)
    order = count // 2 if order is None else as_order(order, "order")
    if count == 0 or 2 * order > count:
        raise ValueError(f"order {order} needs more samples than the {count} given")
    # The harmonics K / 2 and -K / 2 look alike on the samples, so they share one coefficient.
    share = np.where(2 * np.abs(np.arange(-order, order + 1)) == count, 0.5, 1.0)
    precision = np.finfo(np.float32).eps if getattr(samples, "dtype", 0) == np.float32 else NOISE
    sizes = entry_sizes(values) * (precision / NOISE)
    return denoised(to_phasors(values, order) * share[:, None, None], sizes)


def fit_function(
    function: Callable[[Any], Any], period: Array, order: int, samples: int | None
) -> Complex[Array, "harmonics rows columns"]:
    """The phasors for `PeriodicMatrix.from_function`."""
    order = as_order(order, "order")
    count = max(2048, 32 * order) if samples is None else samples
    count = as_size(count, "samples", most=MOST_SAMPLES)
    if count <= 2 * order:
        raise ValueError(f"order {order} needs at least {2 * order + 1} samples, got {count}")
    times = period * (np.arange(count) + 0.5) / count
    request = f"order {order:,} from {count:,} samples of this function"
    try:
        entries = jax.eval_shape(lambda t: jnp.asarray(function(t)), period).size
        require_fit(count * entries, request)
        values = jax.vmap(lambda t: jnp.asarray(function(t)))(times)
    except jax.errors.JAXTypeError:
        require_fit(count * jnp.asarray(function(np.asarray(times)[0])).size, request)
        values = jnp.asarray([function(t) for t in np.asarray(times)])
    values = stack_of_matrices(as_real(values, "function(t)"), "function(t)")
    shift = np.exp(-1j * np.pi * np.arange(-order, order + 1) / count)
    phasors = to_phasors(values, order) * shift[:, None, None]
    return denoised(phasors, entry_sizes(values))


def stack_of_matrices(array: Array, name: str) -> Array:
    """A list of numbers, columns or matrices, as a list of matrices."""
    if not 1 <= array.ndim <= 3:
        raise ValueError(f"{name} must list numbers, vectors or matrices, got shape {array.shape}")
    return array.reshape(array.shape + (1,) * (3 - array.ndim))
