"""The state-space model that every formulation works on."""

import math
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Complex, Inexact

from .._base.checks import as_inexact, as_real, is_traced
from ._matrices import numbers
from ._operators import Operators

# Matrices are held dense, and an A of this size takes 800 MB.
MAX_STATES = 10_000


class StateSpace(Operators):
    """The system x' = Ax + Bu, y = Cx + Du, as a pytree whose leaves are the four matrices.

    `dt=None` (or 0) is continuous time. A positive `dt` is the sample time of a discrete system,
    and `dt=True` leaves it unspecified. It is static: no gradient or optimiser touches it.

    The matrices may be real or complex arrays, sparse matrices, nested lists or numbers. A
    one-dimensional B is a column and a one-dimensional C is a row (with a single state, they list
    the inputs and the outputs). D defaults to zero.

    `G * H` is the series connection with H first, `G + H` and `G - H` are parallel connections,
    `G / H` is `G * H.inverse()`, and `G[rows, columns]` picks outputs and inputs. Either side may
    be a number, a matrix or another library's system, with python-control's meaning.

    >>> lag = StateSpace(-2, 1, 1)  # 1 / (s + 2)
    >>> float(abs(lag.response(0.0)[0, 0]))
    0.5
    """

    A: Inexact[Array, "n n"]
    B: Inexact[Array, "n m"]
    C: Inexact[Array, "p n"]
    D: Inexact[Array, "p m"]
    dt: float | None = eqx.field(static=True)

    def __init__(self, A: Any, B: Any, C: Any, D: Any = None, dt: float | None = None) -> None:
        # A lone nonzero number could mean d * I or d everywhere, so only zero fits any shape.
        zero = D is None or (not is_traced(D) and _is_lone_zero(D))
        A, B, C = _matrix(A, "A"), _matrix(B, "B"), _matrix(C, "C")
        D = _matrix(0.0 if zero else D, "D")
        if A.size == 0 and B.size == 0 and C.size == 0:
            p, m = (1, 1, *D.shape)[-2:]
            A = A.reshape(0, 0)
            B = B if B.ndim == 2 and B.shape[1] else B.reshape(0, m)
            C = C if C.ndim == 2 and C.shape[0] else C.reshape(p, 0)
        A = A.reshape(1, -1) if A.ndim < 2 else A
        n = len(A)
        if A.shape != (n, n):
            raise ValueError(f"A must be square, got shape {A.shape}")
        if B.ndim < 2:
            B = B.reshape((1, -1) if n == 1 else (-1, 1))
        if C.ndim < 2:
            C = C.reshape((-1, 1) if n == 1 else (1, -1))
        if B.shape[0] != n:
            raise ValueError(f"B needs one row per state: A has shape {A.shape}, B {B.shape}")
        if C.shape[1] != n:
            raise ValueError(f"C needs one column per state: A has shape {A.shape}, C {C.shape}")
        shape = (C.shape[0], B.shape[1])
        D = np.zeros(shape) if zero else _feedthrough(D, shape)
        # What is known stays so under jit, where a known zero spares a loop its inverse.
        with jax.ensure_compile_time_eval():
            self.A, self.B, self.C, self.D = (
                M if is_traced(M) else jax.device_put(M) for M in (A, B, C, D)
            )
        self.dt = sample_time(dt)

    @property
    def n_states(self) -> int:
        """The number of states."""
        return self.A.shape[-1]

    @property
    def n_inputs(self) -> int:
        """The number of inputs."""
        return self.D.shape[-1]

    @property
    def n_outputs(self) -> int:
        """The number of outputs."""
        return self.D.shape[-2]

    @property
    def is_discrete(self) -> bool:
        """Whether time is discrete."""
        return self.dt is not None

    def poles(self) -> Complex[Array, " n"]:
        """The eigenvalues of A."""
        return jnp.linalg.eigvals(self.A)

    def __call__(self, point: ArrayLike) -> Complex[Array, "... p m"]:
        """The transfer matrix C (λI - A)⁻¹ B + D at the complex points λ."""
        pencil = as_inexact(point, "point")[..., None, None] * jnp.eye(self.n_states) - self.A
        return self.C @ jnp.linalg.solve(pencil.astype(complex), self.B) + self.D

    def response(self, frequency: ArrayLike) -> Complex[Array, "... p m"]:
        """The frequency response, at rad/s in continuous time and rad/sample in discrete time."""
        frequency = as_real(frequency, "frequency")
        if self.is_discrete:
            return self(jnp.exp(1j * frequency))
        infinite = jnp.isinf(frequency)
        finite = self(1j * jnp.where(infinite, 1.0, frequency))
        return jnp.where(infinite[..., None, None], self.D, finite)

    def inverse(self, *, throw: bool = True) -> "StateSpace":
        """The system from y back to u: (A - B D⁻¹ C, B D⁻¹, -D⁻¹ C, D⁻¹).

        Args:
            throw: whether a traced D that is singular raises, or gives matrices of NaN. A concrete
                one always raises `ValueError`.

        >>> float(dl.systems.tf([1, 3], [1, 1]).inverse().A[0, 0])
        -3.0
        """
        from ._feedback import inverse

        return inverse(self, throw)

    def sample(
        self, dt: ArrayLike, method: str = "zoh", *, prewarp_frequency: ArrayLike | None = None
    ) -> "StateSpace":
        """The system in discrete time. With a zero-order hold, its A is exp(A dt).

        Args:
            dt: the sample time. If it is traced, the result's own `dt` is True, for unspecified.
            method: "zoh" or "foh" for a hold of order zero or one, or a substitution for s:
                "tustin" (also "bilinear"), "euler" or "backward_diff".
            prewarp_frequency: in rad/s, where "tustin" is to keep the response exactly.

        >>> round(float(dl.systems.tf(1, [1, 1]).sample(0.1).A[0, 0]), 6)
        0.904837
        """
        from ._sampling import sample

        return sample(self, dt, method, prewarp_frequency)

    def to_scipy(self) -> Any:
        """The same system as a `scipy.signal.StateSpace`."""
        import scipy.signal

        timing = {"dt": self.dt} if self.is_discrete else {}
        return scipy.signal.StateSpace(*self._to_numpy(), **timing)

    def to_control(self) -> Any:
        """The same system as a `control.StateSpace`. This needs python-control."""
        try:
            import control
        except ImportError as error:
            raise ImportError("to_control needs python-control: pip install control") from error
        matrices = self._to_numpy()
        if any(np.iscomplexobj(matrix) for matrix in matrices):
            raise TypeError("python-control holds only real matrices: use to_scipy")
        return control.ss(*matrices, self.dt if self.is_discrete else 0)

    def _to_numpy(self) -> list[np.ndarray]:
        return [np.array(matrix) for matrix in (self.A, self.B, self.C, self.D)]


def _matrix(value: Any, name: str) -> Any:
    if hasattr(value, "toarray"):
        if max(value.shape) > MAX_STATES:
            raise ValueError(
                f"{name} has shape {value.shape}, but a sparse matrix is made dense and so is "
                f"limited to {MAX_STATES:,} rows and columns"
            )
        value = value.toarray()
    array = numbers(value, name)
    if array.ndim > 2:
        raise ValueError(
            f"{name} must be a matrix, got shape {array.shape}. "
            "For a batch of systems, build each one inside jax.vmap."
        )
    return array


def _is_lone_zero(D: Any) -> bool:
    try:
        entries = np.asarray(D, complex)
    except (TypeError, ValueError):
        return False
    return entries.size <= 1 and not entries.any()


def _feedthrough(D: Any, shape: tuple[int, int]) -> Any:
    if D.shape == shape:
        return D
    if D.ndim < 2 and 1 in shape and D.size == math.prod(shape):
        return D.reshape(shape)
    raise ValueError(f"D must have shape {shape} (outputs of C, inputs of B), got {D.shape}")


def sample_time(dt: Any) -> float | None:
    """Check `dt`, and return None for continuous time."""
    if dt is None or dt is True:
        return dt
    if is_traced(dt):
        raise TypeError("dt must be a plain number: the sample time cannot be traced")
    if not 0 <= float(dt) < math.inf:
        raise ValueError(f"dt must be a positive sample time, or None in continuous time, got {dt}")
    return float(dt) or None
