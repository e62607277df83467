"""Both modes of differentiation and central differences, from one compiled program."""

import jax
import jax.numpy as jnp
import numpy as np

from tests.modes import both_modes
from tests.oracles import relative_error


def check_jacobians(f, good, bad, step=1e-3):
    """f's Jacobians are right at the points `good`, and zero at `bad`, where its last entry fails.

    Returns f and its Jacobian at the first good point.
    """

    @jax.jit
    @jax.vmap
    def run(x):
        y, *jacobians = both_modes(f, x)
        return y, jnp.stack(jacobians)

    size = len(good[0])
    for x in good[::-1]:
        moves = step * np.eye(size)
        y, jacobians = map(np.asarray, run(jnp.vstack([x, x + moves, x - moves, *bad])))
        expected = (y[1 : size + 1] - y[size + 1 : 2 * size + 1]).T / (2 * step)
        np.testing.assert_allclose(jacobians[0], [expected, expected], atol=1e-4)
        assert relative_error(jacobians[0], [expected, expected]) < 1e-4
        assert not np.isfinite(y[-len(bad) :, -1]).any() and not jacobians[-len(bad) :].any()
    return y[0], jacobians[0, 0]
