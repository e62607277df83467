"""One process of a batch on several devices: python -m tests.batch_worker OUTPUT [PORT INDEX]."""

import sys

import jax
import jax.numpy as jnp
import numpy as np

import difflmi as dl

RATES = np.array([1.0, 2, 4, -1, 0.5, 3, 5, 8, 0.25, 6, 7])  # the fourth is unstable


def lyapunov(P, rate):
    return P, [dl.nonneg(jnp.stack([2 * rate * P - 1, P]))]


def layer(rate):
    """1 / (2 rate), its derivative and the whole solution."""

    def solve(rate):
        solution = dl.minimize(lyapunov, dl.Scalar(), rate, throw=False)
        return solution.value, solution

    return jax.grad(solve, has_aux=True)(rate)


if __name__ == "__main__":
    output, *cluster = sys.argv[1:]
    jax.config.update("jax_enable_x64", True)
    jax.config.update("jax_num_cpu_devices", 1 if cluster else 3)
    if cluster:
        address = f"127.0.0.1:{cluster[0]}"
        jax.distributed.initialize(
            address,
            2,
            int(cluster[1]),
            cluster_detection_method="deactivate",
            coordinator_bind_address=address,
        )
    slopes, solutions = dl.batch_map(layer, RATES, chunk_size=2)
    owners = dl.batch_map(lambda _: jax.lax.axis_index("batch"), RATES, chunk_size=2)
    np.savez(output, slopes=slopes, values=solutions.value, owners=owners)
