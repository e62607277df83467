"""`jit` that does not keep an eager caller waiting for optimisations that cannot pay.

XLA optimises each fused group of operations by itself, which is four fifths of its compile time.
Round the solver these groups handle a few hundred numbers each, and run as fast without that.
"""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import Any, TypeVar

import equinox as eqx
import jax
from jax.extend import core

from .checks import is_traced

F = TypeVar("F", bound=Callable[..., Any])

_QUICK: dict[str, Any] = {"xla_backend_optimization_level": 0, "xla_cpu_use_fusion_emitters": False}
# A program that computes fewer numbers loses a few milliseconds at most by going unoptimised.
_SMALL = 2e6
# What a loop of unknown length counts for: about the steps of a solve.
_PASSES = 20


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class _Packed:
    """A pytree of which `jax.jit` traces the arrays, and takes the other leaves as constants."""

    arrays: list[Any]
    others: tuple[Any, ...] = dataclasses.field(metadata={"static": True})
    structure: Any = dataclasses.field(metadata={"static": True})

    @classmethod
    def of(cls, tree: Any) -> "_Packed":
        leaves, structure = jax.tree.flatten(tree)
        arrays = [leaf if eqx.is_array(leaf) else None for leaf in leaves]
        return cls(
            arrays, tuple(None if eqx.is_array(leaf) else leaf for leaf in leaves), structure
        )

    def unpacked(self) -> Any:
        pairs = zip(self.arrays, self.others, strict=True)
        return self.structure.unflatten(other if own is None else own for own, other in pairs)


def quick_jit(function: F) -> F:
    """`eqx.filter_jit` for positional arguments. An eager call of a small program compiles quickly.

    Under any transformation it is plain `jit`, and the caller's own settings apply.
    """
    optimised = eqx.filter_jit(function)

    def if_small(packed: _Packed) -> _Packed | None:
        args = packed.unpacked()
        jaxpr = eqx.filter_make_jaxpr(optimised)(*args)[0].jaxpr
        return _Packed.of(optimised(*args)) if _numbers(jaxpr) <= _SMALL else None

    @functools.cache
    def quick() -> Callable[[_Packed], _Packed | None]:
        return jax.jit(if_small, compiler_options=_known_options())

    @functools.wraps(function)
    def call(*args: Any) -> Any:
        eager = jax.default_backend() == "cpu" and not is_traced(args, jax.device_put(0.0))
        found = jax.block_until_ready(quick()(_Packed.of(args))) if eager else None
        return optimised(*args) if found is None else found.unpacked()

    return call  # type: ignore[return-value]


def _numbers(jaxpr: core.Jaxpr) -> float:
    """About how many numbers the program computes."""
    total = 0.0
    for equation in jaxpr.eqns:
        passes = _PASSES if equation.primitive.name == "while" else equation.params.get("length", 1)
        total += passes * sum(map(_numbers, core.jaxprs_in_params(equation.params)))
        total += sum(math.prod(getattr(var.aval, "shape", ())) for var in equation.outvars)
    return total


@functools.cache
def _known_options() -> dict[str, Any]:
    """XLA's options come and go, and it refuses one that it does not know."""
    nothing = jax.jit(lambda: ()).lower()

    def is_known(name: str) -> bool:
        try:
            nothing.compile({name: _QUICK[name]})
        except jax.errors.JaxRuntimeError:
            return False
        return True

    return {name: value for name, value in _QUICK.items() if is_known(name)}
