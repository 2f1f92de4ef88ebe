"""Problems of the kinds that people bring, each as a solver that only makes whole runs.

Grids have n cells on 0...1, central differences and no flux through the ends, unless stated. `hump` and
`hill` are the Burgers problems of gLaSDI (He, Choi, Fries, Belof and Chen, 2023).
"""

import os

import numpy as np
from scipy import linalg
from scipy.integrate import solve_ivp

import nirom


def _solved(velocity, start, parameters, t_final, method="DOP853", **others):
    def solve(mu, times):
        first = start(mu) if callable(start) else start
        tight = {"rtol": 1e-9, "atol": 1e-11, "method": method}
        return solve_ivp(lambda t, x: velocity(x, t, mu), (0, t_final), first, t_eval=times, **tight).y.T

    return nirom.Problem(solve=solve, parameters=parameters, t_final=t_final, **others)


def _centres(cells):
    return (np.arange(cells) + 0.5) / cells


def _laplacian(u):
    total = np.zeros_like(u)
    for axis in range(u.ndim):
        flux, into = np.moveaxis(np.diff(u, axis=axis), axis, 0), np.moveaxis(total, axis, 0)
        into[:-1] += flux
        into[1:] -= flux
    return total * len(u) ** 2


def _halves(size, first, second):
    return {first: slice(0, size), second: slice(size, 2 * size)}


def hump():
    """A steepening wave."""
    x = np.linspace(-3, 3, 1000, endpoint=False)
    return _solved(
        lambda u, t, mu: -u * (u - np.roll(u, 1)) / (x[1] - x[0]),
        lambda mu: mu[0] * np.exp(-(x**2) / (2 * mu[1] ** 2)),
        {"a": (0.7, 0.9), "w": (0.9, 1.1)},
        1.0,
    )


def hill():
    """A shock in 2D. As in gLaSDI's code, the operators take the spacing as 1/59."""
    x, y = np.meshgrid(*[np.linspace(-3, 3, 60)] * 2)
    inside = np.pad(np.ones((58, 58)), 1)

    def velocity(state, t, mu):
        u, rate = state.reshape(60, 60), np.zeros((60, 60))
        here, before, after = u[1:-1, 1:-1], u[:-2, 1:-1] + u[1:-1, :-2], u[2:, 1:-1] + u[1:-1, 2:]
        rate[1:-1, 1:-1] = -59 * here * (2 * here - before) + 1e-4 * 59**2 * (before + after - 4 * here)
        return rate.ravel()

    def start(mu):
        return (mu[0] * inside * np.exp(-(x**2 + y**2) / mu[1])).ravel()

    return _solved(velocity, start, {"a": (0.7, 0.9), "w": (0.9, 1.1)}, 1.0)


def heat2d():
    """The paper's."""
    whole = nirom.problems.heat2d()

    def solve(mu, times):
        return nirom.simulate(whole, mu, times=times).state.values

    return nirom.Problem(solve=solve, parameters=whole.parameters, t_final=whole.t_final)


def brusselator():
    """An oscillating reaction."""

    def velocity(x, t, mu):
        (u, v), (b, d) = x.reshape(2, 80), mu
        made = u**2 * v - b * u
        return np.concatenate([d * _laplacian(u) + 1 - u + made, d * _laplacian(v) - made])

    start = np.concatenate([1 + np.cos(np.pi * _centres(80)) / 2, np.full(80, 2.0)])
    ranges = {"b": (2.3, 2.8), "d": (0.002, 0.006)}
    return _solved(velocity, start, ranges, 30.0, "LSODA", fields=_halves(80, "u", "v"))


def membrane():
    """Damped waves."""
    x, y = np.meshgrid(*[_centres(32)] * 2)

    def velocity(state, t, mu):
        u, v = state.reshape(2, 32, 32)
        return np.concatenate([v, mu[0] ** 2 * _laplacian(u) - mu[1] * v]).ravel()

    start = np.append(np.exp(-((x - 0.35) ** 2 + (y - 0.45) ** 2) / 0.04), np.zeros(1024))
    return _solved(velocity, start, {"c": (0.8, 1.2), "beta": (0, 0.6)}, 3.0, fields=_halves(1024, "u", "v"))


def weld():
    """A source that moves on a circle."""
    x, y = np.meshgrid(*[_centres(48) - 0.5] * 2, sparse=True)

    def velocity(state, t, mu):
        u, angle = state.reshape(48, 48), mu[0] * t
        spot = np.exp(-((x - 0.3 * np.cos(angle)) ** 2) / 0.01) * np.exp(
            -((y - 0.3 * np.sin(angle)) ** 2) / 0.01
        )
        return (0.02 * _laplacian(u) + mu[1] * spot - 0.2 * u**4).ravel()

    return _solved(velocity, np.full(48**2, 0.3), {"omega": (2, 4), "power": (4, 8)}, 1.0)


def wall():
    """Twelve layers, each with its conductivity. It is linear, and solved by its eigenvectors."""

    def solve(mu, times):
        faces = 240**2 * mu[np.arange(239) // 20]
        losses = np.append(faces, 5 * 240) + np.append(5 * 240, faces)
        rates, shapes = linalg.eigh_tridiagonal(losses, -faces)
        steady = 5 * 240 * shapes[0] / rates
        return (steady + (0.2 * shapes.sum(axis=0) - steady) * np.exp(-np.outer(times, rates))) @ shapes.T

    return nirom.Problem(solve=solve, parameters={f"k{i}": (0.3, 1) for i in range(12)}, t_final=0.5)


def hydrogen():
    """Ignition in air at 1 atm, by Cantera."""
    import cantera

    gas = cantera.Solution("h2o2.yaml")

    def solve(mu, times):
        gas.TP = mu[0], cantera.one_atm
        gas.set_equivalence_ratio(mu[1], "H2", "O2:1, N2:3.76")
        reactor = cantera.IdealGasConstPressureReactor(gas, clone=False)
        network, rows = cantera.ReactorNet([reactor]), []
        for t in times:
            if t > 0:
                network.advance(t)
            rows.append([reactor.T, *reactor.phase.Y])
        return np.array(rows)

    ranges, fields = {"T0": (1000, 1200), "phi": (0.6, 1.4)}, {"T": slice(0, 1), "Y": slice(1, 11)}
    return nirom.Problem(solve=solve, parameters=ranges, t_final=5e-4, fields=fields)


def battery():
    """A discharge of PyBaMM's DFN model, whose equations are partly algebraic."""
    os.environ["PYBAMM_DISABLE_TELEMETRY"] = "true"
    import pybamm

    model = pybamm.lithium_ion.DFN()
    names, values = (
        ("Current function [A]", "Positive particle diffusivity [m2.s-1]"),
        model.default_parameter_values,
    )
    values.update(dict.fromkeys(names, "[input]"))
    simulation = pybamm.Simulation(model, parameter_values=values)
    shown = "Voltage [V]", "Electrolyte concentration [mol.m-3]", "Positive particle concentration [mol.m-3]"

    def solve(mu, times):
        run = simulation.solve([0, 2000], t_interp=times, inputs=dict(zip(names, mu, strict=True)))
        return np.vstack([run[name].entries.reshape(-1, len(times)) for name in shown]).T

    ranges = {"current": (0.3, 0.9), "diffusivity": (2e-14, 2e-13)}
    fields = {"voltage": slice(0, 1), "electrolyte": slice(1, 61), "particles": slice(61, None)}
    return nirom.Problem(solve=solve, parameters=ranges, t_final=2000.0, fields=fields)
