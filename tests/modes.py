"""Several derivatives from one call of a function, so that its solver compiles once."""

import jax
import jax.numpy as jnp


def both_modes(f, x, has_aux=False):
    """f(x), its Jacobian in forward mode and in reverse mode, and any auxiliary output."""
    y, linear, *aux = jax.linearize(f, x, has_aux=has_aux)
    (reverse,) = jax.vmap(jax.linear_transpose(linear, x))(jnp.eye(len(y)))
    return y, jax.vmap(linear, out_axes=1)(jnp.eye(len(x))), reverse, *aux


def three_orders(f):
    """The function that gives f, its Jacobian in reverse mode and that one's in forward mode."""

    def first(x):
        jacobian, value = jax.jacrev(lambda x: (f(x),) * 2, has_aux=True)(x)
        return jacobian, (value, jacobian)

    def second(x):
        hessian, lower = jax.jacfwd(first, has_aux=True)(x)
        return *lower, hessian

    return second
