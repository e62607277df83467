"""The Chilali-Gahinet inequality as a building block."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from .._checks import as_real
from ..lmi import lyapunov_sum, nsd
from ._pencil import Block, hermitian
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
    level = as_real(margin, "margin")
    if level.ndim:
        raise ValueError(f"margin must be a scalar, got shape {level.shape}")
    blocks = require_region(region).blocks
    return [inequality(block, plant, X, Y, level * np.eye(len(block[0]) * n)) for block in blocks]


def characteristic(block: Block, X: Array, AX: Float[Array, "k n n"]) -> Float[Array, "k mn mn"]:
    """L ⊗ X + M ⊗ AX + Mᵀ ⊗ AXᵀ at each vertex."""
    L, M = block
    return jnp.kron(L, X) + hermitian(jax.vmap(jnp.kron, (None, 0))(M, AX))


def inequality(
    block: Block, plant: Plant, X: Array, Y: Array | None, offset: Float[Array, "mn mn"]
) -> Any:
    """The constraints of one block of a region at all vertices, with `offset` added."""
    (L, M), (A, B) = block, plant
    n = A.shape[-1]
    if len(A) > 1 and n <= _DENSE_STATES:
        return nsd(characteristic(block, X, A @ X if B is None else A @ X - B @ Y) + offset)

    def vertex(k: int) -> Any:
        terms = []
        for j, row in enumerate(np.eye(len(L))):
            column, weights = np.kron(row, np.eye(n)), M[:, j, None]
            left = jnp.kron(L[:, j, None] / 2, np.eye(n)) + jnp.kron(weights, A[k])
            terms.append((left, X, column))
            if B is not None:
                terms.append((-jnp.kron(weights, B[k]), Y, column))
        return nsd(lyapunov_sum(terms) + offset)

    return [vertex(k) for k in range(len(A))]
