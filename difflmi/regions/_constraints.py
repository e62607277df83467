"""The Chilali-Gahinet inequality as a building block."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from .._base.checks import as_scalar
from .._base.guarded import positive_or_one
from ..lmi import lyapunov_sum, nsd
from ._pencil import Block, equilibrate, hermitian
from ._plant import Plant, ports, state_matrices, with_inputs
from ._region import Region, require_region

# Up to this many states, the vertices of a polytope are one dense stack, which compiles once.
_DENSE_STATES = 8


def constraints(
    A: Any,
    region: Region,
    X: Float[Array, "n n"],
    *,
    B: Any = None,
    Y: Float[Array, "m n"] | None = None,
    margin: ArrayLike = 0.0,
) -> list[Any]:
    """L ⊗ X + M ⊗ (AX - BY) + Mᵀ ⊗ (AX - BY)ᵀ ⪯ -margin·I, as constraints for `dl.minimize`.

    With X ≻ 0 and a positive margin it puts the poles of A - BK, K = Y X⁻¹, into the region. You
    add the bound on X, such as X ⪰ I. A and B may be stacks of vertices, and `margin` may be an
    unknown. The Schur complement takes the Kronecker form, fastest if X and Y are variables.

        def fn(x, A):
            X = x["X"]
            return jnp.trace(X), [regions.constraints(A, region, X, margin=1e-6), dl.psd(X - I)]
    """
    plant = Plant(state_matrices(A))
    n = plant.A.shape[-1]
    if jnp.shape(X) != (n, n):
        raise ValueError(f"X must have the shape {(n, n)} of A, got {jnp.shape(X)}")
    if (B is None) != (Y is None):
        raise ValueError("give B and Y together, or neither")
    if Y is not None:
        inputs = ports(B, "B", n)
        if jnp.shape(Y) != (inputs.shape[-1], n):
            raise ValueError(f"Y must have shape {(inputs.shape[-1], n)}, got {jnp.shape(Y)}")
        plant = with_inputs(plant.A, inputs)
    level = as_scalar(margin, "margin")
    units = [(block, jnp.ones(len(block[0]) * n)) for block in require_region(region).blocks]
    return [inequality(block, plant, X, Y, level * jnp.diag(ones), ones) for block, ones in units]


def row_sizes(block: Block, rates: Float[Array, " n"]) -> Float[Array, " mn"]:
    """The size of the diagonal of the inequality for X = I and states that move at these rates."""
    L, M = (jnp.abs(jnp.diag(part)) for part in jax.lax.stop_gradient(block))
    return positive_or_one(L[:, None] + jnp.outer(M, rates)).ravel()


def characteristic(block: Block, X: Array, AX: Float[Array, "k n n"]) -> Float[Array, "k mn mn"]:
    """L ⊗ X + M ⊗ AX + Mᵀ ⊗ AXᵀ at each vertex."""
    L, M = block
    return jnp.kron(L, X) + hermitian(jax.vmap(jnp.kron, (None, 0))(M, AX))


def inequality(
    block: Block,
    plant: Plant,
    X: Array,
    Y: Array | None,
    offset: Float[Array, "mn mn"],
    sizes: Float[Array, " mn"],
) -> Any:
    """One block of a region at all vertices, with `offset` added, in units of the rows' `sizes`."""
    (L, M), (A, B) = block, plant
    n, d = A.shape[-1], jax.lax.rsqrt(sizes)
    if len(A) > 1 and n <= _DENSE_STATES:
        F = characteristic(block, X, A @ X if B is None or Y is None else A @ X - B @ Y)
        return nsd(equilibrate(F + offset, sizes))

    def vertex(k: int) -> Any:
        terms = []
        for j, row in enumerate(np.eye(len(L))):
            column, weights = np.kron(row, np.eye(n)) * d, M[:, j, None]
            left = jnp.kron(L[:, j, None] / 2, np.eye(n)) + jnp.kron(weights, A[k])
            terms.append((d[:, None] * left, X, column))
            if B is not None and Y is not None:
                terms.append((-d[:, None] * jnp.kron(weights, B[k]), Y, column))
        return nsd(lyapunov_sum(terms) + equilibrate(offset, sizes))

    return [vertex(k) for k in range(len(A))]
