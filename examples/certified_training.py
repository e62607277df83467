"""Train a float32 network whose every output is a certified stable model.

The network maps an operating point to the matrix of x⁺ = A x, and learns from noisy steps of a
lightly damped oscillator. Each sample also brings a bound on the real part of its poles. A few
bounds are faulty and leave no region at all: those members are masked, and the rest train on.
"""

from pathlib import Path

import equinox as eqx
import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
import optax

import difflmi as dl

jax.config.update("jax_enable_x64", True)

BATCH, TRUE_RADIUS, FAULTY_SHARE = 16, 0.999, 0.05


def region_of(floor):
    """Stable poles with a real part above the floor."""
    return dl.regions.disk() & dl.regions.half_plane(-floor).reflect()


def sample(rng):
    """Operating points, states, noisy next states and floors, all in float32."""
    point = rng.uniform(-1, 1, (BATCH, 1))
    state = rng.normal(size=(BATCH, 4, 2))
    following = (state @ [1, 1j]) * TRUE_RADIUS * np.exp(1j * (0.7 + 0.5 * point))
    following = np.stack([following.real, following.imag], -1) + 0.2 * rng.normal(size=state.shape)
    floor = np.where(rng.random(BATCH) < FAULTY_SHARE, 2.0, 0.0)
    return tuple(part.astype(np.float32) for part in (point, state, following, floor))


def plain(network, point, floor):
    return network(point).reshape(2, 2), floor < 1


def projected(network, point, floor):
    result = dl.regions.project(network(point).reshape(2, 2), region_of(floor), throw=False)
    return result.matrix.astype(jnp.float32), result.ok


def train(model, steps):
    """The models of the trained network on a grid, the losses, and how many members failed."""
    network = eqx.nn.MLP(1, 4, 32, 2, jnp.tanh, dtype=jnp.float32, key=jax.random.key(0))
    optimizer = optax.adam(optax.cosine_decay_schedule(0.02, steps, 0.05))

    def loss(network, point, state, following, floor):
        A, ok = jax.vmap(model, (None, 0, 0))(network, point, floor)
        errors = jnp.mean((state @ A.mT - following) ** 2, axis=(1, 2))
        return jnp.mean(errors, where=ok), (A, ok)

    @eqx.filter_jit
    def step(network, state, batch):
        (value, (A, ok)), gradient = eqx.filter_value_and_grad(loss, has_aux=True)(network, *batch)
        updates, state = optimizer.update(gradient, state)
        return eqx.apply_updates(network, updates), state, value, A, ok

    rng, state = np.random.default_rng(0), optimizer.init(eqx.filter(network, eqx.is_array))
    losses, masked = [], 0
    for _ in range(steps):
        network, state, value, _, ok = step(network, state, sample(rng))
        losses.append(float(value))
        masked += int(np.sum(~ok))
    assert all(w.dtype == jnp.float32 for w in jax.tree.leaves(eqx.filter(network, eqx.is_array)))

    grid = np.linspace(-1, 1, 4 * BATCH, dtype=np.float32).reshape(4, BATCH, 1)
    _, *data, floor = sample(rng)
    models = [step(network, state, (points, *data, 0 * floor))[3] for points in grid]
    return np.concatenate(models), losses, masked


def main(quick: bool = False, out: Path = Path("figures")):
    region = region_of(0.0)
    certify = jax.jit(jax.vmap(lambda A: dl.regions.certify(A, region).ok))
    figure, axes = plt.subplots(1, 3, figsize=(12, 4.2), layout="constrained")
    results = {}
    for ax, name, model in zip(axes, ("without", "with"), (plain, projected), strict=False):
        models, losses, masked = train(model, 60 if quick else 400)
        certified, poles = np.asarray(certify(models)), np.linalg.eigvals(models.astype(float))
        results[name] = certified, np.mean(losses[-20:])
        summary = f"{name} the layer: {certified.sum()} of {len(models)} certified"
        print(f"{summary}, loss {results[name][1]:.4f}, {masked} members masked")
        assert masked > 0 and np.all(abs(poles[certified]) < 1)
        dl.plot.region(region, poles, limits=(-0.9, 1.2, 1.15), ax=ax).set_title(summary)
        axes[2].semilogy(losses, linewidth=0.8, label=f"{name} the layer")
    assert results["with"][0].all() and not results["without"][0].all()
    assert results["with"][1] < 1.2 * results["without"][1]

    axes[2].set(xlabel="step", ylabel="mean squared error")
    axes[2].legend()
    out.mkdir(parents=True, exist_ok=True)
    figure.savefig(out / "certified_training.png", dpi=130)
    plt.close(figure)


if __name__ == "__main__":
    main()
