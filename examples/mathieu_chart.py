"""The stability chart of the damped Mathieu equation y'' + c y' + (a - 2q cos 2t) y = 0.

One `vmap` of `certify` proves stability on a whole grid. The monodromy matrix, integrated by SciPy,
draws the true boundary.
"""

from pathlib import Path

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
from matplotlib.lines import Line2D
from scipy.integrate import solve_ivp

import difflmi as dl

jax.config.update("jax_enable_x64", True)

DAMPING = 0.2


def is_certified(a, q):
    mean, swing = jnp.array([[0, 1], [-a, -DAMPING]]), jnp.array([[0, 0], [2 * q, 0]])
    A = dl.periodic.PeriodicMatrix.from_series(mean, [swing], period=np.pi)
    return dl.periodic.certify(A, order=6).ok


def decay_by_monodromy(a, q):
    """The true decay rate at every point, from one large differential equation."""

    def slope(t, y):
        position, velocity = y.reshape(2, 2, -1)
        return np.ravel([velocity, -DAMPING * velocity - (a - 2 * q * np.cos(2 * t)) * position])

    start = np.repeat(np.eye(2).ravel(), len(a))
    end = solve_ivp(slope, (0, np.pi), start, "DOP853", [np.pi], rtol=1e-10, atol=1e-12).y
    return -np.log(np.abs(np.linalg.eigvals(end.reshape(2, 2, -1).T)).max(axis=1)) / np.pi


def grid(columns, rows):
    return np.meshgrid(np.linspace(-2.05, 9.95, columns), np.linspace(0, 4, rows))


def main(quick: bool = False, out: Path = Path("figures")):
    a, q = map(np.ravel, grid(5, 3) if quick else grid(25, 9))
    proved = np.asarray(jax.jit(jax.vmap(is_certified))(a, q))
    decay = decay_by_monodromy(a, q)
    print(f"Of {len(a)} points, {np.sum(decay > 0)} are stable and {proved.sum()} are certified.")
    print(f"Certified but unstable: {np.sum(proved & (decay <= 0))}")
    assert not np.any(proved & (decay <= 0)) and np.all(proved[decay > 0.05])

    figure, ax = plt.subplots(figsize=(9, 4.8), layout="constrained")
    dots = [
        ax.scatter(a[proved], q[proved], s=30, label="certified stable"),
        ax.scatter(a[~proved], q[~proved], s=3, color="0.7", label="no certificate"),
    ]
    fine = grid(60, 30) if quick else grid(400, 160)
    ax.contour(
        *fine, decay_by_monodromy(*map(np.ravel, fine)).reshape(fine[0].shape), [0], colors="k"
    )
    boundary = Line2D([], [], color="k", label="boundary by the monodromy matrix")
    figure.legend(handles=[*dots, boundary], loc="outside lower center", ncols=3)
    ax.set(title=f"Mathieu equation with damping {DAMPING}", xlabel="a", ylabel="q")
    out.mkdir(parents=True, exist_ok=True)
    figure.savefig(out / "mathieu_chart.png", dpi=150)
    plt.close(figure)


if __name__ == "__main__":
    main()
