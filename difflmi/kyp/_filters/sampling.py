"""Nonnegativity of a rational function on a band, from a few samples and yet exactly.

The points of a band are e₀ + r e₁ for r ≥ 0. A matrix function N(r) / |d(r)|², with d of degree n
and N of degree 2n, is positive semidefinite there exactly if it is σ₀(r) + r σ₁(r) over the same
denominator, for sums of squares σ₀ and σ₁. Both sides are fixed by their values at 2n + 2 nodes.
This is the KYP lemma for one band with the multiplier P eliminated.

Any nodes and basis would be exact. Ours are rational Chebyshev nodes, which crowd where the poles
come close to the band, and a Lagrange basis on them. That keeps the LMI well conditioned whatever
the realisation, the damping, or the size of the response off the band.
"""

import math

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float, Inexact

from ...lmi import Constraint, Samples, sum_of_squares

_BISECTIONS = 48


class Grid(eqx.Module):
    """Nodes and basis for each band. Only `ends` carries derivatives; the nodes move with it."""

    ends: Float[Array, "bands 2 2"]
    radii: Float[Array, "bands K"]  # √r at the nodes
    bases: Float[Array, "bands 2 K d"]

    @property
    def points(self) -> Float[Array, "bands K 2"]:
        """The nodes as points (x, y)."""
        r = self.radii[..., None] ** 2
        return (self.ends[:, :1] + r * self.ends[:, 1:]) / (1 + r)

    def nonnegative(
        self, values: Inexact[Array, "bands K q q"], log_denominator: Float[Array, "bands K"]
    ) -> list[Constraint]:
        """Constrain the function with these Hermitian samples to be semidefinite on each band.

        `log_denominator` is log |d|² at the nodes, up to a constant. The basis holds a frozen copy
        of d, so its derivative is moved onto the samples.
        """
        change = jnp.exp(log_denominator - jax.lax.stop_gradient(log_denominator))
        values = values * change[..., None, None]
        if jnp.iscomplexobj(values):
            values = values.real if values.shape[-1] == 1 else realify(values)
        K, q = values.shape[1:3]
        bases = (self.bases[..., None, None, :] * np.eye(q)[..., None]).reshape(
            len(values), 2, K, q, -1
        )
        return [
            sum_of_squares(samples, [Samples(even), Samples(odd)], name=f"band {index}")
            for index, (samples, (even, odd)) in enumerate(zip(values, bases, strict=True))
        ]


def realify(M: Complex[Array, "... p m"]) -> Float[Array, "... 2p 2m"]:
    """The real form of a complex matrix, which has each singular value twice."""
    return jnp.block([[M.real, -M.imag], [M.imag, M.real]])


def make_grid(
    ends: Float[Array, "bands 2 2"],
    chart: Complex[Array, "2 2"],
    poles: Complex[Array, " n"],
    counts: np.ndarray | int = 1,
) -> Grid:
    """The grid for a denominator whose roots are `poles`, each `counts` times."""
    mapped, poles = jax.lax.stop_gradient((ends @ chart.T, poles))
    factors = mapped[..., :1] - mapped[..., 1:] * poles
    return grid_from_roots(ends, factors[:, 0] / factors[:, 1], counts)


def grid_from_roots(
    ends: Float[Array, "bands 2 2"], roots: Complex[Array, "bands n"], counts: np.ndarray | int
) -> Grid:
    """The grid for the denominators d(r) = ∏ (r + root) ** count."""
    counts = np.broadcast_to(counts, roots.shape[1:])
    # A pole on a band is reported elsewhere; here it must only not spread NaN.
    roots = jnp.where(jnp.isfinite(roots) & (roots != 0), roots, 1.0)
    stretch = jnp.exp(jnp.log(jnp.abs(roots)) @ counts / max(counts.sum(), 1))
    radii, bases = jax.vmap(lambda roots: _nodes(roots, counts))(roots / stretch[:, None])
    return Grid(ends.at[:, 1].multiply(stretch[:, None]), radii, bases)


def _nodes(
    roots: Complex[Array, " n"], counts: np.ndarray
) -> tuple[Float[Array, " K"], Float[Array, "2 K d"]]:
    n = int(counts.sum())
    damping, size = jnp.sqrt(roots).real, jnp.abs(roots)

    def phase(radius: Float[Array, " k"]) -> Float[Array, " k"]:
        """The phase of d's stable spectral factor: it rises from 0 to (n + 1) π."""
        column = radius[:, None]
        return jnp.arctan2(2 * column * damping, size - column**2) @ counts + 2 * jnp.arctan(radius)

    # The zeros of the basis interlace the nodes, so no Lagrange function is large between nodes.
    wanted = math.pi * np.concatenate([np.arange(2 * n + 2) / 2 + 0.25, np.arange(n + 1) + 0.5])
    reach = jnp.max(jnp.abs(jnp.log(size)), initial=0.0) / 2 + math.log(8 * n + 8)

    def bisect(step: Array, guess: Float[Array, " k"]) -> Float[Array, " k"]:
        return guess + jnp.where(phase(jnp.exp(guess)) < wanted, reach, -reach) * 0.5 ** (step + 1)

    found = jnp.exp(jax.lax.fori_loop(0, _BISECTIONS, bisect, jnp.zeros(len(wanted))))
    radii, zeros = found[: 2 * n + 2], found[2 * n + 2 :]

    r = radii[:, None] ** 2
    gaps = r - zeros**2
    gaps = jnp.where(gaps == 0, 1e-16 * r, gaps)
    envelope = (
        jnp.log(jnp.abs(gaps)).sum(axis=1)
        - jnp.log(jnp.abs(r + roots)) @ counts
        - jnp.log1p(radii**2) / 2
    )
    even = (jnp.sign(gaps).prod(axis=1) * jnp.exp(envelope - envelope.max()))[:, None] / gaps
    bases = jnp.stack([even, radii[:, None] * even])
    return radii, bases / jnp.abs(bases).max(axis=1, keepdims=True)
