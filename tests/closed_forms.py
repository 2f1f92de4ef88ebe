"""Solvers that only make whole runs, each in closed form."""

import numpy as np
from support import X, error_of

import nirom


def cooling(mu, times):
    """A rod with a start of three sines, conductivity mu[0], and the third sine's size mu[1]."""
    waves = np.arange(1, 4)
    amounts = np.exp(-mu[0] * np.outer(times, (np.pi * waves) ** 2)) * [1, 0.5, mu[1]]
    return 1 + amounts @ np.sin(np.pi * np.outer(waves, X))


COOLING = {"k": (0.01, 0.05), "third": (0.0, 1.0)}


def ignition(mu, times):
    """A jump as wide as 1/500 of the interval, after a delay that is exponential in mu[0]."""
    burnt = (1 + np.tanh((times - 0.8 * np.exp(-2 * mu[0])) / 0.002)) / 2
    return np.column_stack([1 + 2 * burnt, 1 - burnt + 0.1 * times, burnt * (1 - burnt)])


def string(mu, times):
    """The displacements and then the speeds of eight standing waves, of which mu[0] slows every other one."""
    rates = 2 * np.pi * np.tile([mu[0], 2 - mu[0]], 4) * np.arange(1, 9) ** 0.9
    phases, sizes = np.outer(times, rates), 1 / np.arange(1, 9) ** 2
    return np.hstack([sizes * np.cos(phases), -sizes * rates * np.sin(phases)])


def front(mu, times):
    """A step, five of 301 cells wide, that moves at the speed mu[0] and decays at the rate mu[1]."""
    places, t = np.linspace(0, 1, 301), np.asarray(times)[:, None]
    return 1 + np.exp(-mu[1] * t) * (1 - np.tanh((places - 0.1 - mu[0] * t) / 0.015))


FRONT = {"speed": (0.3, 0.8), "decay": (0.0, 1.0)}


def runs_only(solve=cooling, parameters=COOLING, t_final=1.0, **others):
    return nirom.Problem(solve=solve, parameters=parameters, t_final=t_final, **others)


def stored(mus, times=None, solve=cooling, names=tuple(COOLING)):
    """`times` may be a function of the run's number."""
    grids = [times(k) if callable(times) else np.linspace(0, 1, 41) for k in range(len(mus))]
    return [
        {"mu": dict(zip(names, mu, strict=True)), "times": t, "state": solve(np.array(mu), t)}
        for mu, t in zip(mus, grids, strict=True)
    ]


def grid(counts, ranges=COOLING):
    axes = [np.linspace(*ends, count) for ends, count in zip(ranges.values(), counts, strict=True)]
    return np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, len(axes))


def true_error(rom, solve=cooling, intervals=200):
    """The worst of 20 random parameters."""
    lower, upper = np.transpose(list(rom.parameters.values()))
    times = np.linspace(rom.t_initial, rom.t_final, intervals + 1)
    mus = np.random.default_rng(5).uniform(lower, upper, (20, len(lower)))
    return max(error_of(rom.lift(rom.integrate(mu, times=times)), solve(mu, times), times) for mu in mus)
