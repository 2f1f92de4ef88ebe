"""Smooth compressible flow through a pipe, in SI units."""

import numpy as np

from nirom._util import checks
from nirom._util.checks import Array
from nirom.geometry.coordinates import Beside
from nirom.problem import Problem

GAMMA = 1.4
DENSITY = 1.2  # kg/m^3
PRESSURE = 101_325.0  # Pa
SOUND = float(np.sqrt(GAMMA * PRESSURE / DENSITY))  # m/s
LENGTH = 1.0  # m
UNITS = {"density": "kg/m³", "momentum": "kg/m²/s", "energy": "J/m³"}


def euler(cells: int = 200) -> Problem:
    """The 1D Euler equations for air in a 1 m pipe over 5 ms, with a pulsating inlet.

    The fields are `density` (kg/m^3), `momentum` (kg/m^2/s) and `energy` (J/m^3), each on `cells`
    finite volumes. The air starts uniform at `speed` (m/s). The inlet sends in a simple wave of
    pressure `amplitude` sin^2(pi `frequency` t), in Pa and Hz, which steepens without forming a shock
    and leaves through an open end. Fluxes are Rusanov's, on third-order upwind-biased face values.
    The output `outlet_density` is the density of the last cell. Results have each field on
    (time, x) beside the state.
    """
    cells = checks.count("cells", cells, 10**6, least=4)
    width = LENGTH / cells

    def inlet(t: float, mu: Array) -> Array:
        speed, amplitude, frequency = mu
        ratio = 1 + amplitude * np.sin(np.pi * frequency * t) ** 2 / PRESSURE
        gain = 2 * SOUND / (GAMMA - 1) * (ratio ** ((GAMMA - 1) / (2 * GAMMA)) - 1)
        return _conserved(DENSITY * ratio ** (1 / GAMMA), speed + gain, PRESSURE * ratio)

    def velocity(x: Array, t: float, mu: Array) -> Array:
        q = np.empty((3, cells + 4))
        q[:, 2:-2] = x.reshape(3, cells)
        q[:, :2] = inlet(t, mu)[:, None]
        q[:, -2:] = q[:, -3:-2]
        left = (5 * q[:, 1:-2] + 2 * q[:, 2:-1] - q[:, :-3]) / 6
        right = (5 * q[:, 2:-1] + 2 * q[:, 1:-2] - q[:, 3:]) / 6
        (left_flux, left_speed), (right_flux, right_speed) = _flux(left), _flux(right)
        flux = left_flux + right_flux - np.maximum(left_speed, right_speed) * (right - left)
        return ((flux[:, :-1] - flux[:, 1:]) / (2 * width)).ravel()

    names = ("density", "momentum", "energy")
    return Problem(
        velocity=velocity,
        initial_state=lambda mu: np.repeat(_conserved(DENSITY, mu[0], PRESSURE), cells),
        parameters={"speed": (40.0, 60.0), "amplitude": (2000.0, 6000.0), "frequency": (300.0, 500.0)},
        t_final=5e-3,
        fields={name: slice(i * cells, (i + 1) * cells) for i, name in enumerate(names)},
        outputs={"outlet_density": np.eye(1, 3 * cells, cells - 1)},
        coordinates=Beside({"x": (width * (np.arange(cells) + 0.5), "m")}, names, UNITS),
    )


def _conserved(density: float, speed: float, pressure: float) -> Array:
    return np.array([density, density * speed, pressure / (GAMMA - 1) + density * speed**2 / 2])


def _flux(q: Array) -> tuple[Array, Array]:
    """The physical flux (3, faces) and the fastest wave speed (faces,)."""
    density, momentum, energy = q
    speed = momentum / density
    pressure = (GAMMA - 1) * (energy - momentum * speed / 2)
    flux = np.array([momentum, momentum * speed + pressure, (energy + pressure) * speed])
    return flux, np.abs(speed) + np.sqrt(GAMMA * pressure / density)
