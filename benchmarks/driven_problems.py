"""Problems with inputs."""

import os
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.integrate import solve_ivp

import nirom
from nirom.study.gallery import _centres, _laplacian


def _spot(x, y, width):
    across, up = np.meshgrid(_centres(24) - x, _centres(24) - y)
    return np.exp(-(across**2 + up**2) / width)


def plate(t_final=6.0):
    """A heater and a cooler, radiation, and a conductivity that rises with the temperature."""
    heater, cooler = _spot(0.25, 0.3, 0.02), _spot(0.7, 0.75, 0.01)

    def velocity(state, t, mu, u):
        T = state.reshape(24, 24)
        sources = 2 * u[0] * heater + 4 * u[1] * cooler - 0.3 * (T - 1) - 0.05 * ((T * T) ** 2 - 1)
        return (mu[0] * _laplacian(T + 0.15 * T * T) + sources).ravel()

    inputs = {"heater": (0, 4), "cooler": (-1, 1)}
    return nirom.Problem(
        velocity, np.ones(576), {"k": (0.02, 0.06)}, t_final, inputs=inputs, outputs={"hot": 174}
    )


def reactor():
    """That of examples/c_solver, driven by its inlet temperature."""

    def velocity(x, t, mu, u):
        c, T = x.reshape(2, 60)
        carried = [_laplacian(v) / mu[2] - 60 * np.diff(v, prepend=inlet) for v, inlet in ((c, 1), (T, u[0]))]
        rate = mu[0] * c * np.exp(mu[1] * (1 - 300 / T))
        return np.concatenate([carried[0] - rate, carried[1] + 60 * rate - 2.5 * (T - 300)])

    ranges = {"damkohler": (0.1, 0.3), "activation": (15, 22), "peclet": (4, 10)}
    described = {"inputs": {"inlet": (290, 320)}, "fields": {"c": slice(60), "T": slice(60, 120)}}
    return nirom.Problem(
        velocity, np.repeat([1.0, 300.0], 60), ranges, 3.0, outputs={"outlet": 59}, **described
    )


def rod():
    """The heat equation of opinf's tutorial on inputs: both ends are at u(t)."""
    x, ends = np.linspace(0, 1, 1025)[1:-1], np.eye(1023)[[0, -1]].sum(axis=0) * 1024**2
    matrix = sparse.diags_array([1.0, -2, 1], offsets=[-1, 0, 1], shape=(1023, 1023), format="csr") * 1024**2
    return nirom.Problem(
        lambda q, t, mu, u: matrix @ q + ends * u[0],
        np.exp(100 * (x - 1)) + np.exp(-100 * x) - np.exp(-100),
        t_final=1.0,
        inputs={"ends": (0.5, 1.5)},
        jacobian=lambda *_: matrix,
    )


def from_runs(problem):
    """As a user has it whose solver is SciPy's."""

    def solve(mu, times, u):
        options = {"t_eval": times, "rtol": 1e-7, "atol": 1e-9, "max_step": problem.span / 200}
        method = "LSODA" if problem.dof < 200 else "RK45"
        ends = times[0], times[-1]
        return solve_ivp(
            lambda t, x: problem.velocity(x, t, mu, u(t)), ends, problem.start(mu), method, **options
        ).y.T

    return replace(problem, velocity=None, initial_state=None, solve=solve)


def cell(fields=3):
    """PyBaMM's SPMe for half an hour. The state is the voltage, and then concentrations."""
    os.environ["PYBAMM_DISABLE_TELEMETRY"] = "true"
    import pybamm

    model = pybamm.lithium_ion.SPMe()
    shown = {
        "Voltage [V]": slice(1),
        "Electrolyte concentration [mol.m-3]": slice(1, 61),
        "X-averaged positive particle concentration [mol.m-3]": slice(61, 81),
    }
    shown = dict(list(shown.items())[:fields])

    def solve(mu, times, u):
        values = model.default_parameter_values
        values["Current function [A]"] = pybamm.Interpolant(times, u(times)[:, 0], pybamm.t)
        run = pybamm.Simulation(model, parameter_values=values).solve(times, t_interp=times)
        columns = np.searchsorted(run.t, times - 1e-9)
        return np.vstack([run[name].entries.reshape(-1, len(run.t))[:, columns] for name in shown]).T

    return nirom.Problem(
        solve=solve, t_final=1800.0, inputs={"current": (0, 1.2)}, fields=shown, outputs={"V": 0}
    )
