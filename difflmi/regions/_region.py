"""The region type. Its geometry is worked out in the modules that it calls."""

from collections.abc import Callable, Iterable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import block_diag
from jaxtyping import Array, ArrayLike, Bool, Complex, Float

from .._base.checks import as_inexact, as_real, as_scalar, as_size, is_traced, reject
from .._base.compiling import quick_jit
from ._geometry import conics, disks, distance, extent, inclusion, recession
from ._geometry.pencil import Block, Pencil, hermitian
from ._tolerances import FLOAT32


class Region(eqx.Module):
    r"""An LMI region: a convex open set of complex numbers, symmetric about the real axis.

    $$\{ z : f(z) = L + M z + M^T \bar z \prec 0 \}$$

    A region is a pytree, and `a & b` is an intersection. Theorem numbers refer to O. Kushel,
    "Geometric properties of LMI regions".

    Args:
        L: a real symmetric matrix.
        M: a real matrix of the same size.

    Attributes:
        blocks: the pairs (L, M) of the intersected parts, which the solver keeps apart.

    Examples:
        >>> region = dl.regions.Region([[-1, 0], [0, -1]], [[0, 1], [0, 0]])  # the unit disk
        >>> region.contains([0.5j, 2.0]).tolist()
        [True, False]
    """

    blocks: tuple[Block, ...]

    def __init__(self, L: Any, M: Any) -> None:
        concrete = None if is_traced(L) else L
        L, M = jnp.atleast_2d(as_real(L, "L")), jnp.atleast_2d(as_real(M, "M"))
        if L.ndim != 2 or L.shape[0] != L.shape[1] or L.shape != M.shape or L.size == 0:
            raise ValueError(f"L and M must be square and of one size, got {L.shape} and {M.shape}")
        # Traced entries are symmetrised unchecked, so that a gradient step on L stays valid.
        if concrete is not None:
            given = np.atleast_2d(np.asarray(concrete, float))
            reject(L, ~np.isfinite(given), "L must be finite")
            reject(L, abs(given - given.T) > 10 * FLOAT32 * abs(given).max(), "L must be symmetric")
        if not is_traced(M):
            reject(M, ~np.isfinite(M), "M must be finite")
        self.blocks = ((hermitian(L) / 2, M),)

    @property
    def L(self) -> Float[Array, "m m"]:
        """The block-diagonal L of the whole region."""
        return block_diag(*(L for L, _ in self.blocks))

    @property
    def M(self) -> Float[Array, "m m"]:
        """The block-diagonal M of the whole region."""
        return block_diag(*(M for _, M in self.blocks))

    def __and__(self, other: "Region") -> "Region":
        if not isinstance(other, Region):
            return NotImplemented
        return self._with(self.blocks + other.blocks)

    def shift(self, offset: ArrayLike) -> "Region":
        """The region moved to the right by a real offset (Theorem 22)."""
        step = as_scalar(offset, "offset")
        return self._with((L - step * hermitian(M), M) for L, M in self.blocks)

    def scale(self, factor: ArrayLike) -> "Region":
        """The points factor·z, for a real factor of either sign (Theorem 21)."""
        a = as_scalar(factor, "factor")
        a = reject(a, a == 0, "factor must not be zero")
        return self._with((jnp.abs(a) * L, jnp.sign(a) * M) for L, M in self.blocks)

    def reflect(self) -> "Region":
        """The mirror image in the imaginary axis."""
        return self._with((L, -M) for L, M in self.blocks)

    def contains(self, z: Any) -> Bool[Array, "..."]:
        """Whether each point lies inside. Points on the boundary, up to rounding, do not."""
        return _pointwise(Pencil.holds, self, as_inexact(z, "z"))

    def signed_distance(self, z: Any) -> Float[Array, "..."]:
        """Euclidean distance from each point to the boundary: positive inside, negative outside."""
        z = as_inexact(z, "z")
        return _apply(distance.signed_distance, self, z.ravel() + 0j).reshape(z.shape)

    def is_empty(self) -> Bool[Array, ""]:
        """Whether no point lies inside."""
        return _apply(extent.extent, self).empty

    def real_interval(self) -> tuple[Float[Array, ""], Float[Array, ""]]:
        """The ends (lo, hi) of the real points inside. Either may be infinite.

        An empty region gives (inf, -inf).
        """
        span = _apply(extent.extent, self)
        return span.lo, span.hi

    def height(self, x: Any) -> Float[Array, "..."]:
        """The bound on |y| for x + iy to lie inside (Theorem 29), and 0 where x is outside."""
        return _pointwise(extent.height, self, as_real(x, "x"))

    def boundary(self, count: int = 256) -> Complex[Array, " count"]:
        """Boundary points, anticlockwise, on rays from a point inside. NaN where a ray stays in.

        `count` is at most 1,000,000.
        """
        return _apply(extent.boundary, self, as_size(count, "count", least=1, most=1_000_000))

    def is_bounded(self) -> Bool[Array, ""]:
        """Whether the region fits into a disk (Theorem 14)."""
        cone = self.recession_cone()
        return ~(cone.left | cone.right | cone.vertical)

    def is_cone(self, apex: ArrayLike = 0.0) -> Bool[Array, ""]:
        """Whether the region, as a set, is a cone with this real apex."""
        return _apply(recession.is_cone, self, as_scalar(apex, "apex"))

    def recession_cone(self) -> recession.RecessionCone:
        """The directions in which the region is unbounded (Theorem 10)."""
        return _apply(recession.recession_cone, self)

    def recession_angle(self) -> Float[Array, ""]:
        """Half the opening of the recession cone: π/2 for a half-plane, 0 if it has no interior."""
        return self.recession_cone().half_angle

    def lineality_space(self) -> recession.Lineality:
        """The directions of the whole lines that the region holds (Theorem 12)."""
        cone = self.recession_cone()
        return recession.Lineality(cone.left & cone.right, cone.vertical)

    def inscribed_radius(self, x: Any, *, exact: bool = True) -> Float[Array, "..."]:
        """Radius of the largest disk inside with the real centre x, and 0 where x is outside.

        `exact=False` gives the lower bound of formula (33), d·y / √(d² + y²), from the distance d
        to the nearer end of the real interval and the height y.
        """
        radius = disks.inscribed_radius if exact else disks.kite_radius
        return _pointwise(radius, self, as_real(x, "x"))

    def largest_disk(self) -> disks.Disk:
        """Centre and radius of a largest disk inside. Both are infinite if disks of any size fit.

        Where several centres tie, it is the one nearest to a finite end, the left one first.
        """
        return _apply(disks.largest_disk, self)

    def omega(self) -> Float[Array, ""]:
        """ω_D of formula (42): the infimum of r(x) / |x| over the real interval.

        It is sin θ, with θ the recession angle, if that interval is a half-line from the origin,
        and 0 for every other region but the whole plane.
        """
        return _apply(recession.omega, self)

    def is_subset(self, other: "Region") -> Bool[Array, ""]:
        """Whether this region lies in `other`, up to 1e-8 relative, by a search along rays."""
        return _apply(inclusion.is_subset, self, require_region(other, "other"))

    def decompose(self) -> conics.Conics:
        """The region as an intersection of half-planes, cones, strips and other conics.

        `.exact` holds in the cases of Theorems 15 and 16, and whenever else a congruence splits
        f into blocks of order two. Otherwise the pieces only enclose the region.
        """
        return _apply(conics.decompose, self)

    def outer_bounds(self, *, diagonalize: bool = False) -> conics.Conics:
        """The conics of all 2 × 2 principal minors of f, which enclose the region (Lemma 14).

        `diagonalize=True` first makes Sym(M) diagonal, so that its inertia decides which are
        ellipses, parabolas and hyperbolas (Theorem 17).
        """
        return _apply(conics.outer_bounds, self, self.L, self.M, diagonalize)

    def _with(self, blocks: Iterable[Block]) -> "Region":
        return eqx.tree_at(lambda region: region.blocks, self, tuple(blocks))


def require_region(region: Any, name: str = "region") -> Region:
    """Return `region` in float64, if it is a single region."""
    if not isinstance(region, Region):
        raise TypeError(f"{name} must be a Region, got {type(region).__name__}")
    if any(jnp.ndim(leaf) != 2 for leaf in jax.tree.leaves(region)):
        raise ValueError(f"{name} is a batch of regions: map over it with jax.vmap")
    return jax.tree.map(
        lambda leaf: leaf if leaf.dtype == np.float64 else as_real(leaf, name), region
    )


def _apply(fn: Callable[..., Any], region: Region, *args: Any) -> Any:
    return _on_pencils(fn, require_region(region), *args)


def _pointwise(fn: Callable[..., Array], region: Region, points: Array) -> Array:
    return _on_points(fn, require_region(region), points.ravel()).reshape(points.shape)


@quick_jit
def _on_pencils(fn: Callable[..., Any], *args: Any) -> Any:
    return fn(*(Pencil.of(arg.blocks) if isinstance(arg, Region) else arg for arg in args))


@quick_jit
def _on_points(fn: Callable[..., Array], region: Region, points: Array) -> Array:
    return jax.vmap(fn, (None, 0))(Pencil.of(region.blocks), points)
