"""The Chilali-Gahinet inequality as a building block."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from .._base.checks import as_scalar
from ..lmi import nsd
from ._geometry.pencil import Block
from ._plant import Plant, ports, state_matrices, with_inputs
from ._region import Region, require_region


def constraints(
    A: Any,
    region: Region,
    X: Float[Array, "n n"],
    *,
    B: Any = None,
    Y: Float[Array, "m n"] | None = None,
    margin: ArrayLike = 0.0,
) -> list[Any]:
    r"""The inequality of a region, as constraints for a problem of your own.

    $$L \otimes X + M \otimes (AX - BY) + M^T \otimes (AX - BY)^T \preceq -\text{margin} \cdot I$$

    With $X \succ 0$ and a positive margin, it puts the poles of $A - BK$ into the region, where
    $K = Y X^{-1}$. You add the bound on $X$, such as $X \succeq I$.

    Args:
        A: a matrix or a system; or a stack or list of them, the vertices of a polytope.
        region: where the poles should be.
        X: the unknown certificate.
        B: the input matrix, or one for each vertex. Give it together with `Y`, or neither.
        Y: the unknown $K X$.
        margin: a number, or an unknown.

    Returns:
        A list of constraints for `dl.minimize`, one for each block of the region.

    Examples:
        >>> def problem(X):
        ...     inside = dl.regions.constraints(-np.eye(2), dl.regions.half_plane(), X, margin=1)
        ...     return jnp.trace(X), inside
        >>> round(float(dl.minimize(problem, dl.Symmetric(2)).value), 6)
        2.0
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
    blocks = require_region(region).blocks
    AX = plant.times(X, Y)
    return [inequality(block, X, AX, level * np.eye(len(block[0]) * n)) for block in blocks]


def inequality(block: Block, X: Any, AX: Array, offset: Any, scales: Array | None = None) -> Any:
    """One block of a region at all vertices. Its rows are scaled, and then `offset` is added."""
    F = characteristic(block, X, AX)
    F = F if scales is None else scales[:, None] * F * scales
    return nsd((F if len(F) > 1 else F[0]) + offset)


def characteristic(block: Block, X: Any, AX: Float[Any, "... k n n"]) -> Float[Any, "... k mn mn"]:
    """L ⊗ X + M ⊗ AX + Mᵀ ⊗ AXᵀ at each vertex, in JAX or in NumPy."""
    L, M = (part[..., None, :, :] for part in block)
    half = kron(L / 2, X) + kron(M, AX)
    return half + half.mT


def kron(A: Float[Any, "... a b"], B: Float[Any, "... c d"]) -> Float[Any, "... ac bd"]:
    """The Kronecker product of stacks of matrices."""
    product = A[..., :, None, :, None] * B[..., None, :, None, :]
    return product.reshape(*product.shape[:-4], A.shape[-2] * B.shape[-2], -1)
