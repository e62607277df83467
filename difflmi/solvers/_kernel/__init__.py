"""The interior-point method as compiled code, behind `jax.ffi`. Its source is in `src`."""

import functools
import warnings

import jax

from ..._conic.equilibration import Units
from ..._conic.problem import ConicProblem
from ..._conic.solver import Answer
from .._settings import Settings
from . import encoding, library


def takes(problem: ConicProblem, *, required: bool) -> bool:
    """Whether the kernel can solve the problem. If it is `required`, raise in place of False."""
    if foreign := encoding.foreign_structure(problem):
        if required:
            raise ValueError(
                f'engine="native" cannot run the structure {foreign}, which is Python code. Use '
                'engine="jax", or schur="dense" to store its coefficients.'
            )
        return False
    if not required:
        return is_default()
    try:
        library.target()
    except library.Unavailable as error:
        raise RuntimeError(f'engine="native" is not available: {error}') from None
    return True


def is_default() -> bool:
    """Whether JAX runs on the CPU and the kernel loads. If it does not load, this warns once."""
    if jax.default_backend() != "cpu":
        return False
    try:
        library.target()
    except library.Unavailable as error:
        _warn_once(str(error))
        return False
    return True


def solve(problem: ConicProblem, settings: Settings) -> tuple[Answer, Units]:
    """The method's answer, and the units that it worked in. A batch is one call."""
    request = encoding.Request(problem, settings)
    call = jax.ffi.ffi_call(library.target(), request.results, vmap_method="expand_dims")
    return request.read(call(*request.arrays, layout=request.layout))


@functools.cache
def _warn_once(reason: str) -> None:
    warnings.warn(
        f"difflmi runs on its JAX engine, which is slower and compiles for longer: {reason} "
        'InteriorPoint(engine="jax") chooses that engine without this warning.',
        RuntimeWarning,
        stacklevel=1,
    )
