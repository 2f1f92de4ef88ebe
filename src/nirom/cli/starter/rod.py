"""A rod with a heater and radiative loss. Replace it with your own simulator."""

import numpy as np

import nirom

NODES = 200
X = np.linspace(0, 1, NODES + 2)[1:-1]


def velocity(u: np.ndarray, t: float, mu: np.ndarray) -> np.ndarray:
    """du/dt, for mu in the order of `parameters` below."""
    conductivity, power = mu
    curvature = np.diff(u, 2, prepend=0, append=0) * (NODES + 1) ** 2
    return conductivity * curvature - u**4 + power * np.exp(-50 * (X - 0.3) ** 2)


def make() -> nirom.Problem:
    return nirom.Problem(
        velocity=velocity,
        initial_state=0.5 * np.sin(np.pi * X),
        parameters={"conductivity": (0.02, 0.1), "power": (1.0, 3.0)},
        t_final=2.0,
        outputs={"mean_temperature": np.full(NODES, 1 / NODES)},
    )
