"""Compile a function once for all calls of `tune`, without `jit`'s trust that it has not changed.

A script often changes a global plant and tunes the same function again. `jit` would answer for the
old plant. So the function is traced on every call, and the trace finds its compilation.
"""

import collections
import functools
import hashlib
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jax.extend import core
from jaxtyping import Array

_KEPT = 128
_programs: collections.OrderedDict[tuple, Callable] = collections.OrderedDict()


def compiled(function: Callable[[Array], Array], x: np.ndarray, owner: Any) -> Callable:
    """The function, for arguments like x. `owner` is the user's function that it is made of."""
    closed = jax.make_jaxpr(lambda x: function(x))(x)
    constants = jax.device_put(list(closed.consts))

    def run(constants: list[Array], x: Array) -> Array:
        return core.jaxpr_as_fun(core.ClosedJaxpr(closed.jaxpr, constants))(x)[0]

    program: Callable = jax.jit(run, keep_unused=True)  # so that the text shows every argument
    text = program.lower(constants, x).as_text()  # type: ignore[attr-defined]
    key: tuple = (hashlib.sha256(text.encode()).digest(),)
    if "callback" in text:
        # The text does not say what a call of the host does, so only one function's programs
        # share it. The host may raise an error, which only Equinox's jit passes on quietly.
        key, program = (*key, getattr(owner, "__code__", type(owner))), eqx.filter_jit(run)
    _programs[key] = program = _programs.pop(key, program)
    if len(_programs) > _KEPT:
        _programs.popitem(last=False)
    return functools.partial(program, constants)
