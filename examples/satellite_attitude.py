"""Magnetic attitude control of a satellite, in SI units.

Coils with moment m give the torque m × b(t), so the axis along the Earth's field b is never
controllable at an instant. The field turns once per orbit, and a periodic gain makes use of that.
The period is 5,900 s and B is near 1e-7; `lqr` chooses its own units.
"""

import sys
from pathlib import Path

import jax
import matplotlib.pyplot as plt
import numpy as np

import difflmi as dl

sys.path.insert(0, str(Path(__file__).parent))
from harmonic_lqr import integrate_riccati

jax.config.update("jax_enable_x64", True)

ORBIT = 5900.0  # s
INERTIA = np.array([150.0, 180.0, 60.0])  # kg m², about roll, pitch and yaw
FIELD, INCLINATION = 2.2e-5, np.radians(80)  # T at the equator, and to the magnetic equator


def satellite():
    """Small angles from nadir pointing, and their rates, with the gravity gradient."""
    n, (x, y, z) = 2 * np.pi / ORBIT, INERTIA
    stiffness = -(n**2) * np.diag([4 * (y - z), 3 * (x - z), y - x])
    gyroscopic = n * (x - y + z) * np.array([[0, 0, 1], [0, 0, 0], [-1, 0, 0]])
    torques = np.hstack([stiffness, gyroscopic]) / INERTIA[:, None]
    A = np.vstack([np.eye(3, 6, 3), torques])

    def coils(t):
        tilt = np.sin(INCLINATION)
        b = FIELD * np.array([tilt * np.cos(n * t), -np.cos(INCLINATION), 2 * tilt * np.sin(n * t)])
        return np.vstack([np.zeros((3, 3)), np.cross(np.eye(3), b).T / INERTIA[:, None]])

    B = dl.periodic.PeriodicMatrix.from_function(coils, ORBIT, order=1, samples=3)
    return dl.periodic.PeriodicMatrix(A[None], ORBIT), B


def main(quick: bool = False, out: Path = Path("figures")):
    A, B = satellite()
    # Each weight is one over the square of what is tolerable: 0.1 rad, 1 mrad/s and 1 A m².
    Q, R = np.diag([1e2] * 3 + [1e6] * 3), np.eye(3)
    design = dl.periodic.lqr(A, B, Q, R, order=4 if quick else 14)
    true = integrate_riccati(A, B, Q, R)
    print(f"Largest entry of B: {np.abs(B.samples(64)).max():.1e}")
    print(f"Order {design.P.order}: {design.lower:.7e} <= cost <= {design.upper:.7e}")
    print(f"Riccati equation: {true:.7e}")
    assert design.lower * (1 - 1e-7) <= true <= design.upper * (1 + 1e-7)
    assert design.upper - design.lower < (0.2 if quick else 1e-3) * true

    start = np.radians([5, -5, 5, 0, 0, 0])
    path = dl.periodic.simulate(A, start, np.linspace(0, 3 * ORBIT, 600), B=B, gain=design.gain)
    assert np.abs(path.x[-1, :3]).max() < np.radians(0.5)

    figure, (top, bottom) = plt.subplots(2, sharex=True, figsize=(8, 5.5), layout="constrained")
    top.plot(path.t / ORBIT, np.degrees(path.x[:, :3]), label=["roll", "pitch", "yaw"])
    top.set(title="Periodic LQR with magnetic coils only", ylabel="angle (degrees)")
    bottom.plot(path.t / ORBIT, path.u, label=["x", "y", "z"])
    bottom.set(xlabel="orbits", ylabel="coil moment (A m²)")
    top.legend()
    bottom.legend()
    out.mkdir(parents=True, exist_ok=True)
    figure.savefig(out / "satellite_attitude.png", dpi=150)
    plt.close(figure)


if __name__ == "__main__":
    main()
