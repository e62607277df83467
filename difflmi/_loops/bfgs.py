"""BFGS for losses with kinks: its two rules, and the Optax optimiser that is made of them.

After Lewis and Overton, "Nonsmooth optimization via quasi-Newton methods". The inverse Hessian is
held as L Lᵀ, which no rounding makes indefinite. The rules take NumPy or JAX as `xp`.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PyTree

from .._base.masking import choose
from ._tolerances import CURVATURE, DECREASE, LONGER, SHORTER, SHRINKAGE, TRIALS
from .flat import Layout


def first_factor(xp: Any, scales: Any, gradient: Any) -> Any:
    """The L for which the first step has length one, in units of `scales`."""
    slope = xp.linalg.norm(scales * gradient)
    return xp.diag(scales) / xp.sqrt(xp.where(slope > 0, slope, 1.0))


def next_length(xp: Any, short: Any, long: Any) -> Any:
    """The step to try after one that was too `short` (or 0) and one too `long` (or inf)."""
    inside = xp.where(short > 0, (short + long) / 2, SHORTER * long)
    return xp.where(long < xp.inf, inside, LONGER * short)


def next_factor(xp: Any, L: Any, u: Any, change: Any, length: Any) -> Any:
    """L after the step L u, of this `length` in the line search, made the gradient `change`."""
    y, expected = L.T @ change, u @ u
    found, least = u @ y, expected / (SHRINKAGE * xp.maximum(length, 1.0))
    damping = xp.where(found < least, (least - found) / xp.maximum(expected - found, least), 0.0)
    y, found = y + damping * (u - y), xp.maximum(found, least)
    scale = xp.sqrt(xp.clip(expected / found, 1.0, SHRINKAGE))
    return scale * L + xp.outer(L @ u, u / xp.sqrt(expected * found) - scale * y / found)


class BFGSState(NamedTuple):
    """`factor` is zero at a fresh start. `value` and `grad` are those after the last update."""

    factor: Float[Array, "n n"]
    value: Float[Array, ""]
    grad: PyTree


def bfgs() -> Any:
    r"""An Optax optimiser for losses with kinks, such as a peak gain or a maximum of terms.

    It is full BFGS with a weak Wolfe line search (Lewis and Overton). With the estimate $H$ of the
    inverse Hessian, it goes along $d = -H \nabla f(x)$ by a length $t$ such that

    $$f(x + t d) < f(x) + 10^{-4}\, t\, \nabla f(x)^T d, \qquad
    \nabla f(x + t d)^T d \ge 0.9\, \nabla f(x)^T d.$$

    A loss that is not finite counts as too large. $H$ is dense, so there may be 5,000 parameters.

    Returns:
        An `optax.GradientTransformationExtraArgs`. Give it to `design`, or call its `update` as
        that of `optax.lbfgs`, with `value`, `grad` and `value_fn`.

    Examples:
        >>> kinked = lambda x: abs(x[0] - 1) + 10 * abs(x[1] - x[0])
        >>> np.round(dl.design(kinked, np.array([-1.0, 2.0]), dl.bfgs()).params, 4).tolist()
        [1.0, 1.0]
    """
    import optax

    return optax.GradientTransformationExtraArgs(_init, _update)  # type: ignore[arg-type]


def is_bfgs(optimizer: Any) -> bool:
    """Whether this is `bfgs()` itself, with nothing chained to it."""
    return optimizer.update is _update


def _init(params: PyTree) -> BFGSState:
    layout = Layout(params).limited()
    nothing = layout.unravel(jnp.zeros(layout.size))
    return BFGSState(jnp.zeros((layout.size,) * 2), jnp.array(jnp.inf, float), nothing)


def _update(
    updates: PyTree, state: BFGSState, params: PyTree, *, value: Any, value_fn: Any, **_: Any
) -> tuple[PyTree, BFGSState]:
    layout = Layout(params)
    x, gradient = jnp.asarray(layout.ravel(params)), jnp.asarray(layout.ravel(updates))
    L = jnp.where(state.factor.any(), state.factor, first_factor(jnp, layout.scales(x), gradient))
    z = -L.T @ gradient
    direction, slope = L @ z, -z @ z
    evaluate = jax.value_and_grad(lambda x: jnp.asarray(value_fn(layout.unravel(x)), float))

    def trial(search: tuple) -> tuple:
        count, t, long, kept, _ = search
        loss, there = evaluate(x + t * direction)
        finite = jnp.isfinite(loss) & jnp.isfinite(there).all()
        lower = finite & (loss < value + DECREASE * t * slope)
        kept, long = choose(lower, (t, loss, there), kept), jnp.where(lower, long, t)
        done = lower & (there @ direction >= CURVATURE * slope)
        return count + 1, next_length(jnp, kept[0], long), long, kept, done

    zero, one, infinity, value = (jnp.array(number, float) for number in (0, 1, jnp.inf, value))
    start = 0, one, infinity, (zero, value, gradient), ~(slope < 0)
    t, loss, there = jax.lax.while_loop(lambda s: (s[0] < TRIALS) & ~s[-1], trial, start)[3]
    # After a search that failed, the next one starts afresh.
    L = jnp.where(t > 0, next_factor(jnp, L, t * z, there - gradient, t), 0.0)
    step = layout.unravel(jnp.where(t > 0, t * direction, 0.0))
    return step, BFGSState(L, loss, jax.tree.map(jnp.conj, layout.unravel(there)))
