"""One compiled function per layer that checks jit, vmap, both modes, and a failed member."""

import jax
import jax.numpy as jnp
import numpy as np

import difflmi as dl


def check_layer(layer, point, step=1e-3, forward=False):
    """Check `layer(point, solver) -> (result, outputs)`, and return those two at the point.

    The outputs are one vector that starts with the value. The reverse mode is the transpose of the
    forward one, which all layers share, so the latter is compiled only on request.
    """
    point = np.asarray(point, float)
    identity = np.eye(len(point))

    def evaluate(x):
        result, outputs = layer(x, None)
        return outputs, result

    def with_jacobians(x):
        outputs, linear, result = jax.linearize(evaluate, x, has_aux=True)
        (reverse,) = jax.vmap(jax.linear_transpose(linear, x))(np.eye(len(outputs)))
        others = [jax.vmap(linear, out_axes=1)(identity)] if forward else []
        return result, outputs, [reverse, *others]

    batch = np.vstack([point, point + step * identity, point - step * identity, np.nan * point])
    results, outputs, jacobians = jax.jit(jax.vmap(with_jacobians))(batch)
    outputs = np.asarray(outputs)
    assert np.all(results.ok[:-1])
    assert not results.ok[-1] and not np.isfinite(outputs[-1, 0])

    ahead, behind = np.split(outputs[1:-1], 2)
    differences = (ahead - behind).T / (2 * step)
    for jacobian, *_, failed in np.asarray(jacobians):
        assert not failed.any()
        assert_close(jacobian[0], differences[0], 1e-4)
        assert_close(jacobian, differences, 1e-4)

    bridge = jax.jit(jax.value_and_grad(lambda x: layer(x, dl.CvxpyLayers())[1][0]))
    value, gradient = bridge(point)
    assert_close(value, outputs[0, 0], 1e-6)
    assert_close(gradient, jacobian[0], 1e-4)
    return jax.tree.map(lambda leaf: leaf[0], results), outputs[0]


def assert_close(actual, expected, tolerance):
    """Relative to the largest entry."""
    np.testing.assert_allclose(actual, expected, rtol=0, atol=tolerance * np.abs(expected).max())


def flat(*arrays):
    return jnp.concatenate([jnp.ravel(array) for array in arrays])
