"""Problems of the kinds that people bring. Nothing in `fit` knows them.

Grids have n cells on 0...1, central differences and no flux through the ends, unless stated. `hump` and
`hill` are the Burgers problems of gLaSDI (He, Choi, Fries, Belof and Chen, 2023). `bratu`, `plate`
and `blocks` are steady.
"""

import os
from importlib import import_module
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from nirom._util.checks import Array
from nirom.errors import InputError
from nirom.problem import Problem


def _centres(cells: int) -> Array:
    return (np.arange(cells) + 0.5) / cells


def _laplacian(u: Array) -> Array:
    """In one or two dimensions."""
    total, flux = np.zeros_like(u), u[1:] - u[:-1]
    total[:-1] += flux
    total[1:] -= flux
    if u.ndim == 2:
        flux = u[:, 1:] - u[:, :-1]
        total[:, :-1] += flux
        total[:, 1:] -= flux
    return total * len(u) ** 2


def _fields(size: int, *names: str) -> dict[str, slice]:
    return {name: slice(k * size, (k + 1) * size) for k, name in enumerate(names)}


def _extra(name: str) -> Any:
    try:
        return import_module(name)
    except ModuleNotFoundError:
        raise InputError(f"This problem needs {name}. Run: pip install 'nirom[gallery]'") from None


def sod() -> Problem:
    """A shock tube, by Rusanov's flux."""
    left = _centres(400) < 0.5

    def velocity(state: Array, t: float, mu: Array) -> Array:
        cells = state.reshape(3, 400)
        cells = np.concatenate([cells[:, :1], cells, cells[:, -1:]], axis=1)
        density, momentum, energy = cells
        u = momentum / density
        pressure = 0.4 * (energy - momentum * u / 2)
        flux = np.array([momentum, momentum * u + pressure, (energy + pressure) * u])
        speed = np.abs(u) + np.sqrt(1.4 * pressure / density)
        faces = (
            flux[:, 1:] + flux[:, :-1] - np.maximum(speed[1:], speed[:-1]) * (cells[:, 1:] - cells[:, :-1])
        )
        return (200 * (faces[:, :-1] - faces[:, 1:])).ravel()

    def start(mu: Array) -> Array:
        return np.concatenate([np.where(left, 1, mu[1]), np.zeros(400), np.where(left, mu[0], 0.1) / 0.4])

    return Problem(velocity, start, {"p": (0.8, 1.2), "rho": (0.1, 0.2)}, 0.2, outputs={"gauge": 300})


def brusselator() -> Problem:
    """An oscillating reaction."""

    def velocity(x: Array, t: float, mu: Array) -> Array:
        (u, v), (b, d) = x.reshape(2, 80), mu
        made = u**2 * v - b * u
        return np.concatenate([d * _laplacian(u) + 1 - u + made, d * _laplacian(v) - made])

    start = np.concatenate([1 + np.cos(np.pi * _centres(80)) / 2, np.full(80, 2.0)])
    ranges = {"b": (2.3, 2.8), "d": (0.002, 0.006)}
    return Problem(velocity, start, ranges, 30.0, fields=_fields(80, "u", "v"), outputs={"middle": 40})


def porous() -> Problem:
    """A front with a kink."""
    shape = np.maximum(1 - (_centres(120) / 0.2) ** 2, 0)
    return Problem(
        lambda u, t, mu: _laplacian(np.maximum(u, 0) ** mu[0]),
        lambda mu: mu[1] * shape,
        {"m": (2, 3), "h": (0.8, 1.2)},
        0.1,
        outputs={"wall": 0},
    )


def membrane() -> Problem:
    """Damped waves."""
    x, y = np.meshgrid(*[_centres(32)] * 2)

    def velocity(state: Array, t: float, mu: Array) -> Array:
        u, v = state.reshape(2, 32, 32)
        return np.concatenate([v, mu[0] ** 2 * _laplacian(u) - mu[1] * v]).ravel()

    start = np.append(np.exp(-((x - 0.35) ** 2 + (y - 0.45) ** 2) / 0.04), np.zeros(1024))
    ranges = {"c": (0.8, 1.2), "beta": (0, 0.6)}
    return Problem(velocity, start, ranges, 3.0, fields=_fields(1024, "u", "v"), outputs={"corner": 0})


def weld() -> Problem:
    """A source that moves on a circle."""
    x, y = np.meshgrid(*[_centres(48) - 0.5] * 2, sparse=True)

    def velocity(state: Array, t: float, mu: Array) -> Array:
        u, across, up = state.reshape(48, 48), x - 0.3 * np.cos(mu[0] * t), y - 0.3 * np.sin(mu[0] * t)
        spot = mu[1] * np.exp(-(across**2) / 0.01) * np.exp(-(up**2) / 0.01)
        return (0.02 * _laplacian(u) + spot - 0.2 * (u**2) ** 2).ravel()

    ranges = {"omega": (2, 4), "power": (4, 8)}
    return Problem(velocity, np.full(48**2, 0.3), ranges, 1.0, outputs={"mean": np.full(48**2, 48**-2)})


def wall() -> Problem:
    """Twelve layers, each with its conductivity."""
    layers = np.arange(239) // 20

    def velocity(u: Array, t: float, mu: Array) -> Array:
        flux = np.concatenate([5 * (1 - u[:1]), 240 * mu[layers] * (u[:-1] - u[1:]), 5 * u[-1:]])
        return 240 * (flux[:-1] - flux[1:])

    ranges = {f"k{i}": (0.3, 1) for i in range(12)}
    return Problem(velocity, np.full(240, 0.2), ranges, 0.5, outputs={"far side": 239})


def hump() -> Problem:
    """A steepening wave."""
    x = np.linspace(-3, 3, 1000, endpoint=False)
    return Problem(
        lambda u, t, mu: -u * (u - np.roll(u, 1)) / (x[1] - x[0]),
        lambda mu: mu[0] * np.exp(-(x**2) / (2 * mu[1] ** 2)),
        {"a": (0.7, 0.9), "w": (0.9, 1.1)},
        1.0,
        outputs={"middle": 500},
    )


def hill() -> Problem:
    """A shock in 2D. As in gLaSDI's code, the operators take the spacing as 1/59."""
    x, y = np.meshgrid(*[np.linspace(-3, 3, 60)] * 2)
    inside = np.pad(np.ones((58, 58)), 1)

    def velocity(state: Array, t: float, mu: Array) -> Array:
        u, rate = state.reshape(60, 60), np.zeros((60, 60))
        here, before, after = u[1:-1, 1:-1], u[:-2, 1:-1] + u[1:-1, :-2], u[2:, 1:-1] + u[1:-1, 2:]
        rate[1:-1, 1:-1] = -59 * here * (2 * here - before) + 1e-4 * 59**2 * (before + after - 4 * here)
        return rate.ravel()

    def start(mu: Array) -> Array:
        return (mu[0] * inside * np.exp(-(x**2 + y**2) / mu[1])).ravel()

    return Problem(velocity, start, {"a": (0.7, 0.9), "w": (0.9, 1.1)}, 1.0, outputs={"middle": 1830})


def burgers2d(cells: int = 250) -> Problem:
    """A shock that crosses a square of side 100, as in Barnett, Farhat and Maday (2023).

    The fluxes are upwind, and there are 1000 steps of forward Euler. Nothing flows in but u on the left.
    """
    centres, steps, end = (np.arange(cells) + 0.5) * 100 / cells, 1000, 25.0
    dt = end / steps

    def solve(mu: Array, times: Array) -> dict[str, Array]:
        state, found = np.ones((2, cells, cells)), np.empty((2, len(times), cells, cells))
        source, row = np.outer([1, 0], 0.02 * np.exp(mu[1] * centres))[:, None], 0
        source[0, 0, 0] += mu[0] ** 2 / 2 * cells / 100
        for step in range(steps):
            along, across = (state * own * (cells / 200) for own in state)
            rate = source - along - across
            rate[:, :, 1:] += along[:, :, :-1]
            rate[:, 1:] += across[:, :-1]
            while row < len(times) and (times[row] <= (step + 1) * dt or step == steps - 1):
                found[:, row], row = state + (times[row] - step * dt) * rate, row + 1
            state += dt * rate
        return dict(zip("uv", found, strict=True))

    return Problem(
        solve=solve,
        parameters={"inflow": (4.25, 5.5), "growth": (0.015, 0.03)},
        t_final=end,
        coordinates={"y": centres, "x": centres},
        outputs={"middle": {"field": "u", "at": {"x": 50, "y": 50}}},
    )


def lorenz96() -> Problem:
    """Chaos, which no surrogate can follow."""
    ahead, behind, further = ((np.arange(20) + shift) % 20 for shift in (1, -1, -2))
    return Problem(
        lambda x, t, mu: (x[ahead] - x[further]) * x[behind] - x + mu[0],
        8 + np.sin(np.arange(20)),
        {"F": (7.5, 8.5)},
        20.0,
        outputs={"first": 0},
    )


def hydrogen() -> Problem:
    """Ignition in air at 1 atm, by Cantera."""
    cantera = _extra("cantera")
    gas = cantera.Solution("h2o2.yaml")

    def start(mu: Array) -> Array:
        gas.TPX = mu[0], cantera.one_atm, "N2:1"
        gas.set_equivalence_ratio(mu[1], "H2", "O2:1, N2:3.76")
        return np.append(gas.T, gas.Y)

    def velocity(x: Array, t: float, mu: Array) -> Array:
        gas.set_unnormalized_mass_fractions(x[1:])
        gas.TP = x[0], cantera.one_atm
        made = gas.net_production_rates / gas.density
        return np.append(-gas.partial_molar_enthalpies @ made / gas.cp_mass, made * gas.molecular_weights)

    def solve(mu: Array, times: Array, rtol: float = 1e-9) -> Array:
        start(mu)
        reactor = cantera.IdealGasConstPressureReactor(gas, clone=False)
        network, states = cantera.ReactorNet([reactor]), np.empty((len(times), 11))
        network.rtol, network.atol = rtol, 1e-6 * rtol
        for row, t in zip(states, times, strict=True):
            if t > 0:
                network.advance(t)
            row[0], row[1:] = gas.T, gas.Y
        return states

    ranges, fields = {"T0": (1000, 1200), "phi": (0.6, 1.4)}, {"T": slice(0, 1), "Y": slice(1, 11)}
    return Problem(velocity, start, ranges, 5e-4, fields=fields, outputs={"temperature": 0}, solve=solve)


def battery() -> Problem:
    """A discharge of PyBaMM's DFN model, whose equations are partly algebraic."""
    os.environ["PYBAMM_DISABLE_TELEMETRY"] = "true"
    pybamm = _extra("pybamm")
    model = pybamm.lithium_ion.DFN()
    names = "Current function [A]", "Positive particle diffusivity [m2.s-1]"
    values = model.default_parameter_values
    values.update(dict.fromkeys(names, "[input]"))
    simulation = pybamm.Simulation(model, parameter_values=values)
    shown = "Voltage [V]", "Electrolyte concentration [mol.m-3]", "Positive particle concentration [mol.m-3]"

    def solve(mu: Array, times: Array) -> Array:
        run = simulation.solve([0, 2000], t_interp=times, inputs=dict(zip(names, mu, strict=True)))
        return np.vstack([run[name].entries.reshape(-1, len(times)) for name in shown]).T

    ranges = {"current": (0.3, 0.9), "diffusivity": (2e-14, 2e-13)}
    fields = {"voltage": slice(0, 1), "electrolyte": slice(1, 61), "particles": slice(61, None)}
    return Problem(solve=solve, parameters=ranges, t_final=2000.0, fields=fields, outputs={"volts": 0})


def bratu(size: int = 39) -> Problem:
    """Return Bratu's problem in a wind v: v . grad u - div grad u = heat exp(u), with u = 0 on the edges.

    Newton's method solves it on `size` x `size` inner nodes of the unit square.
    """
    x, one = np.arange(1, size + 1) / (size + 1), sparse.eye_array(size)
    first = (sparse.eye_array(size, k=1) - sparse.eye_array(size, k=-1)) * (size + 1) / 2
    second = (sparse.eye_array(size, k=1) + sparse.eye_array(size, k=-1) - 2 * one) * (size + 1) ** 2
    along_x, along_y = sparse.kron(first, one, "csc"), sparse.kron(one, first, "csc")
    laplacian = sparse.kronsum(second, second, "csc")

    def solve(mu: Array) -> Array:
        heat, speed, angle = mu
        transport = speed * (np.cos(angle) * along_x + np.sin(angle) * along_y) - laplacian
        u = np.zeros(size**2)
        for _ in range(20):
            source = heat * np.exp(u)
            change = spsolve(transport - sparse.diags_array(source), transport @ u - source)
            u -= change
            if np.abs(change).max() <= 1e-7 * np.abs(u).max():  # the error left is about its square
                return u.reshape(size, size)
        raise RuntimeError("Newton's method did not converge.")

    return Problem(
        solve=solve,
        parameters={"heat": (1, 6), "speed": (0, 10), "angle": (0, np.pi / 2)},
        steady=True,
        coordinates={"x": x, "y": x},
        outputs={"middle": {"at": {"x": 0.5, "y": 0.5}}},
    )


def plate(rings: int = 24, rays: int = 32) -> Problem:
    """Return a quarter of a square plate with a hole, pulled along x, by linear triangles in plane stress.

    The quarter is 100 mm wide, and its mesh of `rings` x `rays` pairs of triangles morphs with the radius.
    Results are shown on the mesh of the middle radius.
    """
    angles, outward = np.linspace(0, np.pi / 2, rays + 1), np.linspace(0, 1, rings + 1)[:, None]
    directions = np.column_stack([np.cos(angles), np.sin(angles)])
    nodes = np.arange((rings + 1) * (rays + 1)).reshape(rings + 1, rays + 1)
    a, b, c, d = (own.ravel() for own in (nodes[:-1, :-1], nodes[1:, :-1], nodes[1:, 1:], nodes[:-1, 1:]))
    cells = np.vstack([np.column_stack([a, b, c]), np.column_stack([a, c, d])])
    unknowns = (2 * cells[:, :, None] + np.arange(2)).reshape(-1, 6)
    rows, columns = np.repeat(unknowns, 6, axis=1).ravel(), np.tile(unknowns, 6).ravel()
    held = np.append(2 * nodes[:, 0] + 1, 2 * nodes[:, -1])  # on the two lines of symmetry
    free, pulled = np.setdiff1d(np.arange(2 * nodes.size), held), nodes[-1, : rays // 2 + 1]
    hooke = np.array([[1, 0.3, 0], [0.3, 1, 0], [0, 0, 0.35]]) / (1 - 0.3**2)  # for a modulus of 1

    def points_at(radius: float) -> Array:
        distances = radius ** (1 - outward) * (100 / directions.max(axis=1)) ** outward
        return (distances[:, :, None] * directions).reshape(-1, 2)

    def solve(mu: Array) -> dict[str, Array]:
        points, load, modulus = points_at(mu[0]), mu[1], mu[2]
        corners = np.concatenate([np.ones((len(cells), 3, 1)), points[cells]], axis=2)
        gradients, areas = np.linalg.inv(corners)[:, 1:], np.linalg.det(corners) / 2
        strain = np.zeros((len(cells), 3, 6))
        strain[:, 0, ::2] = strain[:, 2, 1::2] = gradients[:, 0]
        strain[:, 1, 1::2] = strain[:, 2, ::2] = gradients[:, 1]
        stress = modulus * hooke @ strain
        local = areas[:, None, None] * strain.transpose(0, 2, 1) @ stress
        stiffness = sparse.csc_array((local.ravel(), (rows, columns)))
        force, u = np.zeros((2, points.size))
        force[2 * pulled] = load * np.convolve(np.diff(points[pulled, 1]), [0.5, 0.5])
        u[free] = spsolve(stiffness[free][:, free], force[free])
        xx, yy, xy = np.einsum("cij,cj->ic", stress, u[unknowns])
        return {"displacement": u.reshape(-1, 2), "von_mises": np.sqrt(xx**2 - xx * yy + yy**2 + 3 * xy**2)}

    at_hole = np.eye(1, len(cells), (rings + 1) * rays - 1)[0]  # the cell at the top of the hole
    return Problem(
        solve=solve,
        parameters={"radius": (10, 30), "load": (25, 100), "modulus": (70e3, 210e3)},
        steady=True,
        mesh=(points_at(20), cells),
        outputs={"notch": {"von_mises": at_hole}},
        units={"displacement": "mm", "radius": "mm"}
        | dict.fromkeys(("von_mises", "notch", "load", "modulus"), "MPa"),
    )


def blocks(cells: int = 48) -> Problem:
    """Return heat conduction in 3 x 2 blocks of the unit square, with a unit source and cold edges.

    Each block has its own conductivity. Linear triangles on `cells` x `cells` squares, a multiple of six,
    give a five-point stencil that is affine in them, as in the thermal block of reduced basis methods.
    """
    x, one = np.arange(1, cells) / cells, sparse.eye_array(cells - 1)
    difference = cells * (sparse.eye_array(cells, cells - 1) - sparse.eye_array(cells, cells - 1, k=-1))
    gradient = sparse.vstack([sparse.kron(difference, one), sparse.kron(one, difference)], "csr")

    def solve(mu: Array) -> Array:
        k = np.kron(mu.reshape(3, 2), np.ones((cells // 3, cells // 2)))
        on_edges = np.append(k[:, 1:] + k[:, :-1], k[1:] + k[:-1]) / 2
        stiffness = gradient.T @ sparse.diags_array(on_edges) @ gradient
        return spsolve(stiffness.tocsc(), np.ones(x.size**2)).reshape(x.size, x.size)

    return Problem(
        solve=solve,
        parameters={f"k{i}": (0.1, 1) for i in range(6)},
        steady=True,
        coordinates={"x": x, "y": x},
        outputs={"middle": {"at": {"x": 0.5, "y": 0.5}}},
    )
