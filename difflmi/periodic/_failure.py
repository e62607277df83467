"""Give a failed member of a batch zero derivatives, whatever its data holds."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

import equinox as eqx
import jax.numpy as jnp

from .._base.advice import if_too_large
from .._base.masking import all_finite, frozen_unless

F = TypeVar("F", bound=Callable[..., Any])


def layer(function: F) -> F:
    """Compile a function that returns a `Result`, and cut its derivatives where it fails.

    The cut is made at both ends, as zero times NaN is NaN in either mode of differentiation.
    """

    @eqx.filter_jit
    @functools.wraps(function)
    def compiled(*arguments: Any) -> Any:
        with if_too_large("Lower the order or the truncation, band the data"):
            result = function(*frozen_unless(all_finite(arguments), arguments))
        return frozen_unless(jnp.isfinite(result.value), result)

    return cast(F, compiled)
