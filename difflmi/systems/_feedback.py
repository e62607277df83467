"""Closed loops and inverses: the connections that solve an equation for a signal."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from .._base.checks import is_traced, reject
from .._base.masking import frozen_unless
from ._connect import operands, repeated
from ._matrices import Matrices, assemble, inverted, is_zero, library, product
from ._state_space import StateSpace

# A determinant that relative errors in the data move by this factor is zero up to rounding.
_SINGULAR = 1e14

_ILL_POSED = (
    "the loop is ill-posed: the direct feedthrough round it leaves I - D₁ D₂ singular, so its "
    "signals are not determined. Change a gain, or make one of the systems strictly proper."
)
_NO_INVERSE = (
    "the system has no proper inverse: its D is singular, as for a strictly proper system or a "
    "gain of zero."
)


def feedback(G: Any, H: Any = 1, sign: float = -1, *, throw: bool = True) -> StateSpace:
    r"""The closed loop from $r$ to $y$, where $y = G (r + \text{sign} \cdot H y)$.

    $$(I - \text{sign} \cdot G H)^{-1} G$$

    With the loop gain L, the sensitivity is `feedback(1, L)` and its complement `feedback(L)`.

    Args:
        G: the forward path.
        H: the return path. For either path, a number is that multiple of the identity.
        sign: -1 for negative feedback, and 1 for positive.
        throw: whether a traced loop that is ill-posed raises, or gives matrices of NaN. A concrete
            one always raises `ValueError`.

    Returns:
        A system with the states of G and then those of H, so that its poles decide whether the
        loop is internally stable.

    Examples:
        >>> dl.systems.feedback(dl.systems.tf(1, [1, 0]), 3).A.tolist()
        [[-3.0]]
    """
    if is_traced(sign) or np.ndim(sign) or sign not in (1, -1):
        raise ValueError(f"sign must be 1 or -1, got {sign!r}")
    (forward, back), dt = operands([G, H])
    forward, back = repeated(forward, len(back.D)), repeated(back, len(forward.D))
    p, m = forward.D.shape
    if back.D.shape != (m, p):
        raise ValueError(
            f"G has shape {(p, m)} (outputs, inputs), so H needs {(m, p)}, got {back.D.shape}"
        )
    plant = forward.wired(np.vstack([np.eye(p)] * 2), np.hstack([np.eye(m), sign * np.eye(m)]))
    return StateSpace(*_close(plant, back, throw), dt)


def lft(P: Any, K: Any, *, throw: bool = True) -> StateSpace:
    """A plant with a controller on its last channels: the lower linear fractional transformation.

    $$P_{11} + P_{12} K (I - P_{22} K)^{-1} P_{21}$$

    Args:
        P: the plant from $(w, u)$ to $(z, y)$, where $u$ and $y$ are its last inputs and outputs.
        K: the controller $u = K y$, whose shape says how many those are.
        throw: as for `feedback`.

    Returns:
        The system from $w$ to $z$, with the states of P and then those of K.

    Examples:
        >>> P = dl.StateSpace(1.0, [1.0, 1.0], [1.0, 1.0])
        >>> dl.systems.lft(P, -3.0).A.tolist()
        [[-2.0]]
    """
    (plant, controller), dt = operands([P, K])
    (p, m), (controls, measurements) = plant.D.shape, controller.D.shape
    if controls > m or measurements > p:
        raise ValueError(
            f"K has {measurements} inputs and {controls} outputs, but P has only {p} outputs and "
            f"{m} inputs to close it on"
        )
    return StateSpace(*_close(plant, controller, throw), dt)


def _close(plant: Matrices, controller: Matrices, throw: bool) -> Matrices:
    n, states = len(plant.A), len(plant.A) + len(controller.A)
    z, w = len(plant.D) - controller.D.shape[1], plant.D.shape[1] - len(controller.D)
    D22, gain = plant.D[z:, w:], controller.D

    def closed(plant: Matrices, controller: Matrices, inverse: Any) -> Matrices:
        # Each signal is a matrix that acts on the plant's states, the controller's, and w.
        def spread(own: Any, direct: Any) -> Any:
            return assemble([[own, np.zeros((len(own), states - n)), direct]])

        def inner(own: Any) -> Any:
            return assemble([[np.zeros((len(own), n)), own, np.zeros((len(own), w))]])

        A, B, C, D = plant
        y = spread(C[z:], D[z:, :w]) + product(D[z:, w:], inner(controller.C))
        y = product(inverse, y)
        u = inner(controller.C) + product(controller.D, y)
        rates = spread(A, B[:, :w]) + product(B[:, w:], u)
        rates = assemble([[rates], [inner(controller.A) + product(controller.B, y)]])
        outputs = spread(C[:z], D[:z, :w])[:, :states] + product(D[:z, w:], u[:, :states])
        # Apart from the rest, so that a known zero stays known.
        direct = D[:z, :w] + product(D[:z, w:], controller.D, inverse, D[z:, :w])
        return Matrices(rates[:, :states], rates[:, states:], outputs, direct)

    identity, loop = np.eye(len(D22)), product(D22, gain)
    if is_zero(loop):
        return closed(plant, controller, identity)
    terms = identity + product(abs(D22), abs(gain))
    return with_inverse(closed, (plant, controller), identity - loop, terms, _ILL_POSED, throw)


def inverse(system: StateSpace, throw: bool) -> StateSpace:
    """See `StateSpace.inverse`."""
    if system.n_inputs != system.n_outputs:
        raise ValueError(f"only a square system has an inverse, got shape {system.D.shape}")

    def turned(own: Matrices, D: Any) -> Matrices:
        A, B, C, _ = own
        return Matrices(A - product(B, D, C), product(B, D), -product(D, C), D)

    own = Matrices.of(system)
    return StateSpace(
        *with_inverse(turned, (own,), own.D, abs(own.D), _NO_INVERSE, throw), system.dt
    )


def with_inverse(
    build: Callable[..., Matrices], arguments: tuple, M: Any, terms: Any, message: str, throw: bool
) -> Matrices:
    """`build(*arguments, M⁻¹)`, unless M is singular up to the rounding of the `terms` in it.

    The test is the condition number of the determinant, which no units of the channels change.
    """
    xp = library(M)
    constant, terms = jax.lax.stop_gradient((M, terms)) if xp is jnp else (M, terms)
    with np.errstate(all="ignore"):
        condition = xp.sum(abs(inverted(constant)).T * terms)
    # NaN in the data is no fault of the connection, and is passed on.
    singular = ~(condition < _SINGULAR) & xp.isfinite(constant).all()
    if xp is np:
        return reject(build(*arguments, inverted(M)), singular, message)
    traced = jax.tree.map(lambda a: frozen_unless(~singular, a) if is_traced(a) else a, arguments)
    result = build(*traced, inverted(jnp.where(singular, np.eye(len(M)), M)))
    hint = " Pass throw=False to get NaN in place of this error."
    return reject(result, singular, message + hint, throw=throw)
