"""The curves Λ(Φ, Ψ) of Pipeleers, Iwasaki and Hara, and their Lemma 1 for a union of bands."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Inexact

from ..._base.checks import as_inexact, as_size, is_traced, reject
from ..._base.compiling import quick_jit
from ..._base.host import on_host
from .assumptions import check_assumptions
from .axis import Axis, as_axis, chart
from .bands import as_edges, disjoint, ends_of

MAX_DEGREE = 100
# The search for R takes memory in the fifth power of the degree.
_MAX_DEGREE_WITHOUT_R = 20


class Curve(eqx.Module):
    r"""A set of points in the complex plane on which the lemma can hold.

    $$\Lambda(\Phi, \Psi) = \{\lambda : l^* \Phi l = 0, \ l^* \Psi l \ge 0\}, \qquad
    l = (\lambda^\ell, \dots, \lambda, 1)$$

    `union` builds the curve of a set of bands.

    Args:
        Phi: Hermitian, of size $\ell + 1$.
        Psi: likewise.
        R: the weight of size $\ell$ in the paper's Assumption 2. It is found if it is not given,
            except for traced $\Phi$ and $\Psi$ with $\ell \ge 2$.
        check: whether to check the paper's Assumptions 1 and 2. The error says which one fails.

    Examples:
        >>> unit_circle = dl.kyp.Curve([[1, 0], [0, -1]], [[0, 0], [0, 0]])
        >>> bool(unit_circle.contains(1j))
        True
    """

    Phi: Inexact[Array, "l1 l1"]
    Psi: Inexact[Array, "l1 l1"]
    R: Inexact[Array, "l l"]

    def __init__(self, Phi: Any, Psi: Any, R: Any = None, *, check: bool = True) -> None:
        self.Phi, self.Psi = as_inexact(Phi, "Phi"), as_inexact(Psi, "Psi")
        degree = len(jnp.atleast_1d(self.Phi)) - 1
        if degree < 1 or not self.Phi.shape == self.Psi.shape == (degree + 1, degree + 1):
            raise ValueError(
                "Phi and Psi must be square, of one size and at least 2 x 2, "
                f"got shapes {self.Phi.shape} and {self.Psi.shape}"
            )
        as_size(degree, "the degree of a curve", most=MAX_DEGREE)
        if R is None:
            as_size(degree, "the degree of a curve without R", most=_MAX_DEGREE_WITHOUT_R)
        R = np.eye(1) if R is None and degree == 1 else R
        if R is not None and as_inexact(R, "R").shape != (degree, degree):
            raise ValueError(f"R must have shape {(degree, degree)}, got {jnp.shape(R)}")
        if R is None and (is_traced(Phi, Psi) or not check):
            raise ValueError("pass R: it can be found only while checking a concrete curve")
        if check and is_traced(Phi, Psi, R):
            bad = on_host(_fails, np.True_, self.Phi, self.Psi, as_inexact(R, "R"))
            message = "the curve breaks Assumption 1 or 2: build it outside jit to see which"
            self.Phi = reject(self.Phi, bad, message)
        elif check:
            R = check_assumptions(Phi, Psi, R)
        self.R = as_inexact(R, "R")

    @property
    def degree(self) -> int:
        r"""$\ell$, which for a union is the number of bands."""
        return self.R.shape[-1]

    def contains(self, point: ArrayLike, tolerance: float = 1e-9) -> Bool[Array, "..."]:
        """Whether finite points lie on the curve, up to a relative tolerance."""
        return self._contains(as_inexact(point, "point"), tolerance)

    @quick_jit
    def _contains(self, point: Inexact[Array, "..."], tolerance: float) -> Bool[Array, "..."]:
        powers = jnp.vander(point.ravel(), self.degree + 1)

        def form(M: Array, v: Array) -> Float[Array, " k"]:
            return jnp.einsum("ki,ij,kj->k", v.conj(), M, v).real

        slack = [tolerance * form(jnp.abs(M), jnp.abs(powers)) for M in (self.Phi, self.Psi)]
        on = (jnp.abs(form(self.Phi, powers)) <= slack[0]) & (form(self.Psi, powers) >= -slack[1])
        return on.reshape(point.shape)


def _fails(Phi: np.ndarray, Psi: np.ndarray, R: np.ndarray) -> bool:
    try:
        check_assumptions(Phi, Psi, R)
    except ValueError:
        return True
    return False


def union(bands: Any, axis: Axis | str = "continuous") -> Curve:
    r"""The curve of a union of bands, by Lemma 1 and Remark 1 of the paper.

    $$\Lambda(\Phi, \Psi) = \bigcup_k \{\lambda(\omega) : \text{lo}_k \le \omega \le \text{hi}_k\}$$

    Args:
        bands: `[(lo, hi), ...]`. Edges may be infinite or wrap round. Overlaps are merged,
            or are an error if they are traced. A band must not be a single point.
        axis: "continuous" for $\lambda = j\omega$, "discrete" for $e^{j\omega}$, "real" for
            $\omega$, a `line` or a `circle`.

    Returns:
        A `Curve`, whose degree is the number of separate bands.

    Examples:
        >>> dl.kyp.union([(0, 1), (2, 3), (2.5, np.inf)]).degree
        2
    """
    axis = as_axis(axis)
    intervals, points = disjoint(as_edges(bands, axis.circular), axis.circular)
    if len(points):
        raise ValueError(
            f"no curve of Lemma 1 holds the isolated point {points[0]}: give the bands to Lemma"
        )
    return curve_of(jnp.asarray(intervals), axis)


@quick_jit
def curve_of(intervals: Float[Array, "bands 2"], axis: Axis) -> Curve:
    """Lemma 1 for intervals that are sorted and disjoint."""
    degree = as_size(len(intervals), "the number of bands in one union", most=MAX_DEGREE)
    a, b = edge_polynomials(ends_of(intervals, axis.circular))
    # With one band R is a number, which would vanish for the whole axis: any positive one will do.
    skew = jnp.outer(b, a) - jnp.outer(a, b) if degree > 1 else jnp.array([[0.0, 1], [-1, 0]])
    (p, q), (r, s) = chart(axis)
    inverse = jnp.array([[s, -q], [-r, p]]) / (p * s - q * r)
    T, short = substitution(inverse, degree), substitution(inverse, degree - 1)
    Phi, Psi = 1j * skew, -jnp.outer(a, b) - jnp.outer(b, a)
    R = short.conj().T @ bezoutian(skew) @ short
    return Curve(T.conj().T @ Phi @ T, T.conj().T @ Psi @ T, R, check=False)


def edge_polynomials(ends: Float[Array, "bands 2 2"]) -> tuple[Array, Array]:
    """The polynomials whose roots are the lower and the upper edges, equation (10)."""
    factors = jnp.stack([ends[..., 1], -ends[..., 0]], axis=-1)
    # Not by jnp.convolve, which under vmap spreads one member's NaN to the others.
    both = jnp.zeros((2, len(ends) + 1)).at[:, -1].set(1)
    for factor in factors:
        both = _times(factor, both)
    return both[0], both[1]


def _times(factors: Inexact[Array, "k 2"], polynomials: Inexact[Array, "k d"]) -> Array:
    """Each polynomial, whose first coefficient is still zero, times its linear factor."""
    return factors[:, :1] * jnp.roll(polynomials, -1, axis=1) + factors[:, 1:] * polynomials


def bezoutian(skew: Float[Array, "l1 l1"]) -> Float[Array, "l l"]:
    """The R of equation (13a), for Φ = j skew."""
    rows = [skew[0, 1:]]
    for row in skew[1:-1]:
        rows.append(row[1:] + jnp.append(rows[-1][1:], 0.0))
    return jnp.stack(rows)


def substitution(T: Inexact[Array, "2 2"], degree: int) -> Inexact[Array, "d d"]:
    """The matrix that takes the monomials of this degree in (x, y) to those in T (x, y)."""

    def raise_degree(step: Array, polynomials: Array) -> Array:
        """Row k starts as 1, and takes k factors T[1] and then T[0] for the rest."""
        factors = jnp.where(np.arange(degree + 1)[:, None] > step, T[1], T[0])
        return _times(factors, polynomials)

    ones = jnp.zeros((degree + 1, degree + 1), T.dtype).at[:, -1].set(1)
    return jax.lax.fori_loop(0, degree, raise_degree, ones)
