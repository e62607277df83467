"""The generalised KYP lemma as constraints for `minimize`."""

from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from ..._base.checks import as_inexact, reject
from ..._base.linalg import eigvals
from ...lmi import Constraint, Variable
from ...systems import StateSpace
from .._data.axis import Axis, as_axis
from .._data.bands import as_edges, whole_axis
from .._data.curve import Curve
from .._tolerances import ON_CURVE
from .frame import frame_of
from .layout import Form, arrange
from .parts import Parts, assemble
from .theorem import theorem, unknowns


class Lemma(eqx.Module):
    r"""An inequality at every frequency of the bands, as constraints for `minimize`.

    $$H(\lambda)^* \Theta H(\lambda) \preceq 0, \qquad
    H(\lambda) = \begin{bmatrix} (\lambda I - A)^{-1} B \\ I \end{bmatrix}$$

    This is Theorem 1 of Pipeleers, Iwasaki and Hara. Put `variables` among the unknowns of
    `minimize`, and call `constraints` with any $\Theta$ that is affine in the others.

    Args:
        A: the state matrix, with no eigenvalue on the bands.
        B: the input matrix.
        bands: `[(lo, hi), ...]` on `axis`, None for all of it, or a `Curve`.
        axis: "continuous", "discrete", "real", a `line` or a `circle`.
        form: one of three that are equivalent. "union" is one LMI with one P and one Q for all
            bands, equation (24). "per_band" is one such LMI for each band. "sampled" is one for
            each band with P eliminated, so that `variables` is empty. That is the default for one
            input, and for $m$ inputs from $6m^2$ states on. Otherwise "union" is, or "per_band" if
            the edges are traced.
        real: whether $\Theta$ is real. With real A and B in continuous or discrete time, that
            makes the LMI smaller.
        throw: whether bad traced bands, or a pole on one, raise. With False the constraints are
            NaN, and the solve ends with INVALID_INPUT. Concrete ones always raise `ValueError`.

    Examples:
        >>> lemma = dl.kyp.Lemma([[-2.0]], [[1.0]], [(1, 3)])
        >>> def bound(x):  # |1 / (s + 2)|² ≤ t
        ...     return x["t"], lemma.constraints(jnp.diag(jnp.array([1, -x["t"]])), x["kyp"])
        >>> round(float(dl.minimize(bound, {"t": dl.Scalar(), "kyp": lemma.variables}).value), 6)
        0.2
    """

    _parts: Parts
    _size: int = eqx.field(static=True)
    _real: bool = eqx.field(static=True)
    _symmetric: bool = eqx.field(static=True)

    def __init__(
        self,
        A: Any,
        B: Any,
        bands: Any = None,
        axis: Axis | str = "continuous",
        *,
        form: Form | None = None,
        real: bool = True,
        throw: bool = True,
    ) -> None:
        states = len(jnp.atleast_2d(as_inexact(A, "A")))
        system = StateSpace(A, B, np.zeros((1, states)))
        A, B = system.A, system.B
        self._size = sum(B.shape)
        real = real and not (jnp.iscomplexobj(A) or jnp.iscomplexobj(B))
        self._real = real and axis in ("continuous", "discrete") and not isinstance(bands, Curve)
        if isinstance(bands, Curve):
            if form not in (None, "union"):
                raise ValueError(f'a Curve has only the form "union", got {form!r}')
            parts, self._symmetric = Parts((theorem(A, B, bands),)), False
            singular = bands.contains(eigvals(A), ON_CURVE)
        else:
            axis = as_axis(axis)
            bands = whole_axis(axis.circular, self._real) if bands is None else bands
            edges = as_edges(bands, axis.circular, throw=throw)
            layout = arrange(edges, axis.circular, self._real, form, B.shape, throw)
            frame, self._symmetric = frame_of(A, B, layout, axis), layout.symmetric
            parts, singular = assemble(A, B, layout, axis, frame), frame.singular
        self._parts = reject(parts, singular, "A has an eigenvalue on the bands", throw=throw)

    @property
    def variables(self) -> list[dict[str, Variable]]:
        """The multipliers P and Q of each LMI, in a state basis of our choice."""
        return [unknowns(len(part.to_basis), self._symmetric) for part in self._parts.theorems]

    def constraints(
        self, theta: Any, multipliers: Any = (), *, output: Any = None
    ) -> list[Constraint]:
        r"""The constraints that make the inequality hold on the bands.

        Args:
            theta: the Hermitian matrix $\Theta$, which may depend on the unknowns.
            multipliers: the values of `variables`.
            output: a known matrix such as `[[C, D], [0, I]]`, for a $\Theta$ that acts on
                `output @ H`. That keeps the digits which $C^T C$ loses where the response is small.

        Returns:
            A list of constraints.
        """
        theta = as_inexact(theta, "theta")
        output = jnp.eye(self._size) if output is None else as_inexact(output, "output")
        if output.ndim != 2 or output.shape[1] != self._size:
            raise ValueError(f"output needs {self._size} columns, got shape {output.shape}")
        if theta.shape != (len(output), len(output)):
            raise ValueError(f"theta must have shape {(len(output),) * 2}, got {theta.shape}")
        if self._real and (jnp.iscomplexobj(theta) or jnp.iscomplexobj(output)):
            raise TypeError("theta or output is complex: build the Lemma with real=False")
        if len(multipliers) != len(self._parts.theorems):
            raise ValueError("pass the values of lemma.variables as multipliers")
        return self._parts.constraints(theta, output, multipliers)
