"""The caller's matrices as the vertices of a polytope."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from .._base.checks import as_real
from ..systems import StateSpace, as_state_space

FEWER_STATES = "Reduce the number of states or vertices"
"""What to do about a problem that does not fit into memory."""


class Plant(NamedTuple):
    """Vertices of x' = A x + B u. Without inputs B is None."""

    A: Float[Any, "... k n n"]
    B: Float[Any, "... k n m"] | None = None

    def closed(self, gain: Float[Any, "... m n"] | None) -> Float[Any, "... k n n"]:
        """A - B K at each vertex."""
        return self.A if self.B is None or gain is None else self.A - self.B @ gain[..., None, :, :]

    def times(self, X: Array, Y: Array | None = None) -> Float[Array, "k n n"]:
        """A X - B Y at each vertex."""
        return self.A @ X if self.B is None or Y is None else self.A @ X - self.B @ Y


def _is_system(value: Any) -> bool:
    return isinstance(value, StateSpace) or any(hasattr(value, key) for key in ("dt", "poles"))


def from_systems(value: Any) -> tuple[Array, Array, Array, bool]:
    """A, B and C of one system or a list of them, stacked, and whether time is discrete."""
    many = isinstance(value, list | tuple) and len(value) > 0 and all(map(_is_system, value))
    systems = [as_state_space(item) for item in (value if many else [value])]
    kinds = {(system.B.shape, system.C.shape, system.dt is not None) for system in systems}
    if len(kinds) > 1:
        raise ValueError("the vertices must agree in their sizes and in their kind of time")
    A, B, C = (jnp.stack([getattr(system, name) for system in systems]) for name in "ABC")
    return A, B, C, systems[0].dt is not None


def state_matrices(value: Any) -> Float[Array, "k n n"]:
    """One matrix, a stack of vertices, a system or a list of systems, as a stack."""
    listed = isinstance(value, list | tuple) and len(value) > 0
    if _is_system(value) or (listed and _is_system(value[0])):
        return from_systems(value)[0]
    try:
        A = as_real(value, "A")
    except TypeError:
        if not isinstance(value, tuple):
            raise
        return from_systems(value)[0]
    A = A.reshape(1, 1) if A.shape in ((), (1,)) else A
    if A.ndim not in (2, 3) or A.shape[-1] != A.shape[-2] or A.size == 0:
        raise ValueError(f"A must have shape (n, n) or (vertices, n, n), got {A.shape}")
    return A.reshape(-1, *A.shape[-2:])


def ports(value: Any, name: str, n: int, *, output: bool = False) -> Float[Array, "k r c"]:
    """An input matrix (n, m), or an output matrix (p, n), as a stack. A vector is one port."""
    given = as_real(value, name)
    matrix = given
    if given.ndim < 2:
        matrix = given.reshape((1, -1) if output else (-1, 1))
    if matrix.ndim > 3 or matrix.shape[-1 if output else -2] != n or matrix.size == 0:
        wanted = f"(p, {n})" if output else f"({n}, m)"
        raise ValueError(
            f"{name} must have shape {wanted}, or that for each vertex, to match A of shape "
            f"({n}, {n}); got {given.shape}"
        )
    return matrix.reshape(-1, *matrix.shape[-2:])


def per_vertex(stack: Float[Array, "j r c"], count: int, name: str) -> Float[Array, "k r c"]:
    """Repeat a single matrix for every vertex."""
    if len(stack) not in (1, count):
        raise ValueError(f"{name} has {len(stack)} vertices, but the plant has {count}")
    return jnp.broadcast_to(stack, (count, *stack.shape[1:]))


def with_inputs(A: Float[Array, "j n n"], B: Float[Array, "i n m"], name: str = "B") -> Plant:
    count = len(A) if len(A) > 1 else len(B)
    return Plant(per_vertex(A, count, "A"), per_vertex(B, count, name))
