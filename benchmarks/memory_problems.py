"""Systems of which only a part is seen, and the signals that drive them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numba import njit
from scipy import signal

import nirom


@dataclass(frozen=True)
class System:
    """x' = rate(x, u, mu), of which `seen(x)` is read. `steps` of RK4 lie between two readings."""

    rate: Any
    start: Any
    seen: Any
    steps: int = 4

    def run(self, times, u=None, mu=(), start=None):
        """Return the readings (time, n) under the input `u` (time,), which straight lines join."""
        u = np.zeros(len(times)) if u is None else np.array(u, float)
        start = np.array(self.start if start is None else start, float)
        return self.seen(_rk4(self.rate, start, np.array(times), u, np.array(mu, float), self.steps))

    def problem(self, t_final, limits, parameters=None, **described):
        """Return it as a user has it who can only run it."""

        def solve(mu, times, u):
            return self.run(times, u(times)[:, 0], mu)

        return nirom.Problem(
            solve=solve, parameters=parameters, t_final=t_final, inputs={"u": limits}, **described
        )


@njit
def _rk4(rate, x, times, u, mu, steps):
    path = np.empty((len(times), len(x)))
    path[0] = x
    for row in range(1, len(times)):
        h, rise = (times[row] - times[row - 1]) / steps, (u[row] - u[row - 1]) / steps
        for step in range(steps):
            now = u[row - 1] + step * rise
            a = rate(x, now, mu)
            b = rate(x + h / 2 * a, now + rise / 2, mu)
            c = rate(x + h / 2 * b, now + rise / 2, mu)
            x = x + h / 6 * (a + 2 * b + 2 * c + rate(x + h * c, now + rise, mu))
        path[row] = x
    return path


@njit
def _pendulum(x, u, mu):
    return np.array([x[1], -9.81 * np.sin(x[0]) - 0.2 * x[1]])


def _chain(spring):
    """Return the rate of five masses on such springs, fixed at one end and pushed at the other."""

    @njit
    def rate(x, u, mu):
        stretch, speed = x[:5].copy(), x[5:].copy()
        stretch[1:], speed[1:] = stretch[1:] - x[:4], speed[1:] - x[5:9]
        forces = np.append(spring(stretch) + 0.3 * speed, u)
        return np.concatenate((x[5:], forces[1:] - forces[:-1] - 0.2 * x[5:]))

    return rate


@njit
def _reactor(x, u, mu):
    """That of `driven_problems`, with its inlet temperature as the input."""
    out = np.empty(120)
    for i in range(60):
        rate = mu[0] * x[i] * np.exp(mu[1] * (1 - 300 / x[60 + i]))
        for k, inlet in ((i, 1.0), (60 + i, u)):
            left, right = x[k - 1] if i else x[k], x[k + 1] if i < 59 else x[k]
            out[k] = 3600 * (left - 2 * x[k] + right) / mu[2] - 60 * (x[k] - (left if i else inlet))
        out[i] -= rate
        out[60 + i] += 60 * rate - 2.5 * (x[60 + i] - 300)
    return out


@njit
def _duffing(x, u, mu):
    return np.array([x[1], u - 0.2 * x[1] - x[0] - 0.3 * x[0] ** 3])


@njit
def _hysteresis(x, u, mu):
    """A mass on a spring with the hysteresis of Bouc and Wen."""
    return np.array(
        [x[1], u - 0.1 * x[1] - x[0] - x[2], x[1] - 0.8 * abs(x[1]) * x[2] + 0.3 * x[1] * abs(x[2])]
    )


@njit
def _filters(x, u, mu):
    """A diode between two filters of second order."""
    between = x[0] - 0.7 * np.log1p(np.exp(4 * (x[0] - 0.3))) / 4
    return np.array([x[1], u - x[0] - 0.7 * x[1], x[3], 2 * (between - x[2]) - 0.9 * x[3]])


PENDULUM = System(_pendulum, [0, 0], lambda x: x, 20)
CHAIN = System(_chain(njit(lambda d: 20 * d + 400 * d**3)), np.zeros(10), lambda x: x[:, :5])
LATTICE = System(_chain(njit(lambda d: 10 * np.expm1(2 * d))), np.zeros(10), lambda x: x[:, :5])
REACTOR = System(_reactor, np.repeat([1.0, 300.0], 60), lambda x: x[:, [59, 119]], 8)
DUFFING = System(_duffing, [0, 0], lambda x: x[:, :1])
HYSTERESIS = System(_hysteresis, [0, 0, 0], lambda x: x[:, :1])
FILTERS = System(_filters, [0, 0, 0, 0], lambda x: x[:, 2:3])


def filtered_noise(count, cutoff, rng):
    """Return samples of unit variance, without frequencies above that share of Nyquist's."""
    values = signal.sosfiltfilt(signal.butter(4, cutoff, output="sos"), rng.normal(size=count + 400))[
        200:-200
    ]
    return values / values.std()


def unseen_signal(times, limits, rng):
    """Return one of a kind that no fit draws: a sum of three sines, or a triangular wave."""
    phases = 2 * np.pi * (np.outer(times / times[-1], rng.uniform(0.5, 12, 3)) + rng.random(3))
    shape = np.sin(phases).mean(axis=1) if rng.random() < 0.5 else signal.sawtooth(phases[:, 0], rng.random())
    return np.interp(shape, [-1, 1], limits)
