"""Real periodic matrices with finitely many harmonics, and their exact algebra."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Complex, Float

from ..._base.checks import as_real, as_size, is_traced, reject
from ..._base.linalg import namespace
from .._tolerances import SAME_PERIOD
from .arguments import MOST_SAMPLES, as_array, as_order, as_period, differ, require_fit, to_jax
from .fitting import fit_function, fit_samples, stack_of_matrices
from .fourier import denoised, from_real, resize, to_samples
from .product import product

DIFFERENT_PERIODS = "{} have different periods: write them with one common period"


class PeriodicMatrix(eqx.Module):
    r"""A real periodic matrix with finitely many harmonics.

    $$M(t) = \sum_{k=-p}^{p} M_k e^{2 \pi j k t / T}$$

    `M(t)` evaluates it. `+`, `-`, `@`, the entrywise `*`, `.T`, indexing and `.derivative()` are
    exact: a product keeps every harmonic. Plain arrays count as constant.

    Attributes:
        phasors: the $M_k$, of shape (2p + 1, rows, columns), or (2p + 1,) for a scalar. $M_{-k}$
            must be the conjugate of $M_k$.
        period: $T$.

    Examples:
        >>> wave = dl.periodic.PeriodicMatrix([0.5, 0.0, 0.5], period=2.0)  # cos(πt)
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
        values = stack_of_matrices(as_array(phasors, "phasors", real=False) + 0j, "phasors")
        if len(values) % 2 == 0:
            raise ValueError(
                f"phasors needs an odd number of entries, for k = -p..p; got {len(values)}"
            )
        message = (
            "phasors must be conjugate-symmetric (M_-k = conj(M_k), listed for k = -p..p) "
            "so that M(t) is real"
        )
        with np.errstate(invalid="ignore"):
            self.phasors = to_jax(reject(values, differ(values, values[::-1].conj()), message))

    @staticmethod
    def from_series(
        mean: Any, cos: Any = (), sin: Any = (), *, period: ArrayLike
    ) -> "PeriodicMatrix":
        r"""Build from real coefficients. They have no symmetry, so they are the form to optimise.

        $$M(t) = M_0 + \sum_{k \ge 1} C_k \cos k \omega t + S_k \sin k \omega t$$

        Args:
            mean: $M_0$.
            cos: the list $C_1, C_2, \ldots$
            sin: the list $S_1, S_2, \ldots$
            period: $2 \pi / \omega$.

        Returns:
            The matrix, whose order is the length of the longer list.
        """
        first = stack_of_matrices(as_array(mean, "mean")[None], "mean")
        order = max(len(cos), len(sin))
        parts = [first]
        for name, terms in (("cos", cos), ("sin", sin)):
            part = stack_of_matrices(as_array(terms, name), name) if len(terms) else first[:0]
            if part.shape[1:] != first.shape[1:]:
                raise ValueError(
                    f"{name} must list matrices of the shape of mean, {first.shape[1:]}; "
                    f"got shape {part.shape}"
                )
            parts.append(namespace(part).pad(part, [(0, order - len(part)), (0, 0), (0, 0)]))
        return unchecked(to_jax(from_real(namespace(*parts).concatenate(parts))), as_period(period))

    @staticmethod
    def from_samples(samples: Any, period: ArrayLike, order: int | None = None) -> "PeriodicMatrix":
        r"""Fit equally spaced samples. Phasors as small as their rounding become exact zeros.

        Args:
            samples: $K$ values, at $t = 0, T / K, \ldots, (K - 1) T / K$.
            period: $T$.
            order: the default, `K // 2`, interpolates. A lower one is the least-squares fit.

        Returns:
            The matrix.
        """
        return unchecked(fit_samples(samples, order), as_period(period))

    @staticmethod
    def from_function(
        function: Callable[[Any], Any], period: ArrayLike, order: int, *, samples: int | None = None
    ) -> "PeriodicMatrix":
        """The first harmonics of a function, by the midpoint rule.

        Phasors as small as the rounding of the samples become exact zeros.

        Args:
            function: of time. One written in `jax.numpy` may close over traced parameters. Any
                other is called once for each time.
            period: its period.
            order: the highest harmonic to keep.
            samples: how many values to take. By default, the larger of 2,048 and 32 `order`.

        Returns:
            The matrix.
        """
        period = as_period(period)
        return unchecked(fit_function(function, period, order, samples), period)

    @property
    def _summary(self) -> str:
        """How a result that holds it prints it."""
        return f"periodic {self.shape[0]} × {self.shape[1]} matrix of order {self.order}"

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
    array = as_array(value, name)
    if array.ndim > 2:
        raise ValueError(f"{name} must be a matrix or a PeriodicMatrix, got shape {array.shape}")
    return unchecked(to_jax(stack_of_matrices(array[None] + 0j, name)))


def aligned(values: Sequence[Any], names: str = "the operands") -> list[PeriodicMatrix]:
    """Convert to periodic matrices that hold one and the same period, or refuse."""
    matrices = [as_periodic(value, f"each of {names}") for value in values]
    periods = periods_of(matrices)
    if len(periods) < 2:
        return [unchecked(M.phasors, periods[0] if periods else None) for M in matrices]
    xp = jnp if is_traced(periods) else np
    # Adding a checked zero keeps the check alive under jit, and the result linear in the phasors.
    zero = reject(xp.ones(()), unequal(xp.array(periods)), DIFFERENT_PERIODS.format(names)) - 1
    return [unchecked(M.phasors + zero if xp is jnp else M.phasors, periods[0]) for M in matrices]


def periods_of(matrices: Sequence[PeriodicMatrix]) -> list[Any]:
    """The periods that the matrices hold, each array once."""
    return list({id(M.period): M.period for M in matrices if M.period is not None}.values())


def unequal(periods: Any) -> Any:
    """Which of these periods differ from the first."""
    return abs(periods / periods[0] - 1) > SAME_PERIOD
