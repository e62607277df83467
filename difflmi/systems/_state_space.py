"""The state-space model that every formulation works on."""

import math
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Complex, Inexact

from .._base.checks import as_inexact, as_real, is_traced
from .._base.linalg import divide
from ._matrices import numbers
from ._operators import Operators

# Matrices are held dense, and an A of this size takes 800 MB.
MAX_STATES = 10_000


class StateSpace(Operators):
    r"""A linear system, as a pytree whose leaves are its four matrices.

    $$\dot x = A x + B u, \qquad y = C x + D u$$

    In discrete time the left side is the next state. The matrices may be real or complex arrays,
    sparse matrices, nested lists or numbers.

    `G * H` is the series connection with H first, `G + H` and `G - H` are parallel connections,
    `G / H` is `G * H.inverse()`, and `G[rows, columns]` picks outputs and inputs. Either side may
    be a number, a matrix or another library's system, with python-control's meaning.

    Args:
        A: the state matrix.
        B: the input matrix. A vector is a column, or with a single state lists the inputs.
        C: the output matrix. A vector is a row, or with a single state lists the outputs.
        D: the direct feedthrough, by default zero.
        dt: None or 0 for continuous time, a sample time, or True for one that is not specified. It
            is static: no gradient or optimiser touches it.

    Examples:
        >>> print(dl.StateSpace(-2, 1, 1))  # 1 / (s + 2)
        StateSpace in continuous time; states: 1, inputs: 1, outputs: 1
        A = [[-2.]]
        B = [[1.]]
        C = [[1.]]
        D = [[0.]]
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
        r"""The transfer matrix $C (\lambda I - A)^{-1} B + D$ at complex points $\lambda$."""
        return _transfer(self.A, self.B, self.C, self.D, as_inexact(point, "point"))

    def response(self, frequency: ArrayLike) -> Complex[Array, "... p m"]:
        r"""The frequency response, $G(j\omega)$ or in discrete time $G(e^{j\omega})$.

        Args:
            frequency: a number or an array, in rad/s or in discrete time in rad/sample.

        Returns:
            A complex matrix for each frequency.

        Examples:
            >>> complex(dl.systems.tf(2, [1, 1]).response(1.0)[0, 0])
            (1-1j)
        """
        frequency = as_real(frequency, "frequency")
        if self.is_discrete:
            return self(jnp.exp(1j * frequency))
        infinite = jnp.isinf(frequency)
        finite = self(1j * jnp.where(infinite, 1.0, frequency))
        return jnp.where(infinite[..., None, None], self.D, finite)

    def inverse(self, *, throw: bool = True) -> "StateSpace":
        r"""The system from $y$ back to $u$. D must be invertible.

        $$(A - B D^{-1} C, \ B D^{-1}, \ -D^{-1} C, \ D^{-1})$$

        Args:
            throw: whether a traced D that is singular raises, or gives matrices of NaN. A concrete
                one always raises `ValueError`.

        Returns:
            A system whose poles are this one's zeros.

        Examples:
            >>> dl.systems.tf([1, 3], [1, 1]).inverse().A.tolist()
            [[-3.0]]
        """
        from ._feedback import inverse

        return inverse(self, throw)

    def sample(
        self, dt: ArrayLike, method: str = "zoh", *, prewarp_frequency: ArrayLike | None = None
    ) -> "StateSpace":
        r"""The system in discrete time. With the input held over each sample time $T$, it has

        $$A_d = e^{AT}, \qquad B_d = \int_0^T e^{At} B \, dt$$

        Args:
            dt: the sample time. If it is traced, the result's own `dt` is True, for unspecified.
            method: "zoh" or "foh" for a hold of order zero or one, or a substitution for $s$:
                "tustin" (also "bilinear"), "euler" or "backward_diff".
            prewarp_frequency: in rad/s, where "tustin" is to keep the response exactly.

        Returns:
            A discrete system, in the states that `scipy.signal.cont2discrete` uses.

        Examples:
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

    def __str__(self) -> str:
        if is_traced(self):
            return repr(self)
        time = f"with dt = {self.dt}" if self.is_discrete else "in continuous time"
        sizes = f"states: {self.n_states}, inputs: {self.n_inputs}, outputs: {self.n_outputs}"
        pairs = list(zip("ABCD", self._to_numpy(), strict=True))[0 if self.n_states else 3 :]
        rows = [f"{name} = {np.array2string(M, precision=6, prefix='A = ')}" for name, M in pairs]
        return "\n".join([f"StateSpace {time}; {sizes}", *rows])

    def _to_numpy(self) -> list[np.ndarray]:
        return [np.array(matrix) for matrix in (self.A, self.B, self.C, self.D)]


@jax.jit
def _transfer(A: Array, B: Array, C: Array, D: Array, point: Array) -> Complex[Array, "... p m"]:
    pencil = (point[..., None, None] * np.eye(A.shape[-1]) - A).astype(complex)
    X = jnp.broadcast_to(B, (*pencil.shape[:-1], B.shape[-1])).astype(complex)
    return C @ (divide(pencil, X) if X.size else X) + D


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
