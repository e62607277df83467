"""Real periodic matrices with finitely many harmonics, and their exact algebra."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Complex, Float

from .._base.checks import as_inexact, as_real, as_size, is_traced, reject
from ._arguments import MOST_SAMPLES, as_order, as_period, at_once, differ, require_fit
from ._fitting import fit_function, fit_samples, stack_of_matrices
from ._fourier import denoised, from_real, resize, to_samples
from ._product import product


class PeriodicMatrix(eqx.Module):
    """The real matrix M(t) = Σ M_k exp(2πjkt / period), for k = -p..p.

    `phasors` has shape (2p + 1, rows, columns), or (2p + 1,) for a scalar, and M_-k must be the
    conjugate of M_k. `M(t)` evaluates the matrix. `+`, `-`, `@`, the entrywise `*`, `.T`, indexing
    and `.derivative()` are exact: a product keeps every harmonic. Plain arrays count as constant.

    >>> wave = PeriodicMatrix([0.5, 0.0, 0.5], period=2.0)  # cos(πt)
    >>> square = wave @ wave
    >>> square.order, round(float(square.mean_trace()), 12)
    (2, 0.5)
    """

    phasors: Complex[Array, "harmonics rows columns"]
    # None inside the package only: a function of the phase 2πt / period, which fits any period.
    period: Any

    __array_ufunc__ = None  # NumPy then leaves `array @ M` to this class

    def __init__(self, phasors: Any, period: ArrayLike) -> None:
        self.period = as_period(period)
        with at_once(phasors):
            values = stack_of_matrices(as_inexact(phasors, "phasors") + 0j, "phasors")
            if len(values) % 2 == 0:
                raise ValueError(
                    f"phasors needs an odd number of entries, for k = -p..p; got {len(values)}"
                )
            self.phasors = reject(
                values,
                differ(values, jnp.conj(values[::-1])),
                "phasors must be conjugate-symmetric (M_-k = conj(M_k), listed for k = -p..p) "
                "so that M(t) is real",
            )

    @staticmethod
    def from_series(
        mean: Any, cos: Any = (), sin: Any = (), *, period: ArrayLike
    ) -> "PeriodicMatrix":
        """M(t) = mean + Σ cos[k-1] cos(kωt) + sin[k-1] sin(kωt), with ω = 2π / period.

        The coefficients are real and free of any symmetry, so this is the form to optimise.
        """
        first = stack_of_matrices(as_real(mean, "mean")[None], "mean")
        order = max(len(cos), len(sin))
        parts = [first]
        for name, terms in (("cos", cos), ("sin", sin)):
            part = stack_of_matrices(as_real(terms, name), name) if len(terms) else first[:0]
            if part.shape[1:] != first.shape[1:]:
                raise ValueError(
                    f"{name} must list matrices of the shape of mean, {first.shape[1:]}; "
                    f"got shape {part.shape}"
                )
            parts.append(jnp.pad(part, [(0, order - len(part)), (0, 0), (0, 0)]))
        return unchecked(from_real(jnp.concatenate(parts)), as_period(period))

    @staticmethod
    def from_samples(samples: Any, period: ArrayLike, order: int | None = None) -> "PeriodicMatrix":
        """Fit K samples taken at t = 0, period / K, ..., (K - 1) period / K.

        The default order, K // 2, interpolates them. A lower one is the least-squares fit. Phasors
        as small as the rounding of the samples become exact zeros.
        """
        return unchecked(fit_samples(samples, order), as_period(period))

    @staticmethod
    def from_function(
        function: Callable[[Any], Any], period: ArrayLike, order: int, *, samples: int | None = None
    ) -> "PeriodicMatrix":
        """The first `order` harmonics of `function(t)`, by the midpoint rule.

        `samples` defaults to the larger of 2,048 and 32 order. A function written in `jax.numpy`
        may close over traced parameters; any other is called once for each time. Phasors as small
        as the rounding of the samples become exact zeros.
        """
        period = as_period(period)
        return unchecked(fit_function(function, period, order, samples), period)

    @property
    def order(self) -> int:
        """The highest harmonic held, p."""
        return self.phasors.shape[-3] // 2

    @property
    def shape(self) -> tuple[int, int]:
        """The shape of M(t)."""
        return self.phasors.shape[-2], self.phasors.shape[-1]

    @property
    def frequency(self) -> Any:
        """The fundamental ω = 2π / period."""
        return 1.0 if self.period is None else 2 * np.pi / self.period

    @property
    def T(self) -> "PeriodicMatrix":
        """The transpose."""
        return unchecked(jnp.swapaxes(self.phasors, -1, -2), self.period)

    def __call__(self, t: ArrayLike) -> Float[Array, "... rows columns"]:
        """M(t), for a time or an array of times."""
        phase = self.frequency * as_real(t, "t")
        angles = phase[..., None] * np.arange(-self.order, self.order + 1)
        # An angle is known to its last few bits, so sin(π) counts as zero.
        waves = denoised(jnp.exp(1j * angles), jnp.minimum(jnp.abs(angles) / 16, 64.0))
        return jnp.tensordot(waves, self.phasors, 1).real

    def samples(self, count: int) -> Float[Array, "count rows columns"]:
        """M(t) at `count` equally spaced times of one period, the first at zero."""
        count = as_size(count, "count", least=1, most=MOST_SAMPLES)
        request = f"taking {count:,} samples of a matrix of shape {self.shape}"
        require_fit(count * math.prod(self.shape), request)
        return to_samples(self.phasors, count)

    def mean(self) -> Float[Array, "rows columns"]:
        """The mean over a period."""
        return self.phasors[..., self.order, :, :].real

    def mean_trace(self) -> Float[Array, ""]:
        """The mean of tr M(t), which is the trace of a Toeplitz-block operator."""
        return jnp.trace(self.mean(), axis1=-2, axis2=-1)

    def derivative(self) -> "PeriodicMatrix":
        """The derivative dM / dt."""
        rates = 1j * self.frequency * np.arange(-self.order, self.order + 1)
        return unchecked(rates[:, None, None] * self.phasors, self.period)

    def reversed(self) -> "PeriodicMatrix":
        """The matrix M(-t)."""
        return unchecked(jnp.flip(self.phasors, -3), self.period)

    def band(self, order: int) -> "PeriodicMatrix":
        """The banded approximation that keeps the harmonics up to `order`, padded with zeros."""
        order = as_order(order, "order")
        request = f"order {order:,} for a matrix of shape {self.shape}"
        require_fit(2 * (2 * order + 1) * math.prod(self.shape), request)
        return unchecked(resize(self.phasors, order), self.period)

    def __getitem__(self, index: Any) -> "PeriodicMatrix":
        rows, columns = index if isinstance(index, tuple) else (index, slice(None))
        rows, columns = (
            np.atleast_1d(np.arange(n)[i]) for n, i in zip(self.shape, (rows, columns), strict=True)
        )
        return unchecked(self.phasors[:, rows][:, :, columns], self.period)

    def __neg__(self) -> "PeriodicMatrix":
        return unchecked(-self.phasors, self.period)

    def __add__(self, other: Any) -> "PeriodicMatrix":
        if isinstance(other, int | float) and other == 0:
            return self
        left, right = aligned([self, other])
        if left.shape != right.shape:
            raise ValueError(f"cannot add matrices of shapes {left.shape} and {right.shape}")
        order = max(left.order, right.order)
        return unchecked(resize(left.phasors, order) + resize(right.phasors, order), left.period)

    def __radd__(self, other: Any) -> "PeriodicMatrix":
        return self + other

    def __sub__(self, other: Any) -> "PeriodicMatrix":
        return -(-self + other)

    def __rsub__(self, other: Any) -> "PeriodicMatrix":
        return -self + other

    def __mul__(self, other: Any) -> "PeriodicMatrix":
        if not isinstance(other, PeriodicMatrix):
            other = jnp.atleast_2d(as_real(other, "a factor"))
        left, right = aligned([self, other])
        return unchecked(product(True, left.phasors, right.phasors), left.period)

    def __rmul__(self, other: Any) -> "PeriodicMatrix":
        return self * other

    def __truediv__(self, other: ArrayLike) -> "PeriodicMatrix":
        return self * (1 / as_real(other, "a divisor"))

    def __matmul__(self, other: Any) -> "PeriodicMatrix":
        left, right = aligned([self, other])
        if left.shape[1] != right.shape[0]:
            raise ValueError(f"cannot multiply matrices of shapes {left.shape} and {right.shape}")
        return unchecked(product(False, left.phasors, right.phasors), left.period)

    def __rmatmul__(self, other: Any) -> "PeriodicMatrix":
        return as_periodic(jnp.atleast_2d(as_real(other, "a factor")), "a factor") @ self


def unchecked(phasors: Array, period: Any = None) -> PeriodicMatrix:
    """Build from phasors that are conjugate-symmetric by construction."""
    matrix = object.__new__(PeriodicMatrix)
    object.__setattr__(matrix, "phasors", phasors)
    object.__setattr__(matrix, "period", period)
    return matrix


def as_periodic(value: Any, name: str) -> PeriodicMatrix:
    """Take a plain array as a constant matrix, and a vector as a column."""
    if isinstance(value, PeriodicMatrix):
        return value
    array = as_real(value, name)
    if array.ndim > 2:
        raise ValueError(f"{name} must be a matrix or a PeriodicMatrix, got shape {array.shape}")
    return unchecked(stack_of_matrices(array[None] + 0j, name))


def aligned(
    values: Sequence[Any], names: str = "the operands", throw: bool = True
) -> list[PeriodicMatrix]:
    """Convert to periodic matrices that hold one and the same period, or refuse."""
    matrices = [as_periodic(value, f"each of {names}") for value in values]
    period = next((M.period for M in matrices if M.period is not None), None)
    others = [M.period for M in matrices if M.period is not None and M.period is not period]
    if not others:
        return [unchecked(M.phasors, period) for M in matrices]
    xp = jnp if is_traced(period, others) else np
    bad = xp.abs(xp.array(others) / xp.array(period) - 1) > 1e-9
    message = f"{names} have different periods: write them with one common period"
    # Adding a checked zero keeps the check alive under jit, and the result linear in the phasors.
    zero = reject(xp.ones(()), bad, message, throw=throw) - 1
    return [unchecked(M.phasors + zero if xp is jnp else M.phasors, period) for M in matrices]
