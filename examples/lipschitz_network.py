"""Train a small network against a proved bound on how fast its output can change.

LipSDP (Fazlyab, Robey, Hassani, Morari and Pappas, 2019) bounds the Lipschitz constant of a network
whose activations have slopes between 0 and 1, by an LMI with one multiplier per neuron. The bound
is differentiable in the weights, so it is one more term of the loss. The network is in float32, and
each solve starts from the one before.
"""

from pathlib import Path

import equinox as eqx
import jax
import jax.numpy as jnp
import jax.scipy.linalg
import matplotlib.pyplot as plt
import numpy as np
import optax

import difflmi as dl

jax.config.update("jax_enable_x64", True)

WIDTH, PENALTY = 12, 0.01


def lipschitz(network, previous=None):
    """The solution whose value is the squared bound. z stacks the input and every activation."""
    *hidden, last = (layer.weight.astype(float) for layer in network.layers)
    inputs, neurons = network.in_size, sum(map(len, hidden))
    before = jnp.pad(jax.scipy.linalg.block_diag(*hidden), ((0, 0), (0, last.shape[1])))
    entry, after = np.split(np.eye(inputs + neurons), [inputs])
    output = last @ after[-last.shape[1] :]

    def problem(x):
        slopes = after.T @ jnp.diag(x["multipliers"]) @ (before - after)
        growth = output.T @ output - x["square"] * entry.T @ entry
        return x["square"], [dl.nsd(slopes + slopes.T + growth), dl.nonneg(x["multipliers"])]

    variables = {"square": dl.Scalar(), "multipliers": dl.Vector(neurons)}
    return dl.minimize(problem, variables, warm_start=previous, throw=False)


def target(x):
    return np.sin(2 * x)


def main(quick: bool = False, out: Path = Path("figures")):
    rng, steps = np.random.default_rng(0), 150 if quick else 1500
    x = np.linspace(-2, 2, 24, dtype=np.float32)[:, None]
    y = (target(x) + 0.3 * rng.normal(size=x.shape)).astype(np.float32)
    grid = np.linspace(-2, 2, 2001, dtype=np.float32)[:, None]
    optimizer = optax.adam(optax.cosine_decay_schedule(0.05, steps))

    def loss(network, penalty, previous):
        solution = lipschitz(network, previous)
        error = jnp.mean((jax.vmap(network)(x) - y) ** 2)
        return error + penalty * solution.value, solution

    @eqx.filter_jit
    def step(network, state, penalty, previous):
        gradient, solution = eqx.filter_grad(loss, has_aux=True)(network, penalty, previous)
        updates, state = optimizer.update(gradient, state)
        return eqx.apply_updates(network, updates), state, solution

    first = eqx.nn.MLP(1, 1, WIDTH, 2, jnp.tanh, dtype=jnp.float32, key=jax.random.key(0))
    cold = eqx.filter_jit(lipschitz)(first)
    figure, (fits, bounds) = plt.subplots(1, 2, figsize=(10, 4.2), layout="constrained")
    errors, proved = {}, {}
    for name, penalty in {"without": 0.0, "with": PENALTY}.items():
        network, solution, history = first, cold, []
        state = optimizer.init(eqx.filter(network, eqx.is_array))
        for _ in range(steps):
            trained = network
            network, state, solution = step(network, state, np.array(penalty), solution)
            history.append(float(solution.value) ** 0.5)
        fit = np.asarray(jax.vmap(trained)(grid), float)
        steepest = abs(np.diff(fit, axis=0) / np.diff(grid, axis=0)).max()
        product = np.prod([np.linalg.norm(layer.weight, 2) for layer in trained.layers])
        errors[name], proved[name] = np.sqrt(np.mean((fit - target(grid)) ** 2)), history[-1]
        print(
            f"{name} the penalty: error {errors[name]:.3f}, steepest slope {steepest:.2f}, "
            f"LipSDP {history[-1]:.2f}, product of the layers' norms {product:.2f}"
        )
        assert solution.ok and 0.999 * steepest <= history[-1] <= product
        fits.plot(grid, fit, label=f"{name} the penalty")
        bounds.semilogy(history, label=f"{name} the penalty")
    assert proved["with"] < proved["without"] / 2
    # A quick run ends before the plain network has fitted the noise.
    assert quick or errors["with"] < errors["without"]

    fits.plot(grid, target(grid), "k:", label="truth")
    fits.plot(x, y, "k.", label="data")
    fits.set(xlabel="input", ylabel="output")
    bounds.set(xlabel="step", ylabel="proved Lipschitz bound")
    fits.legend(loc="upper left")
    bounds.legend()
    out.mkdir(parents=True, exist_ok=True)
    figure.savefig(out / "lipschitz_network.png", dpi=130)
    plt.close(figure)


if __name__ == "__main__":
    main()
